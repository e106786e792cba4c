"""What the postings between two blocks did to each account, by the month that they belong to."""

from collections import defaultdict
from dataclasses import dataclass, field
from datetime import date

from clearing.charges import reading_charges, trade_charges
from clearing.outcomes import planned_benefits, reading_gains
from clearing.units import sum_by
from ledger.market import events as on
from ledger.market.market import ROLES
from peerwatt.books.day import IndexedDay
from peerwatt.books.lines import CORRECTION, DEPOSIT, FEE, WITHDRAWAL
from peerwatt.books.records import AccountDay
from peerwatt.books.snapshot import NEWEST, Snapshot


@dataclass
class Change:
    charges: dict[str, tuple[int, int]] = field(default_factory=dict)
    """Wh and what is owed, by the kinds of `clearing.charges`, and of fees, corrections and
    payments. Energy taken and energy given both count up, and count down where taken back."""
    benefit: int = 0

    @property
    def owed(self) -> int:
        """By how much the balance, which is funds less debt, has fallen."""
        return sum(owed for _, owed in self.charges.values())

    def charge(self, kind: str, wh: int, owed: int) -> None:
        wh_before, owed_before = self.charges.pop(kind, (0, 0))
        if any(total := (wh_before + wh, owed_before + owed)):
            self.charges[kind] = total


def changes(
    snapshot: Snapshot,
    since: int = -1,
    until: int = NEWEST,
    first: date = date.min,
    last: date = date.max,
) -> dict[int, dict[date, Change]]:
    """By participant and by each month's first day, from the blocks after `since` up to `until`.

    Only what belongs to the days from `first` to `last` counts. Energy, its fee and its
    corrections belong to their trading day, and a payment to the day on which it was made.
    No later block alters the answer, so without `since` it is the books as of `until`.
    """
    by_month: defaultdict[date, defaultdict[int, Change]] = defaultdict(lambda: defaultdict(Change))
    query = (
        "SELECT day, slot, event, sign FROM postings "
        "WHERE block > ? AND block <= ? AND day BETWEEN ? AND ?"
    )
    slots: defaultdict[date, list[tuple[int, int]]] = defaultdict(list)
    span = (since, until, first.toordinal(), last.toordinal())
    for ordinal, slot, event_id, sign in snapshot.rows(query, *span):
        day = date.fromordinal(ordinal)
        if slot is None:
            _add_transfer(by_month[day.replace(day=1)], snapshot.event(event_id))
        else:
            slots[day].append((event_id, sign))
    for day, postings in slots.items():
        _add_slots(by_month[day.replace(day=1)], IndexedDay(snapshot, day), postings)
    found: dict[int, dict[date, Change]] = {}
    for month, accounts in sorted(by_month.items()):
        for account, change in accounts.items():
            if account not in ROLES and change != Change():
                found.setdefault(account, {})[month] = change
    return found


def _add_transfer(accounts: defaultdict[int, Change], event: on.Event) -> None:
    match event:
        case on.Deposited():
            accounts[event.account].charge(DEPOSIT, 0, -event.amount)
        case on.Withdrawn():
            accounts[event.account].charge(WITHDRAWAL, 0, event.amount)
        case on.FeeCollected():
            accounts[event.participant].charge(FEE, 0, event.amount)
        case on.ReadingsCorrected():
            wh = int((event.changes.net_wh - event.changes.old_net_wh).sum())
            accounts[event.participant].charge(CORRECTION, wh, sum(event.changes.owed.tolist()))


def _add_slots(
    accounts: defaultdict[int, Change], day: IndexedDay, postings: list[tuple[int, int]]
) -> None:
    """Where these are all of the day's slots, its sums have the answer already."""
    snapshot, key = day.snapshot, day.date.toordinal()
    if len(postings) == snapshot.value("SELECT count(slot) FROM postings WHERE day = ?", key):
        query = "SELECT account, figures FROM account_days WHERE day = ?"
        for account, text in snapshot.rows(query, key):
            figures = AccountDay.load(text)
            accounts[account].benefit += figures.benefit
            for kind, (wh, owed) in figures.charges.items():
                accounts[account].charge(kind, wh, owed)
        return
    for event_id, sign in postings:
        event = snapshot.event(event_id)
        if isinstance(event, on.SlotSettled):
            charged = trade_charges(event.trades, day.terms)
            gains = planned_benefits(event.trades, day.terms)
        else:
            assert isinstance(event, on.SlotMetered)
            read = event.deviations
            charged = reading_charges(read, {event.slot: event.price or 0}, day.terms)
            gains = sum_by(read.participant, reading_gains(read, day.terms))
        for account, gain in gains.items():
            accounts[account].benefit += sign * gain
        for kind, charges in charged.items():
            for account, wh, owed in charges.rows():
                accounts[account].charge(kind, sign * abs(wh), sign * owed)
