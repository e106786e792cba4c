"""Caps on feeders small enough to work by hand. A line there carries √3·400·80 = 55.43 kW."""

import json
from dataclasses import replace

import numpy as np
import pytest
from pytest import approx

from clearing.errors import InputError
from clearing.tables import ATO, BUY, SELL, Orders
from clearing.units import MAX_WH
from oracle.grid import caps as search
from oracle.grid.background import Background
from oracle.grid.check import check_grid
from oracle.grid.results import caps_agree
from tests.oracle.grid.nets import LIMITS, Judge, feeder_of, one_slot, street
from tests.paths import DATA

ROOM = 55.43
FORMATS = DATA / "formats"


def checked(net, *kw_at_bus, limits=LIMITS):
    check = check_grid(feeder_of(net), *one_slot(*kw_at_bus), 1, limits)
    return check, (check.allowed_wh / 250).tolist()


def stiff(*lines, **options):
    """So little impedance that voltage and losses do not enter the sums."""
    return street(*lines, ohms=1e-4, **options)


def test_a_day_within_limits_is_left_alone():
    check, kw = checked(stiff((0, 1)), (1, 50), (1, -10))
    assert (kw, check.caps, check.slots[0].status) == ([50, 10], (), "ok")
    assert check.slots[0].line_percent == approx(80 * 40 / ROOM, abs=0.01)


@pytest.mark.parametrize("sign", [1, -1], ids=["buys", "sells"])
def test_those_behind_a_line_share_its_room_in_proportion(sign):
    orders = [(1, 30), (2, 90), (2, -10), (3, 40)]
    check, kw = checked(stiff((0, 1), (1, 2), (0, 3)), *((bus, sign * p) for bus, p in orders))
    assert kw == approx([(ROOM + 10) / 4, (ROOM + 10) * 3 / 4, 10, 40], abs=0.02)
    assert [(cap.participant, cap.cause) for cap in check.caps] == [
        (0, "line 0 would be loaded above 80%"),
        (1, "line 0 would be loaded above 80%"),
    ]
    assert check.slots[0].status == "capped" and check.safe


def test_room_that_a_local_limit_frees_goes_to_the_others():
    net = stiff((0, 1), (1, 2))
    net.line.loc[1, "max_i_ka"] = 0.01
    check, kw = checked(net, (1, -100), (2, -100))
    assert kw == approx([0.9 * ROOM, 0.1 * ROOM], abs=0.02)
    assert [cap.cause[:6] for cap in check.caps] == ["line 0", "line 1"]


def test_a_buy_is_capped_when_the_sale_that_fed_it_is():
    net = stiff((0, 1), (1, 2))
    assert checked(net, (1, 150), (2, -150))[1] == approx([2 * ROOM, ROOM], abs=0.03)


def test_a_ring_carries_two_thirds_on_its_short_side():
    ring = stiff((0, 1), (1, 2), (2, 0))
    assert checked(ring, (1, -200))[1] == approx([1.5 * ROOM], abs=0.03)
    # A third of the second order takes the same line: 2/3·200·f + 1/3·40·f = ROOM.
    share = ROOM / (400 / 3 + 40 / 3)
    assert checked(ring, (1, -200), (2, -40))[1] == approx([200 * share, 40 * share], abs=0.03)


@pytest.mark.parametrize(
    ("kw", "allowed", "words"),
    [(-30, 420 * 20 / 1000, "rise above 1.05 pu"), (30, 380 * 20 / 1000, "fall below 0.95 pu")],
)
def test_voltage_over_one_ohm(kw, allowed, words):
    check, found = checked(street((0, 1), (0, 2), ohms=1), (1, kw), (2, kw / 10))
    assert found == approx([allowed, 3], abs=0.01)
    assert [cap.cause for cap in check.caps] == [f"bus 1 would {words}"]


def test_limits_are_settable():
    limits = replace(LIMITS, line_percent=40)
    assert checked(stiff((0, 1)), (1, 50), limits=limits)[1] == approx([ROOM / 2], abs=0.01)


def test_a_limit_broken_without_orders_is_reported_and_not_worsened():
    net = stiff((0, 1), (0, 2), loads=[(1, 60)])
    check, kw = checked(net, (1, 10), (1, -4), (2, 20))
    assert kw == approx([4, 4, 20], abs=0.005)
    breach = "line 0 is at 86.6%, past its limit of 80%"
    assert (check.slots[0].status, check.slots[0].broken) == ("broken", (breach,))
    assert check.caps[0].cause == f"{breach}, before any order"
    assert not check.safe


def test_orders_may_mend_a_broken_limit():
    check, kw = checked(stiff((0, 1), loads=[(1, 60)]), (1, -10))
    assert kw == [10] and check.safe and len(check.slots[0].broken) == 1


def test_a_buy_upstream_may_not_worsen_a_broken_line_through_its_voltage():
    net = street((0, 1), (1, 2), loads=[(2, 60)])
    net.line.loc[0, "max_i_ka"] = 1
    assert checked(net, (1, 30))[1] == [0]


