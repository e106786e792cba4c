"""The study's published day, through the contract."""

import csv
from collections import Counter
from decimal import Decimal

import pytest

from tests.peerwatt.studies.helpers import parsed, total

# In these slots the study breaks its own rules, and the rules win.
PRICES_BY_THE_RULES = {"10:30": "4.3", "13:15": "2.95", "14:15": "3.6"}
NAMES = ["B1", "B2", "B3", "B4", "B5", "S1", "S2", "S3"]


@pytest.mark.parametrize("pricing", ["uniform", "pay-as-bid"])
def test_run_matches_the_published_payments_and_clear(peerwatt, reference, tmp_path, pricing):
    day = reference / "day"
    flags = [day / "orders.csv", "--wheeling", day / "rates.csv", "--pricing", pricing, "--json"]
    result = parsed(peerwatt("run", *flags, "--ledger", tmp_path / "ledger"))
    slots = {slot["slot"]: slot for slot in result["slots"]}

    with (day / "printed.csv").open() as file:
        printed = list(csv.DictReader(file))
    assert len(printed) == len(slots) == 29
    for row in printed:
        slot = slots[row["slot"]]
        assert Decimal(slot["price"]) == Decimal(PRICES_BY_THE_RULES.get(row["slot"], row["price"]))
        money = Counter()
        for trade in slot["trades"]:
            money[trade["buyer"]] += Decimal(trade["buyer_pays"])
            money[trade["seller"]] += Decimal(trade["seller_receives"])
        comparable = {"10:30": NAMES[:5], "13:15": [], "14:15": []}.get(row["slot"], NAMES)
        for name in comparable:
            published = Decimal(row[f"{pricing.replace('-', '_')}_{name}"] or 0)
            assert abs(money[name] - published) <= Decimal("0.015"), (row["slot"], name)

    by_s3 = [trade for trade in slots["10:30"]["trades"] if trade["seller"] == "S3"]
    assert total(by_s3, "kwh") == Decimal("3.317")
    assert total(slots.values(), "kwh") == Decimal("174.700")
    trades = [trade for slot in slots.values() for trade in slot["trades"]]
    assert round(total(trades, "wheeling"), 2) == Decimal("9.27")
    assert [round(share, 4) for share in result["efficiency"].values()] == [0.4378, 0.6553, 0.5171]

    cleared = parsed(peerwatt("clear", *flags))
    assert {key: result[key] for key in cleared} == cleared
    assert result["gas"]["offers"] > 0 < result["gas"]["settlement"]


def test_the_demo_plays_that_day_in_true_units_and_passes_its_audit(peerwatt):
    result = parsed(peerwatt("demo", "--json"))
    # A quarter of 174.7, give or take the rounding of each order to 1 Wh.
    assert abs(total(result["slots"], "kwh") - Decimal("43.675")) < Decimal("0.01")
    trades = [trade for slot in result["slots"] for trade in slot["trades"]]
    assert round(total(trades, "wheeling"), 2) == Decimal("9.27")
    assert result["audit"]["passed"]
    assert result["audit"]["counts"]["trades"] == len(trades)
