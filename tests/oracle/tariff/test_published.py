"""The figures of S. Sukchaisri's study, each computed from its inputs."""

import csv
import json
from dataclasses import replace
from datetime import date
from decimal import Decimal

import numpy as np
import pytest
from pytest import approx

from clearing.day import pair_day
from oracle.settings.cost import Cost
from oracle.settings.settings import Settings
from oracle.tariff.plan import Work, WorkPrices, cost_base
from oracle.wheeling.study import study_rates
from peerwatt.files.orders import read_orders

BASES = [("109247", 10), ("220423.50", 20), ("248804.23", 20)]
COSTS = [Cost(base=Decimal(base), years=years) for base, years in BASES]
# Annuity, annual cost, market's cost, revenue, ROIC, revenue at WACC, rate, base supported.
TABLE = [
    (13_963.08, 14_667.34, 3_049.69, 3_372.60, 7.41, 3_255.76, 0.204, 113_284),
    (17_284.70, 18_055.39, 3_754.16, 3_836.15, 1.53, 4_007.83, 0.251, 210_754),
    (19_510.20, 20_325.40, 4_226.15, 4_325.25, 1.64, 4_511.72, 0.283, 238_302),
]


def large(value):
    return approx(value, rel=1e-5)


@pytest.fixture(scope="module")
def day(reference):
    """The printed table, and each slot's traded and feeder kW."""
    with (reference / "day" / "printed.csv").open() as file:
        printed = list(csv.DictReader(file))
    slots, terms = Settings().slots(date(2027, 1, 4)), Settings().terms(date(2027, 1, 4))
    pairs = pair_day(read_orders(reference / "day" / "orders.csv", slots, terms).orders, terms)[1]
    traded = np.bincount(pairs.slot, pairs.wh)[slots.index("09:00") :] / 1000
    return printed, traded, np.array([float(row["feeder_load_kw"]) for row in printed])


def test_the_feeders_value(peerwatt, reference):
    result = json.loads(peerwatt("tariff", "cost", reference / "assets.csv", "--json").out)
    assert (round(float(result["acquired"])), round(float(result["book"]))) == (209_308, 109_247)
    assert json.loads(peerwatt("tariff", "cost", "--json").out) == result


def test_new_lines_and_the_cost_base():
    works = [Work(10, "line", 0, km=0.0316154), Work(17, "line", 1, km=0.0093562)]
    spent = [(work.year, work.cost(WorkPrices())) for work in works]
    assert [round(cost, 2) for _, cost in spent] == [11_115.50, 4_045.67]
    assert cost_base(1, 109_247, 209_308, 10, spent) == 109_247
    assert round(cost_base(10, 109_247, 209_308, 10, spent), 2) == 220_423.50


@pytest.mark.parametrize(("inputs", "published"), list(zip(BASES, TABLE, strict=True)))
def test_the_table_of_returns(peerwatt, inputs, published):
    annuity, annual, market, revenue, roic, at_wacc, rate, supported = published
    flags = ["--base", inputs[0], "--years", inputs[1], "--revenue", revenue]
    result = json.loads(peerwatt("tariff", "return", *flags, "--json").out)
    (row,) = (row for row in result["returns"] if row["connection_paid_by"] == "wheeling")
    assert float(result["annuity"]) == large(annuity)
    assert float(row["annual_cost"]) == large(annual)
    assert float(row["market_cost"]) == large(market)
    assert round(row["roic_percent"], 2) == roic
    assert float(row["revenue_at_wacc"]) == large(at_wacc)
    assert round(float(row["recovery_rate"]), 3) == rate
    assert float(row["supported_base"]) == large(supported)


def test_a_market_that_collects_the_fee_leaves_it_out_of_the_rate():
    assert round(Settings().recovery_rate, -3) == 198_000 == Settings().wheeling
    assert round(Settings(connection_fee=0).recovery_rate, -3) == 204_000


def test_the_rate_for_one_slot():
    rates = [study_rates(cost, np.array([7.76]), np.array([29.03]))[0] for cost in COSTS]
    assert [round(rate, 3) for rate in rates] == [0.212, 0.241, 0.272]


def test_the_days_mean_rates_at_a_higher_return_on_assets(day):
    costs = (replace(cost, asset_return_percent=Decimal("6.82")) for cost in COSTS)
    means = [study_rates(cost, *day[1:]).mean() for cost in costs]
    assert [round(mean, 3) for mean in means] == [0.232, 0.284, 0.320]


def test_every_printed_rate(day):
    # The loads were inferred from the printed rates, so this shows that the three columns agree.
    for cost, year in zip(COSTS, (1, 10, 17), strict=True):
        printed = [float(row[f"rate_year{year}"]) for row in day[0]]
        assert study_rates(cost, *day[1:]).round(3).tolist() == printed