@pytest.mark.parametrize("side", [BUY, SELL])
def test_an_absurd_order_is_capped_and_the_other_side_is_not(side):
    orders = Orders.from_rows([(0, 0, side, MAX_WH, ATO), (1, 0, 1 - side, 500, ATO)])
    check = check_grid(feeder_of(street((0, 1), ohms=1)), orders, {0: 1, 1: 1}, 1, LIMITS)
    room = 7.6 if side == BUY else 8.4
    assert check.allowed_wh.tolist() == approx([250 * room + 500, 500], abs=3)
    assert check.safe


def test_where_limits_are_too_lax_to_bind_orders_are_capped_until_the_flow_solves():
    lax = replace(LIMITS, min_voltage_pu=0.01, line_percent=1e4)
    check, kw = checked(street((0, 1), ohms=1), (1, 100), limits=lax)
    # A resistance passes at most V² ÷ 4R.
    assert kw == approx([40], abs=0.05)
    assert check.caps[0].cause == "the power flow does not converge with more"


def test_a_slot_whose_background_does_not_solve_allows_nothing_and_is_not_safe():
    background = Background((1,), np.array([[1000], [10**6]]), np.zeros((2, 1), dtype=int))
    orders = Orders.from_rows([(0, 0, BUY, 100, ATO), (0, 1, SELL, 100, ATO)])
    check = check_grid(feeder_of(street((0, 1), ohms=1)), orders, {0: 1}, 2, LIMITS, background)
    assert check.allowed_wh.tolist() == [100, 0]
    assert [slot.status for slot in check.slots] == ["ok", "unchecked"] and not check.safe
    assert "does not converge even with no orders" in check.caps[0].cause
    assert json.loads(json.dumps(check.to_dict(), allow_nan=False))["slots"][1]["loss_kw"] is None


def test_caps_are_still_found_when_the_search_gives_up(monkeypatch):
    monkeypatch.setattr(search, "_MOST_STEPS", 0)
    check, kw = checked(stiff((0, 1)), (1, -40), (1, -80), (1, 10))
    assert kw == approx([(ROOM + 10) / 3, (ROOM + 10) * 2 / 3, 10], abs=0.02)
    assert {cap.cause for cap in check.caps} == {"line 0 would be loaded above 80%"}


def test_a_search_that_cuts_too_deep_is_made_to_give_back(monkeypatch):
    def overcut(self, slots, flows, report):
        self.allowed //= 10
        return slots[:0]

    monkeypatch.setattr(search.DaySearch, "_search", overcut)
    assert checked(stiff((0, 1)), (1, -100))[1] == approx([ROOM], abs=0.02)


def test_high_losses_are_flagged_with_what_sellers_owe():
    net = street((0, 1), (0, 2), ohms=1, loads=[(1, 7)])
    orders, bus_of = one_slot((2, -4))
    slot = check_grid(feeder_of(net), orders, bus_of, 1, LIMITS).slots[0]
    judge = Judge(net, orders, bus_of)
    lost, lost_without = (1000 * judge.run(wh, 0).res_line.pl_mw.sum() for wh in (orders.wh, 0))
    assert (slot.load_kw, slot.loss_kw, slot.loss_without_sellers_kw) == approx(
        (7, lost, lost_without)
    )
    # 6.2% of the load is lost, so 1,000 Wh sold are 1,062 Wh delivered.
    assert (round(slot.loss_percent, 1), slot.high_losses, slot.extra_wh) == (6.2, True, 62)

    relaxed = checked(net, (2, -4), limits=replace(LIMITS, loss_percent=6.5))[0].slots[0]
    assert (relaxed.high_losses, relaxed.extra_wh) == (False, 0)


def test_sellers_owe_no_more_than_was_lost():
    slot = checked(street((0, 1), ohms=1, loads=[(0, 0.1)]), (1, -8))[0].slots[0]
    assert slot.extra_wh == round(250 * slot.loss_kw) > 0


def test_a_participant_needs_a_supplied_bus():
    feeder, (orders, _) = feeder_of(stiff((0, 1))), one_slot((1, 1))
    with pytest.raises(InputError, match="participant 0 has orders and no bus"):
        check_grid(feeder, orders, {}, 1, LIMITS)
    with pytest.raises(InputError, match="there is no bus 7"):
        check_grid(feeder, orders, {0: 7}, 1, LIMITS)


def test_the_tolerance_is_two_wh_or_a_thousandth():
    expected = np.array([0, 0, 100, 10_000, 10_000])
    assert caps_agree(expected, expected + np.array([2, 3, -3, -10, 11])).tolist() == [
        1,
        0,
        0,
        1,
        0,
    ]


def test_the_stored_form_is_that_of_format_1():
    check, _ = checked(street((0, 1), ohms=1), (1, 30))
    assert check.to_dict() == json.loads((FORMATS / "grid-check-1.json").read_text())
