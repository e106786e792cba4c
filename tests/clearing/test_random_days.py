"""On random days, numpy agrees with the slow rules to the unit, and the four promises hold."""

import random
from collections import Counter
from dataclasses import replace

import pytest

from clearing.day import most_costs
from clearing.outcomes import benefits, outcomes, planned_benefits
from clearing.readings import correct_readings, day_fee, delivery_risks, lock_kept, sharing_proceeds
from clearing.sharing import shared_parts
from clearing.tables import Orders, Readings
from tests.clearing import slow_community as slow
from tests.clearing.community_days import random_day


class Played:
    def __init__(self, day):
        self.day, self.terms = day, day.terms
        self.result, self.metered = day.by_numpy()
        self.read = self.metered.deviations
        self.trades = [slow.Trade(*row) for row in self.result.trades.rows()]
        self.settled = [slow.Settled(*row) for row in self.read.rows()]
        self.position = slow.positions(self.trades)

    def paid(self, owner, slot):
        """For trades, less what they brought in."""
        return sum(
            one.buyer_pays * (one.buyer == owner) - one.seller_receives * (one.seller == owner)
            for one in self.trades
            if one.slot == slot
        )

    def gain(self, row):
        alone = slow.with_utility(slow.period_of(self.terms, row.slot), row.net)
        return alone - self.paid(row.owner, row.slot) - row.owed


@pytest.fixture(scope="module")
def days():
    return [Played(random_day(seed)) for seed in range(120)]


def by_owner(amounts):
    totals = {}
    for (owner, _), amount in amounts.items():
        totals[owner] = totals.get(owner, 0) + amount
    return totals


def test_the_days_hold_every_kind_of_case(days):
    seen = Counter()
    for it in days:
        ordered = {order[:2]: order.wh for order in it.day.allowed}
        short = [
            (one.slot, one.side, one.limit)
            for one in it.day.allowed
            if 0 < abs(it.position[one[:2]]) < ordered[one[:2]]
        ]
        seen["tie"] += len(short) - len(set(short))
        seen["ATO tie"] += sum(n > 1 for key, n in Counter(short).items() if key[2] == slow.ATO)
        seen["price of 0"] += list(it.result.prices.values()).count(0)
        seen["missing"] += len({*it.position} - {row[:2] for row in it.settled})
        differences = shared_parts(it.read, it.metered.prices, it.terms).difference
        for row, difference in zip(it.settled, differences.tolist(), strict=True):
            period = slow.period_of(it.terms, row.slot)
            seen["closed"] += period.floor > period.cap
            seen["negative retail"] += period.retail < 0
            seen["shared at a negative feed-in"] += period.feed_in < 0 and row.shared != 0
            seen["shared outside the window"] += (
                row.slot < it.terms.window_start and row.shared != 0
            )
            seen["excessive"] += row.net != row.imported - row.exported
            seen["bought back dearer"] += difference > 0 and row.shared > 0
            seen["sold back cheaper"] += difference > 0 and row.shared < 0
            seen["shares a purchase"] += row.shared < 0 and not it.day.members[row.owner].may_sell
    assert min(seen.values()) >= 10, seen


def test_the_auction_and_sharing_agree(days):
    for it in days:
        prices, trades = slow.trade(it.day.allowed, it.terms, it.day.rate)
        assert (it.result.prices, it.trades) == (prices, trades)
        expected = slow.settle(it.day.readings, prices, trades, it.terms, it.day.members)
        assert (it.metered.prices, it.settled) == expected


def test_a_voided_day_still_shares(days):
    for it in days[:20]:
        voided = Played(replace(it.day, orders=[]))
        expected = slow.settle(it.day.readings, {}, [], it.terms, it.day.members)
        assert (voided.metered.prices, voided.settled) == expected


def test_locks_and_fees_agree(days):
    for it in days:
        orders = it.day.orders
        locks = most_costs(Orders.from_rows(orders), it.terms).tolist()
        assert locks == [slow.lock(order, it.terms) for order in orders]
        risks, shared = delivery_risks(it.result.trades, it.terms), sharing_proceeds(it.read)
        for owner in it.day.members:
            sales = [one.seller_receives for one in it.trades if one.seller == owner]
            held = sum(max(0, amount) for amount in sales)
            left = sum(slow.lock(order, it.terms) for order in orders if order.owner == owner)
            left -= sum(one.buyer_pays for one in it.trades if one.buyer == owner)
            left += sum(sales) - held
            kept = lock_kept(left, risks.get(owner, 0), held)
            assert kept == slow.lock_after_auction(owner, orders, it.trades, it.terms)
            owed = sum(row.owed for row in it.settled if row.owner == owner)
            for share_bps, due in ((1_000, 2**80), (10_000, 2**80), (3_333, 7)):
                fee = day_fee(share_bps, due, held, shared.get(owner, 0), owed)
                assert fee == slow.fee(owner, it.trades, it.settled, share_bps, due)


