"""What restated readings come to. It shares no code with `clearing`, so each checks the other.

A batch is a grid, with a row for each of its slots and a column for each member.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from clearing.tables import MarkedReadings, PostedReadings, Rights, Trades
from clearing.terms import Terms
from clearing.units import WHOLE_BPS, Ints
from ledger.market.layouts import day_number

_TURNS, _TURN_STEP = 65_536, 40_503


@dataclass(frozen=True)
class Settled:
    """All but `readings` is by slot, in the order given."""

    readings: PostedReadings
    price: Ints
    wh: Ints
    taken_gain: Ints
    given_gain: Ints


def settle(
    slots: Sequence[int],
    read: MarkedReadings,
    trades: Trades,
    auction_prices: Mapping[int, int | None],
    terms: Terms,
    rights: Rights,
) -> Settled:
    """`slots` rise, and `rights` rise by participant and cover each reading."""
    at = np.array(slots, np.int64)
    cell = np.searchsorted(at, read.slot), np.searchsorted(rights.participant, read.participant)
    net, position = np.zeros((2, len(at), len(rights)), np.int64)
    net[cell] = read.import_wh - read.export_wh
    net = np.clip(net, -rights.limit_wh, rights.limit_wh)
    position[cell] = _positions(read, trades)
    deviation = net - position

    retail, feed_in = terms.retail_rates[at, None], terms.feed_in_rates[at, None]
    is_open = (terms.floors <= terms.caps)[at, None]
    short, spare = np.maximum(deviation, 0), np.maximum(-deviation, 0)
    spare = np.where(rights.may_sell > 0, spare, np.minimum(spare, np.maximum(position, 0)))
    volume = np.minimum(short.sum(1, keepdims=True), spare.sum(1, keepdims=True)) * is_open
    turn = (day_number(terms.day) * 100 + at[:, None]) * _TURN_STEP % _TURNS
    taken, given = _portions(short, volume, turn), _portions(spare, volume, turn)

    price = _prices(at, net, terms)[:, None] * is_open
    wheeling = terms.sharing_rates[at, None]
    givers_part = wheeling * (WHOLE_BPS - terms.buyer_share_bps) // WHOLE_BPS
    taker_pays, giver_gets = price + wheeling - givers_part, price - givers_part
    auction = np.array([auction_prices.get(slot) or 0 for slot in slots], np.int64)[:, None]
    # Undoing a trade never pays.
    bought_back = np.minimum(taken, np.maximum(-position, 0)) * np.maximum(auction - price, 0)
    sold_back = np.minimum(given, np.maximum(position, 0)) * np.maximum(price - auction, 0)
    amount = taken * taker_pays - given * giver_gets + bought_back + sold_back
    rest = deviation - taken + given
    owed = amount + rest * np.where(rest > 0, retail, feed_in)

    local = np.clip(position + taken - given, np.minimum(net, 0), np.maximum(net, 0))
    taken_gain, given_gain = (retail - taker_pays) * is_open, (giver_gets - feed_in) * is_open
    gain = rights.sells * np.where(local > 0, local * taken_gain, -local * given_gain)
    settled = [grid[cell] for grid in (deviation, owed, net, taken - given, amount)]
    charge = np.full(len(read), terms.standing_charge // terms.slot_count)
    marks = [read.estimated, rights.sells[cell[1]], gain[cell], charge]
    readings = PostedReadings(*read.as_read.columns(), *settled, *marks)
    return Settled(readings, *(it[:, 0] for it in (price, volume, taken_gain, given_gain)))


def _positions(read: MarkedReadings, trades: Trades) -> Ints:
    """Bought less sold, for each reading."""
    size = 1 + max(int(it.max(initial=0)) for it in (read.participant, trades.buyer, trades.seller))
    grid = np.zeros((1 + int(max(read.slot.max(initial=0), trades.slot.max(initial=0))), size), int)
    np.add.at(grid, (trades.slot, trades.buyer), trades.wh)
    np.add.at(grid, (trades.slot, trades.seller), -trades.wh)
    return grid[read.slot, read.participant]


def _portions(wh: Ints, volume: Ints, turn: Ints) -> Ints:
    """Each member's running share, less that of the members before it."""
    running, total = wh.cumsum(1), np.maximum(wh.sum(1, keepdims=True), 1)
    if int(total.max()) >= 2**31:
        running, total = running.astype(object), total.astype(object)
    shares = (running * volume + total * turn // _TURNS) // total
    return np.asarray(np.diff(shares, prepend=0), np.int64)


def _prices(slots: Ints, net: Ints, terms: Terms) -> Ints:
    prices: Ints = terms.references[slots]
    if terms.sharing_price == "reference":
        return prices
    columns = terms.floors[slots], terms.caps[slots], (-net).clip(0).sum(1), net.clip(0).sum(1)
    rows = zip(*(column.tolist() for column in columns), strict=True)
    for row, (floor, cap, exports, imports) in enumerate(rows):
        if 0 < floor <= cap:
            weight = (cap - floor) * exports + floor * imports
            prices[row] = floor * cap * imports // weight if exports < imports else floor
    return prices
