"""Why a slot's price won, or why it has none, and what was shared afterwards."""

from collections import Counter
from collections.abc import Sequence
from typing import Literal

import numpy as np

from clearing.offers import why_closed
from clearing.tables import ATO, BUY, SELL, Orders, Trades
from clearing.units import format_kwh, sum_by
from ledger.market.refusals import Stage
from peerwatt.books.day import IndexedDay
from peerwatt.server.explorer.views.days import SlotSummary
from peerwatt.server.values import Kwh, Price, View, price


class Candidate(View):
    """A limit in the book, and what would trade at it."""

    price: Price
    demand_kwh: Kwh
    supply_kwh: Kwh
    matched_kwh: Kwh
    imbalance_kwh: Kwh
    kept: bool
    """The clearing price is the mean of those kept."""


class Level(View):
    """The orders on one side with the same limit. They fill alike, whenever they arrived."""

    side: Literal["buy", "sell"]
    limit: Price | None
    """Null for ATO."""
    orders: int
    kwh: Kwh
    """After any cap."""
    filled_kwh: Kwh


def candidates(book: Orders, traded_wh: int) -> list[Candidate]:
    ato, buys = book.price == ATO, book.side == BUY
    prices = np.unique(book.price[~ato])[:, np.newaxis]
    demand = (buys & (ato | (book.price >= prices))) @ book.wh
    supply = (~buys & (ato | (book.price <= prices))) @ book.wh
    matched, imbalance = np.minimum(demand, supply), np.abs(demand - supply)
    ato_wh = min(book.wh[ato & buys].sum(), book.wh[ato & ~buys].sum())
    kept = (matched == traded_wh) & (traded_wh > ato_wh)
    if kept.any():
        kept &= imbalance == imbalance[kept].min()
    columns = (prices.ravel(), demand, supply, matched, imbalance, kept)
    return [
        Candidate(**dict(zip(Candidate.model_fields, row, strict=True)))
        for row in zip(*(column.tolist() for column in columns), strict=True)
    ]


def levels(book: Orders, trades: Trades) -> list[Level]:
    """`book` is one slot's, in order of priority."""
    fills = Counter(sum_by(trades.buyer, trades.wh)) + Counter(sum_by(trades.seller, trades.wh))
    found: dict[tuple[int, int], Level] = {}
    for owner, _, side, wh, limit in book.rows():
        if (side, limit) not in found:
            found[side, limit] = Level(
                side="sell" if side == SELL else "buy",
                limit=None if limit == ATO else limit,
                orders=0,
                kwh=0,
                filled_kwh=0,
            )
        level = found[side, limit]
        level.orders += 1
        level.kwh += wh
        level.filled_kwh += fills[owner]
    return list(found.values())


def why_no_price(day: IndexedDay, book: Orders, slot: SlotSummary) -> str | None:
    if slot.closed:
        cause = why_closed(day.terms, day.slot(slot.slot))
        return f"This slot is closed: {cause}. Everyone deals with the utility."
    return _why_unsettled(day, slot) or _why_no_trade(day, book, slot)


def why_by_limits(tried: list[Candidate], slot: SlotSummary) -> str:
    won, kwh = price(slot.price or 0), format_kwh(slot.kwh)
    kept = [price(candidate.price) for candidate in tried if candidate.kept]
    if not kept:
        return (
            f"ATO orders, which take any price, fill all {kwh} kWh on both sides. No limit has "
            f"traded, so the price is the market's reference price, {won}."
        )
    tied = sum(candidate.matched_kwh == slot.kwh for candidate in tried)
    start = "Each limit in the book is tried as the price."
    if tied == 1:
        return f"{start} {won} wins because it trades the most energy: {kwh} kWh."
    start += f" {tied} of them trade the most energy, {kwh} kWh"
    if len(kept) == 1:
        return f"{start}. Of those, {won} wins because it leaves the least unmatched."
    listed = f"{', '.join(kept[:-1])} and {kept[-1]}"
    return f"{start}, and {listed} leave equally little unmatched. The price is their mean, {won}."


