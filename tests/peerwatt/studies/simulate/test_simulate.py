import json
from collections import Counter
from decimal import Decimal

import pytest

from tests.paths import ROOT

METERS = ROOT / "examples" / "meters.csv"


def test_two_days_worked_by_hand(simulate, file):
    rows = ["2027-03-13 23:30,2,1", "2027-03-13 23:45,2,3", "2027-03-14 00:00,4,0"]
    path = file("start,B load kWh,S generation kWh", *rows)
    result = simulate(path, "--buy-limit", 2, "--sell-limit", 3, "--ato", "B=23:45-24:00")
    # Only the ATO order trades: 2 kWh at 3, each worth 5.7982 − 1.68 − 0.198.
    assert result["market"] == {
        "kwh": "2",
        "wheeling": "0.396",
        "benefit": "7.8404",
        # The second day has no seller, so it counts as 0 for buyers and not at all for sellers.
        "efficiency": {"bought": 0.25, "sold": 0.5, "cleared": 0.25},
    }
    assert result["without_ato"]["kwh"] == "0"
    assert (result["ideal"]["kwh"], result["ideal"]["benefit"]) == ("3", "11.7606")
    buyer, seller = result["participants"]
    assert (buyer["import_kwh"], buyer["paid"], buyer["unread_slots"]) == ("8", "6.198", 189)
    assert (seller["export_kwh"], seller["received"]) == ("4", "5.802")


def test_clear_gives_the_same_result_from_the_written_files(peerwatt, simulate, tmp_path):
    out = tmp_path / "days"
    result = simulate(METERS, "--ato", "11:00-13:00", "--pricing", "pay-as-bid", "--out", out)
    benefit = Counter()
    for day in result["days"]:
        market = ("--market", out / "market.toml", "--date", day["date"], "--json")
        cleared = json.loads(peerwatt("clear", out / day["date"] / "orders.csv", *market).out)
        assert cleared["efficiency"] == pytest.approx(day["market"]["efficiency"])
        for it in cleared["participants"]:
            benefit[it["participant"]] += Decimal(it["benefit"])
    assert min(benefit.values()) > 0
    assert benefit == {it["participant"]: Decimal(it["benefit"]) for it in result["participants"]}


def test_all_ato_reaches_the_ideal_market(simulate):
    result = simulate(METERS, "--ato", "00:00-24:00")
    for field in ("kwh", "wheeling", "benefit"):
        assert result["market"][field] == result["ideal"][field] != result["without_ato"][field]


def test_a_day_is_the_same_in_any_range(simulate):
    assert simulate(METERS, "--from", "2027-03-02")["days"] == simulate(METERS)["days"][1:]


def test_the_studys_community(simulate):
    result = simulate()
    assert len(result["days"]) == 100
    ideal = {"bought": 0.6681, "sold": 1, "cleared": 0.7929}
    assert result["ideal"]["efficiency"] == pytest.approx(ideal, abs=1e-3)
    page = (ROOT / "docs" / "what-if.md").read_text("utf-8")
    for market, published in (("market", 0.5158), ("without_ato", 0.4015)):
        days = [day[market]["efficiency"]["cleared"] for day in result["days"]]
        assert min(days) < published < max(days)
        means = " | ".join(f"{share:.2%}" for share in result[market]["efficiency"].values())
        assert f"| {means} |" in page and f"{min(days):.2%} to {max(days):.2%}" in page


def test_text_report(peerwatt, file):
    path = file("start,B load kWh,S pv kWh", "2027-03-13 12:00,2,1", "2027-03-13 12:15,0,0")
    out = peerwatt("simulate", path, "--buy-limit", 4, "--sell-limit", 4).out
    rows = [" ".join(line.split()) for line in out.splitlines()]
    assert "B 1.000 0.000 1.000 4.10 0.00 1.70" in rows
    assert "This market 1.000 0.20 3.92 50.00% 100.00% 75.00%" in rows


def test_a_folder_in_use_is_left_alone(peerwatt, file, tmp_path):
    kept = file("mine", name="days/notes.txt")
    finished = peerwatt("simulate", METERS, "--out", tmp_path / "days")
    assert (finished.status, list(kept.parent.iterdir())) == (2, [kept])


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["--ato", "Z=09:00-10:00"], "--ato: the meter data has no participant 'Z'"),
        (["--ato", "9"], "--ato: expected hours"),
        (["--buy-limit", "1"], "below the floor"),
        (["--sell-limit", "x"], "--sell-limit: 'x' is not a number"),
        (["--seed", "-1"], "--seed"),
        (["--timezone", "Mars"], "--timezone: 'Mars' is not a time zone"),
        (["--clock", "Mars"], "--clock: 'Mars' is not a time zone"),
        (["--column", "load_kw"], "is not HEADING=ROLE"),
        (["--from", "2028-01-01"], "the data has 2027-03-01 to 2027-03-02"),
        (["--from", "2027-03-02", "--to", "2027-03-01"], "is after --to"),
        (["--wheeling", "marginal"], "needs a feeder"),
    ],
)
def test_a_bad_flag_is_named_and_nothing_is_written(peerwatt, tmp_path, flags, cause):
    finished = peerwatt("simulate", METERS, *flags, "--out", tmp_path / "days")
    assert (finished.status, finished.out, list(tmp_path.iterdir())) == (2, "", [])
    assert cause in finished.err


def test_the_flags_for_meter_data_reach_the_reader(simulate, file):
    # In Bangkok, the hours that end at these UTC times start at 23:00, 00:00 and 02:00.
    path = file("time,Bezug", "01/02/2027 17:00,1", "01/02/2027 18:00,2", "01/02/2027 20:00,4")
    result = simulate(
        *(path, "--column", "Bezug=Anna:import", "--unit", "kW", "--stamp", "end"),
        *("--clock", "UTC", "--date-order", "dmy", "--interval", 60, "--gaps", "zero"),
        *("--from", "2027-02-02"),
    )
    assert [day["date"] for day in result["days"]] == ["2027-02-02"]
    (anna,) = result["participants"]
    assert (anna["participant"], anna["import_kwh"], anna["unread_slots"]) == ("Anna", "6", 84)
