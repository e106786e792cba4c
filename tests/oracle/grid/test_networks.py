"""Whole days on real networks, judged by separate pandapower runs."""

from dataclasses import replace

import numpy as np
import pandapower as pp
import pandapower.networks as networks
import pytest

from clearing.tables import ATO, BUY, SELL, Orders
from oracle.grid.builtin import builtin_feeder
from oracle.grid.check import check_grid
from oracle.grid.results import caps_agree
from tests.oracle.grid.nets import LIMITS, Judge, feeder_of, fresh

pytestmark = pytest.mark.filterwarnings("ignore:tap_dependency_table:DeprecationWarning")


def builtin():
    return pp.from_json_string(builtin_feeder().document.decode(), convert=True)


def meshed():
    net = fresh(builtin)
    for start, end in ((20, 9), (26, 34), (14, 1)):
        pp.create_line_from_parameters(net, start, end, 0.08, 0.641, 0.29, 0, 0.13)
    return net


def with_a_shunt():
    net = fresh(builtin)
    pp.create_shunt(net, 10, q_mvar=-0.005)
    return net


def cigre():
    """At its full load it is below 0.95 pu with no orders."""
    net = fresh(networks.create_cigre_network_lv)
    net.load.scaling = 0.3
    return net


def sunny_day(feeder, peak_kw, slots):
    """PV on two in three connections, rising through the slots. The rest buy a little."""
    random, buses = np.random.default_rng(4), feeder.connection_buses
    rows = [
        (owner, slot, SELL, int(250 * peak_kw * sun * random.uniform(0.5, 1)), ATO)
        if owner % 3
        else (owner, slot, BUY, int(random.integers(1, 200)), ATO)
        for slot, sun in enumerate(np.linspace(0.05, 1, slots))
        for owner in range(len(buses))
    ]
    return Orders.from_rows(rows), dict(enumerate(buses))


@pytest.mark.parametrize(
    ("build", "peak_kw", "slots"),
    [
        (networks.ieee_european_lv_asymmetric, 20, 6),
        (cigre, 250, 6),
        (networks.create_kerber_landnetz_kabel_1, 50, 6),
        (builtin, 25, 6),
        (meshed, 50, 6),
        (with_a_shunt, 25, 4),
    ],
)
def test_too_much_pv_is_capped_safely_fairly_and_no_more_than_needed(build, peak_kw, slots):
    net = fresh(build)
    feeder = feeder_of(net)
    orders, bus_of = sunny_day(feeder, peak_kw, slots)
    check = check_grid(feeder, orders, bus_of, slots, LIMITS)
    judge, allowed = Judge(net, orders, bus_of), check.allowed_wh
    cut = orders.wh - allowed
    assert check.safe and (cut >= 0).all() and not cut[orders.side == BUY].any()
    assert len({cap.slot for cap in check.caps}) >= 2

    for slot in range(slots):
        capped = np.flatnonzero((orders.slot == slot) & (cut > 0))
        broken, as_capped = judge.excess(orders.wh, slot) > 0, judge.excess(allowed, slot)
        assert as_capped.max() <= 0
        assert broken.any() == bool(len(capped))
        if len(capped):
            assert judge.excess(allowed + cut / 20, slot).max() > 0
        if slot == slots - 1:
            binding = broken & (as_capped > -0.2)
            for row in capped:
                more = allowed + 100 * (np.arange(len(orders)) == row)
                assert (judge.excess(more, slot) - as_capped)[binding].max() > 1e-4

    # Orders that one limit holds back keep the same fraction, to within a Wh.
    wh = {(slot, owner): wh for owner, slot, _, wh, _ in orders.rows()}
    for key in {(cap.slot, cap.cause) for cap in check.caps}:
        caps = [cap for cap in check.caps if (cap.slot, cap.cause) == key]
        kept, whole = np.array([(cap.wh, wh[cap.slot, cap.participant]) for cap in caps]).T
        assert ((kept - 1) / whole).max() <= ((kept + 1) / whole).min()


def wild_day(feeder, participants, mean_wh, slots):
    random = np.random.default_rng(9)
    owner, slot = np.divmod(np.arange(participants * slots), slots)
    wh = 1 + random.exponential(mean_wh, len(slot)).astype(int)
    wh[random.random(len(wh)) < 0.01] = 10**7
    side = np.where(random.random(len(slot)) < random.random(slots)[slot], SELL, BUY)
    buses = random.choice(feeder.buses[1:], participants).tolist()
    return Orders(owner, slot, side, wh, np.full(len(wh), ATO)), dict(enumerate(buses))


@pytest.mark.parametrize("build", [builtin, meshed, networks.create_cigre_network_lv])
def test_wild_buys_and_sells_never_make_anything_worse(build):
    net = fresh(build)
    orders, bus_of = wild_day(feeder := feeder_of(net), 12, 10_000, 16)
    allowed = check_grid(feeder, orders, bus_of, 16, LIMITS).allowed_wh
    judge, cut = Judge(net, orders, bus_of), orders.wh - allowed
    assert set(orders.side[cut > 0]) == {BUY, SELL}
    bound = judge.excess(0, 0).clip(min=0) + 1e-4
    for slot in range(16):
        assert (judge.excess(allowed, slot) <= bound).all()
        if 0 < cut[orders.slot == slot].sum() < 10**6:
            assert (judge.excess(allowed + np.ceil(cut / 20), slot) > bound).any()


def test_caps_do_not_depend_on_arrival_other_slots_or_the_last_digits():
    feeder = feeder_of(fresh(meshed))
    orders, bus_of = wild_day(feeder, 30, 5000, 24)
    allowed = check_grid(feeder, orders, bus_of, 24, LIMITS).allowed_wh

    some = np.random.default_rng(0).permutation(np.flatnonzero(orders.slot % 3 == 0))
    again = check_grid(feeder, orders.take(some), bus_of, 24, LIMITS).allowed_wh
    assert np.array_equal(again, allowed[some])

    nudged = replace(LIMITS, line_percent=80 + 1e-7, min_voltage_pu=0.95 - 1e-10)
    assert caps_agree(allowed, check_grid(feeder, orders, bus_of, 24, nudged).allowed_wh).all()


def test_both_solvers_find_the_same_caps():
    net = fresh(builtin)
    fast = feeder_of(net)
    pp.create_shunt(net, 10, q_mvar=0.0)
    slow = feeder_of(net)
    assert (fast.solver_name, slow.solver_name) == ("power-grid-model", "pandapower")
    day = sunny_day(fast, 25, 3)
    first, second = (check_grid(feeder, *day, 3, LIMITS) for feeder in (fast, slow))
    assert first.caps and caps_agree(first.allowed_wh, second.allowed_wh).all()
