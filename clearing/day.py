"""A whole day: every slot's auction, then what each trade pays."""

from dataclasses import dataclass

import numpy as np

from clearing.auction import clear, pair_queues, running_total, sorted_by
from clearing.levels import clear_levels
from clearing.tables import ATO, BUY, SELL, Orders, Table, Trades
from clearing.terms import Terms, wheeling_parts
from clearing.units import WHOLE_BPS, Ints, pro_rata


@dataclass(frozen=True, eq=False)
class Pairs(Table):
    """Trades before wheeling is known. The two prices follow the pricing rule."""

    slot: Ints
    buyer: Ints
    seller: Ints
    wh: Ints
    buyer_price: Ints
    seller_price: Ints


@dataclass(frozen=True)
class DayResult:
    prices: dict[int, int | None]
    """The clearing price of every slot that has an order; None where nothing trades."""
    trades: Trades


def books(orders: Orders) -> dict[int, Ints]:
    """The rows of each slot that has an order, in order of arrival."""
    rows = np.argsort(orders.slot.astype(np.uint8), kind="stable")
    counts = np.bincount(orders.slot)
    parts = np.split(rows, np.cumsum(counts)[:-1])
    return {slot: part for slot, part in enumerate(parts) if len(part)}


def pair_day(orders: Orders, terms: Terms) -> tuple[dict[int, int | None], Pairs]:
    """Run each slot's auction. Returns the prices by slot, and who trades with whom."""
    floors, caps, references = terms.floors.tolist(), terms.caps.tolist(), terms.references.tolist()
    prices: dict[int, int | None] = {}
    pairs = []
    for slot, rows in books(orders).items():
        book = orders.take(rows)
        if terms.rules.by_level:
            auction = clear_levels(book, floors[slot], caps[slot], references[slot])
        else:
            auction = clear(book.side, book.wh, book.price, references[slot])
        prices[slot] = auction.price
        if auction.price is None:
            continue
        at_clearing_price = (book.price == ATO) | (terms.pricing == "uniform")
        paid = np.where(at_clearing_price, auction.price, book.price)
        pairs.append(
            Pairs(
                slot=book.slot[auction.buys],
                buyer=book.participant[auction.buys],
                seller=book.participant[auction.sells],
                wh=auction.wh,
                buyer_price=paid[auction.buys],
                seller_price=paid[auction.sells],
            )
        )
    return prices, Pairs.join(pairs)


def offered_by_slot(orders: Orders, slot_count: int) -> Ints:
    """Energy offered, indexed by side and slot."""
    offered = np.zeros((2, slot_count), dtype=np.int64)
    np.add.at(offered, (orders.side, orders.slot), orders.wh)
    return offered


def pair_at_reference(orders: Orders, terms: Terms) -> tuple[dict[int, int | None], Pairs]:
    """What `pair_day` gives where every limit is its slot's reference price.

    Such orders always cross, so a study of a year need not search each slot for its price.
    """
    offered = offered_by_slot(orders, terms.slot_count)
    volumes, references = offered.min(axis=0), terms.references
    # Both sides fill the same volume in each slot, so the day can be paired as one long book.
    buying, selling = (_queue(orders, side, volumes, terms) for side in (BUY, SELL))
    paired = pair_queues(None, int(volumes.sum()), *buying, *selling)
    slot, who = orders.slot[paired.buys], orders.participant
    price = references[slot]
    prices = {
        at: int(references[at]) if volumes[at] else None
        for at in np.flatnonzero(offered.any(axis=0)).tolist()
    }
    return prices, Pairs(slot, who[paired.buys], who[paired.sells], paired.wh, price, price)


def _queue(orders: Orders, side: int, volumes: Ints, terms: Terms) -> tuple[Ints, Ints]:
    """One side's rows, by slot and then by priority, and the running total of their fills."""
    rows = np.flatnonzero((orders.side == side) & (volumes > 0)[orders.slot])
    by_level = terms.rules.by_level
    rows = sorted_by(orders.slot[rows] << 26 | orders.participant[rows] * by_level, rows)
    slot, wh = orders.slot[rows], orders.wh[rows]
    if by_level:
        return rows, running_total(pro_rata(wh, slot, volumes))
    running = running_total(wh)
    ahead = running[:-1] - running[np.searchsorted(slot, slot)]
    return rows, running_total(np.clip(volumes[slot] - ahead, 0, wh))


def charge_pairs(pairs: Pairs, rates: Ints, terms: Terms) -> Trades:
    """Add each trade's wheeling at its rate. The buyer bears an odd unit."""
    wheeling = pairs.wh * rates
    sellers = sellers_wheeling(wheeling, terms)
    return Trades(
        slot=pairs.slot,
        buyer=pairs.buyer,
        seller=pairs.seller,
        wh=pairs.wh,
        buyer_pays=pairs.wh * pairs.buyer_price + wheeling - sellers,
        seller_receives=pairs.wh * pairs.seller_price - sellers,
        wheeling=wheeling,
    )


def worst_wheeling(terms: Terms) -> tuple[int, int]:
    """The most that wheeling can cost a buyer and a seller, per kWh."""
    return wheeling_parts(terms.max_rate, terms.buyer_share_bps)


def most_costs(orders: Orders, terms: Terms) -> Ints:
    """The most that each order can cost its owner. An offer locks the sum.

    Under the community rules that includes a meter which then shows nothing.
    """
    buyers_part, sellers_part = worst_wheeling(terms)
    ato, slot = orders.price == ATO, orders.slot
    buying = np.where(ato, terms.caps[slot], orders.price) + buyers_part
    selling = sellers_part - np.where(ato, terms.floors[slot], orders.price)
    if terms.rules.by_level:
        buying += np.maximum(-terms.feed_in_rates, 0)[slot]
        selling += terms.retail_rates[slot]
    return orders.wh * np.where(orders.side == SELL, np.maximum(selling, 0), buying)


def sellers_wheeling(wheeling: Ints, terms: Terms) -> Ints:
    """The seller's share, rounded down. It is taken in two parts so that no product overflows."""
    bps = WHOLE_BPS - terms.buyer_share_bps
    return wheeling // WHOLE_BPS * bps + wheeling % WHOLE_BPS * bps // WHOLE_BPS
