"""The gas bounds by which `ledger` splits its work hold on the worst days, on a capped node."""

from collections import Counter, deque

import pytest

from clearing.tables import ATO, BUY, SELL, Orders, Readings
from ledger.chains.chain import TRANSACTION_GAS_CAP
from ledger.chains.node import NodeChain
from ledger.market import funds, offers, operating, settling
from ledger.market.batches import batches
from ledger.market.contract import artifact
from ledger.market.market import MAX_PARTICIPANTS, UTILITY
from ledger.market.refusals import Stage
from ledger.market.signing import FeeTerms
from tests.anvil import running_anvil
from tests.ledger.market.stand import GENESIS, Stand, terms_of, usual_period

FUNDS = 10**13
# Every slot has prices of its own, which makes the terms as dear to read as they can be.
PERIODS = tuple(map(usual_period, range(100)))
LONGEST = {"slot_count": 100, "window_end": 100, "clock_change": 12, "periods": PERIODS}


class BoundedChain(NodeChain):
    """Runs each batch with just the gas that was reckoned for it, before sending it."""

    def __init__(self, node):
        super().__init__(node.url, timeout=300)
        self.node = node
        self.bounds = deque()
        self.checked = Counter()

    def batches(self, chain, items, cost, fixed_gas):
        for batch in batches(chain, items, cost, fixed_gas):
            self.bounds.append(fixed_gas + sum(cost(item).gas for item in batch))
            yield batch

    def send(self, signer, to, data):
        if self.bounds:
            bound, name = (
                self.bounds.popleft(),
                artifact("Market", "v1").by_hash("function", data)["name"],
            )
            assert bound <= TRANSACTION_GAS_CAP, name
            call = {"from": signer.address, "to": to, "data": f"0x{data.hex()}", "gas": hex(bound)}
            self.node.rpc("eth_call", call, "latest")
            self.checked[name] += 1
        return super().send(signer, to, data)


@pytest.fixture
def chain(monkeypatch):
    with running_anvil("--timestamp", GENESIS) as node:
        chain = BoundedChain(node)
        for module in (funds, offers, operating, settling):
            monkeypatch.setattr(module, "batches", chain.batches)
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
    funds.collect(stand.market, stand.keys.utility, list(range(29, 41)))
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


@pytest.mark.parametrize("slots", [[99], range(100)], ids=["one order", "every slot"])
def test_two_participants(chain, slots):
    """The fixed part of each bound must hold where there are no items to share it."""
    stand = Stand(chain, metered=True)
    stand.register(1)
    stand.register(1)
    terms = terms_of(**LONGEST)
    stand.open(terms)
    for owner, orders in worst_offers(2, lambda _: slots):
        stand.fund({owner: 10 * FUNDS})
        stand.offer(terms, [(owner, orders)])
    stand.settle(terms, cut_one)
    stand.meter(terms, exports([1, 2], slots))
    assert chain.checked["submitOffers"] == 2
    assert stand.market.day(terms.day).stage == Stage.CLOSED
