"""Each method on a feeder of 1 km, whose cost-recovery rate is 1 per kWh.

    0 --100 m-- 1 --200 m-- 2 --300 m-- 3
                 \\--400 m-- 4

Three trades, of 5 kWh in all, owe 5. By length the lines bear 0.5, 1, 1.5 and 2 of it.
"""

from dataclasses import replace
from datetime import date

import numpy as np
import pandapower
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

from clearing.day import Pairs
from clearing.errors import InputError
from clearing.tables import Orders
from oracle.grid.background import Background
from oracle.grid.builtin import builtin_feeder
from oracle.settings.rates import METHODS
from oracle.settings.settings import Settings
from oracle.wheeling.network import Network
from oracle.wheeling.rates import Site, wheeling_rates
from tests.oracle.feeders import DAY, feeder_of, network, trading

LINES = [(0, 1, 100), (1, 2, 200), (2, 3, 300), (1, 4, 400)]
POINTS = [(0, 0), (100, 0), (300, 0), (100, 150), (100, -150)]
TRADES = [(3, 1, 1000), (2, 4, 3000), (1, 2, 1000)]
COST = {"base": 36_500, "years": 1, "wacc_percent": 0, "upkeep_percent": 0, "load_kwh_per_day": 100}
RADIAL = feeder_of(network(LINES, POINTS))
RING = feeder_of(network([(0, 1, 100), (1, 2, 300), (2, 0, 400)]))


def rates(method, pairs, site, **keys):
    settings = Settings.from_dict({"wheeling": method, "cost": COST} | keys)
    return (wheeling_rates(settings, settings.terms(DAY), pairs, site) / 1e6).tolist()


def to_the_unit(expected):
    return approx(expected, abs=0.51e-6)


@pytest.mark.parametrize(
    ("method", "expected"),
    [
        ("cost-recovery", [1, 1, 1]),
        ("contract-path", [1 / 5 + 1.5 / 1, 1 / 5 + 2 / 3, 1 / 5]),
        # Paths of 0.5, 0.6 and 0.2 km make 2.5 kWh·km.
        ("distance-mw-mile", [1, 1.2, 0.4]),
        # Straight lines of 150, 250 and 200 m make 1,100 kWh·m.
        ("straight-mw-mile", [5 * 150 / 1100, 5 * 250 / 1100, 5 * 200 / 1100]),
        ("flow-mw-mile", [1.7, 1 / 5 + 2 / 3, 0.2]),
        # The feeder costs 100 a day, and a full line carries 2,400 kWh in one.
        ("contract-path-by-rating", [0.5 / 24, 0.6 / 24, 0.2 / 24]),
        ("flow-mw-mile-by-rating", [0.5 / 24, 0.6 / 24, 0.2 / 24]),
        # 2·R·P ÷ V² is 0, -1.2%, -1.8% and 2.4% at buses 1 to 4. The third trade cuts losses.
        ("marginal", [4 * 0.018, 4 * 0.036, 0]),
    ],
)
def test_each_method_by_hand(method, expected):
    assert rates(method, *trading(RADIAL, TRADES)) == to_the_unit(expected)


def test_free_counterflow_leaves_the_line_to_the_others():
    found = rates("flow-mw-mile", *trading(RADIAL, TRADES), counterflow="free")
    assert found == to_the_unit([1 / 4 + 1.5, 1 / 4 + 2 / 3, 0])


def test_background_load_decides_what_is_counterflow():
    pairs, site = trading(RADIAL, TRADES)
    watts = np.full((96, 1), 20_000)
    site = replace(site, background=Background((2,), watts, 0 * watts))
    found = rates("flow-mw-mile", pairs, site, counterflow="free")
    assert found == to_the_unit([1.5, 2 / 3, 1])


def test_in_a_ring_the_contract_takes_one_way_and_the_flow_both():
    day = trading(RING, [(1, 2, 1000)])
    assert rates("contract-path", *day) == to_the_unit([3 / 8])
    assert rates("flow-mw-mile", *day) == to_the_unit([1])
    # 5/8 of the power goes 300 m, and the rest 500 m the other way.
    expected = (5 / 8 * 3 / 8 + 3 / 8 * 5 / 8) / 24
    assert rates("flow-mw-mile-by-rating", *day) == to_the_unit([expected])


def test_a_closed_switch_joins_two_buses_at_no_cost():
    net = network(LINES)
    pandapower.create_switch(net, 3, pandapower.create_bus(net, 0.4), "b")
    for method in ("contract-path", "flow-mw-mile", "marginal"):
        moved = rates(method, *trading(feeder_of(net), [(5, 1, 1000), *TRADES[1:]]))
        assert moved == rates(method, *trading(RADIAL, TRADES))


