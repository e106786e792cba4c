"""The check of each phase, judged by hand and by pandapower's `runpp_3ph`."""

import copy
import json

import numpy as np
import pandapower as pp
import pandapower.networks as networks
import pytest
from pytest import approx

from clearing.errors import InputError
from clearing.tables import BUY
from oracle.grid.background import Background
from oracle.grid.check import check_grid
from oracle.grid.limits import GridLimits
from oracle.settings.published import Inputs
from tests.oracle.grid.nets import LIMITS, feeder_of, fresh, one_slot, street
from tests.paths import DATA

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning")
WIDE = GridLimits(1000, 1000, 0.5, 1.5)


@pytest.fixture(scope="module")
def european():
    """Without its homes' own loads. Returns the buses of the 21 homes on phase A, too."""
    net = fresh(networks.ieee_european_lv_asymmetric)
    net.ext_grid.vm_pu = 1.0
    homes = net.asymmetric_load.bus[net.asymmetric_load.p_a_mw > 0].tolist()
    net.asymmetric_load = net.asymmetric_load.iloc[:0]
    return net, feeder_of(net), homes


def solved_on_a(net, orders, bus_of, wh):
    """The worst line, transformer, lowest and highest voltage."""
    net = copy.deepcopy(net)
    for owner, mw in enumerate(np.where(orders.side == BUY, 4e-6, -4e-6) * wh):
        pp.create_asymmetric_load(net, bus_of[owner], p_a_mw=mw)
    pp.runpp_3ph(net, numba=False)
    voltage = net.res_bus_3ph[["vm_a_pu", "vm_b_pu", "vm_c_pu"]].to_numpy()
    loading = (net[f"res_{table}_3ph"].loading_percent.max() for table in ("line", "trafo"))
    return *loading, voltage.min(), voltage.max()


def figures(slot):
    return slot.line_percent, slot.transformer_percent, slot.min_voltage_pu, slot.max_voltage_pu


def test_a_day_that_is_safe_in_balance_is_far_from_it_on_one_phase(european):
    net, feeder, homes = european
    orders, bus_of = one_slot(*((bus, -5) for bus in homes))
    balanced = check_grid(feeder, orders, bus_of, 1, LIMITS)
    assert not balanced.caps and "assumed that every order" in balanced.assumed
    phased = check_grid(feeder, orders, bus_of, 1, WIDE, phase_of=dict.fromkeys(bus_of, 1))
    expected = solved_on_a(net, orders, bus_of, orders.wh)
    assert expected[0] > 90 and expected[3] > 1.14
    assert figures(phased.slots[0]) == approx(expected, rel=2e-4)
    assert "impedances are the feeder file's" in phased.assumed


@pytest.mark.parametrize("kw", [-5, 5])
@pytest.mark.parametrize("limits", [LIMITS, GridLimits(60, 85, 0.8, 1.2)])
def test_caps_on_one_phase_are_safe_and_no_deeper_than_needed(european, kw, limits):
    net, feeder, homes = european
    orders, bus_of = one_slot(*((bus, kw) for bus in homes))
    check = check_grid(feeder, orders, bus_of, 1, limits, phase_of=dict.fromkeys(bus_of, 1))
    assert len(check.caps) == 21 and all("on phase A" in cap.cause for cap in check.caps)

    def excess(wh):
        line, transformer, low, high = solved_on_a(net, orders, bus_of, wh)
        points = max(line - limits.line_percent, transformer - limits.transformer_percent)
        return points, max(limits.min_voltage_pu - low, high - limits.max_voltage_pu)

    points, pu = excess(check.allowed_wh)
    assert points < 0.05 and pu < 0.0001
    assert max(excess(1.01 * check.allowed_wh)) > 0


def test_a_line_without_zero_sequence_has_a_neutral_like_its_phases():
    """Out and back is 2 Ω. 5% of 230.94 V drives 5.774 A, which is 1.4 kW at 242.49 V."""
    check = check_grid(
        feeder_of(street((0, 1), ohms=1)), *one_slot((1, -5)), 1, LIMITS, phase_of={0: 2}
    )
    assert check.allowed_wh[0] == approx(350, abs=1)
    assert check.caps[0].cause == "bus 1 on phase B would rise above 1.05 pu"
    assert "4 times the positive-sequence one for 1 of 1 lines" in check.assumed


def test_only_the_overloaded_phase_is_cut_and_three_phases_count_a_third():
    """80 A is 18.475 kW on one phase. A carries 20 kW and a third of 15."""
    orders, bus_of = one_slot((1, -20), (1, -10), (1, -15))
    feeder = feeder_of(street((0, 1), ohms=1e-4))
    check = check_grid(feeder, orders, bus_of, 1, LIMITS, phase_of={0: 1, 1: 2})
    assert check.allowed_wh / orders.wh == approx([18.475 / 25, 1, 18.475 / 25], abs=1e-3)


@pytest.mark.parametrize(("background_kw", "room_kw"), [(None, 8.475), (15, 3.475)])
def test_the_feeders_own_load_and_its_background_stay_on_their_phase(background_kw, room_kw):
    net = street((0, 1), ohms=1e-4)
    pp.create_asymmetric_load(net, 1, p_c_mw=0.01)
    watts = np.array([[1000 * (background_kw or 0)]])
    background = Background((1,), watts, 0 * watts) if background_kw else None
    orders, bus_of = one_slot((1, 12), (1, 12))
    check = check_grid(feeder_of(net), orders, bus_of, 1, LIMITS, background, phase_of={0: 3, 1: 1})
    assert check.allowed_wh == approx([250 * room_kw, 3000], abs=2)


def test_a_feeder_that_has_no_three_phase_model_still_settles_and_says_so():
    net = street((0, 1))
    pp.create_shunt(net, 1, q_mvar=-0.005)
    check = check_grid(feeder_of(net), *one_slot((1, -30)), 1, LIMITS, phase_of={0: 1})
    assert not check.by_phase and not check.caps
    assert check.to_dict()["assumed"].startswith("Phases were given, but the check assumed balance")


def test_stored_inputs_with_phases_are_read_and_written_alike():
    stored = (DATA / "formats/inputs-2.json").read_bytes().strip()
    inputs = Inputs.from_bytes(stored)
    assert inputs.phases == {1: 2} and inputs.grid["format"] == 2
    assert inputs.to_bytes() == stored
    for phases in ({"1": "D"}, {"Ann": "A"}, {"1": ["A"]}, ["A"]):
        with pytest.raises(InputError, match="each phase"):
            Inputs.from_bytes(json.dumps(json.loads(stored) | {"phases": phases}).encode())
    assert json.loads(Inputs(inputs.day, None, None, None).to_bytes())["format"] == 1
