import json
from collections import Counter
from decimal import Decimal

import pytest

MEDIAN = ("--rules", "community", "--forecast", "median")
WEEK = {
    "A": [1.003, 2.5, 0.7, -0.4, 3.1, 0.011, 2],
    "B": [0.77, 0.31, 1.9, 1.3, -0.2, 0.6, 0.5],
    "S": [-1.301, -2.2, -0.3, -4, 0.5, -1.1, -0.9],
    "T": [-0.9, -0.113, -1.7, 0.2, -0.8, -0.25, -3],
}


@pytest.mark.parametrize(
    ("flags", "rules", "forecast", "traded", "benefit"),
    [
        ([], "study", "perfect", "4.5", "17.6409"),
        (["--forecast", "median"], "study", "median", "2", "-4.5142"),
        (["--rules", "community"], "community", "none", "0", "17.6409"),
        (MEDIAN, "community", "median", "2", "17.0469"),
    ],
)
def test_benefit_follows_the_meters(simulate, noons, flags, rules, forecast, traded, benefit):
    limits = [] if rules == "community" else ["--buy-limit", 3.7391, "--sell-limit", 3.7391]
    result = simulate(noons(B=[2, 2, 0.5], S=[-2, -2, -0.5]), *flags, *limits)
    assert (result["rules"], result["forecast"]) == (rules, forecast)
    assert (result["market"]["kwh"], result["market"]["benefit"]) == (traded, benefit)
    assert result["ideal"]["benefit"] == "17.6409"
    for it in result["participants"]:
        assert 2 * Decimal(it["benefit"]) == Decimal(benefit)
        assert Decimal(it["planned_benefit"]) == Decimal(traded) * Decimal("1.9601")


def test_limits_with_no_orders_are_pointed_out(peerwatt, noons):
    finished = peerwatt("simulate", noons(B=[1]), "--rules", "community", "--buy-limit", 4)
    assert "there are no orders, so limits" in finished.err


@pytest.mark.parametrize("rules", ["study", "community"])
def test_later_readings_change_no_order(simulate, noons, file, tmp_path, rules):
    batteries = file("participant,capacity_kwh,power_kw", "*,0.1,1", name="batteries.csv")
    flags = ("--rules", rules, "--forecast", "median", "--batteries", batteries)

    def orders(out, nets):
        simulate(noons(**nets), *flags, "--battery-control", "feeder", "--out", tmp_path / out)
        return [path.read_text() for path in sorted((tmp_path / out).glob("*/orders.csv"))]

    before = orders("before", WEEK)
    after = orders("after", {name: [*nets[:3], 9, 9, 9, 9] for name, nets in WEEK.items()})
    # The fourth day has not ended by the fifth's gate.
    assert [a == b for a, b in zip(before, after, strict=True)] == [True] * 5 + [False] * 2
    assert [text.count("\n") > 1 for text in before] == [False] * 2 + [True] * 5


def test_a_slot_that_is_skipped_has_no_order_to_count_as_delivered(simulate, noons):
    path = noons(B=[2, 2, 2], S=[-2, -2, -2])
    path.write_text(path.read_text().replace("03 12:00,-2", "03 12:00,"))
    assert simulate(path, *MEDIAN, "--gaps", "skip")["days"][2]["market"]["benefit"] == "0"


def test_a_week_with_a_dynamic_tariff_settles_the_same_on_a_ledger(
    peerwatt, simulate, noons, file, tmp_path
):
    # Feed-in is negative on the first two days, and above retail on the last.
    rates = [
        f"2027-03-{day:02d} {hour:02d}:00,{4 + day / 7:.3f},{day - 2.001 + (day == 7):.3f}"
        for day in range(1, 8)
        for hour in range(24)
    ]
    tariff = ("--rates", file("start,retail,feed_in", *rates, name="rates.csv"))
    out, ledger = tmp_path / "days", ("--ledger", tmp_path / "ledger")
    # Each slot with readings costs the chain time, so the other hours have none.
    meters = (noons(hours=[12], **WEEK), "--interval", 60, "--gaps", "skip")
    result = simulate(*meters, *MEDIAN, *tariff, "--wheeling", 0.198001, "--out", out)
    settled = Counter()
    for day in result["days"]:
        folder = out / day["date"]
        files = (folder / "orders.csv", "--meters", folder / "readings.csv", *tariff)
        market = ("--market", out / "market.toml", "--date", day["date"])
        finished = peerwatt("run", *files, *market, *ledger, "--json")
        assert finished.status == 0, finished.err
        for it in json.loads(finished.out)["participants"]:
            settled[it["participant"]] += Decimal(it["benefit"])
    assert settled == {it["participant"]: Decimal(it["benefit"]) for it in result["participants"]}
    assert [day["market"]["kwh"] != "0" for day in result["days"]] == [0, 0, 1, 1, 1, 1, 0]

    compared = json.loads(peerwatt("compare", *ledger, "--forecast", "median", "--json").out)
    rows = {it.pop("scheme"): it for it in compared["schemes"]}
    assert rows["settled"] == rows["community"]
    assert float(rows["settled"]["saving"]) == pytest.approx(float(settled.total()), abs=1e-6)
    assert float(rows["settled"]["wheeling"]) == pytest.approx(float(result["market"]["wheeling"]))
    assert "uniform" not in rows
