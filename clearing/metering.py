"""What meter readings come to under either rules, and what correcting them costs."""

from dataclasses import dataclass

import numpy as np

from clearing.day import DayResult
from clearing.sharing import share, shared_amounts, sharing_prices
from clearing.tables import Deviations, Readings, Trades
from clearing.terms import Terms
from clearing.units import Bools, Ints


@dataclass(frozen=True)
class Metered:
    deviations: Deviations
    """In the order of the readings."""
    prices: dict[int, int]
    """The sharing price of each slot in which energy was shared."""


@dataclass(frozen=True, eq=False)
class Corrected:
    deviations: Deviations
    """The whole day as it now stands, by slot and participant. Shared energy is as it was."""
    charges: Ints
    """For each corrected reading, in the order given; a credit is negative."""


def settle_readings(
    readings: Readings,
    result: DayResult,
    terms: Terms,
    limits_wh: Ints | None = None,
    may_sell: Bools | None = None,
) -> Metered:
    """Settle whole slots of readings, given in any order.

    `limits_wh` and `may_sell` are indexed by participant, and count under the community rules
    alone. Without them nobody has a limit and everybody may sell.
    """
    participant, slot = readings.participant, readings.slot
    position = positions(participant, slot, result.trades, terms)
    net = _net(readings, terms, limits_wh)
    deviation = net - position
    shared, amount = np.zeros((2, len(readings)), dtype=np.int64)
    shared_at: dict[int, int] = {}
    if terms.rules.shares:
        spare = np.maximum(-deviation, 0)
        if may_sell is not None:
            spare = np.where(may_sell[participant], spare, np.clip(position, 0, spare))
        shared = share(participant, slot, np.maximum(deviation, 0), spare, terms)
        prices = sharing_prices(slot, net, terms)
        amount = shared_amounts(slot, shared, position, prices, result.prices, terms)
        slots = np.flatnonzero(np.bincount(slot[shared > 0]))
        shared_at = dict(zip(slots.tolist(), prices[slots].tolist(), strict=True))
    owed = amount + utility_cost(deviation - shared, slot, terms)
    metered = (participant, slot, readings.import_wh, readings.export_wh)
    return Metered(Deviations(*metered, deviation, owed, net, shared, amount), shared_at)


def correct_readings(
    standing: Deviations,
    readings: Readings,
    trades: Trades,
    terms: Terms,
    limits_wh: Ints | None = None,
) -> Corrected:
    """Replace or supply readings. One that was missing had been taken as delivered as traded."""
    participant, slot = readings.participant, readings.slot
    old_keys, keys = (one.slot << 32 | one.participant for one in (standing, readings))
    _, old_rows, rows = np.intersect1d(old_keys, keys, assume_unique=True, return_indices=True)
    position = positions(participant, slot, trades, terms)
    old_net = position.copy()
    owed, shared, amount = np.zeros((3, len(readings)), dtype=np.int64)
    old = standing.take(old_rows)
    old_net[rows], owed[rows] = old.net_wh, old.owed
    shared[rows], amount[rows] = old.shared_wh, old.shared_amount

    net = _net(readings, terms, limits_wh)
    charges = correction_charge(old_net, net, slot, terms)
    metered = (participant, slot, readings.import_wh, readings.export_wh)
    new = Deviations(*metered, net - position, owed + charges, net, shared, amount)
    day = Deviations.join([standing.take(~np.isin(old_keys, keys)), new])
    return Corrected(day.take(np.lexsort((day.participant, day.slot))), charges)


def utility_cost(net_wh: Ints, slot: Ints, terms: Terms) -> Ints:
    """What a net costs with the utility alone: retail on import, feed-in back on export."""
    return net_wh * np.where(net_wh > 0, terms.retail_rates[slot], terms.feed_in_rates[slot])


def correction_charge(old_net_wh: Ints, new_net_wh: Ints, slot: Ints, terms: Terms) -> Ints:
    return utility_cost(new_net_wh, slot, terms) - utility_cost(old_net_wh, slot, terms)


def positions(participant: Ints, slot: Ints, trades: Trades, terms: Terms) -> Ints:
    """Bought − sold, for each participant and slot asked about."""
    if not len(trades):
        return np.zeros_like(slot)
    people = (participant, trades.buyer, trades.seller)
    size = 1 + max(int(column.max(initial=0)) for column in people)
    position = np.zeros((size, terms.slot_count), dtype=np.int64)
    np.add.at(position, (trades.buyer, trades.slot), trades.wh)
    np.subtract.at(position, (trades.seller, trades.slot), trades.wh)
    return position[participant, slot]


def _net(readings: Readings, terms: Terms, limits_wh: Ints | None) -> Ints:
    net = readings.import_wh - readings.export_wh
    if limits_wh is None or not terms.rules.shares:
        return net
    limit: Ints = limits_wh[readings.participant]
    within: Ints = np.clip(net, -limit, limit)
    return within
