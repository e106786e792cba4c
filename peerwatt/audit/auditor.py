"""Follows a market's events in order, whichever chain they come from."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from datetime import date

from eth_utils import keccak

from clearing.errors import InputError
from clearing.rules import COMMUNITY_2, STUDY, Rules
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
from ledger.market.market import Market
from ledger.market.money import ArrearsWatch
from ledger.market.refusals import Stage
from ledger.market.signatures import FeeTerms
from ledger.market.versions import decode_event, hash_terms
from oracle.settings.published import Published
from peerwatt.audit.accounts import AccountState, fee_words
from peerwatt.audit.community.rulebook import CommunityRulebook
from peerwatt.audit.context import Context
from peerwatt.audit.contract_state import Holdings, check_holdings
from peerwatt.audit.days import DayAudit
from peerwatt.audit.grid_caps import Grids
from peerwatt.audit.history import History
from peerwatt.audit.location import Location, source_fault
from peerwatt.audit.report import AuditReport
from peerwatt.audit.rulebook import Rulebook
from peerwatt.audit.signatures import Signatures
from peerwatt.audit.study import StudyRulebook
from peerwatt.audit.table_store import TableStore
from peerwatt.audit.terms import CeilingCheck
from peerwatt.audit.totals import TotalsBuilder
from peerwatt.wording import counted

RULEBOOKS: dict[Rules, Callable[[Context], Rulebook]] = {
    STUDY: StudyRulebook,
    COMMUNITY_2: CommunityRulebook,
}


class Auditor:
    """It asks the chain only for wallets' code, so what goes wrong here is the events' fault."""

    def __init__(
        self,
        report: AuditReport,
        market: Market,
        documents: Documents,
        tables: TableStore,
        history: History,
        real_clock: bool = False,
    ) -> None:
        self._start, self._history = Location(report), history
        self._account_of: dict[str, int] = {}
        self._tables, self._grids = tables, Grids(documents)
        self._real_clock = real_clock
        self._days: dict[date, DayAudit] = {}
        self._published: Published | None = None
        self._settings_hash = bytes(32)
        self._fee = FeeTerms()
        self._claims_metered: dict[bool, int] = {}
        self._ceiling = CeilingCheck()
        self._stopped = False
        self.use_contract(market)

    def use_contract(self, market: Market) -> None:
        """A replay learns which contract it has only at the block that deploys it."""
        asks_wallets = market.rules.signed_actions
        signatures = Signatures(lambda key: asks_wallets and bool(market.chain.code(key)))
        self._context = Context(
            market.domain, type(market), signatures, self._tables, self._grids, self._real_clock
        )
        self._rulebook = RULEBOOKS[market.rules](self._context)
        self._holders = self._rulebook.accounts.holders
        self._totals = TotalsBuilder(self._start.report, self._rulebook.accounts)
        self._arrears = ArrearsWatch(lambda participant: self._holders[participant].debt)

    def follow(self, timestamp: int, logs: Iterable[Log]) -> None:
        """The market's logs of one block."""
        here = self._start.at(timestamp=timestamp)
        for log in logs:
            if self._stopped:
                return
            here = here.at(block=log.block)
            with self._stop_on_error(here):
                self._follow(here, decode_event(log))
        if not self._stopped:
            with self._stop_on_error(here):
                self._rulebook.end_block(here)

    def finish(self, holdings: Holdings | None) -> None:
        """`holdings` is what the contract says at the last block, if it says anything."""
        report = self._start.report
        here = self._start.at(block=report.head)
        self._history.check_identity()
        self._history.check_head()
        if not self._stopped:
            with self._stop_on_error(here):
                for day in self._days.values():
                    day.finish(here)
                self._rulebook.finish(here)
        if self._stopped or not self._account_of:
            return
        self._history.check_receipts(self._name_of)
        report.completed |= {"signatures", "terms", "clearing", "inputs"}
        for remark, days in self._context.remarks.items():
            report.note(f"{remark}: {counted(days, 'day')}.")
        self._context.signatures.note_unchecked(report, self._name_of)
        self._totals.note_readings()
        if holdings is not None:
            self._check_holdings(here, holdings)

    def _check_holdings(self, here: Location, holdings: Holdings) -> None:
        for metered, block in self._claims_metered.items():
            here.at(block=block).compare("terms", "the setting metered", holdings.metered, metered)
        here.report.note(
            "Meter readings are the utility's word, within each connection limit."
            if holdings.metered
            else "The market takes no meter readings, so delivery is not verified."
        )
        self._ceiling.check(self._start, holdings.ceiling)
        check_holdings(here, self._rulebook, holdings)
        for seller in self._arrears.among(holdings.accounts):
            self._start.at(participant=seller.account.id).warn("funds", seller.words)
        here.report.completed.add("funds")

    @contextmanager
    def _stop_on_error(self, here: Location) -> Iterator[None]:
        try:
            yield
        except Exception as error:
            cause = source_fault(error)
            here.fail("terms", f"an event makes no sense, so no later one is checked ({cause})")
            self._stopped = True

    def _name_of(self, key: str) -> str:
        return self._start.name(self._account_of[key]) if key in self._account_of else key

    def _follow(self, here: Location, event: Event) -> None:
        here = here.at(
            day=getattr(event, "day", None),
            slot=getattr(event, "slot", None),
            participant=getattr(event, "participant", getattr(event, "account", None)),
        )
        self._rulebook.follow(here, event)
        match event:
            case SettingsPublished():
                self._publish(here, event)
            case KeyChanged():
                self._holders.setdefault(event.account, AccountState()).key = event.key
                self._account_of[event.key] = event.account
            case Registered():
                if event.participant not in here.names:
                    here.names[event.participant] = event.registration.name
                    here.report.counts["participants"] += 1
                self._rulebook.register(here, event, self._fee)
            case Suspended():
                self._holders[event.participant].suspended = event.suspended
            case DayOpened():
                self._open(here, event)
            case OfferAccepted():
                self._history.see_offer(event)
        if isinstance(event, DayEvent) and not isinstance(event, self._rulebook.LATE_EVENTS):
            day = self._days[event.day]
            day.follow(here, event)
            if day.stage == Stage.CLOSED:
                del self._days[event.day]
        self._totals.follow(event, here.timestamp)
        self._arrears.follow(event)

    def _publish(self, here: Location, event: SettingsPublished) -> None:
        self._settings_hash, self._fee, self._published = keccak(event.settings), event.fee, None
        try:
            published = self._published = Published.from_bytes(event.settings)
        except InputError as error:
            here.fail("terms", f"the published settings cannot be read: {source_fault(error)}")
            return
        report, settings = here.report, published.settings
        here.compare("terms", "the connection fee", published.fee, event.fee, fee_words)
        self._claims_metered.setdefault(settings.metered, event.log.block)
        self._ceiling.publish(here, settings)
        report.name, report.rules = settings.name, self._context.contract.rules
        report.metered |= settings.metered
        report.currency, report.timezone = settings.currency, settings.timezone

    def _open(self, here: Location, event: DayOpened) -> None:
        if self._published is None:
            here.fail("terms", "the day opened with no settings to check it against")
        elif self._published.feeder is None:
            self._context.remarks["With no feeder published, so no grid check"] += 1
        else:
            here.report.note("The feeder and each participant's bus are the operator's word.")
        due = hash_terms(self._context.domain, event.terms, self._settings_hash)
        here.compare("terms", "the hash of the terms", due, event.terms_hash, to_hex)
        self._days[event.day] = self._rulebook.open(here, event, self._published)
        self._ceiling.open(here, event.terms)
        here.report.counts["days"] += 1
