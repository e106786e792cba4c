"""One account's statement. Its totals come from each day's sums, and its lines from the events."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from datetime import date

from clearing.outcomes import MeteredOutcome
from clearing.terms import Terms
from ledger.market import events as on
from ledger.market.market import OPERATOR, UTILITY
from ledger.market.refusals import Stage
from oracle.settings.settings import Settings
from peerwatt.books import lines as lines_of
from peerwatt.books.day import IndexedDay, opened_days
from peerwatt.books.lines import Line
from peerwatt.books.records import AccountDay, LineSum, LineSums, Standing, slots_in
from peerwatt.books.snapshot import NEWEST, Snapshot

_EVENTS_OF_ROLES: dict[int, Sequence[type[on.Event]]] = {
    UTILITY: lines_of.WITH_THE_UTILITY,
    OPERATOR: [on.Adjusted],
}
_READINGS = on.SlotMetered, on.SlotPosted, on.RatesReplaced
_OWN_EVENTS = (
    *(on.Deposited, on.Withdrawn, on.Adjusted, on.ReadingsCorrected),
    *lines_of.WITH_THE_UTILITY,
)


@dataclass(frozen=True)
class StatementDay:
    """A day on which the account has an order, a reading or a place on the roll."""

    stage: Stage
    voided: bool
    labels: Sequence[str]
    figures: AccountDay
    capped_wh: int
    late_rates: bool
    """Its rates were published after it began."""

    @property
    def outcome(self) -> MeteredOutcome | None:
        return self.figures.outcome if self.stage > Stage.CLEARING else None

    @property
    def unread_trades(self) -> list[int]:
        """The slots whose trades count as delivered, for want of a reading."""
        return slots_in(self.figures.traded & ~self.figures.read)

    @property
    def missing_readings(self) -> list[int]:
        """The slots that have had no reading, once the day has stopped waiting for them."""
        if self.stage <= Stage.METERING or self.figures.limit_wh is None:
            return []
        return slots_in((1 << len(self.labels)) - 1 & ~self.figures.read)

    @property
    def excess_wh(self) -> int:
        """Beyond the connection limit, in either direction."""
        return sum(map(abs, self.figures.excess.values()))


@dataclass(frozen=True)
class Balance:
    funds: int = 0
    debt: int = 0
    """With what is not billed yet."""

    @property
    def net(self) -> int:
        return self.funds - self.debt

    def after(self, sums: Iterable[LineSum]) -> "Balance":
        funds, debt = self.funds, self.debt
        for each in sums:
            funds, debt = funds + each.amount, debt + each.debt
        return Balance(funds, debt)


@dataclass
class Statement:
    """`standing` and `owed_by_members` are as of now. The rest is from `first` to `last`."""

    standing: Standing
    settings: Settings
    names: dict[int, str]
    first: date | None
    last: date | None
    owed_by_members: int = 0
    """The utility's alone, less the credits that it owes them."""
    opening: Balance = Balance()
    closing: Balance = Balance()
    totals: dict[str, int] = field(default_factory=dict)
    """What each kind of line has added to the funds, less what it has added to the debt."""
    claims: dict[str, int] = field(default_factory=dict)
    """The utility's alone: what each kind of charge has made members owe it."""
    lost_sharing: int = 0
    """Through anyone's late readings. The utility's is that of all members together."""
    days: dict[date, StatementDay] = field(default_factory=dict)
    lines: list[Line] = field(default_factory=list)
    paid_on: dict[Line, date] = field(default_factory=dict)
    """For each deposit, withdrawal and adjustment."""

    @property
    def account(self) -> int:
        return self.standing.id

    def covers(self, day: date) -> bool:
        return (self.first or date.min) <= day <= (self.last or date.max)


def account_statement(
    snapshot: Snapshot,
    account: int,
    first: date | None = None,
    last: date | None = None,
    *,
    every_line: bool = True,
) -> Statement:
    """Without `every_line` it lists only payments and adjustments, which is quick."""
    standing, names = snapshot.standing(account), dict(snapshot.names)
    statement = Statement(standing, snapshot.publication.settings, names, first, last)
    _add_sums(statement, snapshot)
    _add_days(statement, snapshot)
    if every_line:
        events = _events_with_lines(snapshot, account)
    else:
        kinds = (on.KeyChanged, on.Adjusted) if account == OPERATOR else (on.KeyChanged,)
        events = snapshot.history(kinds, account, [on.Deposited, on.Withdrawn, on.Adjusted])
    lines = _lines(snapshot, events, account)
    if first or last:
        lines = (line for when, line in _dated(snapshot, lines) if statement.covers(when))
    statement.lines = list(lines)
    for line in statement.lines:
        if line.reason or line.kind in (lines_of.DEPOSIT, lines_of.WITHDRAWAL):
            statement.paid_on[line] = line.counts_on(snapshot.date_of, date.min)
    return statement


