"""The gas bounds by which `ledger` splits its work hold on the worst days, on a capped node."""

from collections import Counter, deque
from dataclasses import replace

import numpy as np
import pytest

from benchmarks.ledgers import busy_day
from clearing.rules import COMMUNITY_2, COMMUNITY_3, STUDY
from clearing.tables import ATO, BUY, SELL, Orders, Readings
from ledger.chains.chain import TRANSACTION_GAS_CAP
from ledger.chains.node import NodeChain
from ledger.errors import Reverted
from ledger.market.batches import batches, signature_cost
from ledger.market.days import close_day
from ledger.market.market import MAX_PARTICIPANTS, UTILITY
from ledger.market.members import note_held_keys, reach_back
from ledger.market.money import collect
from ledger.market.refusals import Stage
from ledger.market.signatures import FeeTerms, Registration, digest_of_data, registration_data, sign
from ledger.market.versions import VERSIONS
from tests.anvil import running_anvil
from tests.ledger.market.stand import (
    GENESIS,
    Stand,
    community_terms,
    embedded_chain,
    terms_of,
    usual_period,
)
from tests.passkey import Passkey

FUNDS = 10**13
# Every slot has prices of its own, which makes the terms as dear to read as they can be.
PERIODS = tuple(map(usual_period, range(100)))
LONGEST = {"slot_count": 100, "window_end": 100, "clock_change": 12, "periods": PERIODS}
COMMUNITY_PERIODS = tuple(replace(community_terms().periods[0], first_slot=s) for s in range(100))


class BoundedChain(NodeChain):
    """Sends each batch with just the gas that was reckoned for it, and all else with the cap."""

    def __init__(self, node):
        super().__init__(node.url, timeout=60)
        self.node = node
        self.bounds = deque()
        self.checked = Counter()
        self.sent = []

    def batches(self, chain, items, cost, fixed_gas, fixed_size=0):
        for batch in batches(chain, items, cost, fixed_gas, fixed_size):
            bound = fixed_gas + sum(cost(item).gas for item in batch)
            self.bounds.append(bound if batch[1:] else min(bound, TRANSACTION_GAS_CAP))
            yield batch

    def send(self, signer, to, data):
        name, self.limit = name_of(data), TRANSACTION_GAS_CAP
        if self.bounds:
            self.limit = self.bounds.popleft()
            self.checked[name] += 1
        assert self.limit <= TRANSACTION_GAS_CAP and len(data) < 128 * 1024, name
        try:
            self.sent.append((name, super().send(signer, to, data)))
        except Reverted as refusal:
            pytest.fail(f"{name} failed with {self.limit:,} gas: {refusal.data.hex()}")
        return self.sent[-1][1]

    def _estimate(self, call):
        return self.limit


def name_of(data):
    found = (version.compiled().by_hash("function", data) for version in VERSIONS)
    return next((entry["name"] for entry in found if entry), None)


@pytest.fixture
def chain(monkeypatch):
    with running_anvil("--timestamp", GENESIS) as node:
        chain = BoundedChain(node)
        for margin in ("_GAS_MARGIN", "_GAS_MARGIN_PERCENT"):
            monkeypatch.setattr(f"ledger.chains.node.{margin}", 0)
        for module in ("days", "members", "money", "offers", "postings", "readings"):
            monkeypatch.setattr(f"ledger.market.{module}.batches", chain.batches)
        yield chain


def worst_offers(count, slots):
    """With `cut_one`, every order is capped and trades, and a slot has `count - 1` trades."""
    offered = []
    for owner in range(1, count + 1):
        side, limit = (BUY, 5_000_000 - owner) if owner % 2 else (SELL, 2_000_000 + owner)
        wh = 0x010101 + {2: -1, count: 1}.get(owner, 0)
        rows = [(owner, slot, side, wh, limit) for slot in slots(owner)]
        offered.append((owner, Orders.from_rows(rows)))
    return offered


def cut_one(owner, slot, wh):
    return wh - 1


def exports(owners, slots):
    """Each earns a credit, which costs more gas than a debt."""
    return Readings.from_rows((owner, slot, 1, 0x030303) for owner in owners for slot in slots)


def longest_community_day(later=0):
    return community_terms(later, sharing_price="ratio", **LONGEST | {"periods": COMMUNITY_PERIODS})


