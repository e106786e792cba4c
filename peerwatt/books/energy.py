"""What trades, readings and corrections do to the index.

Slots are gathered and then summed together, so that a day costs one pass over its participants.
"""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import asdict
from datetime import date

import numpy as np

from clearing.charges import SHARING_WHEELING, UNDOING, Charges, reading_charges, trade_charges
from clearing.delivery import excess_wh
from clearing.outcomes import (
    efficiency,
    ideal_efficiency,
    outcomes,
    planned_benefits,
    reading_gains,
)
from clearing.sharing import shared_wheeling
from clearing.tables import Deviations, Trades
from clearing.terms import Terms
from clearing.units import Bools, Ints, sum_by
from ledger.market import events as on
from ledger.market.market import OPERATOR, UTILITY
from ledger.market.packing import Changes
from ledger.market.records import day_record
from peerwatt.books.books import Books
from peerwatt.books.day import IndexedDay, dump_trades
from peerwatt.books.records import SlotFigures, Totals

_SHARING_EVENTS = (on.SlotSettled, on.RollTaken, on.SlotMetered, on.ReadingsCorrected)
_MOST_SLOTS = 128


class Energy:
    def __init__(self, books: Books) -> None:
        self._books = books
        self._settled: defaultdict[date, list[Trades]] = defaultdict(list)
        self._metered: defaultdict[date, dict[int, on.SlotMetered]] = defaultdict(dict)
        self._corrected: dict[tuple[date, date], int] = {}
        """By the day corrected and the month of the bill, the id of the last correction."""

    def settle(self, event: on.SlotSettled) -> None:
        wheeling = str(sum(event.trades.wheeling.tolist()))
        row = (event.day.toordinal(), event.slot, event.price, event.wh, wheeling)
        self._books.run(
            "INSERT INTO slots VALUES (?, ?, ?, ?, ?, ?, ?, ?)",
            (*row, event.log.transaction, event.inputs, dump_trades(event.trades)),
        )
        self._settled[event.day].append(event.trades)

    def end_trading(self, day: IndexedDay) -> None:
        for participant, plan in outcomes(day.allowed, day.trades, day.terms).items():
            self._books.account_day(participant, day.date).plan = asdict(plan)
        self._books.add_totals(day.date, Totals(days=1))
        offered = day.offered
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
        self._metered[event.day][event_id] = event

    def correct(self, event: on.ReadingsCorrected, event_id: int, today: date) -> None:
        books, changes = self._books, event.changes
        # A simulation's clock runs behind its days.
        billed = max(today, event.day)
        wh, owed = int((changes.net_wh - changes.old_net_wh).sum()), sum(changes.owed.tolist())
        slots = sum(1 << slot for slot in changes.slot.tolist())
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
        for day, parts in self._settled.items():
            self._post_trades(Trades.join(parts), IndexedDay(stored, day).terms)
        for day, events in self._metered.items():
            self._post_readings(events, IndexedDay(stored, day).terms)
        for (day, month), last in self._corrected.items():
            self._post_lost_sharing(IndexedDay(stored, day), month, last)
        for gathered in (self._settled, self._metered, self._corrected):
            gathered.clear()

    def _post_trades(self, trades: Trades, terms: Terms) -> None:
        books = self._books
        bought, sold = sum_by(trades.buyer, trades.wh), sum_by(trades.seller, trades.wh)
        for participant, paid in sum_by(trades.buyer, trades.buyer_pays).items():
            buyer = books.standing(participant)
            buyer.move("bought", -paid)
            buyer.bought_wh += bought[participant]
            buyer.locked -= paid
        held = sum_by(trades.seller, np.maximum(trades.seller_receives, 0))
        for participant, received in sum_by(trades.seller, trades.seller_receives).items():
            seller = books.standing(participant)
            seller.move("sold", received)
            seller.sold_wh += sold[participant]
            seller.held += held[participant]
            seller.locked += received - held[participant]
        wheeling = sum(trades.wheeling.tolist())
        spread = sum((trades.buyer_pays - trades.seller_receives).tolist()) - wheeling
        books.standing(UTILITY).move("wheeling", wheeling)
        books.standing(OPERATOR).move("spread", spread)

        traded = _slot_sets(np.concatenate([trades.buyer, trades.seller]), np.tile(trades.slot, 2))
        for participant, benefit in planned_benefits(trades, terms).items():
            figures = books.account_day(participant, terms.day)
            figures.benefit += benefit
            figures.traded |= traded[participant]
        self._charge(terms.day, trade_charges(trades, terms))
        wh = int(trades.wh.sum())
        books.add_totals(terms.day, Totals(trades=len(trades), traded_wh=wh, wheeling=wheeling))

    def _post_readings(self, events: Mapping[int, on.SlotMetered], terms: Terms) -> None:
        books = self._books
        read = Deviations.join([event.deviations for event in events.values()])
        wh = sum_by(read.participant, read.deviation_wh)
        gains = sum_by(read.participant, reading_gains(read, terms))
        slots = _slot_sets(read.participant, read.slot)
        may_sell = np.zeros(read.participant.max(initial=0) + 1, dtype=bool)
        for participant, owed in sum_by(read.participant, read.owed).items():
            figures = books.account_day(participant, terms.day)
            figures.deviation_wh += wh[participant]
            figures.deviation_owed += owed
            figures.benefit += gains[participant]
            figures.first_read |= slots[participant]
            may_sell[participant] = figures.may_sell
            # On a day with a roll, readings join the debt together when it pays out.
            if figures.limit_wh is None:
                books.standing(participant).debt += owed
            else:
                books.standing(participant).unbilled += owed
        self._flag_excess(terms.day, read)

        prices = {event.slot: event.price or 0 for event in events.values()}
        charged = reading_charges(read, prices, terms)
        self._charge(terms.day, charged)
        wheeling, undoing = (sum(charged[it].owed.tolist()) for it in (SHARING_WHEELING, UNDOING))
        books.add_totals(terms.day, Totals(wheeling=wheeling, undoing=undoing))
        for event_id, event in events.items():
            row = (terms.day.toordinal(), event.slot, event_id, event.log.transaction)
            figures_kept = _slot_figures(event, may_sell, terms).dump()
            books.run("INSERT INTO metered VALUES (?, ?, ?, ?, ?)", (*row, figures_kept))

    def _post_lost_sharing(self, day: IndexedDay, month: date, last: int) -> None:
        """Each bill has what its own month's corrections added."""
        record = day_record(day.snapshot.day_events(day.date, _SHARING_EVENTS, last))
        lost = {who: each.money for who, each in record.lost_sharing(day.terms).items()}
        for participant in record.roll.participant.tolist():
            figures = self._books.account_day(participant, day.date)
            if more := lost.get(participant, 0) - figures.lost_sharing:
                figures.lost_sharing += more
                self._books.account_month(participant, month).lost_sharing += more

    def _charge(self, day: date, charged: Mapping[str, Charges]) -> None:
        for kind, charges in charged.items():
            energy = sum_by(charges.participant, abs(charges.wh))
            for participant, owed in sum_by(charges.participant, charges.owed).items():
                kept = self._books.account_day(participant, day).charges
                wh_before, owed_before = kept.get(kind, (0, 0))
                kept[kind] = wh_before + energy[participant], owed_before + owed
                self._books.account_month(participant, day).change -= owed

    def _flag_excess(self, day: date, read: Deviations | Changes) -> None:
        excess = excess_wh(read)
        columns = (column[excess != 0].tolist() for column in (read.participant, read.slot, excess))
        for participant, slot, wh in zip(*columns, strict=True):
            self._books.account_day(participant, day).excess[str(slot)] = wh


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
