"""A member's bill for one month, from the books' sums. No trade or reading is read for it."""

from dataclasses import dataclass, field
from datetime import date, timedelta

from clearing import charges as kinds
from ledger.market.market import ROLES
from ledger.market.refusals import Stage
from peerwatt.books.day import IndexedDay, opened_days
from peerwatt.books.records import AccountDay, AccountMonth, Standing
from peerwatt.books.snapshot import NotFound, Snapshot

_MOST_DAYS = 31


@dataclass
class Energy:
    wh: int = 0
    money: int = 0
    """What was paid for energy taken, or received for energy given, before wheeling."""

    @property
    def price(self) -> int | None:
        """The mean, in millionths per kWh."""
        return (2 * self.money + self.wh) // (2 * self.wh) if self.wh else None


@dataclass(frozen=True)
class Payment:
    day: date
    amount: int
    """Negative for a withdrawal."""


@dataclass(frozen=True)
class Correction:
    day: date
    """Whose readings were corrected, which may be in an earlier month."""
    wh: int
    owed: int


@dataclass
class Bill:
    """Money is in billionths. A balance is funds less debt, so it is positive in one's favour.

    Energy counts on its trading day. Payments and corrections count on the day they were made.
    """

    account: int
    name: str
    month: date
    """Its first day."""
    currency: str = ""
    metered: bool = True
    opening: int = 0
    closing: int = 0
    from_neighbours: Energy = field(default_factory=Energy)
    to_neighbours: Energy = field(default_factory=Energy)
    from_utility: Energy = field(default_factory=Energy)
    to_utility: Energy = field(default_factory=Energy)
    wheeling: int = 0
    undoing: int = 0
    """What undoing its own undelivered trades cost beyond the sharing price."""
    connection_fee: int = 0
    corrections: list[Correction] = field(default_factory=list)
    payments: list[Payment] = field(default_factory=list)
    saving: int = 0
    """Against the utility alone, before the connection fee."""
    unverified_days: list[date] = field(default_factory=list)
    """Those with a trade that has no reading, so that part of `saving` is only planned."""
    waiting_days: list[date] = field(default_factory=list)
    """Those that have begun or been traded, and whose readings may still come."""
    missing_readings: dict[date, int] = field(default_factory=dict)
    """How many slots of each finished day have no reading, and so are not on this bill."""
    excess_wh: int = 0
    """Beyond the connection limit, in either direction. It is left to the utility."""
    lost_sharing: int = 0
    """What it would have saved besides, had the readings corrected this month come in time."""

    @property
    def lines(self) -> dict[str, int]:
        """What each adds to the balance. Together they take `opening` to `closing`."""
        return {
            "from_neighbours": -self.from_neighbours.money,
            "to_neighbours": self.to_neighbours.money,
            "from_utility": -self.from_utility.money,
            "to_utility": self.to_utility.money,
            "wheeling": -self.wheeling,
            "undoing": -self.undoing,
            "corrections": -sum(each.owed for each in self.corrections),
            "connection_fee": -self.connection_fee,
            "deposits": sum(max(each.amount, 0) for each in self.payments),
            "withdrawals": sum(min(each.amount, 0) for each in self.payments),
        }

    def charge(self, kind: str, wh: int, owed: int) -> None:
        """`kind` is one of `clearing.charges`, and `wh` has no sign."""
        flows = {
            kinds.BOUGHT: (self.from_neighbours, owed),
            kinds.SHARED_IN: (self.from_neighbours, owed),
            kinds.SOLD: (self.to_neighbours, -owed),
            kinds.SHARED_OUT: (self.to_neighbours, -owed),
            kinds.FROM_UTILITY: (self.from_utility, owed),
            kinds.TO_UTILITY: (self.to_utility, -owed),
        }
        if kind in flows:
            energy, money = flows[kind]
            energy.wh += wh
            energy.money += money
        elif kind == kinds.EXCESS:
            self.excess_wh += wh
        elif kind == kinds.UNDOING:
            self.undoing += owed
        else:
            self.wheeling += owed


