"""Under the community rules too, the slow rules, the numpy code and the contract agree."""

from collections import Counter
from dataclasses import dataclass, replace
from datetime import timedelta

import pytest

from clearing.readings import correct_readings
from clearing.rules import COMMUNITY_2
from clearing.tables import Readings
from ledger.chains.node import NodeChain
from ledger.market import events as on
from ledger.market.days import close_day, void_day
from ledger.market.market import OPERATOR, UTILITY
from ledger.market.money import token_balance
from ledger.market.records import day_record
from ledger.market.refusals import Stage
from ledger.market.signatures import FeeTerms
from tests.anvil import running_anvil
from tests.clearing import slow_community as slow
from tests.clearing.community_days import SCALES, random_day
from tests.ledger.market.stand import GENESIS, Stand, community_terms, embedded_chain
from tests.peerwatt.books.readers import bills_of
from tests.peerwatt.books.slow_statement import build_statement

PLENTY = 2**70
FEES = [FeeTerms(2**80, False, 1_000), FeeTerms(7, False, 3_333), FeeTerms(2**80, False, 10_000)]


@dataclass(frozen=True)
class Case:
    seed: int
    settled_slots: int | None = None
    """How many slots the oracle settles before the day is voided."""
    read: bool = True
    """Whether readings come before their deadline."""


CASES = [*map(Case, range(6)), Case(10, 0), Case(11, 3), Case(13, read=False)]


class Expected:
    """A random day, and all that the slow rules make of it."""

    def __init__(self, case):
        day = random_day(case.seed, community_terms(), scale=SCALES[case.seed % len(SCALES)])
        self.case, self.signed, self.terms, self.members = case, day, day.terms, day.members
        self.fee_terms = FEES[case.seed % len(FEES)]
        slots = sorted({order.slot for order in day.orders})[: case.settled_slots]
        orders = [order for order in day.orders if order.slot in slots]
        self.day = day = replace(day, orders=orders, readings=day.readings * case.read)

        self.prices, self.trades = slow.trade(day.allowed, day.terms, day.rate)
        self.shared_at, self.settled = self.settle(day.readings)
        self.charges = slow.correct(
            day.revisions, self.settled, self.trades, day.terms, day.members
        )
        self.locks = totals((one.owner, slow.lock(one, day.terms)) for one in self.signed.orders)
        # Every other day has no money beyond the locks, so that debts and credits stay unpaid.
        self.deposits = Counter(dict.fromkeys([*day.members, UTILITY], PLENTY))
        if case.seed % 2:
            self.deposits = +self.locks
        fee = self.fee_terms
        self.fees = totals(
            (owner, slow.fee(owner, self.trades, self.settled, fee.share_bps, fee.amount))
            for owner, member in day.members.items()
            if member.may_sell
        )

    def settle(self, readings):
        return slow.settle(readings, self.prices, self.trades, self.terms, self.members)

    def gains(self, settled):
        gained = slow.benefits(self.trades, settled, self.terms)
        return totals((owner, money) for (owner, _), money in gained.items())

    def lost_sharing(self):
        revised = [one for rows in self.day.revisions for one in rows]
        latest = {one[:2]: one for one in self.day.readings + revised}
        lost = self.gains(self.settle(list(latest.values()))[1])
        lost.subtract(self.gains(self.settled))
        return lost

    def balances(self):
        """Each member's funds less its debt, at the very end."""
        moves = [(one.buyer, -one.buyer_pays) for one in self.trades]
        moves += [(one.seller, one.seller_receives) for one in self.trades]
        moves += [(one.owner, -one.owed) for one in self.settled]
        moves += [(owner, -fee) for owner, fee in self.fees.items()]
        for rows, charges in zip(self.day.revisions, self.charges, strict=True):
            moves += [(one.owner, -charge) for one, charge in zip(rows, charges, strict=True)]
        return totals(moves + [(owner, self.deposits[owner]) for owner in self.members])


def totals(pairs):
    found = Counter()
    for key, amount in pairs:
        found[key] += amount
    return found


def each(market, figure):
    return totals((account.id, figure(account)) for account in market.participants())


def play_auction(chain, it):
    stand = Stand(chain, fee=it.fee_terms, rules=COMMUNITY_2)
    for member in it.members.values():
        stand.register(1, 4 * member.limit_wh, member.may_sell)
    stand.fund(it.deposits)
    stand.open(it.terms)
    stand.offer(it.terms, it.signed.offers())
    assert each(stand.market, lambda account: account.locked) == it.locks

    slots = it.case.settled_slots
    if slots != 0:
        stand.settle(it.terms, it.signed.allow, it.signed.rate, slots)
    if slots is not None:
        chain.set_time(it.terms.settle_by + 1)
        assert void_day(stand.market, stand.keys.utility, it.terms.day).voided
    assert each(stand.market, lambda account: account.locked) == totals(
        (owner, slow.lock_after_auction(owner, it.signed.orders, it.trades, it.terms))
        for owner in it.members
    )
    return stand


