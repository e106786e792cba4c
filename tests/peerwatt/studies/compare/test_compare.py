import csv
import json

import pytest
from pytest import approx

# One sunny hour. A lacks 8 kWh, B spares 4, C spares 3 and D lacks 1.
METERS = {"A": (8, 0), "B": (2, 6), "C": (1, 4), "D": (1, 0)}
MARKET = "retail = 6\nfeed_in = 2\nwheeling = 0.2"


@pytest.fixture
def compare(peerwatt, tmp_path):
    def run(*flags, meters=METERS, members=None, market=MARKET):
        rows = [
            f"{name},2027-03-01 12:{minute:02d},{load},{generation}\n"
            for name, (load, generation) in meters.items()
            for minute in (0, 15, 30, 45)
        ]
        path = tmp_path / "meters.csv"
        path.write_text("participant,start,load_kw,generation_kw\n" + "".join(rows), "utf-8")
        for name, text in (("market", market), ("members", members)):
            if text:
                (tmp_path / name).write_text(text)
                flags += (f"--{name}", tmp_path / name)
        finished = peerwatt("compare", path, *flags)
        return json.loads(finished.out) if "--json" in flags else finished

    return run


def bills(result, scheme):
    return [float(row["bill"]) for row in result["bills"] if row["scheme"] == scheme]


def test_every_scheme_by_hand(compare):
    result = compare(
        *("--buy-limit", 5, "--sell-limit", 3, "--ato", "A=12:00-13:00", "--json"),
        members="participant,microgrid\nA,x\nB,x\nC,y\nD,y\n",
    )
    assert bills(result, "grid-only") == [48, -8, -6, 6]
    # A's ATO order takes all 7 kWh. At 3 or at 5 the imbalance is 2, so the price is 4.
    assert bills(result, "uniform") == approx([7 * 4.1 + 6, -4 * 3.9, -3 * 3.9, 6])
    assert bills(result, "pay-as-bid") == approx([7 * 4.1 + 6, -4 * 2.9, -3 * 2.9, 6])
    assert sum(bills(result, "no-ato")) == approx(2 * 6 + 7 * 0.2)
    each = 7 / 9 * 4.1 + 2 / 9 * 6
    assert bills(result, "ideal") == approx([8 * each, -4 * 3.9, -3 * 3.9, each])
    assert bills(result, "bill-sharing") == approx([8 / 9 * 12, 0, 0, 12 / 9])
    assert bills(result, "single-stage") == approx([36, -12, -9, 4.5])
    assert bills(result, "multi-level") == approx([32.4, -14.4, -9, 3])
    keys = ("utility_revenue", "wheeling", "residue", "members_worse_off")
    assert {row["scheme"]: tuple(row[key] for key in keys) for row in result["schemes"]} == {
        "grid-only": ("40", "0", "0", 0),
        "uniform": ("13.4", "1.4", "0", 0),
        "pay-as-bid": ("13.4", "1.4", "7", 0),
        "no-ato": ("13.4", "1.4", "0", 0),
        "ideal": ("13.4", "1.4", "0", 0),
        "bill-sharing": ("12", "0", "0", 2),
        "single-stage": ("12", "0", "7.5", 0),
        "multi-level": ("12", "0", "0", 0),
    }


def test_no_ato_differs_where_only_ato_lets_orders_trade(compare):
    result = compare("--buy-limit", 3, "--sell-limit", 5, "--ato", "12:00-13:00", "--json")
    assert bills(result, "no-ato") == bills(result, "grid-only")
    assert sum(bills(result, "uniform")) == approx(13.4)


def test_who_is_worse_off_is_marked(compare):
    marked = [line.split()[0] for line in compare().out.splitlines() if "* 0.00" in line]
    assert marked == ["B", "C"]


def test_a_sweep_by_hand(compare):
    # Peak load is 12 kW, and 20 kW of panels give 10. At 50%, B has 3.6 kW and gives 1.8.
    members = "participant,pv_kw\nA,\nB,12\nC,8\nD,0\n"
    result = compare("--sweep", 50, 200, "--json", members=members)
    rows = {(row["pv_kw"], row["scheme"]): row for row in result["sweep"]}
    assert float(rows["6", "grid-only"]["bill"]) == approx((8 + 0.2 + 1) * 6 - 0.2 * 2)
    assert float(rows["6", "multi-level"]["saving_per_kw"]) == approx(0.2 * 4 / 6, abs=1e-6)
    assert float(rows["24", "multi-level"]["saving_per_kw"]) == approx(9 * 4 / 24)
    assert float(rows["24", "multi-level"]["saving_per_kw_over_no_pv"]) == approx(72 / 24)


def test_swapping_gives_the_largest_pv_to_who_has_the_least(compare):
    result = compare("--swap-pv", "--json")
    assert bills(result, "grid-only") == [(8 - 6) * 6, 2 * 6, 6, (1 - 4) * 2]


def test_the_calendar_and_a_method_that_needs_a_feeder(compare):
    market = 'wheeling = "marginal"\n[critical_peak]\nhours = "12:00-12:30"\ndays = [2027-03-01]'
    result = compare("--json", market=market)
    assert bills(result, "grid-only")[0] == approx(4 * 9 + 4 * 5.7982)
    assert any("cost-recovery" in note for note in result["notes"])


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("meters", [{"A": (0, 0)}, {"A": (1, 0)}, {"A": (0, 1), "B": (0, 2)}])
def test_with_nothing_to_trade_every_scheme_is_the_grid(compare, meters):
    assert {row["saving"] for row in compare("--json", meters=meters)["schemes"]} == {"0"}


