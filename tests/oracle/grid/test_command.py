import json

import pandapower as pp
import pandas as pd
import pytest
from pytest import approx

from tests.oracle.grid.nets import street
from tests.paths import ROOT

EXAMPLES = ROOT / "examples"
SUNNY = (EXAMPLES / "sunny-orders.csv", "--participants", EXAMPLES / "participants.csv")


@pytest.fixture
def files(tmp_path):
    """Arguments for one sale of 10 kW on `net`."""

    def write(net, participants="บ้าน $1,1", last="limit_kw"):
        pp.to_json(net, str(tmp_path / "feeder.json"))
        texts = {
            "orders.csv": "participant,slot,side,kwh,price\nบ้าน $1,12:00,sell,2.5,ATO\n",
            "people.csv": f"participant,bus,{last}\n{participants}\n",
        }
        for name, text in texts.items():
            (tmp_path / name).write_text(text, encoding="utf-8")
        orders, people, feeder = (tmp_path / name for name in (*texts, "feeder.json"))
        return "grid", "check", orders, "--participants", people, "--feeder", feeder

    return write


def test_caps_that_make_the_day_safe_are_a_success(peerwatt, files):
    done = peerwatt(*files(street((0, 1), ohms=1)), "--json")
    report = json.loads(done.out)
    assert (done.status, report["safe"], len(report["slots"])) == (0, True, 96)
    assert report["slots"][48]["max_voltage_pu"] == approx(1.05, abs=1e-4)
    # 420 V × 20 A is 8.4 kW, or 2.1 kWh, less the last Wh.
    assert report["caps"] == [
        {"slot": "12:00", "participant": "บ้าน $1", "ordered_kwh": "2.5", "kwh": "2.099"}
        | {"cause": "bus 1 would rise above 1.05 pu"}
    ]


def test_the_example_prints_caps_and_writes_a_plot_and_a_table(peerwatt, tmp_path):
    plot, table = tmp_path / "day.svg", tmp_path / "day.csv"
    background = ("--background", EXAMPLES / "background.csv")
    done = peerwatt("grid", "check", *SUNNY, *background, "--plot", plot, "--csv", table)
    assert done.status == 0 and "S2" in done.out and "would be loaded above 80%" in done.out
    assert "capped participant" in plot.read_text()
    assert len(table.read_text().splitlines()) == 97


def test_limits_come_from_the_market_file(peerwatt, tmp_path):
    (tmp_path / "market.toml").write_text("[limits]\nline_percent = 20\n")
    done = peerwatt("grid", "check", "--market", tmp_path / "market.toml")
    assert done.status == 1 and "a limit stays broken in 96 slots" in done.err
    assert "past its limit of 20%" in done.out


def test_a_flow_that_does_not_converge_fails_the_check(peerwatt, files, tmp_path):
    net = street((0, 1), ohms=1, loads=[(1, 5000)])
    done = peerwatt(*files(net), "--plot", tmp_path / "day.png")
    assert done.status == 1 and "96 slots could not be checked" in done.err
    assert "unchecked" in done.out and (tmp_path / "day.png").exists()


@pytest.mark.parametrize(
    ("participants", "message"),
    [
        ("บ้าน $1,8", "people.csv, row 2: there is no bus 8"),
        ("บ้าน $1,3", "people.csv, row 2: bus 3 is isolated"),
        ("other,1", "orders.csv, row 2: 'บ้าน $1' is not in"),
    ],
)
def test_a_participant_with_no_supplied_bus_is_bad_input(peerwatt, files, participants, message):
    done = peerwatt(*files(street((0, 1), (2, 3)), participants))
    assert (done.status, done.out) == (2, "") and message in done.err


def test_an_order_above_its_connection_limit_is_noted(peerwatt, files):
    assert "row 2: above the limit_kw" in peerwatt(*files(street((0, 1)), "บ้าน $1,1,9.9")).err


def test_unbalanced_loads_are_pointed_out(peerwatt, files):
    net = street((0, 1))
    pp.create_asymmetric_load(net, 1, p_a_mw=0.003)
    assert "spread evenly over the three phases" in peerwatt(*files(net)).out


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (SUNNY[:1], "--participants"),
        (["feeder.json"], "write --feeder feeder.json"),
        (["--feeder", "absent.json"], "cannot read absent.json"),
        (["--feeder", SUNNY[0]], "is not JSON"),
    ],
)
def test_mistakes_in_the_command_line(peerwatt, arguments, message):
    done = peerwatt("grid", "check", *arguments)
    assert done.status == 2 and message in done.err


def test_the_builtin_feeder_is_written_but_never_over_an_edited_one(peerwatt, tmp_path):
    path = tmp_path / "feeder.json"
    assert peerwatt("grid", "feeder", path).status == 0
    net = pp.from_json(str(path))
    pp.create_load(net, pp.create_bus(net, 0.38), 0.001)
    pp.create_line(net, 34, 35, 0.02, "NAYY 4x50 SE")
    pp.to_json(net, str(path))
    assert peerwatt("grid", "feeder", path).status == 2
    assert "(36 buses)" in peerwatt("grid", "check", "--feeder", path).out


def test_the_report_says_whether_it_assumed_balance(peerwatt, files, tmp_path):
    net = street((0, 1), ohms=1)
    assert "No phases were given, so the check assumed" in peerwatt(*files(net)).out
    blank = json.loads(peerwatt(*files(net, "บ้าน $1,1,", "phase"), "--json").out)
    assert not blank["by_phase"] and blank["assumed"].startswith("No phases were given")
    done = peerwatt(*files(net, "บ้าน $1,1,c", "phase"), "--plot", tmp_path / "day.svg")
    assert "bus 1 on phase C would rise" in done.out and "Each phase was checked" in done.out


def test_a_phase_that_cannot_be_checked_is_refused(peerwatt, files):
    net = street((0, 1))
    done = peerwatt(*files(net, "บ้าน $1,1,3", "phase"))
    assert done.status == 2 and "people.csv, row 2: phase: '3' is not A, B or C" in done.err
    pp.create_shunt(net, 1, q_mvar=-0.005)
    done = peerwatt(*files(net, "บ้าน $1,1,A", "phase"))
    assert done.status == 2 and "'shunt' table cannot be checked phase by phase" in done.err


def test_tables_that_no_power_flow_uses_are_passed_over(peerwatt, files):
    net = street((0, 1), ohms=1)
    plain = peerwatt(*files(net), "--json")
    net["loadcases"] = pd.DataFrame({"pload": [1.0, 0.1]}, index=["high", "low"])
    net["weather"] = pd.DataFrame({0: range(10_001)})
    net["profiles"] = {"load": pd.DataFrame({"time": ["00:00"], "H0": [0.2]})}
    assert peerwatt(*files(net), "--json") == plain and plain.status == 0
