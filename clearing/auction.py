"""The call auction for one slot: priority, price and pairing."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from clearing.errors import InputError
from clearing.tables import ATO, BUY, SELL
from clearing.units import MAX_PRICE, MAX_WH, Ints

_NUMBER_BITS = 29
_SIDE_BIT = 33


@dataclass(frozen=True, eq=False)
class Auction:
    """The outcome of one book. `buys`, `sells` and `wh` have one element for each trade."""

    price: int | None
    """None where nothing trades."""
    buys: Ints
    """The position in the book of each trade's buy order."""
    sells: Ints
    wh: Ints


def clear(side: ArrayLike, wh: ArrayLike, price: ArrayLike, reference: int) -> Auction:
    """Clear one book, given in order of arrival. An order of 0 Wh takes no part.

    Energy is in Wh and prices in millionths per kWh. `reference` is the price when only
    ATO orders trade.

    >>> auction = clear([BUY, BUY, SELL], [500, 300, 600], [ATO, 4_000_000, 3_000_000], 0)
    >>> auction.price, auction.buys.tolist(), auction.wh.tolist()
    (3500000, [0, 1], [500, 100])
    """
    sides = _column("side", side, BUY, SELL)
    amounts = _column("wh", wh, 0, MAX_WH)
    limits = _column("price", price, ATO, MAX_PRICE)
    if not len(sides) == len(amounts) == len(limits):
        raise InputError("side, wh and price must have the same length")

    queue = priority_order(sides, limits)
    if not amounts.all():
        queue = queue[amounts[queue] > 0]
    buys, sells = np.split(queue, [np.count_nonzero((sides == BUY) & (amounts > 0))])
    demand, supply = running_total(amounts[buys]), running_total(amounts[sells])
    clearing_price, volume = _cross(limits[buys], demand, limits[sells], supply, reference)
    return pair_queues(clearing_price, volume, buys, demand, sells, supply)


def pair_queues(
    price: int | None, volume: int, buys: Ints, demand: Ints, sells: Ints, supply: Ints
) -> Auction:
    """Pair the first `volume` Wh of two queues of positions, given their running totals."""
    # A trade ends wherever an order on either side is used up.
    ends = np.concatenate([total[: np.searchsorted(total, volume)] for total in (demand, supply)])
    starts = _distinct(np.sort(ends, kind="stable"))
    return Auction(
        price=price,
        buys=buys[np.searchsorted(demand, starts, side="right") - 1],
        sells=sells[np.searchsorted(supply, starts, side="right") - 1],
        wh=np.diff(starts, append=volume),
    )


def priority_order(side: Ints, price: Ints) -> Ints:
    """Positions of the buys and then the sells: ATO first, then better price, then arrival."""
    return sorted_by(level_keys(side, price), np.arange(len(side)))


def level_keys(side: Ints, price: Ints) -> Ints:
    """Rising through the buys and then the sells, from ATO to the worst limit."""
    rank = np.where((side == SELL) | (price == ATO), price + 1, MAX_PRICE + 1 - price)
    keys: Ints = side << _SIDE_BIT | rank
    return keys


def sorted_by(key: Ints, numbers: Ints) -> Ints:
    """`numbers`, below 2²⁹, in order of their keys, below 2³⁴, and then in their own."""
    # One sort of packed keys is several times faster than a stable argsort.
    packed = key << _NUMBER_BITS | numbers
    packed.sort()
    return packed & ((1 << _NUMBER_BITS) - 1)


def _cross(
    buy_limits: Ints, demand: Ints, sell_limits: Ints, supply: Ints, reference: int
) -> tuple[int | None, int]:
    """The price and volume of two queues, given their limits and running totals."""
    ato_buys = np.count_nonzero(buy_limits == ATO)
    ato_sells = np.count_nonzero(sell_limits == ATO)
    ato_volume = int(min(demand[ato_buys], supply[ato_sells]))
    bids, asks = buy_limits[ato_buys:][::-1], sell_limits[ato_sells:]

    def demanded(prices: Ints) -> Ints:
        return demand[len(buy_limits) - np.searchsorted(bids, prices, side="left")]

    # Supply only steps up at a sell, and an ATO sell's limit is below every bid.
    volume = int(np.minimum(demanded(sell_limits), supply[1:]).max(initial=0))
    if volume <= ato_volume:
        return (reference if ato_volume else None), ato_volume

    # The limits that match this volume lie between the last sell and the last buy to trade.
    last_sell = sell_limits[np.searchsorted(supply, volume) - 1]
    last_buy = buy_limits[np.searchsorted(demand, volume) - 1]
    ends = [last_sell, (MAX_PRICE if last_buy == ATO else last_buy) + 1]
    between = [limits[slice(*np.searchsorted(limits, ends))] for limits in (bids, asks)]
    candidates = _distinct(np.sort(np.concatenate(between), kind="stable"))
    supplied = supply[ato_sells + np.searchsorted(asks, candidates, side="right")]
    imbalance = np.abs(demanded(candidates) - supplied)
    tied = candidates[imbalance == imbalance.min()]
    return int(tied.sum()) // len(tied), volume


def _column(name: str, values: ArrayLike, lowest: int, highest: int) -> Ints:
    column = np.asarray(values)
    if column.ndim != 1 or (column.size and column.dtype.kind not in "iub"):
        raise InputError(f"{name} must be a flat sequence of integers")
    if column.size and not lowest <= int(column.min()) <= int(column.max()) <= highest:
        raise InputError(f"{name} must lie between {lowest} and {highest}")
    return column.astype(np.int64, copy=False)


def running_total(wh: Ints) -> Ints:
    """Element i is the energy ahead of order i; the last is the whole queue."""
    return np.concatenate([[0], np.cumsum(wh)])


def _distinct(ascending: Ints) -> Ints:
    return ascending.compress(np.diff(ascending, prepend=-1) != 0)
