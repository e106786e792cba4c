"""Seeded bidding: from what each participant needs or can spare to a day's orders."""

from dataclasses import dataclass

import numpy as np

from clearing.errors import InputError
from clearing.tables import ATO, BUY, SELL, Orders
from clearing.terms import Terms
from clearing.units import Bools, Ints, format_price

TICK = 100
"""Random limits are 0.0001 apart, as tariffs are."""
REFERENCE = -2
"""In place of a fixed limit: each slot's reference price, at which every buy and sell cross."""


@dataclass(frozen=True)
class Bidding:
    """A side with no fixed limit draws each one uniformly from the slot's band."""

    seed: int = 0
    buy_limit: int | None = None
    sell_limit: int | None = None


def bid(net_wh: Ints, terms: Terms, bidding: Bidding, ato: Bools | None = None) -> Orders:
    """Orders for `net_wh[participant, slot]`, which buys where positive and sells where negative.

    Limits and the order of arrival follow from the seed and the date alone. So a day comes out the
    same in any range of days, and `ato`, of the same shape, changes no other order.
    """
    # numpy promises the same raw bits in every release, which it does not for a Generator.
    bits = np.random.PCG64([bidding.seed, terms.day.toordinal()])
    draws = (bits.random_raw((len(net_wh), terms.slot_count + 1)) >> np.uint64(1)).astype(np.int64)
    floors, is_open = terms.floors, terms.open_slots
    price = floors + draws[:, 1:] % (np.maximum(terms.caps - floors, 0) // TICK + 1) * TICK
    for limit, on_side in ((bidding.buy_limit, net_wh > 0), (bidding.sell_limit, net_wh < 0)):
        if limit is not None:
            price = np.where(on_side, _within_band(limit, terms), price)
    if ato is not None:
        price = np.where(ato, ATO, price)

    arrivals = np.argsort(draws[:, 0], kind="stable")
    window = slice(terms.window_start, terms.window_end)
    rank, slot = np.nonzero(net_wh[arrivals, window] * is_open[window])
    participant, slot = arrivals[rank], slot + terms.window_start
    wh = net_wh[participant, slot]
    side = np.where(wh > 0, BUY, SELL)
    return Orders(participant, slot, side, np.abs(wh), price[participant, slot])


def _within_band(limit: int, terms: Terms) -> Ints:
    """A fixed limit, moved into the band of each slot."""
    if limit == REFERENCE:
        return terms.references
    # The study's floor is one number that a limit can be held to; the community's moves by slot.
    floor = terms.periods[0].floor
    if not terms.rules.by_level and limit < floor:
        raise InputError(
            f"a limit of {format_price(limit)} is below the floor, {format_price(floor)}"
        )
    return np.minimum(np.maximum(limit, terms.floors), terms.caps)
