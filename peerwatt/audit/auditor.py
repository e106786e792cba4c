"""Follows a market's events in order, whichever chain they come from."""

from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from datetime import date

from eth_utils import keccak

from clearing.errors import InputError
from clearing.units import format_fixed, format_money
from ledger.chains.chain import Log
from ledger.formats.documents import Documents
from ledger.hex import to_hex
from ledger.market.events import (
    DayEvent,
    DayOpened,
    Event,
    KeyChanged,
    OfferAccepted,
    Registered,
    SettingsPublished,
    Suspended,
)
from ledger.market.refusals import Stage
from ledger.market.signing import Domain, FeeTerms
from ledger.market.versions import decode_event, version_of
from oracle.settings.publishing import Published
from peerwatt.audit.accounts import Accounts, Holder
from peerwatt.audit.days import DayAudit, Desk, require_signer
from peerwatt.audit.grid_inputs import Grids
from peerwatt.audit.history import History
from peerwatt.audit.holdings import Holdings, check_holdings
from peerwatt.audit.report import AuditReport
from peerwatt.audit.scene import Scene, their_fault
from peerwatt.audit.shelf import Shelf
from peerwatt.wording import counted


class Auditor:
    """It reads no chain, so whatever goes wrong in here is the fault of the events."""

    def __init__(
        self,
        report: AuditReport,
        domain: Domain,
        documents: Documents,
        shelf: Shelf,
        history: History,
        real_clock: bool = False,
    ) -> None:
        self._scene, self._history = Scene(report), history
        self._account_of: dict[str, int] = {}
        self._desk = Desk(domain, Accounts(), shelf, Grids(documents), Counter(), real_clock)
        self._days: dict[date, DayAudit] = {}
        self._published: Published | None = None
        self._settings_hash = bytes(32)
        self._fee = FeeTerms()
        self._claims_metered: dict[bool, int] = {}
        self._lost = False

    def meet(self, domain: Domain) -> None:
        """A replay learns the contract's version only at the block that deploys it."""
        self._desk = replace(self._desk, domain=domain)

    def follow(self, timestamp: int, logs: Iterable[Log]) -> None:
        """The market's logs of one block."""
        for log in logs:
            if self._lost:
                return
            scene = self._scene.at(block=log.block, timestamp=timestamp)
            with self._making_sense(scene):
                self._follow(scene, decode_event(log))
        self._desk.accounts.require_fee_taken()

    def finish(self, holdings: Holdings | None) -> None:
        """`holdings` is what the contract says at the last block, if it says anything."""
        report = self._scene.report
        scene = self._scene.at(block=report.head)
        self._history.check_identity()
        self._history.check_head()
        with self._making_sense(scene):
            for day in () if self._lost else self._days.values():
                day.finish(scene)
        if self._lost or not self._account_of:
            return
        self._history.check_receipts(self._name_of)
        report.completed |= {"signatures", "terms", "clearing", "inputs"}
        for remark, days in self._desk.remarks.items():
            report.note(f"{remark}: {counted(days, 'day')}.")
        if holdings is None:
            return
        for metered, block in self._claims_metered.items():
            scene.at(block=block).compare("terms", "the setting metered", holdings.metered, metered)
        report.note(
            "Meter readings are the utility's word, within each connection limit."
            if holdings.metered
            else "The market takes no meter readings, so delivery is not verified."
        )
        check_holdings(scene, self._desk.accounts, holdings)
        report.completed.add("funds")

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
        self._desk.accounts.follow(scene, event)
        match event:
            case SettingsPublished():
                self._publish(scene, event)
            case KeyChanged():
                self._desk.accounts.holders.setdefault(event.account, Holder()).key = event.key
                self._account_of[event.key] = event.account
            case Registered():
                self._register(scene, event)
            case Suspended():
                self._desk.accounts.holders[event.participant].suspended = event.suspended
            case DayOpened():
                self._open(scene, event)
            case DayEvent():
                day = self._days[event.day]
                day.follow(scene, event)
                if isinstance(event, OfferAccepted):
                    self._history.see(event)
                if day.stage == Stage.CLOSED:
                    del self._days[event.day]

    def _publish(self, scene: Scene, event: SettingsPublished) -> None:
        self._settings_hash, self._fee, self._published = keccak(event.settings), event.fee, None
        try:
            published = self._published = Published.from_bytes(event.settings)
        except InputError as error:
            scene.find("terms", f"the published settings cannot be read: {their_fault(error)}")
            return
        scene.compare("terms", "the connection fee", published.fee, event.fee, _fee_words)
        self._claims_metered.setdefault(published.settings.metered, event.log.block)
        scene.report.currency = published.settings.currency

    def _register(self, scene: Scene, event: Registered) -> None:
        form, holder = event.registration, self._desk.accounts.holders[event.participant]
        if event.participant not in scene.names:
            scene.names[event.participant], holder.bus = form.name, form.bus
            scene.report.counts["participants"] += 1
        data = version_of(self._desk.domain).registration_data(self._desk.domain, form)
        require_signer(scene, "a registration", holder.key, data, form.signature)
        starts_selling = form.sells and not holder.sells
        due = self._fee if starts_selling else FeeTerms()
        scene.compare("terms", "the connection fee registered", due, event.fee, _fee_words)
        if starts_selling:
            holder.sells, holder.fee, holder.fee_due = True, event.fee, event.fee.amount
        holder.limit_watts = form.limit_watts

    def _open(self, scene: Scene, event: DayOpened) -> None:
        if self._published is None:
            scene.find("terms", "the day opened with no settings to check it against")
        elif self._published.feeder is None:
            self._desk.remarks["With no feeder published, so no grid check"] += 1
        else:
            scene.report.note("The feeder and each participant's bus are the operator's word.")
        due = version_of(self._desk.domain).hash_terms(event.terms, self._settings_hash)
        scene.compare("terms", "the hash of the terms", due, event.terms_hash, to_hex)
        self._days[event.day] = DayAudit(self._desk, scene, event, self._published)
        scene.report.counts["days"] += 1


def _fee_words(fee: FeeTerms) -> str:
    way = "from a deposit, and " * fee.from_deposit
    return f"{format_money(fee.amount)} {way}at {format_fixed(fee.share_bps, 2)}% of proceeds"
