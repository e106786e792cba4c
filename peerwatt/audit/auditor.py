"""Follows a market's events in order, whichever chain they come from."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from datetime import date

from eth_utils import keccak

from clearing.errors import InputError
from clearing.rules import COMMUNITY_2, COMMUNITY_3, STUDY, Rules
from ledger.chains.chain import Log
from ledger.formats.documents import Documents
from ledger.hex import to_hex
from ledger.market import events as on
from ledger.market.market import Market
from ledger.market.money import ArrearsWatch
from ledger.market.refusals import Stage
from ledger.market.versions import decode_event, hash_terms
from oracle.settings.published import Published
from peerwatt.audit.accounts import AccountState, compare_money, fee_words
from peerwatt.audit.balances import Balances
from peerwatt.audit.community.corrected import CorrectingRulebook
from peerwatt.audit.community.restated import RestatingRulebook
from peerwatt.audit.context import Context, Publication
from peerwatt.audit.contract_state import Holdings, check_holdings
from peerwatt.audit.grid_caps import Grids
from peerwatt.audit.history import History
from peerwatt.audit.location import Location, source_fault
from peerwatt.audit.report import AuditReport
from peerwatt.audit.rulebook import DayAudit, Rulebook
from peerwatt.audit.signatures import Signatures
from peerwatt.audit.study import StudyRulebook
from peerwatt.audit.table_store import TableStore
from peerwatt.audit.terms import CeilingCheck
from peerwatt.audit.totals import TotalsBuilder
from peerwatt.wording import counted

RULEBOOKS: dict[Rules, Callable[[Context], Rulebook]] = {
    STUDY: StudyRulebook,
    COMMUNITY_2: CorrectingRulebook,
    COMMUNITY_3: RestatingRulebook,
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
        self._blocks_billed = sorted(history.bill_hashes, reverse=True)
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
        self._balances = Balances(self._holders)
        self._totals = TotalsBuilder(self._start.report)
        self._arrears = ArrearsWatch(lambda participant: self._holders[participant].debt)

    def follow(self, timestamp: int, logs: Iterable[Log]) -> None:
        """The market's logs of one block."""
        here = self._start = self._start.at(timestamp=timestamp)
        for log in logs:
            if self._stopped:
                return
            if log.block != here.block:
                here = here.at(block=log.block)
                self._check_bills(log.block - 1)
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
        self._check_bills(report.head or 0)
        if bills := len(self._history.expected.bills):
            report.note(f"The closing balance of {counted(bills, 'issued bill')} was checked.")
        for block in self._blocks_billed:
            report.note(f"The ledger ends before block {block:,}, so has no balances there.")
        self._totals.add_balances(self._balances)
        report.completed |= {"signatures", "terms", "clearing", "inputs"}
        for remark, days in self._context.remarks.items():
            report.note(f"{remark}: {counted(days, 'day')}.")
        self._context.signatures.note_unchecked(report, self._name_of)
        self._totals.note_readings()
        if holdings is not None:
            self._check_holdings(here, holdings)

    def _check_bills(self, last: int) -> None:
        """Those issued at the blocks up to `last`. No later event has been followed."""
        while self._blocks_billed and self._blocks_billed[-1] <= last:
            block = self._blocks_billed.pop()
            for name, bill in self._history.expected.bills.items():
                if bill.block == block:
                    due = self._balances.now(bill.participant, bill.month)
                    place = self._start.at(block=block, participant=bill.participant)
                    compare_money(place, f"{name}: its closing balance", due, bill.closing)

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

    def _follow(self, here: Location, event: on.Event) -> None:
        here = here.at(
            day=getattr(event, "day", None),
            slot=getattr(event, "slot", None),
            participant=getattr(event, "participant", getattr(event, "account", None)),
        )
        self._rulebook.follow(here, event)
        match event:
            case on.SettingsPublished():
                self._publish(here, event)
            case on.KeyChanged():
                self._holders.setdefault(event.account, AccountState()).key = event.key
                self._account_of[event.key] = event.account
            case on.Registered():
                if event.participant not in here.names:
                    here.names[event.participant] = event.registration.name
                    here.report.counts["participants"] += 1
                self._rulebook.register(here, event, self._context.publications[-1].fee)
            case on.Suspended():
                self._holders[event.participant].suspended = event.suspended
            case on.DayOpened():
                self._open(here, event)
            case on.RatesReplaced():
                self._check_rates(here, event)
            case on.OfferAccepted():
                self._history.see_offer(event)
        if isinstance(event, on.DayEvent) and not isinstance(event, self._rulebook.OWN_EVENTS):
            day = self._days[event.day]
            day.follow(here, event)
            if day.stage == Stage.CLOSED:
                del self._days[event.day]
        self._balances.follow(event, here.today)
        self._totals.follow(event, here.today)
        self._arrears.follow(event)

    def _publish(self, here: Location, event: on.SettingsPublished) -> None:
        try:
            published = Published.from_bytes(event.settings)
        except InputError as error:
            here.fail("terms", f"the published settings cannot be read: {source_fault(error)}")
            published = None
        publication = Publication(here.timestamp, keccak(event.settings), event.fee, published)
        self._context.publications.append(publication)
        if published is None:
            return
        report, settings = here.report, published.settings
        here.compare("terms", "the connection fee", published.fee, event.fee, fee_words)
        self._claims_metered.setdefault(settings.metered, event.log.block)
        self._ceiling.publish(here, settings)
        report.name, report.rules = settings.name, self._context.contract.rules
        report.metered |= settings.metered
        report.currency, report.timezone = settings.currency, settings.timezone

    def _open(self, here: Location, event: on.DayOpened) -> None:
        published = self._context.publications[-1].published
        if published is None:
            here.fail("terms", "the day opened with no settings to check it against")
        elif published.feeder is None:
            self._context.remarks["With no feeder published, so no grid check"] += 1
        else:
            here.report.note("The feeder and each participant's bus are the operator's word.")
        self._check_rates(here, event)
        self._days[event.day] = self._rulebook.open(here, event, published)
        here.report.counts["days"] += 1

    def _check_rates(self, here: Location, event: on.DayOpened | on.RatesReplaced) -> None:
        due = hash_terms(self._context.domain, event.terms, self._context.publications[-1].digest)
        here.compare("terms", "the hash of the terms", due, event.terms_hash, to_hex)
        self._ceiling.open(here, event.terms)
