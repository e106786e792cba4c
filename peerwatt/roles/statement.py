"""One account's statement, worked out from the market's events alone."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from datetime import date

from clearing.errors import InputError
from clearing.outcomes import Outcome, outcomes
from clearing.progress import Report, silent
from clearing.tables import Trades
from clearing.terms import Terms
from ledger.market import events as on
from ledger.market.market import OPERATOR, ROLES, UTILITY, Account, Market
from ledger.market.records import DayRecord
from ledger.market.refusals import Stage
from oracle.settings.labels import slot_labels
from oracle.settings.publishing import Published
from oracle.settings.settings import Settings


@dataclass(frozen=True)
class Line:
    """One change to the account's funds or to its debt."""

    kind: str
    amount: int
    """What it adds to the funds."""
    block: int
    transaction: bytes
    day: date | None = None
    slot: int | None = None
    other: int | None = None
    """The account on the other side."""
    wh: int | None = None
    wheeling: int | None = None
    """The whole charge on a trade; `amount` includes this account's share."""
    debt: int = 0
    """What it adds to the debt."""


@dataclass
class StatementDay:
    terms: Terms
    labels: Sequence[str]
    stage: Stage = Stage.OPEN
    voided: bool = False
    locked: int = 0
    held: int = 0
    record: DayRecord = field(default_factory=DayRecord)
    """Only this account's offer, caps, trades, readings and fee."""

    def outcome(self, account: int) -> Outcome | None:
        """None before trading ends, and on a day without orders."""
        if self.stage <= Stage.CLEARING:
            return None
        return outcomes(self.record.allowed, self.record.result.trades, self.terms).get(account)


@dataclass
class Statement:
    account: int
    settings: Settings = field(default_factory=Settings)
    names: dict[int, str] = field(default_factory=lambda: dict(ROLES))
    key: str = ""
    fee: int = 0
    """The connection fee that it signed for."""
    lines: list[Line] = field(default_factory=list)
    days: dict[date, StatementDay] = field(default_factory=dict)

    @property
    def totals(self) -> Counter[str]:
        """What each kind of line has added to the funds."""
        totals: Counter[str] = Counter()
        for line in self.lines:
            totals[line.kind] += line.amount
        return totals

    @property
    def funds(self) -> int:
        """Free, locked and held together."""
        return sum(line.amount for line in self.lines)

    @property
    def locked(self) -> int:
        return sum(day.locked for day in self.days.values())

    @property
    def held(self) -> int:
        return sum(day.held for day in self.days.values())

    @property
    def free(self) -> int:
        return self.funds - self.locked - self.held

    @property
    def debt(self) -> int:
        """To the utility; negative where the utility owes a credit."""
        return sum(line.debt for line in self.lines)

    @property
    def fee_paid(self) -> int:
        return 0 if self.account == UTILITY else -self.totals["connection fee"]


class Books:
    """A market's accounts and events, all as they stood at the latest block."""

    def __init__(self, market: Market) -> None:
        self._head = market.chain.head().number
        self._market = market = market.at(self._head)
        self.accounts = [*market.participants(), market.account(UTILITY), market.account(OPERATOR)]
        """Those that hold funds."""

    def events(self, report: Report = silent) -> Iterator[on.Event]:
        first = self._market.created_at
        for event in self._market.events(list[type[on.Event]]()):
            report("Reading blocks", event.log.block - first, self._head - first)
            yield event

    def statement(self, account: Account, report: Report = silent) -> Statement:
        return build_statement(self.events(report), account.id)


def build_statement(events: Iterable[on.Event], account: int) -> Statement:
    """From all of a market's events, in order."""
    statement = Statement(account)
    for event in events:
        _add_identity(statement, event)
        _add_transfer(statement, event)
        if isinstance(event, on.DayOpened):
            labels = slot_labels(statement.settings, event.terms)
            statement.days[event.day] = StatementDay(event.terms, labels)
        elif isinstance(event, on.DayEvent):
            _add_to_day(statement, statement.days[event.day], event)
    return statement


def readable_settings(event: on.SettingsPublished, before: Settings) -> Settings:
    """Settings only label a statement, so an operator's malformed ones must not block it."""
    try:
        return Published.from_bytes(event.settings).settings
    except InputError:
        return before


