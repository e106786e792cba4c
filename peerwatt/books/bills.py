"""A member's bill: for a calendar month as it now stands, or for all since its last bill."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import date, timedelta
from typing import NamedTuple

from clearing import charges as kinds
from ledger.market.market import ROLES
from ledger.market.refusals import Stage
from peerwatt.books.changes import Change, Transfers, changes
from peerwatt.books.day import IndexedDay, opened_days
from peerwatt.books.records import AccountDay, AccountMonth, Energies, Standing
from peerwatt.books.snapshot import NotFound, Snapshot

_MOST_DAYS = 31
_EXPORTS = (kinds.SOLD, kinds.SHARED_OUT, kinds.TO_UTILITY)


@dataclass
class Energy:
    wh: int = 0
    money: int = 0
    """What was paid for energy taken, or received for energy given, before wheeling."""

    @property
    def price(self) -> int | None:
        """The mean, in millionths per kWh."""
        return (2 * self.money + self.wh) // (2 * self.wh) if self.wh else None


class Cutoff(NamedTuple):
    """Where a bill closes: it has the energy up to this month's end, as of this block."""

    block: int
    month: date


@dataclass(frozen=True)
class Restatement:
    """By how much an earlier month has changed since the last bill."""

    month: date
    imported_wh: int
    exported_wh: int
    owed: int
    taxed: int
    """The part of `owed` that is not for exports."""


@dataclass(frozen=True)
class Correction:
    day: date
    """Whose readings were corrected, which may be in an earlier month."""
    wh: int
    owed: int


@dataclass
class Bill(Transfers):
    """Money is in billionths. A balance is funds less debt, so it is positive in one's favour.

    Energy counts on its trading day. Payments and corrections count on the day they were made.
    """

    account: int
    name: str
    month: date
    """Its first day."""
    currency: str = ""
    metered: bool = True
    restates: bool = False
    """Late readings are shared as if they had come on time."""
    opening: int = 0
    closing: int = 0
    imported_wh: int = 0
    exported_wh: int = 0
    """As the meter showed them. The four flows are each slot's net, within the limit."""
    from_neighbours: Energy = field(default_factory=Energy)
    to_neighbours: Energy = field(default_factory=Energy)
    from_utility: Energy = field(default_factory=Energy)
    to_utility: Energy = field(default_factory=Energy)
    wheeling: int = 0
    undone_wh: int = 0
    undoing: int = 0
    """The trades that the meter did not bear out, and all that they lost, with their wheeling."""
    standing_charge: int = 0
    connection_fee: int = 0
    corrections: list[Correction] = field(default_factory=list)
    restatements: list[Restatement] = field(default_factory=list)
    saving: int = 0
    """Against the utility alone, before the connection fee."""
    unverified_days: list[date] = field(default_factory=list)
    """Those with a trade that has no reading, so that part of `saving` is only planned."""
    waiting_days: list[date] = field(default_factory=list)
    """Those that have begun or been traded, and whose readings may still come."""
    missing_readings: dict[date, int] = field(default_factory=dict)
    """How many slots of each finished day have no reading, and so are not on this bill."""
    estimated: dict[date, int] = field(default_factory=dict)
    """How many slots of each day have an estimated reading."""
    late_rates: list[date] = field(default_factory=list)
    """The days whose rates were published after they began, other than `first_rates`."""
    first_rates: list[date] = field(default_factory=list)
    """The days from before the market was set up, which have never had other rates."""
    key_held: bool = False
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
            "standing_charge": -self.standing_charge,
            "restatements": -sum(each.owed for each in self.restatements),
            "adjustments": sum(each.amount for each in self.adjustments),
        }

    @property
    def has_changed(self) -> bool:
        listed = self.payments or self.adjustments or self.restatements
        return bool(listed or self.imported_wh or self.exported_wh or any(self.lines.values()))

    def add(self, energies: Energies) -> None:
        self.saving += energies.benefit
        self.imported_wh += energies.imported_wh
        self.exported_wh += energies.exported_wh
        for kind, (wh, owed) in energies.flows.items():
            self._charge(kind, wh, owed)

    def _charge(self, kind: str, wh: int, owed: int) -> None:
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
            self.undone_wh += wh
            self.undoing += owed
        elif kind == kinds.STANDING_CHARGE:
            self.standing_charge += owed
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


