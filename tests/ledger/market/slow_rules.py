"""The market rules, word for word and with no thought for speed. It imports none of Peerwatt."""

from dataclasses import dataclass, replace
from fractions import Fraction
from math import ceil


@dataclass(frozen=True)
class Order:
    owner: int
    side: str
    wh: int
    limit: int | None
    """None at the open."""


def books(offers):
    """Each slot's live orders in order of arrival, from (owner, {slot: order}) as they came."""
    found = {}
    for position, (owner, orders) in enumerate(offers):
        if all(later != owner for later, _ in offers[position + 1 :]):
            for slot, order in orders.items():
                found.setdefault(slot, []).append(order)
    return found


def queue(book, side):
    """ATO first, then the better price, then earlier arrival."""
    orders = [order for order in book if order.side == side]
    limited = [order for order in orders if order.limit is not None]
    waiting = [order for order in orders if order.limit is None]
    for price in sorted({order.limit for order in limited}, reverse=side == "buy"):
        waiting += [order for order in limited if order.limit == price]
    return waiting


def demand(book, price):
    return sum(o.wh for o in book if o.side == "buy" and (o.limit is None or o.limit >= price))


def supply(book, price):
    return sum(o.wh for o in book if o.side == "sell" and (o.limit is None or o.limit <= price))


def best_prices(book):
    """The limits with the greatest volume, and those of them with the least imbalance."""
    matched = {
        order.limit: min(demand(book, order.limit), supply(book, order.limit))
        for order in book
        if order.limit is not None
    }
    greatest = [price for price in matched if matched[price] == max(matched.values())]
    imbalance = {price: abs(demand(book, price) - supply(book, price)) for price in greatest}
    return greatest, [price for price in greatest if imbalance[price] == min(imbalance.values())]


def price_and_volume(book, reference):
    _, prices = best_prices(book)
    at_the_open = [order for order in book if order.limit is None]
    ato_volume = min(demand(at_the_open, 0), supply(at_the_open, 0))
    volume = min(demand(book, prices[0]), supply(book, prices[0])) if prices else ato_volume
    if volume == 0:
        return None, 0
    if ato_volume >= volume:
        return reference, volume
    return sum(prices) // len(prices), volume


def pairs(book, volume):
    """(buy, sell, Wh) for each trade."""
    buys, sells, found = queue(book, "buy"), queue(book, "sell"), []
    while volume:
        wh = min(buys[0].wh, sells[0].wh, volume)
        found.append((buys[0], sells[0], wh))
        volume -= wh
        for waiting in (buys, sells):
            waiting[0] = replace(waiting[0], wh=waiting[0].wh - wh)
            if waiting[0].wh == 0:
                waiting.pop(0)
    return found


def payments(buy, sell, wh, price, pricing, rate, buyer_share: Fraction):
    """What the buyer pays, what the seller receives, and the wheeling charge."""

    def price_for(order):
        return order.limit if pricing == "pay-as-bid" and order.limit is not None else price

    wheeling = wh * rate
    buyers_part = ceil(wheeling * buyer_share)
    return (
        wh * price_for(buy) + buyers_part,
        wh * price_for(sell) - (wheeling - buyers_part),
        wheeling,
    )


def deviation(imported, exported, bought, sold, retail, feed_in):
    """The deviation in Wh, and what is owed for it."""
    wh = (imported - exported) - (bought - sold)
    return wh, wh * (retail if wh > 0 else feed_in)
