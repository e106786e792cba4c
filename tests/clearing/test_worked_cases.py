"""The community rules' worked cases, with figures from docs/community.md."""

from dataclasses import replace
from decimal import Decimal

import numpy as np
import pytest

from clearing.day import DayResult, charge_pairs, most_costs, pair_day
from clearing.levels import priority_order
from clearing.offers import Bidding, bid, worse_than_utility
from clearing.outcomes import benefits, planned_benefits
from clearing.readings import correct_readings, settle_readings
from clearing.rules import STUDY
from clearing.sharing import shared_parts
from clearing.tables import ATO, BUY, SELL, Orders, Readings
from clearing.terms import Period
from clearing.units import (
    MAX_PRICE,
    MAX_WH,
    format_money,
    format_price,
    pro_rata,
    running_shares,
    sum_by,
)
from tests.clearing import slow_community as slow
from tests.clearing.community_days import USUAL

CLOSED = Period(1, cap=-29_000, reference=0, retail=70_000, floor=249_000, feed_in=150_000)


def book(*orders):
    """From (side, kWh, limit), with the participants numbered in turn."""
    return Orders.from_rows(
        (who, 0, side, round(kwh * 1_000), limit if limit == ATO else int(Decimal(limit) * 10**6))
        for who, (side, kwh, limit) in enumerate(orders)
    )


def play(orders, nets, terms=USUAL, **connections):
    prices, pairs = pair_day(orders, terms)
    result = DayResult(prices, charge_pairs(pairs, np.full(len(pairs), terms.max_rate), terms))
    readings = Readings.from_rows((who, 0, max(wh, 0), max(-wh, 0)) for who, wh in enumerate(nets))
    return result, settle_readings(readings, result, terms, **connections)


def gains(result, metered, terms=USUAL):
    return list(map(format_money, benefits(result.trades, metered.deviations, terms).values()))


@pytest.mark.parametrize(
    ("orders", "price", "fills"),
    [
        ([(BUY, 2, "5"), (SELL, 2, "2")], "3.7391", [2_000, 2_000]),
        ([(BUY, 1, "5"), (BUY, 1, "3"), (SELL, 1.5, "2")], "3", [1_000, 500, 1_500]),
        ([(BUY, 2, "4"), *[(SELL, 1, "3")] * 5], "3", [2_000, *[400] * 5]),
        ([(BUY, 10, ATO), (SELL, 20, ATO)], "1.779", [10_000, 10_000]),
        ([(BUY, 10, ATO), (SELL, 20, ATO), (BUY, 0.001, "5.6992")], "1.779", [10_000, 10_001, 1]),
        # ATO is a level of its own, ahead of a limit at the cap.
        ([(BUY, 1, "5.6992"), (BUY, 1, ATO), (SELL, 1.2, "2")], "5.6992", [200, 1_000, 1_200]),
        # A buy that does not trade at all still holds the price up.
        ([(BUY, 1, "5"), (BUY, 1, "4.5"), (SELL, 1, "2")], "4.5", [1_000, 1_000]),
    ],
)
def test_a_book(orders, price, fills):
    prices, pairs = pair_day(book(*orders), USUAL)
    assert format_price(prices[0]) == price
    filled = sum_by(np.concatenate([pairs.buyer, pairs.seller]), np.tile(pairs.wh, 2))
    assert list(filled.values()) == fills


def test_a_price_of_zero_is_a_price():
    terms = replace(USUAL, periods=(Period(0, 200, 100, 300, floor=0, feed_in=-500),))
    prices, pairs = pair_day(book((BUY, 1, ATO), (SELL, 2, ATO)), terms)
    assert (prices, pairs.wh.tolist()) == ({0: 0}, [1_000])


def test_priority_goes_by_level_and_then_by_number():
    side, price = np.array([SELL, BUY, BUY, SELL, BUY, SELL]), np.array([5, 7, 7, ATO, 9, 5])
    queue = priority_order(side, price, participant=np.array([8, 6, 2, 9, 7, 3]))
    assert queue.tolist() == [4, 2, 1, 3, 5, 0]


def test_locks_cover_a_meter_that_shows_nothing():
    orders = book((SELL, 1, "5"), (SELL, 1, ATO), (BUY, 1, "3"))
    assert list(map(format_money, most_costs(orders, USUAL))) == ["0.8972", "4.1182", "3.099"]
    negative = replace(USUAL, periods=(replace(USUAL.periods[0], feed_in=-500_000),))
    assert format_money(most_costs(orders, negative)[2]) == "3.599"


