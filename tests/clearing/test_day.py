from dataclasses import replace
from datetime import date

import numpy as np
import pytest

from clearing.day import DayResult, charge_pairs, most_costs, pair_at_reference, pair_day
from clearing.errors import InputError
from clearing.offers import REFERENCE, Bidding, bid
from clearing.outcomes import Outcome, efficiency, ideal_efficiency, outcomes
from clearing.readings import settle_readings
from clearing.rules import RULES
from clearing.slots import day_slots
from clearing.tables import ATO, BUY, SELL, Orders, Readings
from clearing.terms import Period, Terms
from clearing.units import ENERGY_PLACES, MAX_PRICE, MAX_WH, parse_fixed, sum_by
from oracle.settings.rates import TimeOfUse
from oracle.settings.settings import Settings

TERMS = Terms(
    *(date(2027, 1, 4), 0, 0, 0, 0, 96, 96, 0, 96),
    max_rate=7,
    buyer_share_bps=5_000,
    pricing="uniform",
    periods=(
        Period(0, cap=60, reference=35, retail=60, floor=10, feed_in=10),
        Period(40, 90, 50, 90, 10, 10),
    ),
)
# Slot 0 clears 3 Wh at 20, where the imbalance is least. Slot 40 has no seller.
ORDERS = Orders.from_rows(
    [(0, 0, BUY, 3, 40), (0, 40, BUY, 5, ATO), (1, 0, SELL, 4, 20), (2, 0, SELL, 1, 40)]
)


def traded(terms=TERMS, rate=7):
    pairs = pair_day(ORDERS, terms)[1]
    return charge_pairs(pairs, np.full(len(pairs), rate), terms)


def test_the_buyer_bears_the_odd_unit_of_wheeling():
    assert pair_day(ORDERS, TERMS)[0] == {0: 20, 40: None}
    assert list(traded().rows()) == [(0, 0, 1, 3, 60 + 11, 60 - 10, 21)]


def test_pay_as_bid_uses_each_side_its_own_limit():
    trades = traded(replace(TERMS, pricing="pay-as-bid"), rate=0)
    assert list(trades.rows()) == [(0, 0, 1, 3, 120, 60, 0)]


def test_the_largest_trade_does_not_overflow():
    orders = Orders.from_rows([(0, 0, BUY, MAX_WH, MAX_PRICE), (1, 0, SELL, MAX_WH, MAX_PRICE)])
    terms = replace(TERMS, buyer_share_bps=1)
    trades = charge_pairs(pair_day(orders, terms)[1], np.array([MAX_PRICE]), terms)
    value = MAX_WH * MAX_PRICE
    assert trades.seller_receives.tolist() == [value - value * 9_999 // 10_000]


def test_a_lock_covers_the_limit_or_the_slots_cap_and_the_worst_wheeling():
    assert most_costs(ORDERS, TERMS).tolist() == [3 * (40 + 4), 5 * (90 + 4), 0, 0]
    assert most_costs(ORDERS, replace(TERMS, max_rate=50)).tolist()[2] == 4 * (25 - 20)


def test_benefit_is_against_trading_everything_with_the_utility():
    found = outcomes(ORDERS, traded(), TERMS)
    assert found[0] == Outcome(3, 0, 71, 0, 5, 0, 5 * 90, 0, benefit=3 * 60 - 71)
    assert found[1] == Outcome(0, 3, 0, 50, 0, 1, 0, 10, benefit=50 - 3 * 10)
    assert found[2].benefit == 0


def test_efficiency():
    found, ideal = efficiency(ORDERS, traded()), ideal_efficiency(ORDERS)
    assert (found.bought, found.sold) == (3 / 8, 3 / 5)
    assert found.cleared == pytest.approx((3 / 8 + 3 / 4 + 0) / 3)
    assert ideal.cleared == pytest.approx((3 / 8 + 3 / 5 + 3 / 5) / 3)


def test_deviations_are_charged_at_retail_and_credited_at_feed_in():
    readings = Readings.from_rows([(0, 0, 1, 0), (1, 0, 0, 1), (0, 40, 5, 0)])
    read = settle_readings(readings, DayResult({0: 20}, traded()), TERMS).deviations
    assert (read.deviation_wh.tolist(), read.owed.tolist()) == ([-2, 2, 5], [-20, 120, 450])


def test_totals_are_exact_past_64_bits():
    values = np.array([2**62, 2**62, 2**62, -5])
    assert sum_by(np.array([7, 7, 7, 1]), values) == {1: -5, 7: 3 * 2**62}


@pytest.mark.parametrize("text", ["1.0005", "-1", "inf", "nan", "x", "1e400", "16777.216"])
def test_energy_is_never_rounded_or_guessed(text):
    with pytest.raises(InputError):
        parse_fixed(text, ENERGY_PLACES, MAX_WH)


def test_clock_changes():
    spring = day_slots(date(2027, 3, 28), "Europe/Zurich")
    autumn = day_slots(date(2027, 10, 31), "Europe/Zurich")
    assert (len(spring), spring.labels[7:9], spring.clock_change) == (92, ("01:45", "03:00"), 8)
    assert (len(autumn), autumn.index("02:15+01:00"), autumn.clock_change) == (100, 13, 12)
    with pytest.raises(InputError, match="occurs twice"):
        autumn.index("02:15")
    with pytest.raises(InputError, match="no 15-minute slot"):
        spring.index("02:15")


@pytest.mark.parametrize("rules", ["study", "community"])
@pytest.mark.parametrize(("people", "most_wh"), [(1, 9), (2, 2), (9, 3), (30, 900), (30, MAX_WH)])
def test_it_gives_what_the_auction_gives(rules, people, most_wh):
    terms = Settings(rules=RULES[rules], time_of_use=TimeOfUse()).terms(date(2027, 3, 1))
    if rules == "study" and people % 2:
        terms = replace(terms, pricing="pay-as-bid")
    nets = np.random.default_rng(people).integers(-most_wh, most_wh + 1, (people, 96))
    orders = bid(nets, terms, Bidding(people, REFERENCE, REFERENCE))
    prices, pairs = pair_at_reference(orders, terms)
    assert (prices, pairs) == pair_day(orders, terms)
    assert pairs.wh.sum() == np.minimum(nets.clip(0).sum(0), (-nets).clip(0).sum(0)).sum()