def one_level(owners, slots):
    """The first buys a pro rata share from each of the rest, at more than sharing will cost."""
    buyer, *sellers = owners
    orders = {buyer: (BUY, 2_000 * len(sellers), ATO)}
    orders |= dict.fromkeys(sellers, (SELL, 3_000, 5_500_000))
    return [
        (owner, Orders.from_rows((owner, slot, *order) for slot in slots(owner)))
        for owner, order in orders.items()
    ]


def undone_and_exceeded(owners, undone, exceeded):
    """Sellers buy back from the buyer in some slots, and earn a credit in others."""
    buyer, *sellers = owners
    rows = [(buyer, slot, 0x010101, 0x010101) for slot in undone]
    rows += [(owner, slot, 0x010101, 0x010202) for owner in sellers for slot in undone]
    rows += [(buyer, slot, 0x3F0101, 1) for slot in exceeded]
    rows += [(owner, slot, 1, 0x030303) for owner in sellers for slot in exceeded]
    return Readings.from_rows(rows)


def test_a_full_market(chain):
    everyone = range(1, MAX_PARTICIPANTS + 1)
    stand = Stand(chain, metered=True, fee=FeeTerms(FUNDS, False, 1_000))
    stand.register(MAX_PARTICIPANTS)
    stand.fund(dict.fromkeys(everyone, 10 * FUNDS))
    terms = terms_of(pricing="pay-as-bid", **LONGEST)
    stand.open(terms)
    # Two full books, then books of one order: a slot costs gas for each participant regardless.
    stand.offer(terms, worst_offers(MAX_PARTICIPANTS, lambda owner: range(2 if owner > 1 else 100)))
    result = stand.settle(terms, cut_one)
    assert len(result.trades) == 2 * (MAX_PARTICIPANTS - 1)
    stand.fund({UTILITY: FUNDS * MAX_PARTICIPANTS})
    stand.meter(terms, exports(everyone, range(2)))

    assert stand.market.day(terms.day).stage == Stage.CLOSED
    assert stand.market.credits_owed() == 0
    split = {name for name, count in chain.checked.items() if count > 1}
    assert split >= {
        "register",
        "deposit",
        "submitOffers",
        "loadOffers",
        "settle",
        "submitReadings",
    }


def test_whole_days_of_orders_from_participants_with_credits(chain):
    people = range(1, 41)
    stand = Stand(chain, metered=True, fee=FeeTerms(1, True, 0))
    stand.register(len(people))
    stand.fund(dict.fromkeys(people, 10 * FUNDS))
    first, second = (terms_of(later, pricing="pay-as-bid", **LONGEST) for later in (0, 2))
    stand.open(first)
    stand.offer(first, worst_offers(len(people), lambda _: range(100)))
    assert len(stand.settle(first, cut_one).trades) == 100 * (len(people) - 1)
    stand.meter(first, exports(people, range(100)))

    # An offer, a deposit and `collect` each pay a credit on the way, once the utility has funds.
    stand.fund({UTILITY: 100 * FUNDS * len(people)})
    stand.open(second)
    stand.offer(second, worst_offers(16, lambda _: [99]))
    stand.fund(dict.fromkeys(range(17, 29), 1))
    assert stand.market.account(29).debt < 0
    collect(stand.market, stand.keys.utility, list(range(29, 41)))
    assert stand.market.credits_owed() == 0
    stand.settle(second)
    stand.meter(second, exports([1], [99]))
    assert chain.checked["collect"] == 1


@pytest.mark.parametrize(("count", "slots"), [(48, 100), (200, 30)])
def test_books_in_which_every_limit_is_tried_as_the_price(chain, count, slots):
    """One small ATO sale against distinct bids, all capped."""
    stand = Stand(chain, metered=True)
    stand.register(count)
    stand.fund(dict.fromkeys(range(1, count + 1), 10 * FUNDS))
    terms = terms_of(**LONGEST)
    stand.open(terms)
    orders = {owner: (BUY, 0x010101, 5_000_000 - owner) for owner in range(1, count)}
    orders[count] = (SELL, 2, ATO)
    offered = [
        (owner, Orders.from_rows((owner, slot, *order) for slot in range(slots)))
        for owner, order in orders.items()
    ]
    stand.offer(terms, offered)
    assert stand.settle(terms, cut_one).prices == dict.fromkeys(range(slots), 4_999_999)