def assert_all_three_agree(chain, it):
    stand = play_auction(chain, it)
    market, day, terms = stand.market, it.day, it.terms
    if it.case.read:
        stand.meter(terms, Readings.from_rows(day.readings))
    else:
        chain.set_time(terms.read_by + 1)
        close_day(market, stand.keys.utility, terms.day)
    assert market.day(terms.day).stage == Stage.CLOSED

    record, (result, metered) = stand.record(terms), day.by_numpy()
    for found in (result, record.result):
        assert (found.prices, list(found.trades.rows())) == (it.prices, it.trades)
    assert metered.prices == record.sharing_prices == it.shared_at
    assert list(metered.deviations.rows()) == list(record.deviations.rows()) == it.settled
    assert record.fees == it.fees

    standing = metered.deviations
    for rows, charges in zip(day.revisions, it.charges, strict=True):
        readings = Readings.from_rows(rows)
        corrected = correct_readings(standing, readings, result.trades, terms, day.limits_wh)
        standing, changes = corrected.deviations, day_record(stand.correct(terms, readings)).changes
        on_chain = {row[:2]: row[-1] for row in changes.rows()}
        assert corrected.charges.tolist() == [on_chain[one[:2]] for one in rows] == charges

    assert each(market, lambda account: account.free - account.debt) == it.balances()
    assert_money_is_conserved(market)
    assert_statements_and_bills_agree(market, it)


def assert_money_is_conserved(latest):
    """After every block. Each statement, too, gives its account as the contract has it."""
    history = list(latest.events())
    for block in range(latest.created_at, latest.chain.head().number + 1):
        market = latest.at(block)
        events = [event for event in history if event.log.block <= block]
        inside = sum(event.amount for event in events if isinstance(event, on.Deposited))
        accounts = [*market.participants(), market.account(UTILITY), market.account(OPERATOR)]
        owned = sum(account.free + account.locked + account.held for account in accounts)
        assert owned == inside == token_balance(market, market.address), block
        assert market.credits_owed() == sum(max(-account.debt, 0) for account in accounts), block
        for account in accounts[block % 3 :: 3]:
            stated = build_statement(market, events, account.id)
            for key in ("free", "locked", "held", "debt"):
                assert getattr(stated, key) == getattr(account, key), (block, account.id, key)
            assert stated.unbilled == account.membership.unbilled, (block, account.id)
    assert inside


def assert_statements_and_bills_agree(market, it):
    history, day = list(market.events()), it.terms.day
    assert (day + timedelta(days=5)).month == day.month, "the corrections are on the same bill"
    gains, lost, balances = it.gains(it.settled), it.lost_sharing(), it.balances()
    bills = bills_of(market, day)
    for owner in it.members:
        stated, bill = build_statement(market, history, owner).days[day], bills[owner]
        assert stated.outcome(owner).benefit == bill.saving == gains[owner]
        assert stated.lost_sharing.money == bill.lost_sharing == lost[owner]
        assert sum(bill.lines.values()) == bill.closing == balances[owner]
    debts = sum(account.debt for account in market.participants())
    assert build_statement(market, history, UTILITY).owed_by_members == debts


@pytest.fixture(scope="module")
def node():
    with running_anvil("--timestamp", GENESIS) as anvil:
        yield anvil


@pytest.mark.parametrize("case", CASES, ids=lambda case: f"seed {case.seed}")
def test_a_random_day_on_a_node(node, case):
    before = node.rpc("evm_snapshot")
    try:
        assert_all_three_agree(NodeChain(node.url), Expected(case))
    finally:
        node.rpc("evm_revert", before)


def test_a_random_day_on_the_embedded_chain(tmp_path, monkeypatch):
    # Small transactions, so that blocks end in the middle of a stage.
    monkeypatch.setattr("ledger.market.batches.TRANSACTION_GAS_CAP", 4_000_000)
    with embedded_chain(tmp_path) as chain:
        assert_all_three_agree(chain, Expected(Case(23)))


def test_the_days_hold_every_kind_of_case():
    seen = Counter()
    for it in map(Expected, CASES):
        day, position = it.day, slow.positions(it.trades)
        read = {one[:2] for one in day.readings}
        traded = [one for one in day.allowed if position[one.owner, one.slot]]
        levels = Counter((one.slot, one.side, one.limit) for one in traded)
        seen["a tie shared pro rata"] += sum(
            levels[one.slot, one.side, one.limit] > 1 and abs(position[one[:2]]) < one.wh
            for one in traded
        )
        seen["ATO"] += sum(one.limit == slow.ATO for one in traded)
        seen["capped"] += sum(one[:2] in day.cuts for one in traded)
        seen["traded and unread"] += sum(one[:2] not in read for one in traded)
        seen["supplied"] += sum(one[:2] not in read for one in day.revisions[0])
        seen["corrected twice"] += len(
            set.intersection(*({r[:2] for r in rows} for rows in day.revisions))
        )
        seen["sharing lost"] += len(+it.lost_sharing())
        seen["fee"] += len(+it.fees)
        seen["left in debt"] += len(-it.balances())
        for row in it.settled:
            period = slow.period_of(it.terms, row.slot)
            seen["closed"] += period.floor > period.cap
            seen["negative retail"] += period.retail < 0
            seen["shared at a negative feed-in"] += period.feed_in < 0 and row.shared != 0
            seen["ratio price"] += it.shared_at.get(row.slot) not in (None, period.reference)
            seen["shared on a voided day"] += it.case.settled_slots is not None and row.shared != 0
            seen["excessive"] += row.net != row.imported - row.exported
            seen["may not sell"] += row.net < 0 and not it.members[row.owner].may_sell
    assert min(seen.values()) >= 5, seen