def _add_identity(statement: Statement, event: on.Event) -> None:
    match event:
        case on.SettingsPublished():
            statement.settings = readable_settings(event, statement.settings)
        case on.KeyChanged(account=statement.account):
            statement.key = event.key
        case on.Registered():
            statement.names[event.participant] = event.registration.name
            if event.participant == statement.account:
                statement.fee += event.fee.amount


def _add_transfer(statement: Statement, event: on.Event) -> None:
    match event:
        case on.Deposited(account=statement.account):
            statement.lines.append(_line(event, "deposit", event.amount))
        case on.Withdrawn(account=statement.account):
            statement.lines.append(_line(event, "withdrawal", -event.amount))
        case on.FeeCollected():
            line = replace(_line(event, "connection fee", -event.amount), day=event.day)
            _add_with_utility(statement, event.participant, line)
            if event.day is not None and event.participant == statement.account:
                statement.days[event.day].record.add(event)
        case on.DebtPaid():
            line = replace(_line(event, "debt paid", -event.amount), debt=-event.amount)
            _add_with_utility(statement, event.participant, line)
        case on.CreditPaid():
            line = replace(_line(event, "credit paid", event.amount), debt=event.amount)
            _add_with_utility(statement, event.participant, line)


def _add_with_utility(statement: Statement, participant: int, line: Line) -> None:
    """`line` is as the participant sees it. The utility sees the money go the other way."""
    if statement.account == participant:
        statement.lines.append(replace(line, other=UTILITY))
    elif statement.account == UTILITY:
        statement.lines.append(replace(line, amount=-line.amount, debt=0, other=participant))


def _add_to_day(statement: Statement, day: StatementDay, event: on.DayEvent) -> None:
    match event:
        case on.StageChanged():
            day.stage = event.stage
        case on.DayVoided():
            day.voided = True
        case on.OfferAccepted(participant=statement.account):
            day.locked = event.locked
            day.record.add(event)
        case on.OrderCapped(participant=statement.account):
            day.record.add(event)
        case on.LockReleased(participant=statement.account):
            day.locked -= event.amount
        case on.ProceedsPaid(participant=statement.account):
            day.held -= event.amount
        case on.SlotSettled():
            _add_trades(statement, day, event)
        case on.SlotMetered():
            own = event.deviations.take(event.deviations.participant == statement.account)
            day.record.add(replace(event, deviations=own))
            off = own.take(own.deviation_wh != 0)
            for wh, owed in zip(off.deviation_wh.tolist(), off.owed.tolist(), strict=True):
                line = _slot_line(event, "deviation", 0, wh)
                statement.lines.append(replace(line, other=UTILITY, debt=owed))


def _add_trades(statement: Statement, day: StatementDay, event: on.SlotSettled) -> None:
    account, trades = statement.account, event.trades
    if account in (UTILITY, OPERATOR):
        kind, amount = _share_of_role(account, trades)
        if amount:
            statement.lines.append(_slot_line(event, kind, amount, event.wh))
        return
    own = trades.take((trades.buyer == account) | (trades.seller == account))
    if own:
        day.record.add(replace(event, trades=own))
    for _, buyer, seller, wh, pays, receives, wheeling in own.rows():
        kind, other, amount = (
            ("bought", seller, -pays) if buyer == account else ("sold", buyer, receives)
        )
        line = _slot_line(event, kind, amount, wh)
        statement.lines.append(replace(line, other=other, wheeling=wheeling))
        day.locked += min(amount, 0)
        day.held += max(amount, 0)


def _share_of_role(account: int, trades: Trades) -> tuple[str, int]:
    if account == UTILITY:
        return "wheeling", sum(trades.wheeling.tolist())
    return "spread", sum((trades.buyer_pays - trades.seller_receives - trades.wheeling).tolist())


def _line(event: on.Event, kind: str, amount: int) -> Line:
    return Line(kind, amount, event.log.block, event.log.transaction)


def _slot_line(event: on.SlotSettled | on.SlotMetered, kind: str, amount: int, wh: int) -> Line:
    return replace(_line(event, kind, amount), day=event.day, slot=event.slot, wh=wh)