def why_by_levels(book: Sequence[Level], won: int, floor: int, cap: int, reference: int) -> str:
    for level in book:
        if 0 < level.filled_kwh < level.kwh:
            return _why_at_the_margin(level, won)
    low, high = floor, cap
    for level in book:
        ato = cap if level.side == "buy" else floor
        limit = ato if level.limit is None else level.limit
        if (level.side == "buy") == bool(level.filled_kwh):
            high = min(high, limit)
        else:
            low = max(low, limit)
    if low == high:
        return f"Only {price(won)} suits every order that traded and none that was left out."
    span = f"Any price from {price(low)} to {price(high)} suits every order that traded"
    if not all(level.filled_kwh for level in book):
        span += ", and none that was left out would do better at it"
    if won == reference:
        return f"{span}. The market's reference price, {price(won)}, is in that range, so it wins."
    return f"{span}. Of those, {price(won)} is nearest to the reference price, {price(reference)}."


def why_shared(day: IndexedDay, slot: int) -> str | None:
    if not day.shares or not day.terms.open_slots[slot]:
        return None
    if slot not in day.metered:
        if day.stage > Stage.METERING and not day.terms.rules.restates:
            return "No readings came in time for this slot, so nothing was shared."
        return "Once the meters are read, those who are short take from those with energy to spare."
    read = day.metered[slot].figures
    if read.price is None:
        cause = "had energy that it may share" if read.short_wh else "was short of energy"
        return f"Nothing was shared: beyond any trades, no member with a reading {cause}."
    short, spare, wh = map(format_kwh, (read.short_wh, read.spare_wh, read.wh))
    rest = ""
    if read.short_wh != read.spare_wh:
        side = "supplied" if read.short_wh > read.spare_wh else "bought"
        rest = f" The larger side shared in proportion, and the utility {side} the rest."
    basis = (
        "the market's reference price"
        if read.price == day.terms.references[slot]
        else "which follows the ratio of all exports to all imports"
    )
    return (
        f"Beyond any trades, members were {short} kWh short and had {spare} kWh to spare. "
        f"So {wh} kWh was shared at {price(read.price)}, {basis}.{rest}"
    )


def _why_at_the_margin(level: Level, won: int) -> str:
    offered, filled = format_kwh(level.kwh), format_kwh(level.filled_kwh)
    if level.limit is None:
        edge = "up to the cap" if level.side == "buy" else "down to the floor"
        orders, setter = f"ATO orders to {level.side}", f"They take any price {edge}, so that"
    else:
        orders, setter = f"orders to {level.side} at {price(won)}", "So their limit"
    split = " They share it in proportion, whichever came first." * (level.orders > 1)
    return (
        f"The {orders} came to {offered} kWh, and only {filled} kWh of that could trade.{split} "
        f"{setter} sets the price: {price(won)}."
    )


def _why_unsettled(day: IndexedDay, slot: SlotSummary) -> str | None:
    if not slot.has_orders:
        if not day.terms.window_start <= day.slot(slot.slot) < day.terms.window_end:
            return "This slot is outside the trading window, so it takes no orders."
        return f"Nobody {'placed' if day.trading_ended else 'has placed'} an order in this slot."
    if slot.transaction:
        return None
    if day.voided:
        return "The day was voided before this slot was settled, so nothing traded."
    return "This slot is not settled yet. Its price is found after the gate closes."


def _why_no_trade(day: IndexedDay, book: Orders, slot: SlotSummary) -> str | None:
    if slot.price is not None:
        return None
    bids, asks = book.price[book.side == BUY], book.price[book.side == SELL]
    if len(bids) and len(asks):
        cause = (
            f"The most that any buyer would pay, {price(bids.max())}, is below the least "
            f"that any seller would take, {price(asks.min())}."
        )
    elif not slot.to_buy_kwh:
        cause = "Nobody wanted to buy."
    elif not slot.to_sell_kwh:
        cause = "Nobody offered to sell."
    else:
        cause = "The grid check capped every order on one side to nothing."
    then = (
        "what the meters show is still shared" if day.shares else "everyone deals with the utility"
    )
    return f"{cause} Nothing traded, which is a normal result: {then}."