def test_straight_distance_in_degrees_and_without_coordinates():
    # At 60° north, a degree east is half as long as a degree north.
    degrees = [(10 + 2 * x / 111_000, 60 + y / 111_000) for x, y in POINTS]
    found = rates("straight-mw-mile", *trading(feeder_of(network(LINES, degrees)), TRADES))
    assert found == approx(rates("straight-mw-mile", *trading(RADIAL, TRADES)), rel=1e-4)
    unplaced = trading(feeder_of(network(LINES)), TRADES)
    assert rates("straight-mw-mile", *unplaced) == to_the_unit([1, 1.2, 0.4])


def test_the_study_method_takes_the_load_from_the_feeder_and_the_buyers():
    net = network(LINES)
    pandapower.create_load(net, 4, (29.03 - 7.76) / 1000)
    day = trading(feeder_of(net), [(3, 1, 940), (2, 4, 1000)])
    with_fee, without = (rates("study", *day, cost={}, connection_fee=fee) for fee in (0, 8500))
    assert [round(rate, 3) for rate in with_fee] == [0.212, 0.212]
    # 8,500 over ten years of 7.76 kW, discounted: 4/3 × 8,500 × 0.797 ÷ (7.76 × 316,970).
    assert with_fee[0] - without[0] == approx(0.00367, abs=1e-5)


def test_marginal_losses_agree_with_an_ac_flow():
    feeder = builtin_feeder()
    net = pandapower.from_json_string(feeder.document.decode())
    probe = pandapower.create_load(net, 1, 0)

    def lost_kw(bus, kw):
        net.load.loc[probe, ["bus", "p_mw"]] = bus, kw / 1000
        pandapower.runpp(net, numba=False)
        return 1000 * (net.res_line.pl_mw.sum() + net.res_trafo.pl_mw.sum())

    found = Network(feeder).marginal_losses(feeder.own_load.real)
    for bus in (1, 14, 34):
        # Losses and the drop in voltage, which the linear model leaves out, add a few percent.
        assert found[bus] == approx((lost_kw(bus, 0.1) - lost_kw(bus, -0.1)) / 0.2, rel=0.08)


SOME_TRADES = st.lists(
    st.tuples(st.integers(0, 4), st.integers(0, 4), st.integers(1, 50_000)), min_size=1, max_size=6
)


@given(trades=SOME_TRADES, method=st.sampled_from(METHODS), free=st.booleans())
def test_no_method_fails_or_leaves_the_band(trades, method, free):
    found = rates(method, *trading(RADIAL, trades), counterflow="free" if free else "charged")
    assert all(0 <= rate <= 4 for rate in found)


@given(trades=SOME_TRADES)
def test_the_whole_cost_is_recovered_where_the_formula_says_so(trades):
    def unrecovered(method, trades):
        found = rates(method, *trading(RADIAL, trades), max_wheeling=4000)
        return 1 - np.average(found, weights=[wh for *_, wh in trades])

    for method in ("cost-recovery", "distance-mw-mile", "straight-mw-mile"):
        assert unrecovered(method, trades) == approx(0, abs=1e-6)
    for method in ("contract-path", "flow-mw-mile"):
        on_every_line = [*trades, (0, 3, 1000), (4, 1, 1000)]
        assert unrecovered(method, on_every_line) == approx(0, abs=1e-6)


def test_a_line_that_no_trade_uses_goes_unrecovered():
    assert np.dot(rates("contract-path", *trading(RADIAL, TRADES)), [1, 3, 1]) == approx(4.5)


def test_the_maximum_cuts_a_rate():
    found = rates("distance-mw-mile", *trading(RADIAL, TRADES), max_wheeling="1.1")
    assert found == [1, 1.1, 0.4]


@pytest.mark.parametrize("method", METHODS)
def test_a_slot_is_priced_alone_and_an_empty_day_has_no_rates(method):
    pairs, site = trading(RADIAL, TRADES)
    later, later_site = trading(RADIAL, [(3, 1, 9000)], slot=41)
    whole = Site(RADIAL, site.bus_of, Orders.join([later_site.orders, site.orders]))
    assert rates(method, Pairs.join([pairs, later]), whole)[:3] == rates(method, pairs, site)
    assert rates(method, *trading(RADIAL, [])) == []


def test_a_method_that_needs_a_feeder_says_so():
    with pytest.raises(InputError, match="needs a feeder"):
        rates("marginal", trading(RADIAL, TRADES)[0], None)


def test_rates_by_slot_in_the_hour_that_repeats():
    table = {"02:00": "1", "02:15": "2", "02:15+01:00": "3", "other": "4"}
    settings = Settings.from_dict({"timezone": "Europe/Zurich", "wheeling": table})
    pairs = Pairs.from_rows((slot, 0, 1, 1, 0, 0) for slot in (8, 9, 12, 13, 14))
    found = wheeling_rates(settings, settings.terms(date(2027, 10, 31)), pairs, None)
    assert (found // 10**6).tolist() == [1, 2, 1, 3, 4]
