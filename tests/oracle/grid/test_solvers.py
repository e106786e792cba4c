"""Whichever solver a feeder gets, its results are pandapower's."""

import subprocess
import sys

import numpy as np
import pandapower as pp
import pandapower.networks as networks
import pytest
from pytest import approx

from oracle.grid.builtin import STUDY_BUSES, builtin_feeder
from tests.oracle.grid.nets import feeder_of, fresh

pytestmark = pytest.mark.filterwarnings("ignore:tap_dependency_table:DeprecationWarning")

FAST, SLOW = "power-grid-model", "pandapower"


def assert_matches_pandapower(net, solver):
    feeder = feeder_of(net)
    flows = feeder.solve(feeder.own_load[np.newaxis])
    pp.runpp(net, numba=False, tolerance_mva=1e-10)
    assert feeder.solver_name == solver
    assert list(feeder.buses) == sorted(net.res_bus.vm_pu.dropna().index)
    assert flows.voltage_pu[0] == approx(net.res_bus.vm_pu[list(feeder.buses)], abs=1e-7)
    for at, branch in enumerate(feeder.branches):
        if branch.table in ("line", "trafo", "trafo3w"):
            row = net[f"res_{branch.table}"].loc[branch.index]
            assert flows.loading_percent[0, at] == approx(row.loading_percent, abs=1e-4)
        if branch.table in ("line", "trafo"):
            into = row.p_from_mw if branch.table == "line" else row.p_hv_mw
            found = flows.flow_kw[0, at], flows.loss_kw[0, at]
            assert found == approx((1000 * into, 1000 * row.pl_mw), abs=1e-3)


@pytest.mark.parametrize(
    ("build", "solver"),
    [
        (networks.ieee_european_lv_asymmetric, FAST),
        (networks.create_cigre_network_lv, FAST),
        (networks.create_cigre_network_mv, FAST),
        (networks.case33bw, FAST),
        (networks.example_multivoltage, SLOW),
    ],
)
def test_shipped_networks(build, solver):
    assert_matches_pandapower(fresh(build), solver)


def setting(table, row=0, **values):
    def change(net):
        for column, value in values.items():
            net[table].loc[row, column] = value

    return change


def coupled_bus(**switch):
    def change(net):
        bus = pp.create_bus(net, 0.38, index=500)
        pp.create_switch(net, 14, bus, "b", **switch)
        pp.create_load(net, bus, 0.01)

    return change


CHANGES = {
    "high-side tap": (setting("trafo", tap_pos=2), FAST),
    "low-side tap": (setting("trafo", tap_pos=-1, tap_side="lv"), FAST),
    "tap between steps and past its range": (setting("trafo", tap_pos=3.5), FAST),
    "tap with no changer": (setting("trafo", tap_pos=2, tap_changer_type=None), FAST),
    "parallel, derated transformers": (setting("trafo", parallel=2, df=0.8), FAST),
    "iron losses above the no-load current": (setting("trafo", i0_percent=0.01), FAST),
    "off-nominal windings": (setting("trafo", vn_lv_kv=0.4), FAST),
    "parallel, derated lines": (setting("line", parallel=3, df=0.7), FAST),
    "a leaky cable": (setting("line", c_nf_per_km=9e4, g_us_per_km=9e4), FAST),
    "a weak grid": (setting("ext_grid", s_sc_max_mva=1.0, rx_max=0.5, vm_pu=1.02), FAST),
    "a scaled load": (setting("load", scaling=4.0), FAST),
    "a load that is off": (setting("load", in_service=False), FAST),
    "a line that is off": (setting("line", 20, in_service=False), FAST),
    "an open switch": (lambda net: pp.create_switch(net, 22, 20, "l", closed=False), FAST),
    "a closed coupler": (coupled_bus(), FAST),
    "an open coupler": (coupled_bus(closed=False), FAST),
    "a second grid": (lambda net: pp.create_ext_grid(net, 34, va_degree=-330), FAST),
    "PV": (lambda net: pp.create_sgen(net, 30, 0.02, 0.004, scaling=0.5), FAST),
    "a battery": (lambda net: pp.create_storage(net, 30, 0.01, 1), FAST),
    "one-phase PV": (lambda net: pp.create_asymmetric_sgen(net, 30, p_b_mw=0.01, scaling=2), FAST),
    "a coupler with impedance": (coupled_bus(z_ohm=0.1), SLOW),
    "a bus that is off": (setting("bus", 22, in_service=False), SLOW),
    "a constant-impedance load": (setting("load", const_z_p_percent=100.0), SLOW),
    "conductance alone": (setting("line", g_us_per_km=9e4), SLOW),
    "an odd phase shift": (setting("trafo", shift_degree=10.0), SLOW),
    "a cross regulator": (setting("trafo", tap_pos=2, tap_step_degree=60.0), SLOW),
    "a motor": (lambda net: pp.create_motor(net, 30, 0.01, 0.8), SLOW),
    "a voltage-holding generator": (lambda net: pp.create_gen(net, 30, 0.005, 0.99), SLOW),
}


def builtin_net():
    return builtin_feeder().net


@pytest.mark.parametrize("name", CHANGES)
def test_each_feature(name):
    change, solver = CHANGES[name]
    net = fresh(builtin_net)
    change(net)
    assert_matches_pandapower(net, solver)


def test_the_builtin_feeder_has_the_studys_totals():
    feeder = builtin_feeder()
    net = pp.from_json_string(feeder.document.decode(), convert=True)
    assert (len(net.line), net.trafo.sn_mva[0], net.bus.vn_kv[1]) == (33, 0.16, 0.38)
    assert (net.line.length_km.sum(), net.load.p_mw.sum()) == approx((0.29383, 0.02574))

    # The sellers use the 5 kW that the buyers leave of the market's 22 kW.
    buses, peaks_kw = list(STUDY_BUSES.values()), [4, 3.5, 3, 3.5, 3, 1, 2, 2]
    pp.create_loads(net, buses, np.array(peaks_kw) / 1000)
    assert net.load.p_mw.sum() == approx(0.04774)
    losses = []
    for pv_mw in (0, 0.005):
        pp.create_sgens(net, buses[5:], pv_mw)
        pp.runpp(net, numba=False)
        losses.append(round(100 * net.res_line.pl_mw.sum() / 0.04774, 1))
    assert losses == [2.1, 1.8]


def test_the_builtin_feeder_is_the_same_in_another_process_and_needs_no_pandapower():
    script = (
        "import sys, oracle.grid.check; from oracle.grid.builtin import builtin_feeder;"
        "sys.stdout.buffer.write(builtin_feeder().document); assert 'pandapower' not in sys.modules"
    )
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, check=True)
    assert (done.stdout, done.stderr) == (builtin_feeder().document, b"")
