"""A whole day: every slot's auction, then what each trade pays."""

from dataclasses import dataclass

import numpy as np

from clearing.auction import clear
from clearing.levels import clear_levels
from clearing.tables import ATO, SELL, Orders, Table, Trades
from clearing.terms import Terms, wheeling_parts
from clearing.units import WHOLE_BPS, Ints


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
