"""Seeded random days under the community rules, which a contract would accept as they are."""

import random
from dataclasses import dataclass, replace
from datetime import date

import numpy as np

from clearing.day import DayResult, charge_pairs, pair_day
from clearing.readings import settle_readings
from clearing.rules import COMMUNITY_2
from clearing.tables import Orders, Readings
from clearing.terms import Period, Terms
from clearing.units import MAX_PRICE, MAX_WH
from tests.clearing import slow_community as slow
from tests.clearing.slow_community import ATO, BUY, SELL, Member, Order, Reading

USUAL = Terms(
    *(date(2027, 1, 4), 0, 0, 0, 0, 96, 96, 0, 96),
    max_rate=198_000,
    buyer_share_bps=5_000,
    pricing="uniform",
    periods=(Period(0, 5_699_200, 3_739_100, 5_798_200, 1_779_000, 1_680_000, 198_000),),
    rules=COMMUNITY_2,
)
# The highest rate and connection limit of a day. Small ones make ties and odd units.
SCALES = [(12, 6), (12, 900), (6_000_000, 9), (6_000_000, 5_000), (MAX_PRICE, MAX_WH // 4)]


@dataclass(frozen=True)
class Day:
    terms: Terms
    members: dict[int, Member]
    """Numbered from 1."""
    orders: list[Order]
    """As signed, in order of arrival."""
    cuts: dict[tuple[int, int], int]
    """What the grid allows of an order, by (owner, slot)."""
    readings: list[Reading]
    """By slot and owner. Some are missing, and some beyond the limit."""
    revisions: list[list[Reading]]
    """Corrections, in turn."""

    def allow(self, owner, slot, wh):
        return self.cuts.get((owner, slot), wh)

    def rate(self, slot, buyer, seller):
        most = self.terms.max_rate
        return random.Random(slot * 10**8 + buyer * 10**4 + seller).choice([most, most // 3, 0])

    @property
    def allowed(self):
        return [one._replace(wh=self.allow(one.owner, one.slot, one.wh)) for one in self.orders]

    @property
    def limits_wh(self):
        return np.array([0, *(member.limit_wh for member in self.members.values())])

    @property
    def may_sell(self):
        return np.array([False, *(member.may_sell for member in self.members.values())])

    def offers(self):
        """(owner, `Orders`) in order of arrival."""
        owners = dict.fromkeys(order.owner for order in self.orders)
        return [
            (owner, Orders.from_rows(one for one in self.orders if one.owner == owner))
            for owner in owners
        ]

    def by_numpy(self):
        """The `DayResult` and the `Metered` that `clearing` finds."""
        prices, pairs = pair_day(Orders.from_rows(self.allowed), self.terms)
        rates = np.array([self.rate(*row[:3]) for row in pairs.rows()], dtype=np.int64)
        result = DayResult(prices, charge_pairs(pairs, rates, self.terms))
        readings = Readings.from_rows(self.readings)
        return result, settle_readings(readings, result, self.terms, self.limits_wh, self.may_sell)


def random_day(seed, base=USUAL, people=8, busy_slots=16, scale=None):
    """`base` gives the day's times. Only `busy_slots` of its slots have orders and readings."""
    dice = random.Random(seed)
    highest_rate, highest_limit = scale or dice.choice(SCALES)
    slots = sorted(dice.sample(range(base.slot_count), busy_slots))
    terms = _terms(dice, base, slots, highest_rate)
    members = {
        owner: Member(_between(dice, highest_limit // 3, highest_limit), dice.random() < 0.75)
        for owner in range(1, people + 1)
    }
    orders = [order for slot in slots for order in _book(dice, terms, slot, members)]
    arrivals = dice.sample(list(members), people)
    orders.sort(key=lambda order: arrivals.index(order.owner))
    cuts = {order[:2]: dice.randrange(order.wh) for order in orders if dice.random() < 0.08}

    day = Day(terms, members, orders, cuts, [], [])
    position = slow.positions(slow.trade(day.allowed, terms, day.rate)[1])

    def read(chances):
        return [
            _reading(dice, owner, slot, position[owner, slot], members[owner].limit_wh)
            for slot, chance in zip(slots, chances, strict=True)
            for owner in members
            if dice.random() < chance
        ]

    readings = read([dice.choice([1, 1, 0.8, 0.8, 0]) for _ in slots])
    return replace(day, readings=readings, revisions=[read([0.2] * busy_slots) for _ in range(2)])


def _between(dice, low, high):
    return dice.choice([low, high, dice.randint(low, high), dice.randint(low, high)])


def _terms(dice, base, slots, highest):
    terms = replace(
        base,
        sharing_price=dice.choice(["reference", "ratio"]),
        max_rate=_between(dice, 0, highest // 4),
        buyer_share_bps=dice.choice([0, 1, 3_333, 5_000, 5_000, 10_000]),
        window_start=dice.choice([0, slots[1]]),
        window_end=dice.choice([base.slot_count, slots[-1]]),
    )
    buyers_part, sellers_part = slow.most_wheeling(terms)
    periods = []
    for first in sorted({0, *slots[::2]}):
        retail = _between(dice, highest // 2, highest)
        feed_in = dice.randint(-highest // 8, highest // 3)
        if dice.random() < 0.2:
            retail, feed_in = (_between(dice, -highest, highest) for _ in range(2))
        floor, cap = max(0, feed_in + sellers_part), retail - buyers_part
        if floor <= cap and dice.random() < 0.2:
            floor, cap = sorted(_between(dice, floor, cap) for _ in range(2))
        reference = 0
        if floor <= cap:
            reference = dice.choice([(floor + cap) // 2, _between(dice, floor, cap)])
        sharing_rate = _between(dice, 0, terms.max_rate)
        periods.append(Period(first, cap, reference, retail, floor, feed_in, sharing_rate))
    return replace(terms, periods=tuple(periods))


def _book(dice, terms, slot, members):
    period = slow.period_of(terms, slot)
    if period.floor > period.cap or not terms.window_start <= slot < terms.window_end:
        return []
    limits = [ATO, *(_between(dice, period.floor, period.cap) for _ in range(dice.randint(0, 4)))]
    chance, largest = dice.choice([0, 0.6, 0.9, 0.9]), dice.choice([2, MAX_WH, MAX_WH])
    return [
        Order(
            owner,
            slot,
            SELL if member.may_sell and dice.random() < 0.6 else BUY,
            _between(dice, 1, min(largest, member.limit_wh)),
            dice.choice(limits),
        )
        for owner, member in members.items()
        if dice.random() < chance
    ]


def _reading(dice, owner, slot, position, limit):
    excessive = dice.choice([-1, 1]) * _between(dice, limit + 1, 3 * limit)
    anything = [_between(dice, -limit, limit) for _ in range(3)]
    net = dice.choices([position, 0, position // 2, excessive, *anything], [4, 4, 2, 1, 3, 3, 3])[0]
    both_ways = dice.choice([0, 0, dice.randint(0, limit)])
    return Reading(owner, slot, max(net, 0) + both_ways, max(-net, 0) + both_ways)
