"""What trades, readings and corrections do to the books.

Slots are gathered and then summed together, so that a day costs one pass over its participants.
"""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sized
from dataclasses import asdict, replace
from datetime import date

import numpy as np

from clearing.charges import (
    BOUGHT,
    SHARED_IN,
    SHARED_OUT,
    SHARING_WHEELING,
    SOLD,
    UNDOING,
    Charges,
    reading_charges,
)
from clearing.outcomes import LostSharing, efficiency, ideal_efficiency, outcomes
from clearing.readings import excess_wh
from clearing.sharing import shared_wheeling
from clearing.tables import Deviations, PostedReadings, Trades
from clearing.terms import Terms
from clearing.units import Bools, Ints, sum_by
from ledger.market import events as on
from ledger.market.layouts import Changes
from ledger.market.market import OPERATOR, ROLES, UTILITY
from ledger.market.records import day_record
from peerwatt.books.books import LINES_PER_EVENT, Books
from peerwatt.books.day import IndexedDay, dump_trades
from peerwatt.books.flows import joined, local_beyond_trades, reading_energies, trade_energies
from peerwatt.books.lines import correction_lines, line_kind, role_lines
from peerwatt.books.records import AccountDay, Energies, LineSum, SlotFigures, Totals, add_sum

_SHARING_EVENTS = (on.SlotSettled, on.RollTaken, on.SlotMetered, on.ReadingsCorrected)
_MOST_SLOTS = 128