def closing_bills(
    snapshot: Snapshot, cutoff: Cutoff, last: Mapping[int, Cutoff], now: int
) -> dict[int, Bill]:
    """Every member's, where slots are restated. `last` has each one's last bill.

    No later block changes a figure, though the notes on its days are as they now stand.
    """
    standings = snapshot.standings(1, min(ROLES) - 1)
    held = changes(snapshot, {it.id for it in standings}, -1, cutoff.block)
    since = dict(held)
    for block in {it.block for it in last.values()}:
        billed = {account for account, it in last.items() if it.block == block}
        since |= changes(snapshot, billed, block, cutoff.block)
    days, bills = _days_of(snapshot, cutoff.month), {}
    for it in standings:
        before = last.get(it.id, Cutoff(-1, date.min))
        bill = bills[it.id] = _new_bill(snapshot, it, cutoff.month)
        _close(bill, it, (before, cutoff), held[it.id], since[it.id])
        for day in days if before.month < cutoff.month else ():
            figures = snapshot.account_day(it.id, day.date)
            _add_flags(bill, it, day, figures, figures.read, now)
    return bills


def _close(
    bill: Bill,
    standing: Standing,
    cutoffs: tuple[Cutoff, Cutoff],
    held: Mapping[date, Change],
    since: Mapping[date, Change],
) -> None:
    """`held` is the account's whole history, and `since` the part after its last bill."""
    before, cutoff = cutoffs
    billed, added = Energies(), Energies()
    for month in sorted({*held, *since}):
        whole, new = held.get(month, Change()), since.get(month, Change())
        bill.payments += new.payments
        bill.adjustments += new.adjustments
        bill.opening += whole.transferred - new.transferred
        if month <= before.month:
            billed.add(whole)
            billed.add(new, -1)
        elif month <= cutoff.month:
            new = whole
        else:
            continue
        added.add(new)
        if before.month < month == cutoff.month:
            bill.add(new)
        elif new.charged or new.imported_wh or new.exported_wh:
            taxed = sum(owed for kind, (_, owed) in new.flows.items() if kind not in _EXPORTS)
            restated = Restatement(month, new.imported_wh, new.exported_wh, new.charged, taxed)
            bill.restatements.append(restated)
    fee_before = standing.fee_on(billed.gain, before.block)
    bill.connection_fee = standing.fee_on(billed.gain + added.gain, cutoff.block) - fee_before
    bill.opening -= billed.charged + fee_before
    bill.closing = bill.opening + bill.transferred - added.charged - bill.connection_fee


def month_days(snapshot: Snapshot, account: int, month: date) -> list[tuple[date, AccountDay]]:
    """Each opened day of the month in turn, with the participant's figures."""
    return [(it.date, snapshot.account_day(account, it.date)) for it in _days_of(snapshot, month)]


def _days_of(snapshot: Snapshot, month: date) -> list[IndexedDay]:
    first = month.replace(day=1)
    days = opened_days(snapshot, first.toordinal() + _MOST_DAYS - 1, _MOST_DAYS)
    return [IndexedDay(snapshot, day) for day in sorted(days) if day.replace(day=1) == first]


def _new_bill(snapshot: Snapshot, standing: Standing, month: date) -> Bill:
    settings = snapshot.publication.settings
    market = settings.currency, settings.metered, settings.rules.restates
    return Bill(standing.id, standing.name, month, *market, key_held=standing.key_held)


def _bill(
    snapshot: Snapshot, standing: Standing, first: date, days: list[IndexedDay], now: int
) -> Bill:
    query = "SELECT month, figures FROM account_months WHERE account = ? AND month <= ?"
    rows = snapshot.rows(query, standing.id, first.toordinal())
    months = {start: AccountMonth.load(text) for start, text in rows}
    own, bill = months.pop(first.toordinal(), AccountMonth()), _new_bill(snapshot, standing, first)
    bill.opening = sum(earlier.change for earlier in months.values())
    bill.closing = bill.opening + own.change
    bill.connection_fee, bill.lost_sharing = own.fee, own.lost_sharing
    bill.corrections = [
        Correction(date.fromordinal(day), wh, owed)
        for day, wh, owed, _ in own.corrections
        if wh or owed
    ]
    for made, event_id in own.transfers:
        bill.add_transfer(date.fromordinal(made), snapshot.event(event_id))
    for day in days:
        figures = snapshot.account_day(standing.id, day.date)
        bill.add(figures)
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
    if figures.estimated:
        bill.estimated[day.date] = figures.estimated.bit_count()
    if day.late_rates and read:
        (bill.first_rates if day.first_rates else bill.late_rates).append(day.date)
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
