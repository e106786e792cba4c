import math
from dataclasses import replace

import numpy as np
import pytest
from pytest import approx
from scipy.integrate import quad
from scipy.optimize import linprog

from oracle.tariff.critical_peak import PeakDay
from oracle.tariff.curves import MODELS, Demand, Plant, Supply

E = -0.272
CURVES = {
    "linear": lambda x: max(1 + E * (x - 1), 0),
    "power": lambda x: x**E,
    "logarithmic": lambda x: 1 + E * np.log(x),
    "exponential": lambda x: math.exp(E * (x - 1)),
}
STEPS = [Plant(100, 500, 2, 2), Plant(0, 300, 4.5, 4.5), Plant(20, 400, 9, 9)]
# Marginal cost is a hundredth of output.
SLOPE = [Plant(0, 2000, 0, 20)]


def peak_day(plants, model="linear", peak=(1000, 1000), **rules):
    """Six slots: two ordinary, two critical, and two in which load returns."""
    slot = np.arange(6)
    return PeakDay(
        mw=np.array([400, 600, *peak, 700, 450], dtype=float),
        rates=np.array([3, 5, 5, 5, 5, 3], dtype=float),
        critical=np.isin(slot, (2, 3)),
        later=slot > 3,
        supply=Supply(plants),
        demand=Demand(model, E),
        **rules,
    )


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("multiple", [0.6, 1, 2.5, 7])
def test_demand_and_its_worth(model, multiple):
    demand, curve = Demand(model, E), CURVES[model]
    assert demand.share(np.array(multiple)) == approx(curve(multiple))
    by_parts = multiple * curve(multiple) - 1 - quad(curve, 1, multiple)[0]
    assert demand.worth(np.array(multiple)) == approx(by_parts, abs=1e-6)


def test_worth_at_unit_elasticity():
    assert Demand("power", -1).worth(np.array(2.0)) == approx(-math.log(2))


def test_the_merit_order_costs_what_a_linear_program_finds():
    def least(mw):
        bounds = [(plant.min_mw, plant.max_mw) for plant in STEPS]
        return linprog([plant.cost for plant in STEPS], None, None, [[1, 1, 1]], [mw], bounds).fun

    outputs = np.array([120, 300, 520, 521, 820, 1000, 1200])
    assert Supply(STEPS).cost(outputs) == approx([least(mw) - least(120) for mw in outputs])
    assert Supply(STEPS).marginal_cost(outputs).tolist() == [2, 2, 2, 4.5, 4.5, 9, 9]


def test_plants_whose_costs_overlap_load_together():
    supply = Supply([Plant(0, 100, 1, 3), Plant(0, 100, 2, 4)])
    assert supply.marginal_cost(np.array([25, 100, 175])).tolist() == [1.5, 2.5, 3.5]
    assert supply.cost(np.array([100])) == approx([75 * 1.75 + 25 * 2.25])


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("loss", [0, 0.05])
def test_with_no_discount_and_no_return_the_best_rate_is_the_marginal_cost(model, loss):
    best = peak_day(SLOPE, model, discounted=False, loss_share=loss).best()
    assert best.rate == approx(best.mw[2] * (1 + loss) ** 2 / 100, rel=1e-6)
    stepped = peak_day(STEPS, model, (1150, 1100), discounted=False, loss_share=loss).best()
    assert stepped.rate == approx(9 * (1 + loss), rel=1e-6)


def test_the_best_rate_by_hand():
    # r = 10 × (1 − 0.272 × (r − 5) ÷ 5)
    assert peak_day(SLOPE, discounted=False).best().rate == approx(12.72 / 1.544)


def test_the_discount_and_the_returned_load_by_hand():
    response = peak_day(SLOPE, return_share=0.5).respond(7.15)
    assert response.discount == approx(2000 * 2.15 / 2150)
    assert response.rates @ peak_day(SLOPE).mw == approx(3 * 850 + 5 * 3300)
    cut = 2000 * 0.272 * 2.15 / 5
    assert (response.cut_kwh, response.returned_kwh) == approx((250 * cut, 125 * cut))
    assert response.mw[4] == approx(700 * (1 + 0.272 * 2 / 5) + cut / 4)


def plain_welfare(day, model, rate):
    """One slot at a time, with the integral taken numerically and the plants filled in order."""
    curve, slots = CURVES[model], list(zip(day.mw, day.rates, day.critical, day.later, strict=True))
    discount = sum(q * (rate - r) for q, r, peak, _ in slots if peak) / 2150 * day.discounted
    cut = sum(q * (1 - curve(rate / r)) for q, r, peak, _ in slots if peak)
    total = 0
    for q, r, peak, later in slots:
        x, back = (rate if peak else r - discount) / r, later * day.return_share * cut / 2
        total += q * r * (x * curve(x) - 1 - quad(curve, 1, x)[0]) + back * r
        left = (q * curve(x) + back) * (1 + day.loss_share) - 120
        for plant in STEPS:
            made = min(left, plant.max_mw - plant.min_mw)
            total, left = total - made * plant.cost, left - made
        if left > 0:
            return -math.inf
    return total


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize(("share", "discounted"), [(0, True), (0.6, False), (0.3, True)])
def test_with_them_it_matches_a_brute_force_search(model, share, discounted):
    rules = {"return_share": share, "discounted": discounted, "loss_share": 0.04}
    day = peak_day(STEPS, model, (950, 1100), **rules)
    tried = np.arange(5, 8 if discounted else 12, 0.01)
    welfare = [plain_welfare(day, model, rate) for rate in tried]
    best = day.best()
    assert best.rate == approx(tried[np.argmax(welfare)], abs=0.01)
    assert best.welfare == approx(250 * (max(welfare) - plain_welfare(day, model, 5)), rel=0.01)


def test_a_shortage_sets_the_rate_that_demand_fits():
    day = peak_day([Plant(0, 900, 1, 1)], discounted=False)
    assert day.should_call()
    assert day.best().feasible
    assert day.best().rate == approx(5 + 5 * 0.1 / 0.272)
    assert not replace(day, supply=Supply([Plant(0, 500, 1, 1)])).best().feasible


def test_whether_to_call():
    # The later slots cost 7 and 4.5 against rates of 5 and 3, so returned load loses 1.75.
    assert peak_day(SLOPE, return_share=0.4).call_test() == approx((10, 5.7))
    assert peak_day(SLOPE, peak=(510, 510)).should_call()
    assert not peak_day(SLOPE, peak=(490, 490)).should_call()
    assert not peak_day(SLOPE, peak=(560, 560), return_share=0.4).should_call()
    assert peak_day(SLOPE, peak=(580, 580), return_share=0.4).should_call()