class EnergyPosting:
    def __init__(self, books: Books) -> None:
        self._books = books
        self._settled: defaultdict[date, dict[int, Trades]] = defaultdict(dict)
        self._metered: defaultdict[date, dict[int, on.SlotMetered]] = defaultdict(dict)
        self._taken_back: defaultdict[date, list[int]] = defaultdict(list)
        self.fees_from: dict[int, date] = {}
        """By participant, the first day whose share of the connection fee may have changed."""
        self._corrected: dict[tuple[date, date], int] = {}
        """By the day corrected and the month of the bill, the id of the last correction."""

    def settle(self, event: on.SlotSettled, event_id: int) -> None:
        wheeling = str(sum(event.trades.wheeling.tolist()))
        row = (event.day.toordinal(), event.slot, event.price, event.wh, wheeling)
        self._books.run(
            "INSERT INTO slots VALUES (?, ?, ?, ?, ?, ?, ?, ?)",
            (*row, event.log.transaction, event.inputs, dump_trades(event.trades)),
        )
        self._books.add_posting(event.log.block, event.day, event.slot, event_id)
        self._settled[event.day][event_id] = event.trades
        for role in (UTILITY, OPERATOR):
            for line in role_lines(event, role):
                self._books.add_line(role, line, event.day, event_id)

    def end_trading(self, day: IndexedDay) -> None:
        for participant, plan in outcomes(day.allowed, day.trades, day.terms).items():
            self._books.account_day(participant, day.date).plan = asdict(plan)
        self._books.add_totals(day.date, Totals(days=1))
        offered = day.offered
        if day.terms.rules.restates:
            # Such a day may end with no event, so nothing kept may depend on when that is seen.
            offered.registered = min(ROLES) - 1
        if len(day.orders):
            offered.efficiency = asdict(efficiency(day.orders, day.trades))
            offered.ideal_efficiency = asdict(ideal_efficiency(day.orders))
        kept = (offered.dump(), day.date.toordinal())
        self._books.run("UPDATE days SET offered = ? WHERE day = ?", kept)

    def take_roll(self, event: on.RollTaken) -> None:
        for participant, limit_wh, may_sell in event.members.rows():
            figures = self._books.account_day(participant, event.day)
            figures.limit_wh, figures.may_sell = limit_wh, bool(may_sell)

    def meter(self, event: on.SlotMetered, event_id: int) -> None:
        """Readings for a slot that has some restate it: the last ones are taken back first."""
        books, day = self._books, event.day
        if any(event.slot == gathered.slot for gathered in self._metered.get(day, {}).values()):
            self.sum_readings()
        query = "SELECT event FROM metered WHERE day = ? AND slot = ?"
        last_id = books.stored.value(query, day.toordinal(), event.slot)
        books.add_posting(event.log.block, day, event.slot, event_id)
        self._metered[day][event_id] = event
        if last_id is not None:
            books.add_posting(event.log.block, day, event.slot, last_id, -1)
            books.add_totals(day, Totals(restated_slots=1))
            self._taken_back[day].append(last_id)

    def correct(self, event: on.ReadingsCorrected, event_id: int, today: date) -> None:
        books, changes = self._books, event.changes
        # A simulation's clock runs behind its days.
        billed = max(today, event.day)
        wh, owed = int((changes.net_wh - changes.old_net_wh).sum()), sum(changes.owed.tolist())
        slots = sum(1 << slot for slot in changes.slot.tolist())
        for position, line in enumerate(correction_lines(event)):
            books.add_line(event.participant, line, billed, event_id, position)
            books.add_claim(line.kind, line.debt, billed, event_id, position)
            if line.debt:
                self._note_charge(event.participant, billed)
        books.standing(event.participant).debt += owed
        figures = books.account_day(event.participant, event.day)
        figures.corrected |= slots
        figures.corrections_owed += owed
        for slot in changes.slot.tolist():
            figures.excess.pop(str(slot), None)
        self._flag_excess(event.day, changes)
        month = books.account_month(event.participant, billed)
        month.change -= owed
        month.corrections.append((event.day.toordinal(), wh, owed, slots))
        books.add_totals(event.day, Totals(corrections=1))
        self._corrected[event.day, billed.replace(day=1)] = event_id

    def sum_up(self) -> None:
        """Post all that has been gathered."""
        stored = self._books.stored
        for day, slots in self._settled.items():
            self._post_trades(slots, IndexedDay(stored, day).terms)
        self.sum_readings()
        for (day, month), last in self._corrected.items():
            self._post_lost_sharing(IndexedDay(stored, day), month, last)
        self._settled.clear()
        self._corrected.clear()

    def sum_readings(self) -> None:
        for when, events in self._metered.items():
            day = IndexedDay(self._books.stored, when)
            for terms, last in day.postings(self._taken_back.pop(when, [])):
                self._post_readings(day, last, terms, -1)
            self._post_readings(day, events, day.terms, 1)
        self._metered.clear()

    def _post_trades(self, slots: Mapping[int, Trades], terms: Terms) -> None:
        books, trades = self._books, Trades.join(list(slots.values()))
        places = _places(slots)
        for kind, owners, amounts in (
            (BOUGHT, trades.buyer, -trades.buyer_pays),
            (SOLD, trades.seller, trades.seller_receives),
        ):
            for participant, first, amount in _summed(owners, places, amounts):
                sums = books.line_sums(participant, terms.day)
                add_sum(sums.lines, kind, LineSum(first, amount, 0))
        bought, sold = sum_by(trades.buyer, trades.wh), sum_by(trades.seller, trades.wh)
        for participant, paid in sum_by(trades.buyer, trades.buyer_pays).items():
            buyer = books.standing(participant)
            buyer.move(BOUGHT, -paid)
            buyer.bought_wh += bought[participant]
            buyer.locked -= paid
        held = sum_by(trades.seller, np.maximum(trades.seller_receives, 0))
        for participant, received in sum_by(trades.seller, trades.seller_receives).items():
            seller = books.standing(participant)
            seller.move(SOLD, received)
            seller.sold_wh += sold[participant]
            seller.held += held[participant]
            seller.locked += received - held[participant]
        wheeling = sum(trades.wheeling.tolist())
        spread = sum((trades.buyer_pays - trades.seller_receives).tolist()) - wheeling
        books.standing(UTILITY).move("wheeling", wheeling)
        books.standing(OPERATOR).move("spread", spread)

        traded = _slot_sets(np.concatenate([trades.buyer, trades.seller]), np.tile(trades.slot, 2))
        for participant, energies in trade_energies(trades, terms).items():
            self._add(participant, terms.day, energies, 1).traded |= traded[participant]
        wh = int(trades.wh.sum())
        totals = Totals(trades=len(trades), traded_wh=wh, local_wh=wh, wheeling=wheeling)
        books.add_totals(terms.day, totals)

    def _post_readings(
        self, day: IndexedDay, events: Mapping[int, on.SlotMetered], terms: Terms, sign: int
    ) -> None:
        """With a `sign` of -1 it undoes what it did for the same events."""
        books, read = self._books, joined(events.values())
        wh, owed = (sum_by(read.participant, it) for it in (read.deviation_wh, read.owed))
        slots = _slot_sets(read.participant, read.slot)
        marked = read.take(read.estimated > 0 if isinstance(read, PostedReadings) else slice(0))
        estimated = _slot_sets(marked.participant, marked.slot)
        may_sell = np.zeros(read.participant.max(initial=0) + 1, dtype=bool)
        for participant, energies in reading_energies(events.values(), day.trades, terms).items():
            figures = self._add(participant, day.date, energies, sign)
            figures.deviation_wh += sign * wh[participant]
            figures.deviation_owed += sign * owed[participant]
            figures.first_read ^= slots[participant]
            figures.estimated ^= estimated.get(participant, 0)
            may_sell[participant] = figures.may_sell
            # On a day with the contract's roll, readings join the debt together when it pays out.
            if terms.rules.restates or figures.limit_wh is None:
                books.standing(participant).debt += sign * energies.charged
            else:
                books.standing(participant).unbilled += energies.charged
            if energies.gain:
                self.note_fee(participant, day.date)
        self._flag_excess(day.date, read, sign)

        # Charged by row, so that each charge can be traced to its event.
        prices = {event.slot: event.price or 0 for event in events.values()}
        by_row = reading_charges(replace(read, participant=np.arange(len(read))), prices, terms)
        places = _places({event_id: event.deviations for event_id, event in events.items()})
        for position, (kind, rows) in enumerate(by_row.items()):
            charges = replace(rows, participant=read.participant[rows.participant])
            at = places[rows.participant] + position
            self._add_reading_lines(day.date, kind, charges, at, sign)
        wheeling, undoing = (sum(by_row[it].owed.tolist()) for it in (SHARING_WHEELING, UNDOING))
        local = sum(local_beyond_trades(event.deviations) for event in events.values())
        more = Totals(local_wh=sign * local, wheeling=sign * wheeling, undoing=sign * undoing)
        books.add_totals(day.date, more)
        for event_id, event in events.items() if sign > 0 else ():
            row = (day.date.toordinal(), event.slot, event_id, event.log.transaction)
            kept = _slot_figures(event, may_sell, terms).dump()
            books.run("INSERT OR REPLACE INTO metered VALUES (?, ?, ?, ?, ?)", (*row, kept))

    def note_fee(self, participant: int, day: date) -> None:
        self.fees_from[participant] = min(day, self.fees_from.get(participant, day))

    def _add_reading_lines(
        self, day: date, kind: str, charges: Charges, places: Ints, sign: int
    ) -> None:
        books = self._books
        for participant, first, owed in _summed(charges.participant, places, sign * charges.owed):
            add_sum(
                books.line_sums(participant, day).lines, line_kind(kind), LineSum(first, 0, owed)
            )
        for participant in np.unique(charges.participant[charges.owed != 0]).tolist():
            self._note_charge(participant, day)
        # Shared energy passes from member to member.
        if len(charges) and kind not in (SHARED_IN, SHARED_OUT):
            claim = LineSum(int(places[0]), sign * sum(charges.owed.tolist()), 0)
            add_sum(books.line_sums(UTILITY, day).claims, kind, claim)

    def _note_charge(self, participant: int, day: date) -> None:
        standing = self._books.standing(participant)
        standing.last_charged = max(standing.last_charged, day.toordinal())

    def _post_lost_sharing(self, day: IndexedDay, month: date, last: int) -> None:
        """Each bill has what its own month's corrections added."""
        record = day_record(day.snapshot.day_events(day.date, _SHARING_EVENTS, last))
        lost = record.lost_sharing(day.terms)
        for participant in record.roll.participant.tolist():
            figures = self._books.account_day(participant, day.date)
            own = lost.get(participant, LostSharing())
            figures.lost_sharing_wh = own.wh
            if more := own.money - figures.lost_sharing:
                figures.lost_sharing += more
                self._books.account_month(participant, month).lost_sharing += more

    def _add(self, participant: int, day: date, energies: Energies, sign: int) -> AccountDay:
        self._books.account_month(participant, day).change -= sign * energies.charged
        figures = self._books.account_day(participant, day)
        figures.add(energies, sign)
        return figures

    def _flag_excess(self, day: date, read: Deviations | Changes, sign: int = 1) -> None:
        excess = excess_wh(read)
        columns = (column[excess != 0].tolist() for column in (read.participant, read.slot, excess))
        for participant, slot, wh in zip(*columns, strict=True):
            flagged = self._books.account_day(participant, day).excess
            if sign > 0:
                flagged[str(slot)] = wh
            else:
                flagged.pop(str(slot), None)


