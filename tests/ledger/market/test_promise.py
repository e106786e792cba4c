"""What a member owes depends on the final facts, and never on when or how often they came."""

import random
from collections import Counter
from dataclasses import replace

import pytest

from clearing.postings import overlaid
from clearing.rules import COMMUNITY_3
from clearing.tables import MarkedReadings, Readings
from ledger.chains.node import NodeChain
from ledger.market import events as on
from ledger.market.days import close_day, replace_rates
from ledger.market.market import OPERATOR, UTILITY
from ledger.market.members import suspend
from ledger.market.money import collect, token_balance
from ledger.market.postings import plan_posting
from ledger.market.refusals import AdjustmentKind
from ledger.market.signatures import FeeTerms
from tests.anvil import running_anvil
from tests.clearing import slow_community as slow
from tests.clearing.community_days import SCALES, random_day
from tests.ledger.market.slow_accounts import Facts, Widening
from tests.ledger.market.stand import GENESIS, HOUR, Stand, community_terms, embedded_chain

SEEDS = (0, 3, 4)
FIRST, LATE, SUSPENDED = 5, 6, 2
"""Five join in time and a sixth after every day is over. One is suspended throughout."""
BUSY_SLOTS = 8


class Story:
    """Three days' final facts, and a shuffled history of mistakes that ends in them."""

    def __init__(self, seed):
        self.dice = dice = random.Random(seed)
        self.scale = SCALES[seed % len(SCALES)]
        self.auction = auction = self.random_day(0, dice.choice([92, 100]), FIRST)
        orders = [one for one in auction.orders if (one.owner, one.side) != (SUSPENDED, slow.SELL)]
        self.auction = auction = replace(auction, orders=orders)
        others = [self.random_day(2, 192 - auction.terms.slot_count), self.random_day(4, 96)]
        terms = [day.terms for day in (auction, *others)]
        days = [each.day for each in terms]

        self.facts = facts = Facts(dice.choice([2**71, 50]), dice.choice([3_333, 10_000]), terms)
        facts.suspended = {SUSPENDED}
        facts.auctions[days[0]] = slow.trade(auction.allowed, auction.terms, auction.rate)
        self.widenings = [
            Widening(owner, *sorted(dice.choices(days, k=2)), self.limit(), dice.random() < 0.5)
            for owner in [LATE, LATE, *dice.choices(range(1, LATE), k=3)]
        ]
        facts.connections = [
            Widening(owner, days[0], days[-1], *member) for owner, member in auction.members.items()
        ]
        facts.connections += self.widenings
        late = [one._replace(owner=LATE) for one in auction.readings if one.owner == 1]
        for day in (replace(auction, readings=auction.readings + late), *others):
            members = facts.members(day.terms.day)
            facts.readings[day.terms.day] = [one for one in day.readings if one.owner in members]
        for one in orders:
            facts.payments[one.owner] += slow.lock(one, auction.terms)

    def limit(self):
        return self.dice.randint(1, self.scale[1])

    def random_day(self, later, slots, people=LATE):
        charge = self.dice.choice([0, self.dice.randrange(10**9)])
        shape = {"slot_count": slots, "window_end": slots, "clock_change": 12}
        base = community_terms(later, rules=COMMUNITY_3, standing_charge=charge, **shape)
        return random_day(self.dice.random(), base, people, BUSY_SLOTS, self.scale)

    def mistaken(self, terms):
        """The same times, with other rates."""
        other = random_day(self.dice.random(), terms, 1, BUSY_SLOTS, self.scale).terms
        window = {"window_start": terms.window_start, "window_end": terms.window_end}
        return replace(other, standing_charge=self.dice.randrange(10**9), **window)

    def play(self, chain):
        facts, auction, dice = self.facts, self.auction, self.dice
        fee = FeeTerms(facts.fee, share_bps=facts.share_bps)
        self.stand = stand = Stand(chain, fee=fee, rules=COMMUNITY_3)
        market, operator = stand.market, stand.keys.operator
        for member in auction.members.values():
            stand.register(1, 4 * member.limit_wh, member.may_sell)
        suspend(market, operator, SUSPENDED, suspended=True)
        stand.fund(+facts.payments)
        traded, punctual, missed = facts.terms
        stand.open(traded)
        stand.open(self.mistaken(punctual))
        stand.offer(traded, auction.offers())
        stand.settle(traded, auction.allow, auction.rate)
        chain.set_time(missed.end + dice.choice([0, 40 * 24]) * HOUR)
        stand.open(self.mistaken(missed))
        stand.register(1, 4, sells=False)

        steps = [(self.post_anything, terms) for terms in facts.terms * 3]
        steps += [(self.post_some_facts, terms) for terms in facts.terms * 2]
        steps += [(self.widen, widening) for widening in self.widenings]
        steps += [(self.adjust, owner) for owner in dice.choices(range(1, LATE + 1), k=3)]
        steps += [(self.replace, terms) for terms in (punctual, missed)]
        steps += [(self.tidy, traded)] * 2
        dice.shuffle(steps)
        for step, subject in steps:
            step(subject)
        for terms in dice.sample(facts.terms, 3):
            stand.post(terms, Readings.from_rows(facts.readings[terms.day]))

    def post_anything(self, terms):
        """Wrong readings for some slots, which also remove those that they leave out."""
        market, dice = self.stand.market, self.dice
        members = list(market.connections(market.day(terms.day)))
        busy = sorted({one.slot for one in self.facts.readings[terms.day]} | {terms.slot_count - 1})
        slots = dice.sample(busy, dice.randint(1, len(busy)))
        rows = [
            (owner, slot, self.limit() * dice.randint(0, 2), self.limit(), dice.random() < 0.2)
            for slot in slots
            for owner in dice.sample(members, dice.randint(0, len(members)))
        ]
        self.stand.post(terms, MarkedReadings.from_rows(rows), slots)

    def post_some_facts(self, terms):
        members = self.stand.market.connections(self.stand.market.day(terms.day))
        rows = self.facts.readings[terms.day]
        rows = [one for one in rows if one.owner in members and self.dice.random() < 0.7]
        standing = self.stand.record(terms).posted
        self.stand.post(terms, overlaid(standing, Readings.from_rows(rows)))

    def widen(self, one):
        self.stand.reach_back(one.owner, one.first, one.last, 4 * one.limit_wh, one.sells)

    def replace(self, terms):
        replace_rates(self.stand.market, self.stand.keys.operator, terms)
        if self.dice.random() < 0.5:
            self.stand.post(terms, None)

    def adjust(self, owner):
        """A credit and a payment, each taken back in part."""
        stand, (credit, paid) = self.stand, sorted(self.dice.sample(range(3, 10**11), 2))
        stand.adjust(owner, AdjustmentKind.GOODWILL, credit)
        stand.adjust(owner, AdjustmentKind.CREDIT_TAKEN_BACK, credit // 3)
        stand.fund({owner: paid})
        stand.adjust(owner, AdjustmentKind.PAYMENT_REVERSED, paid // 2)
        self.facts.payments[owner] += paid
        self.facts.credits[owner] += credit - credit // 3 - paid // 2
        self.facts.reversed += paid // 2

    def tidy(self, terms):
        market, anyone = self.stand.market, self.stand.keys.oracle
        close_day(market, anyone, terms.day)
        collect(market, anyone, list(range(1, LATE + 1)))


def balance(account):
    return account.free + account.locked + account.held - account.debt


def assert_the_promise_holds(chain, seed):
    story = Story(seed)
    story.play(chain)
    facts, stand, market = story.facts, story.stand, story.stand.market
    members, utility, operator = market.participants(), *map(market.account, (UTILITY, OPERATOR))

    assert Counter({one.id: balance(one) for one in members}) == facts.balances()
    paid = {one.id: facts.fee - one.fee_due for one in members if one.fee_agreed}
    assert Counter(paid) == facts.fees()
    owed_to_it = sum(one.debt for one in (*members, operator))
    assert utility.free + owed_to_it == facts.utility()
    assert balance(operator) == facts.reversed
    funds = sum(one.free + one.locked + one.held for one in (*members, utility, operator))
    assert funds == token_balance(market, market.address) == facts.payments.total()

    for terms in facts.terms:
        posted = stand.record(terms).posted
        assert sorted(row[:9] for row in posted.rows()) == sorted(facts.settled(terms))
        assert not plan_posting(market, market.day(terms.day), None)
    # The late member never bids, and pays its fee out of what it gains.
    own_doing = facts.payments[LATE] + facts.credits[LATE]
    assert balance(members[LATE - 1]) - own_doing >= -facts.alone(LATE)
    slots = Counter((event.day, event.slot) for event in market.events([on.SlotPosted]))
    assert max(slots.values()) >= 3


@pytest.fixture(scope="module")
def node():
    with running_anvil("--timestamp", GENESIS) as anvil:
        yield anvil


@pytest.mark.parametrize("seed", SEEDS[1:])
def test_a_messy_history_on_a_node(node, seed):
    before = node.rpc("evm_snapshot")
    try:
        assert_the_promise_holds(NodeChain(node.url), seed)
    finally:
        node.rpc("evm_revert", before)


def test_a_messy_history_on_the_embedded_chain(tmp_path, monkeypatch):
    # Small transactions, so that a day takes several.
    monkeypatch.setattr("ledger.market.batches.TRANSACTION_GAS_CAP", 1_200_000)
    with embedded_chain(tmp_path) as chain:
        assert_the_promise_holds(chain, SEEDS[0])


def test_the_stories_hold_every_kind_of_case():
    seen = Counter()
    for story in map(Story, SEEDS):
        facts = story.facts
        seen["a fee paid in full"] += list(facts.fees().values()).count(facts.fee)
        seen["a fee paid in part"] += sum(0 < fee < facts.fee for fee in facts.fees().values())
        for terms in facts.terms:
            position = slow.positions(facts.auctions.get(terms.day, ({}, []))[1])
            seen[terms.slot_count] += 1
            seen["a standing charge"] += terms.standing_charge > 0
            seen["traded and unread"] += len({*position} - {r[:2] for r in facts.settled(terms)})
            for row in facts.settled(terms):
                period = slow.period_of(terms, row.slot)
                seen["negative rates"] += min(period.retail, period.feed_in) < 0
                seen["traded and shared"] += row.shared != 0 and row[:2] in position
                seen["the late member shares"] += row.owner == LATE and row.shared != 0
                seen["beyond the limit"] += row.net != row.imported - row.exported
    assert {92, 96, 100} <= seen.keys() and min(seen.values()) >= 2, seen
