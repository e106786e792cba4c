"""Follows a market's events in order, whichever chain they come from."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from datetime import date

from eth_utils import keccak

from clearing.errors import InputError
from clearing.rules import COMMUNITY, STUDY, Rules
from ledger.chains.chain import Log
from ledger.formats.documents import Documents
from ledger.hex import to_hex
from ledger.market.arrears import ArrearsWatch
from ledger.market.events import (
    DayEvent,
    DayOpened,
    Event,
    KeyChanged,
    OfferAccepted,
    ReadingsCorrected,
    Registered,
    SettingsPublished,
    Suspended,
)
from ledger.market.refusals import Stage
from ledger.market.signing import Domain, FeeTerms
from ledger.market.versions import decode_event, version_of
from oracle.settings.publishing import Published
from peerwatt.audit.accounts import Holder
from peerwatt.audit.ceiling import CeilingCheck
from peerwatt.audit.community.rules import CommunityRules
from peerwatt.audit.days import DayAudit
from peerwatt.audit.desk import Desk
from peerwatt.audit.grid_inputs import Grids
from peerwatt.audit.history import History
from peerwatt.audit.holdings import Holdings, check_holdings
from peerwatt.audit.report import AuditReport
from peerwatt.audit.rulebook import Rulebook, fee_words
from peerwatt.audit.scene import Scene, their_fault
from peerwatt.audit.shelf import Shelf
from peerwatt.audit.study import StudyRules
from peerwatt.audit.tally import Tally
from peerwatt.wording import counted

_RULEBOOKS: dict[Rules, Callable[[Desk], Rulebook]] = {
    STUDY: StudyRules,
    COMMUNITY: CommunityRules,
}


class Auditor:
    """It reads no chain but through `code_at`, so what goes wrong here is the events' fault."""

    def __init__(
        self,
        report: AuditReport,
        domain: Domain,
        documents: Documents,
        shelf: Shelf,
        history: History,
        code_at: Callable[[str], bytes],
        real_clock: bool = False,
    ) -> None:
        self._scene, self._history = Scene(report), history
        self._account_of: dict[str, int] = {}
        self._desk = Desk(domain, shelf, Grids(documents), real_clock, code_at)
        self._days: dict[date, DayAudit] = {}
        self._published: Published | None = None
        self._settings_hash = bytes(32)
        self._fee = FeeTerms()
        self._claims_metered: dict[bool, int] = {}
        self._ceiling = CeilingCheck()
        self._lost = False
        self.meet(domain)

    def meet(self, domain: Domain) -> None:
        """A replay learns the contract's version only at the block that deploys it."""
        self._desk = replace(self._desk, domain=domain)
        self._rules = _RULEBOOKS[version_of(domain).rules](self._desk)
        self._holders = self._rules.accounts.holders
        self._tally = Tally(self._scene.report, self._rules.accounts)
        self._arrears = ArrearsWatch(lambda participant: self._holders[participant].debt)

    def follow(self, timestamp: int, logs: Iterable[Log]) -> None:
        """The market's logs of one block."""
        scene = self._scene.at(timestamp=timestamp)
        for log in logs:
            if self._lost:
                return
            scene = scene.at(block=log.block)
            with self._making_sense(scene):
                self._follow(scene, decode_event(log))
        if not self._lost:
            with self._making_sense(scene):
                self._rules.end_block(scene)

    def finish(self, holdings: Holdings | None) -> None:
        """`holdings` is what the contract says at the last block, if it says anything."""
        report = self._scene.report
        scene = self._scene.at(block=report.head)
        self._history.check_identity()
        self._history.check_head()
        if not self._lost:
            with self._making_sense(scene):
                for day in self._days.values():
                    day.finish(scene)
                self._rules.finish(scene)
        if self._lost or not self._account_of:
            return
        self._history.check_receipts(self._name_of)
        report.completed |= {"signatures", "terms", "clearing", "inputs"}
        for remark, days in self._desk.remarks.items():
            report.note(f"{remark}: {counted(days, 'day')}.")
        self._rules.signatures.note_unchecked(report, self._name_of)
        self._tally.note_readings()
        if holdings is not None:
            self._check_holdings(scene, holdings)

    def _check_holdings(self, scene: Scene, holdings: Holdings) -> None:
        for metered, block in self._claims_metered.items():
            scene.at(block=block).compare("terms", "the setting metered", holdings.metered, metered)
        scene.report.note(
            "Meter readings are the utility's word, within each connection limit."
            if holdings.metered
            else "The market takes no meter readings, so delivery is not verified."
        )
        self._ceiling.check(self._scene, holdings.ceiling)
        check_holdings(scene, self._rules, holdings)
        for seller in self._arrears.among(holdings.accounts):
            self._scene.at(participant=seller.account.id).warn("funds", seller.words)
        scene.report.completed.add("funds")

    @contextmanager
    def _making_sense(self, scene: Scene) -> Iterator[None]:
        try:
            yield
        except Exception as error:
            cause = their_fault(error)
            scene.find("terms", f"an event makes no sense, so no later one is checked ({cause})")
            self._lost = True

    def _name_of(self, key: str) -> str:
        return self._scene.name(self._account_of[key]) if key in self._account_of else key

    def _follow(self, scene: Scene, event: Event) -> None:
        scene = scene.at(
            day=getattr(event, "day", None),
            slot=getattr(event, "slot", None),
            participant=getattr(event, "participant", getattr(event, "account", None)),
        )
        self._rules.follow(scene, event)
        match event:
            case SettingsPublished():
                self._publish(scene, event)
            case KeyChanged():
                self._holders.setdefault(event.account, Holder()).key = event.key
                self._account_of[event.key] = event.account
            case Registered():
                if event.participant not in scene.names:
                    scene.names[event.participant] = event.registration.name
                    scene.report.counts["participants"] += 1
                self._rules.register(scene, event, self._fee)
            case Suspended():
                self._holders[event.participant].suspended = event.suspended
            case DayOpened():
                self._open(scene, event)
            case OfferAccepted():
                self._history.see(event)
        # A correction comes after its day has closed.
        if isinstance(event, DayEvent) and not isinstance(event, ReadingsCorrected):
            day = self._days[event.day]
            day.follow(scene, event)
            if day.stage == Stage.CLOSED:
                del self._days[event.day]
        self._tally.follow(event, scene.timestamp)
        self._arrears.follow(event)

    def _publish(self, scene: Scene, event: SettingsPublished) -> None:
        self._settings_hash, self._fee, self._published = keccak(event.settings), event.fee, None
        try:
            published = self._published = Published.from_bytes(event.settings)
        except InputError as error:
            scene.find("terms", f"the published settings cannot be read: {their_fault(error)}")
            return
        report, settings = scene.report, published.settings
        scene.compare("terms", "the connection fee", published.fee, event.fee, fee_words)
        self._claims_metered.setdefault(settings.metered, event.log.block)
        self._ceiling.publish(scene, settings)
        report.name, report.rules = settings.name, version_of(self._desk.domain).rules
        report.metered |= settings.metered
        report.currency, report.timezone = settings.currency, settings.timezone

    def _open(self, scene: Scene, event: DayOpened) -> None:
        if self._published is None:
            scene.find("terms", "the day opened with no settings to check it against")
        elif self._published.feeder is None:
            self._desk.remarks["With no feeder published, so no grid check"] += 1
        else:
            scene.report.note("The feeder and each participant's bus are the operator's word.")
        due = version_of(self._desk.domain).hash_terms(event.terms, self._settings_hash)
        scene.compare("terms", "the hash of the terms", due, event.terms_hash, to_hex)
        self._days[event.day] = self._rules.open(scene, event, self._published)
        self._ceiling.open(scene, event.terms)
        scene.report.counts["days"] += 1