def _places(tables: Mapping[int, Sized]) -> Ints:
    """For each row of these events' tables, where its lines stand among all."""
    return np.repeat(np.array([*tables]) * LINES_PER_EVENT, [len(it) for it in tables.values()])


def _summed(owners: Ints, places: Ints, amounts: Ints) -> Iterator[tuple[int, int, int]]:
    """Each owner, with the place of its first row and the sum of its amounts."""
    sums = sum_by(owners, amounts)
    found, first_rows = np.unique(owners, return_index=True)
    for owner, first in zip(found.tolist(), places[first_rows].tolist(), strict=True):
        yield owner, first, sums[owner]


def _slot_figures(event: on.SlotMetered, may_sell: Bools, terms: Terms) -> SlotFigures:
    read = event.deviations
    spare, position = np.maximum(-read.deviation_wh, 0), read.net_wh - read.deviation_wh
    spare = np.where(may_sell[read.participant], spare, np.clip(position, 0, spare))
    return SlotFigures(
        price=event.price,
        wh=event.wh,
        short_wh=int(np.maximum(read.deviation_wh, 0).sum()),
        spare_wh=int(spare.sum()),
        deficit_wh=int(np.maximum(read.net_wh, 0).sum()),
        surplus_wh=int(np.maximum(-read.net_wh, 0).sum()),
        wheeling=sum(shared_wheeling(read.slot, read.shared_wh, terms).tolist()),
    )


def _slot_sets(participant: Ints, slot: Ints) -> dict[int, int]:
    present = np.zeros((participant.max(initial=0) + 1, _MOST_SLOTS), dtype=bool)
    present[participant, slot] = True
    packed = np.packbits(present, axis=1, bitorder="little")
    owners = np.flatnonzero(packed.any(axis=1)).tolist()
    return {who: int.from_bytes(packed[who].tobytes(), "little") for who in owners}
