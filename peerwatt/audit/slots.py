"""A day's settled slots, capped, cleared and priced again from its signed orders."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from itertools import zip_longest

import numpy as np

from clearing.day import Pairs, charge_pairs, pair_day
from clearing.errors import InputError
from clearing.tables import Orders, Table, Trades
from clearing.terms import Terms
from clearing.units import Ints, format_money, format_price
from oracle.plan import Grid
from oracle.settings.published import Published
from oracle.wheeling.rates import Site, rate_tolerance, wheeling_rates
from peerwatt.audit.grid_caps import Grids, PostedCaps, check_caps
from peerwatt.audit.location import Location, energy_words, source_fault

_PAYMENTS = {
    "buyer_pays": ("buyer", "what the buyer pays"),
    "seller_receives": ("seller", "what the seller receives"),
    "wheeling": ("buyer", "the wheeling charge"),
}


@dataclass(frozen=True, eq=False)
class Caps(Table):
    participant: Ints
    slot: Ints
    wh: Ints


@dataclass(frozen=True, slots=True)
class SettledSlot:
    block: int
    price: int | None
    wh: int
    inputs: bytes


@dataclass(frozen=True)
class PostedDay:
    """What was signed for a day, and what the oracle made of it."""

    published: Published | None
    """None where the settings could not be read."""
    terms: Terms
    orders: Orders
    caps: Caps
    slots: Mapping[int, SettledSlot]
    trades: Trades
    bus_of: Mapping[int, int]
    phase_of: Mapping[int, int]


def check_slots(here: Location, day: PostedDay, grids: Grids) -> bool:
    """Returns whether any cap or rate needed its tolerance."""
    tolerated = False
    # An oracle that was restarted may have settled the rest of the day from other inputs.
    for digest in dict.fromkeys(settled.inputs for settled in day.slots.values()):
        slots = {slot: settled for slot, settled in day.slots.items() if settled.inputs == digest}
        part = replace(
            day,
            orders=day.orders.take(np.isin(day.orders.slot, list(slots))),
            caps=day.caps.take(np.isin(day.caps.slot, list(slots))),
            slots=slots,
        )
        tolerated |= _SlotCheck(here, part).run(digest, grids)
    return tolerated


class _SlotCheck:
    """Each step starts from what was posted in the step before, which is checked on its own."""

    def __init__(self, here: Location, day: PostedDay) -> None:
        self.here, self.day = here, day

    def run(self, digest: bytes, grids: Grids) -> bool:
        day, tolerated = self.day, False
        capped = self._capped_orders()
        prices, pairs = pair_day(capped, day.terms)
        rates = np.full(len(pairs), -1)
        for slot in day.slots:
            rows = pairs.slot == slot
            rates[rows] = self._check_slot(slot, prices.get(slot), pairs.take(rows))
        here = self.here.at(block=next(iter(day.slots.values())).block)
        try:
            if day.published is None:
                raise InputError("the day has no settings")
            grid = grids.named_by(digest, day.published.feeder, day.terms.day, here)
            limits, count = day.published.settings.limits, day.terms.slot_count
            phase_of = day.phase_of if day.published.settings.rules.by_phase else None
            posted = PostedCaps(day.orders, capped.wh, day.bus_of, phase_of, count, limits)
            tolerated = check_caps(posted, grid, self._at)
            tolerated |= self._check_rates(day.published, grid, capped, pairs, rates)
        except Exception as error:
            here.fail("inputs", f"caps and rates cannot be worked out again: {source_fault(error)}")
        return tolerated

    def _at(self, slot: int, participant: int | None = None) -> Location:
        block = self.day.slots[slot].block
        return self.here.at(block=block, slot=slot, participant=participant)

    def _capped_orders(self) -> Orders:
        orders = self.day.orders
        if not len(self.day.caps):
            return orders
        places = zip(orders.participant.tolist(), orders.slot.tolist(), strict=True)
        row_of = {place: row for row, place in enumerate(places)}
        allowed = orders.wh.copy()
        for participant, slot, wh in self.day.caps.rows():
            row = row_of.get((participant, slot))
            if row is None or wh >= allowed[row]:
                self._at(slot, participant).fail("clearing", "a cap cuts no signed order")
            else:
                allowed[row] = wh
        return replace(orders, wh=allowed)

    def _check_slot(self, slot: int, price: int | None, pairs: Pairs) -> Ints | int:
        """Returns the rates that were posted, or -1 where the trades are not these pairs."""
        here, settled = self._at(slot), self.day.slots[slot]
        trades = self.day.trades.take(self.day.trades.slot == slot)
        here.compare("clearing", "the price", price, settled.price, format_price)
        here.compare("clearing", "the volume", int(pairs.wh.sum()), settled.wh, energy_words)
        expected, found = (
            zip(table.buyer.tolist(), table.seller.tolist(), table.wh.tolist(), strict=True)
            for table in (pairs, trades)
        )
        for one, other in zip_longest(expected, found):
            if one != other:
                show = partial(_trade_words, here)
                self._at(slot, (one or other)[0]).compare("clearing", "a trade", one, other, show)
                return -1
        rates = trades.wheeling // trades.wh
        charged = charge_pairs(pairs, rates, self.day.terms)
        for column, (side, what) in _PAYMENTS.items():
            due, paid = getattr(charged, column), getattr(trades, column)
            here.compare_rows(what, due, paid, format_money, participant=getattr(trades, side))
        return rates

    def _check_rates(
        self, published: Published, grid: Grid | None, capped: Orders, pairs: Pairs, posted: Ints
    ) -> bool:
        site = Site(grid.feeder, self.day.bus_of, capped, grid.background) if grid else None
        due = wheeling_rates(published.settings, self.day.terms, pairs, site)
        gaps = abs(due - posted) * (posted >= 0)
        wrong = gaps > rate_tolerance(published.settings)
        for row in np.flatnonzero(wrong):
            seller = self.here.name(int(pairs.seller[row]))
            self._at(int(pairs.slot[row]), int(pairs.buyer[row])).fail(
                "inputs",
                f"the wheeling rate of its trade with {seller} does not follow from the tariff",
                format_price(due[row]),
                format_price(posted[row]),
            )
        return bool(gaps[~wrong].any())


def _trade_words(here: Location, trade: tuple[int, int, int]) -> str:
    buyer, seller, wh = trade
    return f"{here.name(buyer)} buys {energy_words(wh)} from {here.name(seller)}"
