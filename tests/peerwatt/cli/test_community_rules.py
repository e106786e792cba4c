"""`--rules` and `--rates`, through `clear` and `tariff calendar`."""

import json

import pytest

from peerwatt.studies.examples import EXAMPLES
from tests.paths import ROOT

HEADER = "participant,slot,side,kwh,price"
PAIR = (HEADER, "S,12:00,sell,2,ATO", "B,12:00,buy,2,ATO")
NIGHT_RATE = (
    "retail = 0.27",
    "feed_in = 0.15",
    "wheeling = 0.01",
    "[time_of_use]",
    "off_peak = 0.07",
)
RATES = ("--rates", ROOT / "examples" / "rates.csv", "--date", "2027-04-21")
COMMUNITY = ("--rules", "community")


@pytest.fixture
def clear(peerwatt):
    def run(*arguments):
        finished = peerwatt("clear", *arguments, "--json")
        assert finished.status == 0, finished.err
        return json.loads(finished.out)

    return run


@pytest.mark.parametrize(
    "buys", [["B,12:00,buy,10,5.6992"], ["B,12:00,buy,10,ATO", "C,12:00,buy,0.001,5.6992"]]
)
def test_a_glut_clears_at_the_floor(clear, file, buys):
    orders = file(HEADER, "S,12:00,sell,20,ATO", *buys)
    assert clear(orders, *COMMUNITY)["slots"][0]["price"] == "1.779"
    assert clear(orders)["slots"][0]["price"] == "5.6992"


def test_equal_sellers_sell_equally(clear, file):
    orders = file(HEADER, *(f"S{who},12:00,sell,1,ATO" for who in range(5)), "B,12:00,buy,2,ATO")
    sold = [one["sold_kwh"] for one in clear(orders, *COMMUNITY)["participants"]]
    assert sold == [*["0.4"] * 5, "0"]


def test_the_flag_wins_over_either_starter(peerwatt, file):
    orders = file(*PAIR)
    study = peerwatt("clear", orders, "--market", EXAMPLES / "community.toml", "--rules", "study")
    assert (study.out, study.err) == (peerwatt("clear", orders).out, "")
    community = peerwatt("clear", orders, "--market", EXAMPLES / "market.toml", *COMMUNITY)
    assert "community rules" in community.out
    assert "not using metered = false" in community.err


def test_a_closed_slot_is_refused_with_its_reason(peerwatt, file):
    market = ("--market", file(*NIGHT_RATE, name="m.toml"), "--date", "2027-04-21")
    orders = file(*PAIR, "S,03:00,sell,1,ATO", "B,13:00,buy,1,0.154")
    assert 'needs rules = "community"' in peerwatt("clear", orders, *market).err
    refused = peerwatt("clear", orders, *market, *COMMUNITY)
    assert refused.status == 2
    assert "03:00 takes no order: the utility charges 0.07 and pays 0.15" in refused.err
    assert "0.154 is outside the band from the floor 0.155 to the cap 0.265" in refused.err
    shown = json.loads(peerwatt("tariff", "calendar", *market, *COMMUNITY, "--json").out)
    assert [period["reference"] for period in shown["periods"]] == [None, "0.21", None]


def test_a_dynamic_tariff_sets_the_days_band(peerwatt, clear, file):
    # At noon the table has 0.14 and -0.02, so the band is 0 to 0.135.
    found = clear(file(*PAIR), *COMMUNITY, *RATES, "--wheeling", "0.01")
    assert found["slots"][0]["price"] == "0.0675"
    assert [one["benefit"] for one in found["participants"]] == ["0.165", "0.135"]
    assert '--rates: needs rules = "community"' in peerwatt("clear", file(*PAIR), *RATES).err


def test_the_loss_warning_comes_once_and_heeds_the_flags(peerwatt, file):
    market = ("--market", file("retail = 0.25", "feed_in = 0.08", name="m.toml"))
    dated = file(f"{HEADER},date", *(f"{row},2027-04-21" for row in PAIR[1:]))
    finished = peerwatt("clear", dated, *market)
    assert (finished.status, finished.err.count("exceeds the spread of 0.17")) == (0, 1)
    assert "spread" not in peerwatt("clear", dated, *market, "--wheeling", "0.01").err


def test_a_row_that_replaces_another_is_noted(peerwatt, file):
    rows = [HEADER, "S,12:00,sell,1,2", "S,12:00,sell,1,4", "B,12:00,buy,2,5"]
    assert ": row 3 replaces row 2; " in peerwatt("clear", file(*rows)).err
    again = peerwatt("clear", file(*rows, "B,12:00,buy,0,", "S,12:00,buy,1,4")).err
    assert "row 3 replaces row 2, and 2 more rows likewise" in again
