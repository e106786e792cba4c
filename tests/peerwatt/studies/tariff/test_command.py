import csv
import json
import subprocess
import sys

import pytest
from pytest import approx

MAIN_TABLES = {
    "cost": "groups",
    "plan": "years",
    "return": "returns",
    "wheeling": "methods",
    "calendar": "periods",
    "peak": "models",
}
LOAD = "slot,mw\n" + "".join(
    f"{hour}:00,{1000 if 13 <= hour < 16 else 500}\n" for hour in range(24)
)
PLANTS = "plant,max_mw,cost_per_kwh,full_cost_per_kwh\nAll,2000,0,20\n"


@pytest.fixture
def tariff(peerwatt, tmp_path):
    """An argument with a line break in it stands for a file that holds it."""

    def run(*arguments):
        arguments = list(arguments)
        for at, text in enumerate(arguments):
            if "\n" in str(text):
                arguments[at] = tmp_path / f"input{at}.csv"
                arguments[at].write_text(text)
        return peerwatt("tariff", *arguments)

    return run


@pytest.mark.parametrize("study", MAIN_TABLES)
def test_each_study_runs_on_its_example_in_every_form(tariff, tmp_path, study):
    table, plot = tmp_path / "table.csv", tmp_path / "plot.png"
    short = ["--horizon", 2] * (study == "plan")
    result = json.loads(tariff(study, *short, "--json", "--csv", table, "--plot", plot).out)
    with table.open() as file:
        rows = list(csv.DictReader(file))
    records = result[MAIN_TABLES[study]]
    assert rows == [{key: str(value) for key, value in record.items()} for record in records]
    floats = {key for record in records for key in record if isinstance(record[key], float)}
    assert all(key.endswith("_percent") for key in floats)
    assert plot.read_bytes().startswith(b"\x89PNG")
    assert max(map(len, tariff(study, *short).out.splitlines())) <= 100
    assert f"example:\n  peerwatt tariff {study}" in tariff(study, "--help").out


def test_with_no_study_it_shows_the_return(tariff):
    assert tariff().out == tariff("return").out
    assert tariff("--json").out == tariff("--json", "return").out == tariff("return", "--json").out


def test_the_return_is_at_the_rate_that_holds_now(tariff):
    changed = "format = 3\nwheeling = 0.1\n[[changes]]\nfrom = 2020-01-01\nwheeling = 0.25\n"
    flat = "format = 3\nwheeling = 0.25\n"
    assert tariff("return", "--market", changed).out == tariff("return", "--market", flat).out


def test_help_imports_no_heavy_library():
    heavy = "{'scipy', 'pandas', 'matplotlib', 'eth_utils'}"
    code = "import sys, peerwatt.cli.commands.tariff, peerwatt.cli.commands.compare"
    command = [sys.executable, "-c", f"{code}; print(*{heavy} & sys.modules.keys())"]
    assert subprocess.run(command, capture_output=True, text=True, check=True).stdout == "\n"


def test_what_the_maximum_rate_leaves_unrecovered(tariff):
    result = json.loads(tariff("wheeling", "--max-wheeling", "0.1", "--trades", "--json").out)
    methods = {row["method"]: row for row in result["methods"]}
    kwh, due = float(result["traded_kwh"]), float(result["revenue_due"])
    assert due / kwh == approx(0.198, abs=0.0005)
    for name in ("cost-recovery", "distance-mw-mile"):
        assert float(methods[name]["unrecovered"]) == approx(due - 0.1 * kwh, abs=1e-4)
        assert float(methods[name]["lost_to_maximum"]) == approx(due - 0.1 * kwh, abs=1e-4)
    assert methods["contract-path-by-rating"]["lost_to_maximum"] == "0"
    paid = sum(float(trade["kwh"]) * float(trade["marginal"]) for trade in result["trades"])
    assert paid == approx(float(methods["marginal"]["revenue"]), abs=1e-6)


def test_a_peak_from_files(tariff):
    flags = ["--load", LOAD, "--market", "retail = 5\n", "--no-discount", "--json"]
    result = json.loads(tariff("peak", PLANTS, *flags).out)
    assert (result["call"], result["marginal_cost"], result["call_above"]) == (True, "10", "5")
    assert float(result["models"][0]["rate"]) == approx(12.72 / 1.544)


def test_a_peak_that_no_rate_can_meet_says_so(tariff):
    finished = tariff("peak", "plant,max_mw,cost_per_kwh\nSmall,100,1\n")
    assert "No rate keeps every slot within the plants' 0 to 100 MW" in finished.out
    assert "To call it" not in finished.out


def test_a_register_in_another_currency(tariff):
    register = (
        "Group,Acquisition (CHF),Book (CHF)\nLV only,1000,400\nCommon,800,0\nShared,600,300\n"
    )
    flags = ["--sales-kwh", 1, 4, "--network-km", 10, 5, 1, "--cost-per-km", 1, 2, 10, "--km", 2]
    result = json.loads(tariff("cost", register, *flags, "--json").out)
    assert (result["acquired"], result["book"]) == ("280", "100")


def test_depreciation_as_accountants_write_it(tariff):
    rows = [f"lv_only,100,{cell},60\n" for cell in ("-40", "40", "(40.00)", "40-", "")]
    register = "group,acquisition,depreciation,book\nlv_only,7,-,7\n" + "".join(rows)
    result = json.loads(tariff("cost", register, "--json").out)
    assert result["groups"][0]["register_book"] == "307"


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["cost", "group,acquisition,book\n"], "lists no assets"),
        (["cost", "group,acquisition,book\nmv,1,1\n"], "row 2: group: 'mv' is not lv_only"),
        (["cost", "group,acquisition,book\ncommon,-1,1\n"], "row 2: acquisition: -1 is negative"),
        (["cost", "group,book\ncommon,1\n"], "no column acquisition"),
        (["cost", "group,acquisition_usd,book_thb\ncommon,1,1\n"], "different currencies"),
        (["cost", "group,acquisition,depreciation,book\ncommon,90,-20,7\n"], "from book by 63"),
        (["cost", "--sales-kwh", "4", "1"], "give LV first"),
        (["return", "--years", "0"], "--years: 0 is below the minimum"),
        (["return", "--revenue", "nan"], "not a finite number"),
        (["return", "--plot", "plot.bmp"], "does not end in .png"),
        (["peak", "plant,min_mw,max_mw,cost_per_kwh\nA,5,4,1\n"], "row 2: min_mw is above max_mw"),
        (["peak", PLANTS.replace("0,20\n", "9,8\n")], "row 2: full_cost_per_kwh is below"),
        (["peak", PLANTS + "All,1,1,\n"], "row 3: this plant is already in row 2"),
        (["peak", "--load", LOAD.replace("\n3:00,500", "")], "no row for 03:00"),
        (["peak", "--elasticity", "0.3"], "must be negative"),
        (["peak", "--return-hours", "15:00-17:00"], "none of them critical"),
        (["peak", "--rate", "400"], "leaves some slot with no rate above 0"),
        (["wheeling", "participant,slot,side,kwh,price\nX,9:00,buy,1,3\n"], "no bus for 'X'"),
        (["wheeling", "participant,slot,side,kwh,price\nB1,9:00,buy,1,3\n"], "nothing trades"),
    ],
)
def test_bad_input_gets_its_cause(tariff, arguments, message):
    finished = tariff(*arguments)
    assert (finished.status, finished.out) == (2, "")
    assert message in finished.err
