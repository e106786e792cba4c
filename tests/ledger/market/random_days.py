"""Seeded days of offers, caps, rates and readings, with a book of each awkward kind."""

import random
from dataclasses import dataclass, replace

from clearing.tables import ATO, BUY, SELL, Orders
from tests.ledger.market.slow_rules import Order

PEOPLE = range(1, 13)
# The chance that a participant has an order, that it buys, and that a buy and a sell are ATO.
_SHAPES = [
    (0.9, 0.5, 0.0, 0.0),
    (0.4, 0.5, 0.0, 0.0),
    (0.9, 0.5, 0.3, 0.3),
    (0.8, 0.7, 0.7, 1.0),
    (0.7, 0.5, 0.5, 0.0),
    (0.7, 0.5, 0.0, 0.5),
    (0.7, 0.4, 1.0, 0.0),
    (0.7, 0.6, 0.0, 1.0),
    (0.6, 0.5, 1.0, 1.0),
    (0.5, 1.0, 0.3, 0.3),
    (0.5, 0.0, 0.3, 0.3),
    (0.0, 0.5, 0.0, 0.0),
    (0.3, 0.5, 0.0, 0.0),
]


@dataclass
class RandomDay:
    offers: list
    """(owner, {slot: order}) in order of arrival."""
    cuts: dict
    """The share of an order that is left, in quarters, by (owner, slot)."""
    rates: dict
    """By (slot, buyer, seller)."""
    readings: list
    """(owner, slot, Wh imported, Wh exported)."""

    def allow(self, owner, slot, wh):
        return wh * self.cuts.get((owner, slot), 4) // 4

    def rate(self, slot, buyer, seller):
        return self.rates[slot, buyer, seller]

    def capped(self, book, slot):
        """An order that is capped to nothing takes no part."""
        left = [replace(order, wh=self.allow(order.owner, slot, order.wh)) for order in book]
        return [order for order in left if order.wh]

    def tables(self):
        return [(owner, as_table(orders)) for owner, orders in self.offers]


def as_table(orders):
    """From {slot: order}."""
    return Orders.from_rows(
        (o.owner, slot, BUY if o.side == "buy" else SELL, o.wh, ATO if o.limit is None else o.limit)
        for slot, o in orders.items()
    )


def period_of(terms, slot):
    return [period for period in terms.periods if period.first_slot <= slot][-1]


def random_day(seed, terms, most_wh):
    dice = random.Random(seed)
    slots = range(terms.window_end)

    def up_to(low, high):
        return dice.choice([low, high, dice.randint(low, high), dice.randint(low, high)])

    # Few prices and small amounts in a book are what make ties.
    limits = [
        [
            up_to(terms.periods[0].floor, period_of(terms, slot).cap)
            for _ in range(dice.choice([4, 8, 30]))
        ]
        for slot in slots
    ]
    largest = [dice.choice([1, 2, 4, most_wh]) for _ in slots]

    def offer(owner):
        orders = {}
        for slot in slots:
            present, buys, ato_buy, ato_sell = _SHAPES[slot % len(_SHAPES)]
            if dice.random() < present:
                side, ato = ("buy", ato_buy) if dice.random() < buys else ("sell", ato_sell)
                limit = None if dice.random() < ato else dice.choice(limits[slot])
                if limit is not None and slot % 26 == 0:  # bids below asks, so nothing crosses
                    limit = (min if side == "buy" else max)(limits[slot])
                orders[slot] = Order(owner, side, up_to(1, largest[slot]), limit)
        return owner, orders

    arrivals = dice.sample(PEOPLE, len(PEOPLE))
    cancels, returns, replaces = dice.sample(PEOPLE, 3)
    places = [(owner, slot) for owner in PEOPLE for slot in slots]
    return RandomDay(
        offers=[
            *map(offer, arrivals),
            (returns, {}),
            (cancels, {}),
            offer(replaces),
            offer(returns),
        ],
        cuts={place: dice.randrange(4) for place in places if dice.random() < 0.08},
        rates={
            (slot, buyer, seller): up_to(0, terms.max_rate)
            for buyer, slot in places
            for seller in PEOPLE
        },
        readings=[
            (owner, slot, up_to(0, largest[slot]), up_to(0, largest[slot]))
            for owner, slot in places
            if dice.random() < 0.3
        ],
    )
