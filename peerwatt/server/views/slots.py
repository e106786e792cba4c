"""One slot: its book, its trades, and why its price won."""

import datetime as dt
from collections import Counter
from typing import Literal

import numpy as np

from clearing.auction import priority_order
from clearing.tables import ATO, BUY, SELL, Orders, Trades
from clearing.units import WHOLE_BPS, format_kwh
from peerwatt.server.index.day import IndexedDay
from peerwatt.server.values import Hash, Kwh, Money, Price, View, Who, price, who
from peerwatt.server.views.days import SlotSummary, slot_summaries


class Order(View):
    participant: Who
    slot: str
    side: Literal["buy", "sell"]
    kwh: Kwh
    allowed_kwh: Kwh
    """Less than `kwh` where the grid check capped it."""
    limit: Price | None
    """Null for ATO: trade at whatever the price turns out to be."""
    filled_kwh: Kwh
    transaction: Hash
    """The one that accepted its offer."""


class Trade(View):
    slot: str
    buyer: Who
    seller: Who
    kwh: Kwh
    buyer_pays: Money
    seller_receives: Money
    """Before any connection fee."""
    wheeling: Money
    buyer_wheeling: Money
    seller_wheeling: Money
    spread: Money
    """What the operator keeps under pay-as-bid pricing."""
    transaction: Hash


class Candidate(View):
    """A limit in the book, and what would trade at it."""

    price: Price
    demand_kwh: Kwh
    supply_kwh: Kwh
    matched_kwh: Kwh
    imbalance_kwh: Kwh
    kept: bool
    """The clearing price is the mean of those kept."""


class Slot(SlotSummary):
    date: dt.date
    floor: Price
    cap: Price
    explanation: str
    """Why this price won, or why nothing traded, in words."""
    candidates: list[Candidate]
    book: list[Order]
    """The buys and then the sells, each in order of priority."""
    trades: list[Trade]


def slot_view(day: IndexedDay, slot: int) -> Slot:
    rows = np.flatnonzero(day.orders.slot == slot)
    rows = rows[priority_order(day.orders.side[rows], day.orders.price[rows])]
    live = day.allowed.take(rows[day.allowed.wh[rows] > 0])
    summary = slot_summaries(day)[slot]
    candidates = _candidates(live, summary.kwh)
    trades = day.settled[slot].trades if slot in day.settled else Trades.join([])
    return Slot(
        **vars(summary),
        date=day.date,
        floor=int(day.terms.floors[slot]),
        cap=int(day.terms.caps[slot]),
        explanation=_why_unsettled(day, summary)
        or _why_no_trade(live, summary)
        or _why_this_price(candidates, summary),
        candidates=candidates,
        book=order_views(day, day.orders.take(rows), day.allowed.take(rows), trades),
        trades=trade_views(day, trades),
    )


def order_views(day: IndexedDay, signed: Orders, allowed: Orders, trades: Trades) -> list[Order]:
    filled: Counter[tuple[int, int]] = Counter()
    for slot, buyer, seller, wh, *_ in trades.rows():
        filled[buyer, slot] += wh
        filled[seller, slot] += wh
    return [
        Order(
            participant=who(day.snapshot, owner),
            slot=day.labels[slot],
            side="sell" if side == SELL else "buy",
            kwh=wh,
            allowed_kwh=left,
            limit=None if limit == ATO else limit,
            filled_kwh=filled[owner, slot],
            transaction=day.offers[owner].transaction,
        )
        for (owner, slot, side, wh, limit), left in zip(
            signed.rows(), allowed.wh.tolist(), strict=True
        )
    ]


def trade_views(day: IndexedDay, trades: Trades) -> list[Trade]:
    sellers_bps = WHOLE_BPS - day.terms.buyer_share_bps
    parts = [charge * sellers_bps // WHOLE_BPS for charge in trades.wheeling.tolist()]
    return [
        Trade(
            slot=day.labels[slot],
            buyer=who(day.snapshot, buyer),
            seller=who(day.snapshot, seller),
            kwh=wh,
            buyer_pays=pays,
            seller_receives=receives,
            wheeling=wheeling,
            buyer_wheeling=wheeling - part,
            seller_wheeling=part,
            spread=pays - receives - wheeling,
            transaction=day.settled[slot].transaction,
        )
        for (slot, buyer, seller, wh, pays, receives, wheeling), part in zip(
            trades.rows(), parts, strict=True
        )
    ]


def _candidates(book: Orders, traded_wh: int) -> list[Candidate]:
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


def _why_no_trade(book: Orders, slot: SlotSummary) -> str | None:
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
    return f"{cause} Nothing traded, which is a normal result: everyone deals with the utility."


def _why_this_price(candidates: list[Candidate], slot: SlotSummary) -> str:
    won, kwh = price(slot.price or 0), format_kwh(slot.kwh)
    kept = [price(candidate.price) for candidate in candidates if candidate.kept]
    if not kept:
        return (
            f"ATO orders, which take any price, fill all {kwh} kWh on both sides. No limit has "
            f"traded, so the price is the market's reference price, {won}."
        )
    tied = sum(candidate.matched_kwh == slot.kwh for candidate in candidates)
    start = "Each limit in the book is tried as the price."
    if tied == 1:
        return f"{start} {won} wins because it trades the most energy: {kwh} kWh."
    start += f" {tied} of them trade the most energy, {kwh} kWh"
    if len(kept) == 1:
        return f"{start}. Of those, {won} wins because it leaves the least unmatched."
    listed = f"{', '.join(kept[:-1])} and {kept[-1]}"
    return f"{start}, and {listed} leave equally little unmatched. The price is their mean, {won}."
