"""One day's orders and readings through a market with no chain, and the ideal to hold it to."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from clearing.crossing import pair_at_reference
from clearing.day import DayResult, charge_pairs, pair_day
from clearing.metering import settle_readings, utility_cost
from clearing.outcomes import benefits, offered_by_slot
from clearing.sharing import shared_wheeling
from clearing.tables import BUY, SELL, Deviations, Orders, Readings, Trades
from clearing.terms import Terms
from clearing.units import WHOLE_BPS, Floats, Ints, sum_by
from oracle.wheeling.rates import wheeling_rates
from peerwatt.files.meters.days import MeterDay
from peerwatt.studies.simulate.staging import DayMarket


@dataclass(frozen=True, eq=False)
class Settled:
    trades: Trades
    read: Deviations
    terms: Terms

    @cached_property
    def benefits(self) -> dict[int, int]:
        return benefits(self.trades, self.read, self.terms)

    @property
    def wheeling(self) -> int:
        """On trades and on shared energy."""
        shared = shared_wheeling(self.read.slot, self.read.shared_wh, self.terms)
        return _total(self.trades.wheeling) + _total(shared)

    @property
    def margin(self) -> int:
        """What buyers pay that is neither wheeling nor goes to sellers, as under pay-as-bid."""
        trades = self.trades
        return _total(trades.buyer_pays - trades.seller_receives - trades.wheeling)


@dataclass(frozen=True, eq=False)
class Ideal:
    """All of each slot's shorter side trades, and the longer side shares that pro rata."""

    needs: Orders
    """Each net that the rules let take part."""
    traded_wh: int
    wheeling: int
    benefit: int
    benefits: Floats
    """Each participant's part, at the reference price. A price only moves benefit between them."""


def settle(orders: Orders, day: MeterDay, market: DayMarket) -> Settled:
    settings, terms = market
    # Most of a year's slots have no seller, and an auction there would only cost time.
    book = orders.take(offered_by_slot(orders, terms.slot_count).min(axis=0)[orders.slot] > 0)
    at_reference = (book.price == terms.references[book.slot]).all()
    prices, pairs = (pair_at_reference if at_reference else pair_day)(book, terms)
    trades = charge_pairs(pairs, wheeling_rates(settings, terms, pairs, None), terms)
    metered = settle_readings(day.readings, DayResult(prices, trades), terms)
    return Settled(trades, metered.deviations, terms)


def ideal(day: MeterDay, market: DayMarket) -> Ideal:
    settings, terms = market
    needs = _needs(day, terms)
    offered = offered_by_slot(needs, terms.slot_count)
    traded, slot = offered.min(axis=0), needs.slot
    rates = np.array(settings.fixed_wheeling(day.slots), dtype=np.int64)
    # Python's integers, as a whole slot's energy times a price can outgrow an int64.
    energy = traded.astype(object)
    wheeling = int(energy @ rates.astype(object))
    saved = int(energy @ (terms.retail_rates - terms.feed_in_rates).astype(object))

    buyers_part = rates * terms.buyer_share_bps / WHOLE_BPS
    gain = np.where(
        needs.side == BUY,
        (terms.retail_rates - terms.references - buyers_part)[slot],
        (terms.references - terms.feed_in_rates - (rates - buyers_part))[slot],
    )
    filled = needs.wh * (traded[slot] / offered[needs.side, slot])
    each = np.bincount(needs.participant, filled * gain, len(day.present)).astype(np.float64)
    return Ideal(needs, int(traded.sum()), wheeling, saved - wheeling, each)


def utility_bills(readings: Readings, terms: Terms) -> dict[int, int]:
    """What each one's nets cost with the utility alone."""
    net = readings.import_wh - readings.export_wh
    return sum_by(readings.participant, utility_cost(net, readings.slot, terms))


def _needs(day: MeterDay, terms: Terms) -> Orders:
    takes_part = terms.open_slots
    if not terms.rules.shares:  # sharing goes on outside the trading window
        takes_part[: terms.window_start] = takes_part[terms.window_end :] = False
    net = day.net_wh * takes_part
    who, slot = np.nonzero(net)
    wh = net[who, slot]
    return Orders(who, slot, np.where(wh > 0, BUY, SELL), np.abs(wh), terms.references[slot])


def _total(money: Ints) -> int:
    return sum(sum_by(np.zeros_like(money), money).values())
