"""The community auction for one slot: fills by level, and a price set at the margin."""

from dataclasses import dataclass

import numpy as np

from clearing.auction import Auction, level_keys, pair_queues, running_total, sorted_by
from clearing.tables import ATO, BUY, Orders
from clearing.units import Ints, running_shares


@dataclass(frozen=True, eq=False)
class _Fills:
    """How far one side's queue trades."""

    running: Ints
    """The running total of the fills, from 0 to the end of the last level that trades."""
    last_traded: int
    """A place in the queue within that level."""
    first_short: int
    """The first place in a level that does not trade in full, or the length of the queue."""


def priority_order(side: Ints, price: Ints, participant: Ints) -> Ints:
    """Positions of the buys and then the sells: by level, then by participant number.

    A book has one order at most for each participant.
    """
    position = np.empty(participant.max(initial=0) + 1, dtype=np.int64)
    position[participant] = np.arange(len(participant))
    return position[sorted_by(level_keys(side, price), participant)]


def clear_levels(book: Orders, floor: int, cap: int, reference: int) -> Auction:
    """Clear one book, in any order, whose limits lie in the band. 0 Wh takes no part."""
    queue = priority_order(book.side, book.price, book.participant)
    if not book.wh.all():
        queue = queue[book.wh[queue] > 0]
    buy_count = np.count_nonzero((book.side == BUY) & (book.wh > 0))
    buys, sells = queue[:buy_count], queue[buy_count:]
    buy_levels, sell_levels = book.price[buys], book.price[sells]
    bids = np.where(buy_levels == ATO, cap, buy_levels)
    asks = np.where(sell_levels == ATO, floor, sell_levels)
    demand, supply = running_total(book.wh[buys]), running_total(book.wh[sells])

    demanded = demand[np.searchsorted(-bids, -asks, side="right")]
    volume = int(np.minimum(demanded, supply[1:]).max(initial=0))
    if not volume:
        return Auction(None, queue[:0], queue[:0], queue[:0])

    bought, sold = _fill(buy_levels, demand, volume), _fill(sell_levels, supply, volume)
    low = max([floor, asks[sold.last_traded], *bids[bought.first_short :][:1]])
    high = min([cap, bids[bought.last_traded], *asks[sold.first_short :][:1]])
    price = int(min(max(reference, low), high))
    return pair_queues(price, volume, buys, bought.running, sells, sold.running)


def _fill(levels: Ints, offered: Ints, volume: int) -> _Fills:
    last = int(np.searchsorted(offered, volume)) - 1
    marginal = np.flatnonzero(levels == levels[last])
    start, end = int(marginal[0]), int(marginal[-1]) + 1
    ahead, through = int(offered[start]), int(offered[end])
    shares = running_shares(offered[start : end + 1] - ahead, volume - ahead, through - ahead)
    running = np.concatenate([offered[:start], ahead + shares])
    return _Fills(running, last, start if volume < through else end)