def day_lines(snapshot: Snapshot, account: int, day: date) -> list[Line]:
    """Those of one trading day, whenever they were posted."""
    return list(_lines(snapshot, _events_with_lines(snapshot, account, day), account))


def _add_sums(statement: Statement, snapshot: Snapshot) -> None:
    within = LineSums()
    query = "SELECT day, sums FROM line_sums WHERE account = ?"
    for ordinal, text in snapshot.rows(query, statement.account):
        day, sums = date.fromordinal(ordinal), LineSums.load(text)
        statement.owed_by_members += sum(each.amount for each in sums.claims.values())
        if statement.covers(day):
            within.add(sums)
        elif statement.first and day < statement.first:
            statement.opening = statement.opening.after(sums.lines.values())
    if statement.account == UTILITY:
        moved = statement.standing.movements
        statement.owed_by_members -= sum(moved.get(kind, 0) for kind in lines_of.SETTLEMENTS)
        statement.owed_by_members -= snapshot.standing(OPERATOR).debt
    statement.closing = statement.opening.after(within.lines.values())
    statement.totals, statement.claims = _in_order(within.lines), _in_order(within.claims)


def _in_order(sums: dict[str, LineSum]) -> dict[str, int]:
    ordered = sorted(sums.items(), key=lambda item: item[1].first)
    return {kind: each.amount - each.debt for kind, each in ordered}


def _add_days(statement: Statement, snapshot: Snapshot) -> None:
    account = statement.account
    if account == UTILITY:
        covered = filter(statement.covers, opened_days(snapshot, NEWEST, -1))
        statement.lost_sharing = sum(IndexedDay(snapshot, it).totals.lost_sharing for it in covered)
    for when, figures in reversed(snapshot.account_days(account, NEWEST, -1)):
        takes_part = figures.has_orders or figures.limit_wh is not None or figures.first_read
        if takes_part and statement.covers(when):
            day = IndexedDay(snapshot, when)
            statement.days[when] = StatementDay(
                day.stage, day.voided, day.labels, figures, day.capped_wh(account), day.late_rates
            )
            statement.lost_sharing += figures.lost_sharing


def _events_with_lines(
    snapshot: Snapshot, account: int, day: date | None = None
) -> Iterator[on.Event]:
    kinds = on.KeyChanged, on.SlotSettled, *_EVENTS_OF_ROLES.get(account, _READINGS)
    return snapshot.history(kinds, account, _OWN_EVENTS, day)


def _lines(snapshot: Snapshot, events: Iterable[on.Event], account: int) -> Iterator[Line]:
    bank = None
    days: dict[date, IndexedDay] = {}
    terms: dict[date, Terms] = {}
    posted: dict[tuple[date, int], list[Line]] = {}
    for event in events:
        lines = lines_of.transfer_lines(event, account)
        if isinstance(event, on.DayEvent) and event.day not in days:
            days[event.day] = IndexedDay(snapshot, event.day)
            terms[event.day] = days[event.day].opened.terms
        match event:
            case on.KeyChanged() if event.account == OPERATOR != account:
                bank = event.key
            case on.Withdrawn() if bank and event.to == bank:
                lines = [replace(line, other=OPERATOR) for line in lines]
            case on.SlotSettled():
                lines = lines_of.trade_lines(event, account, terms[event.day])
            case on.RatesReplaced():
                terms[event.day] = event.terms
            case on.SlotMetered():
                last = posted.get((event.day, event.slot), [])
                new = list(lines_of.reading_lines(event, account, terms[event.day]))
                if new != [line.at(event) for line in last]:
                    lines = [line.taken_back(event) for line in last] + new
                posted[event.day, event.slot] = new
                lines += _fee_lines(days[event.day], event, account)
            case on.ReadingsCorrected():
                lines = list(lines_of.correction_lines(event))
        for line in lines:
            if line.day and line.slot is not None:
                yield replace(line, label=days[line.day].labels[line.slot])
            else:
                yield line


def _fee_lines(day: IndexedDay, event: on.SlotMetered, account: int) -> list[Line]:
    if not day.terms.rules.restates or event.log != day.last_posting:
        return []
    fee = day.snapshot.account_day(account, day.date).fee
    return [lines_of.fee_line(event, fee)] if fee else []


def _dated(snapshot: Snapshot, lines: Iterable[Line]) -> Iterator[tuple[date, Line]]:
    last_charged = date.min
    for line in lines:
        when = line.counts_on(snapshot.date_of, last_charged)
        if line.slot is not None and line.debt:
            last_charged = max(last_charged, when)
        yield when, line