@pytest.mark.parametrize("rules", [STUDY, COMMUNITY_2, COMMUNITY_3], ids=["v1", "v2", "v3"])
@pytest.mark.parametrize("slots", [[99], range(100)], ids=["one order", "every slot"])
def test_two_participants(chain, slots, rules):
    """The fixed part of each bound must hold where there are no items to share it."""
    stand = Stand(chain, rules=rules)
    stand.register(1)
    stand.register(1)
    terms = terms_of(**LONGEST) if rules == STUDY else longest_community_day()
    stand.open(terms)
    for owner, orders in worst_offers(2, lambda _: slots):
        stand.fund({owner: 10 * FUNDS})
        stand.offer(terms, [(owner, orders)])
    stand.settle(terms, cut_one)
    stand.meter(terms, exports([1, 2], slots))
    assert chain.checked["submitOffers"] == 2
    assert stand.market.day(terms.day).stage == Stage.CLOSED
    if rules == COMMUNITY_2:
        stand.correct(terms, Readings.from_rows((1, slot, 0x030303, 1) for slot in slots))
        assert chain.checked["correctReadings"] == 1
    if rules == COMMUNITY_3:
        stand.reach_back(1, terms.day, terms.day, 4)
        note_held_keys(stand.market, stand.keys.operator, [1])
        stand.post(terms, Readings.from_rows((1, slot, 0x030303, 1) for slot in slots))
        assert chain.checked["postReadings"] == 2


def test_a_full_community(chain):
    everyone = range(1, MAX_PARTICIPANTS + 1)
    stand = Stand(chain, rules=COMMUNITY_3, fee=FeeTerms(FUNDS, False, 1_000))
    stand.register(MAX_PARTICIPANTS, padding="🌞")
    stand.fund(dict.fromkeys(everyone, 100 * FUNDS) | {UTILITY: FUNDS * MAX_PARTICIPANTS})

    def play(terms, full):
        stand.open(terms)
        # The first one's slots lie so far apart that `settle` stores its tally twice.
        apart = [*range(19), 99]
        stand.offer(terms, one_level(everyone, lambda owner: range(full) if owner > 1 else apart))
        assert len(stand.settle(terms, cut_one).trades) == full * (MAX_PARTICIPANTS - 1)
        stand.post(terms, undone_and_exceeded(everyone, [0], [1]))
        assert stand.post(terms, undone_and_exceeded(everyone, [1], [0])).slots == [0, 1]
        assert close_day(stand.market, stand.keys.oracle, terms.day).postings.staked == 0

    play(longest_community_day(), full=2)
    split = {name for name, count in chain.checked.items() if count > 1}
    assert split >= {"register", "submitOffers", "settle", "postReadings", "release"}

    # As if 8,800 more had come and gone. Their count ends the market's first word of storage.
    word = int(chain.node.rpc("eth_getStorageAt", stand.market.address, "0x0", "latest"), 16)
    chain.node.rpc("anvil_setStorageAt", stand.market.address, "0x0", f"0x{word + 8_800:064x}")
    assert stand.market.participant_count() == 10_000
    play(longest_community_day(2), full=1)


def test_a_large_community_that_only_shares_fills_its_transactions(chain):
    """All have reached back, and pay a fee on their gain."""
    people, terms = range(1, 1_001), community_terms()
    stand = Stand(chain, rules=COMMUNITY_3, fee=FeeTerms(FUNDS, False, 1_000))
    stand.register(len(people), 4_000)
    stand.open(terms)
    # They differ only in their keys, so the market is asked once for what all of them sign.
    market, signed = stand.market, []
    first, consent = stand.signed_reach(1, terms.day, terms.day, 8_000)
    for signer in stand.signers.values():
        reach = replace(first, participant=signer.address)
        signature = sign(signer, reach.data(market.domain, consent))
        signed.append((reach, replace(consent, signature=signature)))
    reach_back(market, stand.keys.operator, signed)
    chain.set_time(terms.end)
    flows = {0: (0, 1_500), 1: (700, 0)}
    rows = [(owner, slot, *flows[owner % 2]) for owner in people for slot in range(12)]
    stand.post(terms, Readings.from_rows(rows))
    assert chain.checked["postReadings"] == 2


