"""What readings and their corrections come to, and what is held back until they are in."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from clearing.day import DayResult
from clearing.sharing import share, shared_amounts, sharing_prices
from clearing.tables import Deviations, Readings, Trades
from clearing.terms import Terms
from clearing.units import WHOLE_BPS, Bools, Ints, sum_by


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


class SettledNets(Protocol):
    """Readings, first or corrected, with the net at which each was settled."""

    @property
    def import_wh(self) -> Ints: ...
    @property
    def export_wh(self) -> Ints: ...
    @property
    def net_wh(self) -> Ints: ...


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
    old_keys, keys = standing.sort_keys, readings.sort_keys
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
    return Corrected(day.take(np.argsort(day.sort_keys)), charges)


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


def unread_trades(trades: Trades, read: Readings) -> dict[int, list[int]]:
    """For each trader, the slots in which it traded and has no reading."""
    return _unread(np.concatenate([trades.buyer, trades.seller]), np.tile(trades.slot, 2), read)


def missing_readings(members: Ints, read: Readings, terms: Terms) -> dict[int, list[int]]:
    """For each of `members`, the slots for which it has no reading."""
    slots = np.arange(terms.slot_count)
    return _unread(np.repeat(members, len(slots)), np.tile(slots, len(members)), read)


def excess_wh(read: SettledNets) -> Ints:
    """The part of each net that lies beyond the connection limit, and is left to the utility."""
    return read.import_wh - read.export_wh - read.net_wh


def _unread(participant: Ints, slot: Ints, read: Readings) -> dict[int, list[int]]:
    found: dict[int, list[int]] = {}
    for key in np.setdiff1d(participant << 8 | slot, read.participant << 8 | read.slot).tolist():
        found.setdefault(key >> 8, []).append(key & 0xFF)
    return found


def delivery_risks(trades: Trades, terms: Terms) -> dict[int, int]:
    """What each trader would owe at most, were its meter to show nothing."""
    selling = trades.wh * terms.retail_rates[trades.slot]
    buying = trades.wh * np.maximum(-terms.feed_in_rates, 0)[trades.slot]
    return sum_by(np.concatenate([trades.seller, trades.buyer]), np.concatenate([selling, buying]))


def lock_kept(lock_left: int, risk: int, held: int) -> int:
    """What stays locked after the auction: the risk that the proceeds do not cover.

    `held` is the member's proceeds from the day's sales, which wait for the readings.
    """
    return min(lock_left, max(0, risk - held))


def sharing_proceeds(read: Deviations) -> dict[int, int]:
    """What each member received for shared energy, over the slots in which it received any."""
    return sum_by(read.participant, np.maximum(-read.shared_amount, 0))


def day_fee(share_bps: int, fee_due: int, held: int, shared: int, owed: int) -> int:
    """The connection fee's share of the proceeds, out of what is left once the meter is paid.

    `shared` is the member's `sharing_proceeds`, and `owed` the sum over its readings.

    >>> day_fee(1_000, fee_due=500, held=200, shared=100, owed=-100)
    30
    >>> day_fee(1_000, fee_due=500, held=200, shared=100, owed=195)
    5
    """
    return min((held + shared) * share_bps // WHOLE_BPS, fee_due, max(0, held - owed))