def test_benefits_agree(days):
    for it in days:
        trades, terms = it.result.trades, it.terms
        assert benefits(trades, it.read, terms) == by_owner(
            slow.benefits(it.trades, it.settled, terms)
        )
        planned = by_owner(slow.benefits(it.trades, [], terms))
        assert planned_benefits(trades, terms) == planned
        for owner, outcome in outcomes(Orders.from_rows(it.day.allowed), trades, terms).items():
            assert outcome.benefit == planned.get(owner, 0)


def test_corrections_agree_and_leave_every_benefit_as_it_was(days):
    for it in days:
        day, trades, standing = it.day, it.result.trades, it.read
        expected = slow.correct(day.revisions, it.settled, it.trades, it.terms, day.members)
        for rows, charges in zip(day.revisions, expected, strict=True):
            readings = Readings.from_rows(rows)
            corrected = correct_readings(standing, readings, trades, it.terms, day.limits_wh)
            assert corrected.charges.tolist() == charges
            owed_before, standing = sum(standing.owed.tolist()), corrected.deviations
            assert sum(standing.owed.tolist()) == owed_before + sum(charges)
            assert set(rows) <= {row[:4] for row in standing.rows()}
        before, after = (Counter(benefits(trades, read, it.terms)) for read in (it.read, standing))
        assert before == after


def test_who_orders_nothing_or_delivers_what_it_traded_never_loses(days):
    kept = [(it, row) for it in days for row in it.settled if it.position[row[:2]] in (0, row.net)]
    assert min(it.gain(row) for it, row in kept) == 0
    assert sum(it.gain(row) > 0 for it, row in kept) > 1_000


def test_an_empty_meter_never_gains_from_a_trade_and_its_lock_covers_the_loss(days):
    losses = 0
    for it in days:
        orders = {order[:2]: order for order in it.day.allowed}
        for row in it.settled:
            if row.net == 0 and it.position[row[:2]]:
                locked = most_costs(Orders.from_rows([orders[row[:2]]]), it.terms)[0]
                assert 0 <= -it.gain(row) <= locked
                losses += it.gain(row) < 0
    assert losses > 100


def test_what_stays_locked_and_held_covers_a_day_of_empty_meters(days):
    for it in days[:40]:
        for owner in {one.seller for one in it.trades}:
            others = [one for one in it.day.readings if one.owner != owner]
            empty = [slow.Reading(owner, slot, 0, 0) for slot in it.result.prices]
            read = replace(it.day, readings=others + empty).by_numpy()[1].deviations
            held = sum(max(0, one.seller_receives) for one in it.trades if one.seller == owner)
            kept = slow.lock_after_auction(owner, it.day.orders, it.trades, it.terms)
            assert sum(read.owed[read.participant == owner].tolist()) <= kept + held


def test_the_utility_settles_only_the_feeders_net_flow(days):
    checked = 0
    for it in days:
        parts = shared_parts(it.read, it.metered.prices, it.terms)
        for slot in set(it.read.slot.tolist()):
            period = slow.period_of(it.terms, slot)
            rows = [row for row in it.settled if row.slot == slot]
            free = all(row.net >= 0 or it.day.members[row.owner].may_sell for row in rows)
            if period.floor > period.cap or len(rows) < len(it.day.members) or not free:
                continue
            own = parts.take(it.read.slot == slot)
            wheeling = sum(max(row.shared, 0) for row in rows) * period.sharing_rate
            assert (sum(own.energy.tolist()), sum(own.wheeling.tolist())) == (0, wheeling)
            assert own.difference.min() >= 0
            due = slow.with_utility(period, sum(row.net for row in rows))
            assert sum(row.owed for row in rows) == due + wheeling + sum(own.difference.tolist())
            checked += 1
    assert checked > 200


def test_the_order_of_offers_and_of_readings_changes_nothing(days):
    dice = random.Random(0)
    for it in days:
        orders, readings = (
            dice.sample(rows, len(rows)) for rows in (it.day.orders, it.day.readings)
        )
        again = Played(replace(it.day, orders=orders, readings=readings))
        assert (again.result, again.metered.prices) == (it.result, it.metered.prices)
        assert sorted(again.settled) == sorted(it.settled)
        assert [row[:4] for row in again.settled] == readings