def test_sharing_with_no_orders():
    result, metered = play(book(), [3_000, 1_000, -2_000])
    assert (metered.deviations.shared_wh.tolist(), metered.prices) == (
        [1_500, 500, -2_000],
        {0: 3_739_100},
    )
    assert gains(result, metered) == ["2.94015", "0.98005", "3.9202"]
    assert shared_parts(metered.deviations, metered.prices, USUAL).wheeling.sum() == 396_000_000
    ratio = replace(USUAL, sharing_price="ratio")
    assert play(book(), [3_000, 1_000, -2_000], ratio)[1].prices == {0: 2_711_582}


def test_a_trade_that_neither_side_delivers_is_shared_back():
    orders, study = book((SELL, 2, ATO), (BUY, 2, ATO)), replace(USUAL, rules=STUDY)
    result, metered = play(orders, [-500, 500])
    assert metered.deviations.shared_wh.tolist() == [1_500, -1_500]
    assert gains(result, metered) == ["0.68305", "0.68305"]
    assert gains(*play(orders, [-500, 500], study), study) == ["-2.2571", "-2.2571"]
    assert planned_benefits(result.trades, USUAL) == {0: 3_920_200_000, 1: 3_920_200_000}


def test_a_seller_with_nothing_to_sell_buys_back_at_the_auctions_price():
    result, metered = play(book((SELL, 2, "5"), (BUY, 2, ATO)), [0, 2_000, -10_000])
    assert gains(result, metered) == ["-0.396", "1.3984", "3.9202"]
    parts = shared_parts(metered.deviations, metered.prices, USUAL)
    assert list(map(format_money, parts.difference)) == ["2.5218", "0", "0"]


def test_a_net_is_settled_up_to_the_limit_and_only_a_seller_shares_its_export():
    connections = {"limits_wh": np.full(3, 1_000), "may_sell": np.array([False, False, True])}
    read = play(book(), [1_001, -800, -300], **connections)[1].deviations
    assert (read.import_wh[0], read.net_wh[0]) == (1_001, 1_000)
    assert read.shared_wh.tolist() == [300, 0, -300]
    assert format_money(read.owed[1]) == "-1.344"


def test_a_correction_is_settled_with_the_utility_alone():
    result, metered = play(book((SELL, 2, ATO), (BUY, 2, ATO)), [-2_000])
    late = Readings.from_rows([(1, 0, 2_500, 0), (0, 0, 1_000, 0)])
    corrected = correct_readings(metered.deviations, late, result.trades, USUAL)
    assert list(map(format_money, corrected.charges)) == ["2.8991", "9.1582"]
    assert corrected.deviations.deviation_wh.tolist() == [3_000, 500]


def test_shares_are_exact_where_the_product_outgrows_64_bits():
    dice = np.random.default_rng(1)
    for bits in (20, 33, 44, 54):
        total = int(dice.integers(2 ** (bits - 1), 2**bits))
        running = np.append(dice.integers(0, total, 500), [0, total - 1, total])
        for volume in (1, total - 1, total, int(dice.integers(total))):
            exact = [one * volume // total for one in running.tolist()]
            assert running_shares(running, volume, total).tolist() == exact


def test_a_group_with_no_rows_leaves_the_others_alone():
    shares = pro_rata(np.array([1, 1, 1, 5, 5]), np.array([0, 0, 0, 2, 2]), np.array([2, 0, 3]))
    assert shares.tolist() == [0, 1, 1, 1, 2]


def test_the_largest_slot_is_exact():
    period = Period(0, MAX_PRICE - 1, 5, MAX_PRICE, MAX_PRICE // 3, feed_in=-MAX_PRICE)
    terms = replace(USUAL, max_rate=0, sharing_price="ratio", periods=(period,))
    nets = [MAX_WH - who if who % 3 else who - MAX_WH for who in range(1_200)]
    metered = play(book(), nets, terms)[1]
    readings = [slow.Reading(*row[:4]) for row in metered.deviations.rows()]
    members = dict.fromkeys(range(1_200), slow.Member(MAX_WH, True))
    expected = slow.settle(readings, {}, [], terms, members)
    assert (metered.prices, list(metered.deviations.rows())) == expected


def test_bids_keep_to_each_slots_band_and_out_of_closed_slots():
    dearer = Period(2, 5_699_200, 5_000_000, 5_798_200, floor=4_099_000, feed_in=4_000_000)
    terms = replace(USUAL, periods=(*USUAL.periods, CLOSED, dearer))
    net = np.zeros((1, 96), dtype=np.int64)
    net[0, :3] = -100
    orders = bid(net, terms, Bidding(sell_limit=2_000_000))
    assert (orders.slot.tolist(), orders.price.tolist()) == ([0, 2], [2_000_000, 4_099_000])
    assert worse_than_utility(orders, terms, ["00:00", "00:15", "00:30"]) == []
