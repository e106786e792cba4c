"""Ordinary mistakes at the command line cost nothing, and get advice."""

import json
from pathlib import Path

import pytest

from tests.paths import ROOT

EXAMPLES = ROOT / "examples"
ORDERS = "participant,slot,side,kwh,price"
READINGS = "participant,slot,import_kwh,export_kwh"


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def write(name, *lines):
    Path(name).write_text("\n".join(lines) + "\n")
    return name


def dated_orders(day):
    return write("orders.csv", f"{ORDERS},date", f"Ann,12:00,buy,2,5,{day}")


@pytest.mark.parametrize("content", ['{"crypto": {}}', "participant,start,load_kw"])
def test_csv_output_spares_a_file_of_another_kind(peerwatt, content):
    refused = peerwatt("tariff", "cost", "--csv", write("kept.csv", content))
    assert refused.status == 2
    assert "kept.csv exists and is not an earlier copy" in refused.err
    assert Path("kept.csv").read_text() == content + "\n"


def test_csv_output_replaces_an_empty_file_and_its_own(peerwatt):
    out = Path("out.csv")
    out.touch()
    assert peerwatt("tariff", "cost", "--csv", out).status == 0
    first = out.read_bytes()
    out.write_bytes(b"\xef\xbb\xbf" + first.replace(b"\n", b"\r\n"))
    assert peerwatt("tariff", "cost", "--csv", out).status == 0
    assert out.read_bytes() == first


@pytest.mark.parametrize("command", [["clear"], ["run", "--ledger", "ledger"]])
def test_a_dated_file_is_taken_for_its_day(peerwatt, command):
    done = peerwatt(*command, dated_orders("2031-05-06"), "--json")
    assert json.loads(done.out)["date"] == "2031-05-06"


def test_a_dated_file_is_refused_for_another_day(peerwatt):
    refused = peerwatt("clear", dated_orders("2031-05-06"), "--date", "2031-05-07")
    assert refused.status == 2
    assert "orders.csv is dated 2031-05-06, and the trading day is 2031-05-07" in refused.err


def test_another_days_readings_are_not_settled(peerwatt):
    readings = write("readings.csv", f"{READINGS},date", "Ann,12:00,1,0,2031-05-05")
    refused = peerwatt("run", dated_orders("2031-05-06"), "--meters", readings, "--ledger", "l")
    assert refused.status == 2
    assert "readings.csv is dated 2031-05-05" in refused.err
    assert not Path("l").exists()


def test_the_trading_day_settles_an_ambiguous_date(peerwatt):
    orders = dated_orders("05/06/2031")
    assert peerwatt("clear", orders, "--date", "2031-06-05").status == 0
    assert peerwatt("clear", orders, "--date", "2031-05-06").status == 0
    assert "--date-order" in peerwatt("clear", orders).err


@pytest.mark.parametrize(("words", "listed"), [([], "simulate"), (["wallet"], "deposit")])
def test_a_bare_command_lists_what_it_can_do(peerwatt, words, listed):
    done = peerwatt(*words)
    assert done.status == 2
    assert listed in done.err


@pytest.mark.parametrize(
    ("words", "advice"),
    [
        (["clear"], "peerwatt clear: the following arguments are required: ORDERS"),
        (["clear", "x.csv", "--whealing", "1"], "did you mean '--wheeling'?"),
        (["grid", "check", "--feder=x"], "did you mean '--feeder'?"),
        (["clear", EXAMPLES], "it is a folder"),
        (["simulate", EXAMPLES], str(EXAMPLES / "*.csv")),
        (["statement", "S1"], "--ledger DIR"),
        (["statement", "--ledger", "localhost:8000"], "http://"),
    ],
)
def test_the_first_line_says_what_to_do(peerwatt, words, advice):
    refused = peerwatt(*words)
    assert refused.status == 2
    assert advice in refused.err.splitlines()[0]


def test_a_mistyped_name_gets_the_nearest(peerwatt):
    assert peerwatt("run", dated_orders("2031-05-06"), "--ledger", "ledger").status == 0
    assert "did you mean 'Ann'?" in peerwatt("statement", "ann", "--ledger", "ledger").err


def test_a_skipped_time_is_reported_once_with_both_cures(peerwatt):
    rows = [f"2019-03-31 {time},1,1" for time in ("01:30", "01:45", "02:00", "03:15")]
    meters = write("home.csv", "time,import_kw,export_kw", *rows)
    flags = ["simulate", meters, "--timezone", "Europe/Zurich", "--stamp"]
    refused = peerwatt(*flags, "start")
    assert refused.err.count("the clocks skip") == 1
    assert "--stamp end" in refused.err
    assert peerwatt(*flags, "end").status == 0


def test_ctrl_c_while_a_command_loads_is_no_traceback(peerwatt, monkeypatch):
    def interrupt(name):
        raise KeyboardInterrupt

    monkeypatch.setattr("peerwatt.cli.program._parser", interrupt)
    done = peerwatt("clear", "orders.csv")
    assert (done.status, done.err) == (130, "peerwatt: interrupted\n")


def test_large_amounts_are_exported_without_float_noise(peerwatt):
    register = write("assets.csv", "group,acquisition,book", "lv_only,8644653669.20,1")
    group = json.loads(peerwatt("tariff", "cost", register, "--json").out)["groups"][0]
    assert group["register_acquired"] == "8644653669.2"


@pytest.mark.parametrize(
    ("today", "message"), [("soon", "DATE: 'soon'"), ("2027-06-01", "give the ledger's folder")]
)
def test_a_date_is_confirmed_only_for_a_ledger(peerwatt, today, message):
    refused = peerwatt("market", "confirm-date", today, "--ledger", "absent")
    assert refused.status == 2 and message in refused.err
