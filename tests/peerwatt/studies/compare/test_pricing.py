import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from pytest import approx

from peerwatt.studies.compare.pricing import (
    Meters,
    Prices,
    bills,
    multi_level_prices,
    ratio_prices,
    shared_prices,
    single_stage_prices,
    utility_bill,
)

pytestmark = pytest.mark.filterwarnings("error")
SLOTS = 3


def flat(buy, sell, slots=1):
    return Prices(np.full(slots, float(buy)), np.full(slots, float(sell)))


def meters_of(net):
    net = np.array(net, dtype=float)
    return Meters(np.maximum(net, 0), np.maximum(-net, 0))


@st.composite
def communities(draw):
    def thousandths(shape, most):
        return draw(arrays(np.int64, shape, elements=st.just(0) | st.integers(0, most))) / 1000

    members = draw(st.integers(1, 6))
    meters = Meters(thousandths((members, SLOTS), 9000), thousandths((members, SLOTS), 9000))
    feed_in = thousandths(SLOTS, 3000)
    microgrid = draw(arrays(np.int64, members, elements=st.integers(0, 2)))
    return meters, microgrid, Prices(feed_in + thousandths(SLOTS, 5000), feed_in)


def assert_nested(inner, outer):
    ladder = np.broadcast_arrays(outer.sell, inner.sell, inner.buy, outer.buy)
    assert (np.diff(ladder, axis=0) >= -1e-12).all()


@given(communities())
def test_prices_stay_between_feed_in_and_retail_at_every_level(community):
    meters, microgrid, grid = community
    upper = single_stage_prices(meters, microgrid, grid)
    assert_nested(upper, grid)
    assert_nested(multi_level_prices(meters, microgrid, grid), upper)


@given(communities())
def test_bills_add_up_to_the_utilitys(community):
    meters, microgrid, grid = community
    net = (meters.imports - meters.exports).sum(axis=0)
    owed = sum(kwh * (grid.buy if kwh > 0 else grid.sell)[slot] for slot, kwh in enumerate(net))
    assert utility_bill(meters, grid) == approx(owed, abs=1e-9)
    for prices in (shared_prices(meters, grid), multi_level_prices(meters, microgrid, grid)):
        assert bills(meters, prices).sum() == approx(owed, abs=1e-9)


@given(communities())
def test_ratio_pricing_leaves_nobody_worse_off(community):
    meters, microgrid, grid = community
    for scheme in (single_stage_prices, multi_level_prices):
        assert (bills(meters, scheme(meters, microgrid, grid)) <= bills(meters, grid) + 1e-9).all()


@pytest.mark.parametrize(
    ("surplus", "deficit", "grid", "expected"),
    [
        (0, 0, (7, 2.71), (2.71, 2.71)),
        (3, 0, (7, 2.71), (2.71, 2.71)),
        (3, 2, (7, 2.71), (2.71, 2.71)),
        (0, 2, (7, 2.71), (7, 7)),
        (1, 2, (7, 2.71), (5.453656, 3.907312)),
        (0, 2, (7, 0), (7, 7)),
        (1, 2, (7, 0), (3.5, 0)),
        (1, 2, (0, 0), (0, 0)),
    ],
)
def test_the_ratio_rule_and_its_edges(surplus, deficit, grid, expected):
    prices = ratio_prices(np.array([float(surplus)]), np.array([float(deficit)]), flat(*grid))
    assert (prices.buy[0], prices.sell[0]) == approx(expected)


def test_two_microgrids_by_hand():
    # The first lacks 4 and the second spares 2, so above them x = 1/2: sell 3, buy 4.5.
    meters, microgrid = meters_of([[8], [-4], [-3], [1]]), np.array([0, 0, 1, 1])
    single = bills(meters, single_stage_prices(meters, microgrid, flat(6, 2)))
    assert single == approx([36, -12, -9, 4.5])
    assert single.sum() - utility_bill(meters, flat(6, 2)) == approx(5 * 1.5)
    # Inside the first x = 1/2 again: sell 3.6, buy 4.05. The second trades at 3.
    multi = bills(meters, multi_level_prices(meters, microgrid, flat(6, 2)))
    assert multi == approx([32.4, -14.4, -9, 3])


def test_bill_sharing_can_leave_an_exporter_worse_off():
    meters, grid = meters_of([[4, 2], [-1, -5]]), flat(7, 2.71, 2)
    assert bills(meters, shared_prices(meters, grid)) == approx([3 * 7, -3 * 2.71])
    assert bills(meters, grid) == approx([6 * 7, -6 * 2.71])


def test_idle_meters_owe_nothing():
    meters, grid = meters_of([[0], [0]]), flat(7, 2.71)
    for prices in (shared_prices(meters, grid), multi_level_prices(meters, np.arange(2), grid)):
        assert bills(meters, prices).tolist() == [0, 0]
