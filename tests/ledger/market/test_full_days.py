"""Days that are busy in every slot, at the ends of every range, checked after each posting."""

import random
from collections import Counter
from dataclasses import replace
from itertools import count

import pytest

from clearing.rules import COMMUNITY_3
from clearing.tables import Readings
from clearing.terms import Period
from clearing.units import MAX_PRICE, MAX_WH
from ledger.chains.node import NodeChain
from ledger.market.days import close_day, void_day
from ledger.market.market import UTILITY
from ledger.market.signatures import FeeTerms
from tests.anvil import running_anvil
from tests.clearing import slow_community as slow
from tests.clearing.community_days import Day
from tests.ledger.market.slow_accounts import Facts, Widening
from tests.ledger.market.stand import GENESIS, Stand, community_terms

MOST_WH = MAX_WH // 4
PEOPLE = range(1, 7)


def an_end(dice, low, high):
    return dice.choice([low, high, low, high, dice.randint(low, high)])


def extreme_terms(dice, slot_count):
    terms = community_terms(
        rules=COMMUNITY_3,
        slot_count=slot_count,
        window_end=slot_count,
        clock_change=12,
        max_rate=dice.choice([1, MAX_PRICE // 2, MAX_PRICE]),
        buyer_share_bps=dice.choice([0, 3_333, 10_000]),
        sharing_price=dice.choice(["reference", "ratio"]),
        standing_charge=an_end(dice, 0, 10_000 * MAX_PRICE),
    )
    buyers_part, sellers_part = slow.most_wheeling(terms)
    periods = []
    for slot in range(slot_count):
        retail = MAX_PRICE if dice.random() < 0.9 else an_end(dice, -MAX_PRICE, MAX_PRICE)
        feed_in = dice.choice([-MAX_PRICE, -sellers_part, an_end(dice, -MAX_PRICE, MAX_PRICE)])
        floor, cap = max(dice.randrange(2), feed_in + sellers_part), retail - buyers_part
        reference = an_end(dice, floor, cap) if floor <= cap else 0
        rate = an_end(dice, 0, terms.max_rate)
        periods.append(Period(slot, cap, reference, retail, floor, feed_in, rate))
    return replace(terms, periods=tuple(periods))


def extreme_day(dice, slot_count):
    """The last may only buy. Most orders trade in some slots and not in others."""
    terms = extreme_terms(dice, slot_count)
    members = {owner: slow.Member(MOST_WH, owner != PEOPLE[-1]) for owner in PEOPLE}
    orders = [
        slow.Order(
            owner,
            period.first_slot,
            dice.choice([slow.BUY, slow.SELL]) if member.may_sell else slow.BUY,
            an_end(dice, 1, MOST_WH),
            dice.choice([slow.ATO, an_end(dice, period.floor, period.cap)]),
        )
        for owner, member in members.items()
        for period in terms.periods
        if period.floor <= period.cap and dice.random() < 0.8
    ]
    cuts = {one[:2]: an_end(dice, 0, one.wh - 1) for one in orders if dice.random() < 0.05}
    return Day(terms, members, orders, cuts, [], [])


class Replay:
    """A day on the chain, beside the facts that the slow rules need."""

    def __init__(self, chain, dice, day, settled_slots):
        self.dice, self.day, self.terms = dice, day, day.terms
        terms, date = day.terms, day.terms.day
        self.facts = facts = Facts(2**72 - 1, 3_333, [terms], readings={date: []})
        facts.connections = [Widening(owner, date, date, *it) for owner, it in day.members.items()]
        for one in day.orders:
            facts.payments[one.owner] += slow.lock(one, terms)
        slots = sorted({one.slot for one in day.orders})[:settled_slots]
        orders = [one for one in day.allowed if one.slot in slots]
        _, self.trades = facts.auctions[date] = slow.trade(orders, terms, day.rate)
        self.unread = set(slow.positions(self.trades))

        fee = FeeTerms(facts.fee, share_bps=facts.share_bps)
        self.stand = stand = Stand(chain, fee=fee, rules=COMMUNITY_3)
        stand.register(len(day.members) - 1)
        stand.register(1, sells=False)
        stand.fund(facts.payments)
        stand.open(terms)
        stand.offer(terms, day.offers())
        # A first transaction of a few slots moves the 64 that the next one tallies together.
        stand.settle(terms, day.allow, day.rate, dice.randint(1, 9))
        stand.settle(terms, day.allow, day.rate, settled_slots)
        if settled_slots:
            chain.set_time(terms.settle_by + 1)
            void_day(stand.market, stand.keys.oracle, date)

    def post(self, places):
        """Restates the slots of these (owner, slot), which removes their other readings."""
        dice, standing = self.dice, self.facts.readings[self.terms.day]
        slots = {slot for _, slot in places}
        flows = (an_end(dice, 0, dice.choice([MAX_WH, MOST_WH])) for _ in count())
        rows = [slow.Reading(*place, next(flows), next(flows)) for place in sorted(places)]
        standing[:] = [one for one in standing if one.slot not in slots] + rows
        self.stand.post(self.terms, Readings.from_rows(rows), slots)
        self.unread -= set(places)
        close_day(self.stand.market, self.stand.keys.oracle, self.terms.day)

    def check(self):
        market, terms = self.stand.market, self.terms
        members, waiting = market.participants(), {owner for owner, _ in self.unread}
        for one in members:
            locked = slow.lock_after_auction(one.id, self.day.orders, self.trades, terms)
            held = sum(max(0, it.seller_receives) for it in self.trades if it.seller == one.id)
            assert (one.locked, one.held) == ((locked, held) if one.id in waiting else (0, 0))
        owned = {one.id: one.free + one.locked + one.held - one.debt for one in members}
        assert Counter(owned) == self.facts.balances()
        debts = [one.debt for one in members]
        assert market.account(UTILITY).free + sum(debts) == self.facts.utility()
        assert market.credits_owed() == sum(max(0, -debt) for debt in debts)
        awaited = market.day(terms.day).postings.awaited_slots
        assert awaited == sum({1 << slot for _, slot in self.unread})


def assert_each_waits_for_its_own_trades(chain, seed, slot_count, settled_slots):
    dice = random.Random(seed)
    replay = Replay(chain, dice, extreme_day(dice, slot_count), settled_slots)
    replay.check()
    # The last is freed while slots in which only others traded have yet to be posted.
    replay.post({place for place in replay.unread if place[0] == PEOPLE[-1]})
    replay.check()
    # The rest each keep back one traded slot, and are not read where their orders did not trade.
    by_owner = dict(dice.sample(sorted(replay.unread), len(replay.unread)))
    unfilled = {one[:2] for one in replay.day.orders} - set(slow.positions(replay.trades))
    everywhere = {(owner, slot) for owner in PEOPLE for slot in range(slot_count)}
    replay.post(everywhere - unfilled - set(by_owner.items()))
    replay.check()
    last = sorted(by_owner.items())
    for places in (last[::2], last[1::2]):
        replay.post(places)
        replay.check()
    assert len(last) > 3 and not replay.unread
    replay.post(everywhere)
    replay.check()
    return replay


@pytest.fixture
def chain():
    with running_anvil("--timestamp", GENESIS) as node:
        yield NodeChain(node.url)


@pytest.mark.parametrize(("seed", "slot_count", "settled_slots"), [(0, 100, None), (1, 92, 75)])
def test_each_trader_waits_for_its_own_trades(chain, seed, slot_count, settled_slots):
    replay = assert_each_waits_for_its_own_trades(chain, seed, slot_count, settled_slots)
    slots = [one.slot for one in replay.trades]
    assert max(slots) - min(slots) > 64