def next_month(month: date) -> date:
    return (month.replace(day=1) + timedelta(days=31)).replace(day=1)


def monthly_bills(snapshot: Snapshot, month: date, now: int) -> dict[int, Bill]:
    """By participant, for the month that `month` falls in. Those who joined later get none."""
    days, bills = _days_of(snapshot, month), {}
    for standing in snapshot.standings(1, min(ROLES) - 1):
        bill = _bill(snapshot, standing, month.replace(day=1), days, now)
        had_joined = standing.registered_on < next_month(month).toordinal()
        if had_joined or bill.opening or any(bill.lines.values()):
            bills[standing.id] = bill
    return bills


def month_bill(snapshot: Snapshot, account: int, month: date, now: int) -> Bill:
    """For the month that `month` falls in."""
    standing = snapshot.standing(account)
    if account in ROLES:
        raise NotFound(f"the {standing.name} gets no bill")
    return _bill(snapshot, standing, month.replace(day=1), _days_of(snapshot, month), now)


def month_days(snapshot: Snapshot, account: int, month: date) -> list[tuple[date, AccountDay]]:
    """Each opened day of the month in turn, with the participant's figures."""
    return [(it.date, snapshot.account_day(account, it.date)) for it in _days_of(snapshot, month)]


def _days_of(snapshot: Snapshot, month: date) -> list[IndexedDay]:
    first = month.replace(day=1)
    days = opened_days(snapshot, first.toordinal() + _MOST_DAYS - 1, _MOST_DAYS)
    return [IndexedDay(snapshot, day) for day in sorted(days) if day.replace(day=1) == first]


def _bill(
    snapshot: Snapshot, standing: Standing, first: date, days: list[IndexedDay], now: int
) -> Bill:
    account, settings = standing.id, snapshot.publication.settings
    query = "SELECT month, figures FROM account_months WHERE account = ? AND month <= ?"
    rows = snapshot.rows(query, account, first.toordinal())
    months = {start: AccountMonth.load(text) for start, text in rows}
    own = months.pop(first.toordinal(), AccountMonth())
    opening = sum(earlier.change for earlier in months.values())
    bill = Bill(
        account,
        standing.name,
        first,
        settings.currency,
        settings.metered,
        opening=opening,
        closing=opening + own.change,
        connection_fee=own.fee,
        corrections=[
            Correction(date.fromordinal(day), wh, owed)
            for day, wh, owed, _ in own.corrections
            if wh or owed
        ],
        payments=[Payment(date.fromordinal(day), amount) for day, amount in own.payments],
        lost_sharing=own.lost_sharing,
    )
    for day in days:
        figures = snapshot.account_day(account, day.date)
        bill.saving += figures.benefit
        for kind, (wh, owed) in figures.charges.items():
            bill.charge(kind, wh, owed)
        # A later month's correction leaves this bill as it was.
        read = figures.first_read
        for corrected, _, _, slots in own.corrections:
            read |= slots if corrected == day.date.toordinal() else 0
        _add_flags(bill, standing, day, figures, read, now)
    return bill


def _add_flags(
    bill: Bill, standing: Standing, day: IndexedDay, figures: AccountDay, read: int, now: int
) -> None:
    if figures.traded & ~read:
        bill.unverified_days.append(day.date)
    if not bill.metered or (day.stage == Stage.OPEN and now < day.terms.start):
        return
    if day.shares:
        is_member = standing.connection_on(day.terms) is not None
    else:
        is_member = not day.trading_ended or bill.account <= day.offered.registered
    if is_member and day.stage <= Stage.METERING:
        bill.waiting_days.append(day.date)
    elif is_member and (missing := day.terms.slot_count - read.bit_count()):
        bill.missing_readings[day.date] = missing
