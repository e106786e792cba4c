"""Under rules that restate, numpy agrees with the slow rules, and the promises hold."""

from collections import Counter
from dataclasses import replace
from datetime import timedelta

import pytest

from clearing.charges import STANDING_CHARGE, reading_charges
from clearing.day import DayResult
from clearing.errors import InputError
from clearing.outcomes import benefits
from clearing.postings import fee_paid, overlaid, settle_posting
from clearing.rules import COMMUNITY_2, COMMUNITY_3
from clearing.tables import MarkedReadings, Readings, Rights, Trades
from clearing.units import sum_by
from tests.clearing import slow_community as slow
from tests.clearing.community_days import USUAL, random_day

TERMS = replace(USUAL, rules=COMMUNITY_3, standing_charge=300_000_001)
NO_AUCTION = DayResult({}, Trades.from_rows([]))


def everyone(count):
    return Rights.from_rows((owner, 10_000, 1, 1) for owner in range(1, count + 1))


@pytest.fixture(scope="module")
def days():
    """Each day with its auction and its posting. Member 8 never bids."""
    played = []
    for seed in range(60):
        day = random_day(seed, replace(TERMS, day=TERMS.day + timedelta(days=seed)))
        day = replace(day, orders=[order for order in day.orders if order.owner != 8])
        rights = Rights.from_rows(
            (owner, *member, member.may_sell or owner == 1) for owner, member in day.members.items()
        )
        result, metered = day.by_numpy()
        posted = settle_posting(Readings.from_rows(day.readings[::-1]), result, day.terms, rights)
        played.append((day, result, metered.prices, posted))
    return played


def test_charges_and_gains_agree_with_the_slow_rules(days):
    for day, result, prices, posted in days:
        trades = [slow.Trade(*row) for row in result.trades.rows()]
        _, settled = slow.settle(day.readings, result.prices, trades, day.terms, day.members)
        assert [row[:9] for row in posted.rows()] == settled
        assert posted.gain.tolist() == [
            slow.gain(one, settled, trades, day.terms)
            if day.members[one.owner].may_sell or one.owner == 1
            else 0
            for one in settled
        ]
        kinds = reading_charges(posted, prices, day.terms)
        assert set(kinds[STANDING_CHARGE].owed.tolist()) == {3_125_000}
        listed = sum(sum(kind.owed.tolist()) for kind in kinds.values())
        assert listed == sum(one.owed + 3_125_000 for one in settled)


def test_one_who_does_not_bid_never_loses_even_if_the_fee_takes_all_its_gain(days):
    paying = 0
    for day, result, _, posted in days:
        assert (posted.gain >= 0).all()
        benefit = benefits(result.trades, posted, day.terms)[8]
        gain = sum_by(posted.participant, posted.gain)[8]
        assert gain == benefit * day.members[8].may_sell
        assert benefit >= fee_paid(gain, 2**90, 10_000)
        paying += gain > 0
    assert paying > 20


def test_a_meter_that_shows_nothing_gains_nothing_from_a_trade(days):
    idle = 0
    for day, result, _, posted in days:
        for slot in set(result.trades.slot.tolist()):
            read = posted.take(posted.slot == slot)
            gained = benefits(result.trades.take(result.trades.slot == slot), read, day.terms)
            for owner in read.participant[(read.net_wh == 0) & (read.deviation_wh != 0)].tolist():
                assert gained[owner] <= 0
                idle += 1
    assert idle > 100


@pytest.mark.parametrize(
    ("rules", "least", "most"), [(COMMUNITY_2, 0, 960), (COMMUNITY_3, 314, 326)], ids=["2", "3"]
)
def test_the_odd_watt_hour_falls_evenly(rules, least, most):
    """Three homes want 1 Wh each of the 1 Wh that a fourth can spare, for 960 slots."""
    rows = [(owner, slot, owner < 4, owner == 4) for slot in range(96) for owner in range(1, 5)]
    taken = Counter()
    for later in range(10):
        terms = replace(TERMS, rules=rules, day=TERMS.day + timedelta(days=later))
        posted = settle_posting(Readings.from_rows(rows), NO_AUCTION, terms, everyone(4))
        taken.update(sum_by(posted.participant, posted.shared_wh))
    assert taken.pop(4) == -960 and taken.total() == 960
    assert least <= min(taken.values()) and max(taken.values()) <= most
    assert (max(taken.values()) == 960) == (rules == COMMUNITY_2)


@pytest.mark.parametrize(
    ("rows", "cause"),
    [
        ([(3, 0, 1, 0)], "participant 3 is not a member on 2027-01-04"),
        ([(2, 5, 1, 0), (1, 5, 1, 0), (2, 5, 2, 0)], "participant 2 has two readings for slot 5"),
    ],
)
def test_readings_that_no_contract_would_take_are_refused(rows, cause):
    with pytest.raises(InputError, match=cause):
        settle_posting(Readings.from_rows(rows), NO_AUCTION, TERMS, everyone(2))


def test_a_real_reading_replaces_an_estimate_and_leaves_the_others():
    standing = MarkedReadings.from_rows([(1, 0, 5, 0, 1), (2, 0, 6, 0, 1)])
    merged = overlaid(standing, Readings.from_rows([(1, 0, 7, 0), (1, 1, 8, 0)]))
    posted = settle_posting(merged, NO_AUCTION, TERMS, everyone(2))
    assert (posted.import_wh.tolist(), posted.estimated.tolist()) == ([7, 6, 8], [0, 1, 0])
