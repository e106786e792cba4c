"""What the postings between two blocks did to each account, by the month that they belong to."""

from collections import defaultdict
from collections.abc import Collection
from dataclasses import dataclass, field
from datetime import date

from ledger.hex import to_hex
from ledger.market import events as on
from ledger.market.market import ROLES
from peerwatt.books.day import IndexedDay
from peerwatt.books.flows import reading_energies, trade_energies
from peerwatt.books.lines import CORRECTION, FEE
from peerwatt.books.records import AccountDay, Energies, add_charge
from peerwatt.books.snapshot import NEWEST, Snapshot


@dataclass(frozen=True)
class Payment:
    day: date
    amount: int
    """Negative for a withdrawal."""
    reference: str = ""
    """As the chain has it, in hexadecimal."""
    block: int = 0


@dataclass(frozen=True)
class Adjustment:
    day: date
    kind: str
    amount: int
    """What it adds to the balance."""
    reason: str
    reference: str
    block: int


@dataclass(kw_only=True)
class Transfers:
    payments: list[Payment] = field(default_factory=list)
    adjustments: list[Adjustment] = field(default_factory=list)

    @property
    def transferred(self) -> int:
        return sum(it.amount for it in self.payments) + sum(it.amount for it in self.adjustments)

    def add_transfer(self, day: date, event: on.Event) -> None:
        block = event.log.block
        match event:
            case on.Deposited():
                reference = _reference(event.payment_reference)
                self.payments.append(Payment(day, event.amount, reference, block))
            case on.Withdrawn():
                self.payments.append(Payment(day, -event.amount, "", block))
            case on.Adjusted():
                why = event.reason, _reference(event.reference)
                self.adjustments.append(Adjustment(day, event.kind.words, -event.owed, *why, block))


@dataclass
class Change(Energies, Transfers):
    """What is taken back counts down. Corrections and collected fees are among its `charges`.

    A fee that comes out of gain is not: `Standing.fee_on` gives it.
    """

    @property
    def owed(self) -> int:
        """By how much the balance, which is funds less debt, has fallen."""
        return self.charged - self.transferred


Changes = defaultdict[int, Change]


def changes(
    snapshot: Snapshot,
    since: int = -1,
    until: int = NEWEST,
    first: date = date.min,
    last: date = date.max,
    accounts: Collection[int] | None = None,
) -> dict[int, dict[date, Change]]:
    """By participant and by each month's first day, from the blocks after `since` up to `until`.

    Only what belongs to the days from `first` to `last` counts. Energy, its fee and its
    corrections belong to their trading day, and a payment to the day on which it was made.
    No later block alters the answer, so without `since` it is the books as of `until`.
    """
    by_month: defaultdict[date, Changes] = defaultdict(lambda: defaultdict(Change))
    query = (
        "SELECT day, slot, event, sign FROM postings "
        "WHERE block > ? AND block <= ? AND day BETWEEN ? AND ? ORDER BY id"
    )
    slots: defaultdict[date, list[tuple[int, int]]] = defaultdict(list)
    span = (since, until, first.toordinal(), last.toordinal())
    for ordinal, slot, event_id, sign in snapshot.rows(query, *span):
        day = date.fromordinal(ordinal)
        if slot is None:
            _add_event(by_month[day.replace(day=1)], day, snapshot.event(event_id))
        else:
            slots[day].append((event_id, sign))
    for day, postings in slots.items():
        month = by_month[day.replace(day=1)]
        for account, energies, sign in _slot_sums(snapshot, day, postings, accounts):
            month[account].add(energies, sign)
    found: dict[int, dict[date, Change]] = {}
    for start, month in sorted(by_month.items()):
        for account, change in month.items():
            is_asked = account not in ROLES and (accounts is None or account in accounts)
            if is_asked and change != Change():
                found.setdefault(account, {})[start] = change
    return found


def _reference(reference: bytes) -> str:
    return "" if reference == on.NO_REFERENCE else to_hex(reference)


def _add_event(month: Changes, day: date, event: on.Event) -> None:
    match event:
        case on.Deposited() | on.Withdrawn():
            month[event.account].add_transfer(day, event)
        case on.Adjusted():
            month[event.participant].add_transfer(day, event)
        case on.FeeCollected():
            add_charge(month[event.participant].charges, FEE, 0, event.amount)
        case on.ReadingsCorrected():
            wh = int((event.changes.net_wh - event.changes.old_net_wh).sum())
            owed = sum(event.changes.owed.tolist())
            add_charge(month[event.participant].charges, CORRECTION, wh, owed)


def _slot_sums(
    snapshot: Snapshot,
    when: date,
    postings: list[tuple[int, int]],
    accounts: Collection[int] | None,
) -> list[tuple[int, Energies, int]]:
    """Where these are all of the day's postings, its sums have the answer already."""
    key = when.toordinal()
    if len(postings) == snapshot.value("SELECT count(slot) FROM postings WHERE day = ?", key):
        rows = snapshot.rows("SELECT account, figures FROM account_days WHERE day = ?", key)
        asked = (row for row in rows if accounts is None or row[0] in accounts)
        return [(account, AccountDay.load(text), 1) for account, text in asked]
    day, found = IndexedDay(snapshot, when), []
    query = "SELECT id FROM events WHERE day = ? AND kind = 'SlotSettled'"
    settled = {event_id for (event_id,) in snapshot.rows(query, key)}
    posted, taken_back = ({it for it, sign in postings if sign == way} for way in (1, -1))
    for event in map(snapshot.event, posted & settled):
        assert isinstance(event, on.SlotSettled)
        found += [(*each, 1) for each in trade_energies(event.trades, day.terms).items()]
    for sign, event_ids in ((1, posted - taken_back - settled), (-1, taken_back - posted)):
        for terms, events in day.postings(event_ids):
            sums = reading_energies(events.values(), day.trades, terms)
            found += [(*each, sign) for each in sums.items()]
    return found