def test_whole_days_in_a_community(chain):
    people = range(1, 41)
    stand = Stand(chain, rules=COMMUNITY_2, fee=FeeTerms(FUNDS, False, 1_000))
    stand.register(len(people))
    stand.fund(dict.fromkeys(people, 100 * FUNDS))
    first, second = longest_community_day(), longest_community_day(2)
    stand.open(first)
    stand.offer(first, one_level(people, lambda _: range(100)))
    assert len(stand.settle(first, cut_one).trades) == 100 * (len(people) - 1)
    stand.meter(first, undone_and_exceeded(people, range(90), range(90, 100)))
    # These leave credits that the utility cannot pay yet.
    assert len(stand.correct(first, exports(people[1:9], range(100)))) >= 8

    # An offer, a deposit and `collect` each pay a credit on the way, once the utility has funds.
    stand.fund({UTILITY: 100 * FUNDS * len(people)})
    assert stand.market.account(9).debt < 0
    stand.open(second)
    stand.offer(second, one_level(people[:4], lambda _: [99]))
    stand.fund({5: 1, 6: 1})
    collect(stand.market, stand.keys.utility, list(people[6:]))
    assert stand.market.credits_owed() == 0


def test_whole_days_restated_for_members_who_reached_back(chain):
    people, terms = range(1, 41), longest_community_day()
    stand = Stand(chain, rules=COMMUNITY_3, fee=FeeTerms(FUNDS, False, 1_000))
    stand.register(len(people), 2**23)
    stand.fund(dict.fromkeys(people, 100 * FUNDS))
    stand.open(terms := replace(terms, standing_charge=10**9))
    stand.offer(terms, one_level(people, lambda _: range(100)))
    assert len(stand.settle(terms, cut_one).trades) == 100 * (len(people) - 1)
    signed = [stand.signed_reach(owner, terms.day, terms.day, 2**24 - 1) for owner in people]
    reach_back(stand.market, stand.keys.operator, signed)
    stand.meter(terms, undone_and_exceeded(people, range(90), range(90, 100)))
    assert (
        len(stand.post(terms, undone_and_exceeded(people, range(90, 100), range(90))).slots) == 100
    )
    assert chain.checked["release"] == 2


def test_a_passkey_on_a_chain_with_no_precompile_for_it(tmp_path):
    with embedded_chain(tmp_path) as chain:
        stand, key = Stand(chain, rules=COMMUNITY_3, fee=FeeTerms(1, False, 1)), Passkey()
        market = stand.market
        form = market.completed(Registration(key.address, "🌞" * 64, 1, 4_000, True), None)
        signature = key.sign(digest_of_data(registration_data(market.domain, form)))
        receipt = market.register(stand.keys.operator, [replace(form, signature=signature)])
    assert 600_000 < receipt.gas_used <= market.GAS.registering + signature_cost(signature).gas


def test_the_gas_of_an_order_and_of_a_reading_among_100_members(chain):
    people, terms = range(1, 101), community_terms()
    stand = Stand(chain, rules=COMMUNITY_2, fee=FeeTerms(FUNDS, False, 1_000))
    stand.register(len(people), 20_000)
    stand.fund(dict.fromkeys([*people, UTILITY], 10 * FUNDS))
    stand.open(terms)
    orders, band = busy_day(len(people)), terms.periods[0]
    limits = np.where(orders.price == ATO, ATO, orders.price.clip(band.floor, band.cap))
    orders = replace(orders, participant=orders.participant + 1, price=limits)
    net = (orders.wh * np.random.default_rng(1).uniform(0.5, 1.5, len(orders))).astype(np.int64)
    flows = net * (orders.side == BUY), net * (orders.side == SELL)
    assert len(orders) == 100 * 96

    chain.sent.clear()
    stand.offer(terms, [(owner, orders.take(orders.participant == owner)) for owner in people])
    assert len(stand.settle(terms).trades) > 2_000
    trading = chain.sent.copy()
    chain.sent.clear()
    stand.meter(terms, Readings(orders.participant, orders.slot, *flows))
    assert stand.market.day(terms.day).stage == Stage.CLOSED

    assert sum(receipt.gas_used for _, receipt in trading) <= 4_000 * len(orders)
    assert sum(receipt.gas_used for _, receipt in chain.sent) <= 2_000 * len(orders)
    assert (chain.checked["settle"], chain.checked["submitReadings"]) == (2, 2)
