"""Where slots are restated: what the postings between two blocks did to each member's months."""

from collections import defaultdict
from collections.abc import Collection
from dataclasses import dataclass, field
from datetime import date

from ledger.hex import to_hex
from ledger.market import events as on
from peerwatt.books.day import IndexedDay
from peerwatt.books.flows import reading_energies, trade_energies
from peerwatt.books.records import AccountDay, Energies
from peerwatt.books.snapshot import Snapshot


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
    """What is taken back counts down. The connection fee is left to `Standing.fee_on`."""


def changes(
    snapshot: Snapshot, accounts: Collection[int], since: int, until: int
) -> dict[int, dict[date, Change]]:
    """By member and by each month's first day, from the blocks after `since` up to `until`.

    Energy belongs to its trading day, and a payment to the day on which it was made.
    No later block alters the answer, so with a `since` of -1 it is the books as of `until`.
    """
    found: dict[int, dict[date, Change]] = {account: defaultdict(Change) for account in accounts}
    slots: defaultdict[date, list[tuple[int, int]]] = defaultdict(list)
    query = "SELECT day, slot, event, sign FROM postings WHERE block > ? AND block <= ? ORDER BY id"
    for ordinal, slot, event_id, sign in snapshot.rows(query, since, until):
        day = date.fromordinal(ordinal)
        if slot is not None:
            slots[day].append((event_id, sign))
            continue
        event = snapshot.event(event_id)
        assert isinstance(event, on.Deposited | on.Withdrawn | on.Adjusted)
        account = event.participant if isinstance(event, on.Adjusted) else event.account
        if account in found:
            found[account][day.replace(day=1)].add_transfer(day, event)
    for day, postings in slots.items():
        for account, energies, sign in _slot_sums(snapshot, day, postings, accounts):
            if account in found:
                found[account][day.replace(day=1)].add(energies, sign)
    return found


def _reference(reference: bytes) -> str:
    return "" if reference == on.NO_REFERENCE else to_hex(reference)


def _slot_sums(
    snapshot: Snapshot, when: date, postings: list[tuple[int, int]], accounts: Collection[int]
) -> list[tuple[int, Energies, int]]:
    """Where these are all of the day's postings, its sums have the answer already."""
    key = when.toordinal()
    if len(postings) == snapshot.value("SELECT count(slot) FROM postings WHERE day = ?", key):
        rows = snapshot.rows("SELECT account, figures FROM account_days WHERE day = ?", key)
        return [(who, AccountDay.load(text), 1) for who, text in rows if who in accounts]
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