@pytest.mark.filterwarnings("error")
def test_names_stay_text_in_csv_and_plots(compare, tmp_path):
    meters = {"=SUM(A1)": (2, 0), "บ้านสวน": (0, 1), "$a^$": (1, 0)}
    flags = ["--csv", tmp_path / "bills.csv", "--plot", tmp_path / "bills.png"]
    assert compare(*flags, meters=meters).status == 0
    with (tmp_path / "bills.csv").open(encoding="utf-8-sig") as file:
        names = {row["participant"] for row in csv.DictReader(file)}
    assert names == {"'=SUM(A1)", "บ้านสวน", "$a^$"}


@pytest.mark.parametrize(
    ("members", "message"),
    [
        ("participant,microgrid\nA,x\nB,x\n", "has no row for 'C' or 1 more"),
        ("participant,microgrid\nA,x\nB,\nC,y\nD,y\n", "row 3: microgrid: the cell is empty"),
        ("participant,group\nA,x\n", "needs microgrid or pv_kw"),
        ("participant,pv_kw\nA,\nB,0\nC,\nD,\n", "'B' has generation in the data"),
    ],
)
def test_a_bad_members_file(compare, members, message):
    finished = compare("--sweep", members=members)
    assert (finished.status, finished.out) == (2, "")
    assert message in finished.err


def test_the_built_in_community_with_a_sweep(peerwatt, tmp_path):
    finished = peerwatt("compare", "--sweep", "--json", "--plot", tmp_path / "sweep.svg")
    result = json.loads(finished.out)
    assert {row["pv_percent"] for row in result["sweep"]} == {50, 75, 100, 125}
    unbalanced = {row["scheme"] for row in result["schemes"] if row["residue"] != "0"}
    assert unbalanced == {"pay-as-bid", "single-stage"}
    assert "Saving per kW" in (tmp_path / "sweep.svg").read_text()


def test_the_community_rules_by_hand(compare):
    # 7 kWh are shared at 4, and of them A takes 8 parts in 9 and D the rest.
    expected = approx([8 * 6 - 7 * 8 / 9 * 1.9, -4 * 3.9, -3 * 3.9, 6 - 7 / 9 * 1.9], abs=0.005)
    assert bills(compare("--rules", "community", "--json"), "community") == expected
    assert bills({"bills": compare("--json")["community_bills"]}, "community") == expected
    assert "community 13.40 26.60 0 13.40 1.40 0.00" in " ".join(compare().out.split())


def test_on_the_first_day_a_real_forecast_leaves_only_sharing(compare):
    result = compare("--rules", "community", "--forecast", "median", "--json")
    saved = {row["scheme"]: row["saving"] for row in result["schemes"]}
    assert [saved[it] for it in ("uniform", "no-ato", "community")] == ["0", "0", "26.6"]


def test_the_ratio_rule_stands_aside_where_feed_in_is_negative(compare):
    market = 'rules = "community"\nretail = 6\nfeed_in = {"00:00" = 2, "12:30" = -6}'
    result = compare("--json", market=market)
    rows = {row["scheme"]: row for row in result["schemes"]}
    assert bills(result, "grid-only") == [48, 8, 6, 6]
    assert [rows["multi-level"][key] for key in ("saving", "members_worse_off")] == ["14", 0]
    assert {row["residue"] for row in rows.values()} == {"0"}
    assert "uniform" not in rows


def test_a_battery_serves_only_its_home_where_there_is_no_market(compare, tmp_path):
    (tmp_path / "batteries.csv").write_text("participant,capacity_kwh,power_kw\nB,9,9\n")
    flags = ("--batteries", tmp_path / "batteries.csv", "--rules", "community", "--json")
    at_home, following = compare(*flags), compare(*flags, "--battery-control", "feeder")
    assert bills(at_home, "grid-only") == bills(following, "grid-only") == [48, 0, -6, 6]
    assert bills(at_home, "no-batteries") == [48, -8, -6, 6]
    assert bills(at_home, "community")[1] == 0
    assert bills(following, "community")[1] == approx(-4 * 3.9)


def test_every_scheme_nets_import_and_export_within_a_slot(peerwatt, file, tmp_path):
    orders = file("participant,slot,side,kwh,price", "S,12:00,sell,2,ATO", "B,12:00,buy,2,ATO")
    rows = ("participant,slot,import_kwh,export_kwh", "S,12:00,0,2", "B,12:00,2,0", "B,12:15,1,1")
    ledger = ("--ledger", tmp_path / "ledger")
    assert peerwatt("run", orders, "--meters", file(*rows, name="read.csv"), *ledger).status == 0
    result = json.loads(peerwatt("compare", *ledger, "--json").out)
    saved = {row["scheme"]: row["saving"] for row in result["schemes"]}
    assert saved["settled"] == saved["ideal"] == "7.8404"
    assert saved["multi-level"] == saved["bill-sharing"] == "8.2364"
