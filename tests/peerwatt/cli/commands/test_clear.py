import csv
import json
import subprocess
import sys
from collections import Counter
from datetime import datetime, timedelta
from decimal import Decimal
from zoneinfo import ZoneInfo

import pytest

from peerwatt.studies import EXAMPLES
from tests.paths import DATA, ROOT

HEADER = "participant,slot,side,kwh,price"
BOOKS = json.loads((DATA / "reference/books.json").read_text())
# Where the study breaks its own rules, and the price that the rules give.
CORRECTED = {"13:15": "2.95", "14:15": "3.6"}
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
def orders(tmp_path):
    def write(*rows):
        (tmp_path / "orders.csv").write_text("\n".join([HEADER, *rows]), "utf-8")
        return tmp_path / "orders.csv"

    return write


@pytest.fixture
def clear(peerwatt):
    def run(*arguments):
        finished = peerwatt("clear", *arguments, "--json")
        assert finished.status == 0, finished.err
        return json.loads(finished.out)

    return run


@pytest.mark.parametrize("book", BOOKS, ids=lambda book: book["name"])
def test_published_books(clear, orders, book):
    rows = ["{participant},12:00,{side},{kwh},{price}".format(**order) for order in book["orders"]]
    (slot,) = clear(orders(*rows), "--floor", 0, "--cap", 200)["slots"]
    assert slot["price"] == (book["price"] and str(book["price"]))
    assert slot["kwh"] == str(book["kwh"])
    pairs = [[trade["buyer"], trade["seller"], float(trade["kwh"])] for trade in slot["trades"]]
    assert pairs == book["trades"]


@pytest.mark.parametrize("pricing", ["uniform", "pay-as-bid"])
def test_published_day(clear, reference, pricing):
    day = reference / "day"
    result = clear(day / "orders.csv", "--wheeling", day / "rates.csv", "--pricing", pricing)
    printed = list(csv.DictReader((day / "printed.csv").read_text().splitlines()))
    assert len(printed) == 29
    for slot, row in zip(result["slots"], printed, strict=True):
        assert slot["slot"] == row["slot"]
        assert Decimal(slot["price"]) == Decimal(CORRECTED.get(row["slot"], row["price"]))
        money = Counter()
        for trade in slot["trades"]:
            money[trade["buyer"]] += Decimal(trade["buyer_pays"])
            money[trade["seller"]] += Decimal(trade["seller_receives"])
        names = ["B1", "B2", "B3", "B4", "B5"] + ["S1", "S2", "S3"] * (row["slot"] != "10:30")
        for name in names if row["slot"] not in CORRECTED else []:
            published = Decimal(row[f"{pricing.replace('-', '_')}_{name}"] or 0)
            assert abs(money[name] - published) <= Decimal("0.015"), (row["slot"], name)

    trades = [trade for slot in result["slots"] for trade in slot["trades"]]
    assert sum(Decimal(trade["kwh"]) for trade in trades) == Decimal("174.7")
    assert round(sum(Decimal(trade["wheeling"]) for trade in trades), 2) == Decimal("9.27")
    shares = {"bought": 0.4378, "sold": 0.6553, "cleared": 0.5171}
    assert result["efficiency"] == pytest.approx(shares, abs=5e-5)
    ideal = {"bought": 0.6681, "sold": 1, "cleared": 0.7929}
    assert result["ideal_efficiency"] == pytest.approx(ideal, abs=5e-4)


def test_a_day_worked_by_hand(clear, orders):
    path = orders('"สม""ชาย",12:45,buy,2,4', "S3,12:45,sell,3,3.9", "S3,13:00,sell,1,2")
    result = clear(path, "--date", "21/12/2569")
    assert (result["date"], result["currency"]) == ("2026-12-21", "THB")
    trade = {"buyer": 'สม"ชาย', "seller": "S3", "kwh": "2"}
    money = {"buyer_pays": "8.098", "seller_receives": "7.702", "wheeling": "0.396"}
    assert result["slots"] == [
        {"slot": "12:45", "price": "3.95", "kwh": "2", "trades": [trade | money]},
        {"slot": "13:00", "price": None, "kwh": "0", "trades": []},
    ]
    buyer, seller = result["participants"]
    # 2 × 5.7982 − 8.098, and 7.702 − 2 × 1.68.
    assert (buyer["benefit"], seller["benefit"]) == ("3.4984", "4.342")
    assert (seller["unfilled_sell_kwh"], seller["feed_in_income"]) == ("2", "3.36")


def test_text_report(peerwatt, orders):
    out = peerwatt("clear", orders("B,12:45,buy,2,4", "S,12:45,sell,3,3.9", "S,13:00,sell,1,2")).out
    rows = [" ".join(line.split()) for line in out.splitlines()]
    assert "12:45 3.95 2.000 3.000 2.000 1" in rows
    assert "13:00 no trade 0.000 1.000 0.000 0" in rows
    assert "S 0.000 2.000 2.000 0.00 7.70 4.34" in rows
    assert "This market 100.00% 50.00% 75.00%" in rows


def test_more_trades_and_participants_than_are_written_at_once(peerwatt, clear, orders):
    buyers = [f"B{at}" for at in range(20_003)]
    path = orders("S,12:00,sell,100,2", *(f"{name},12:00,buy,0.001,2" for name in buyers))
    result = clear(path)
    assert [trade["buyer"] for trade in result["slots"][0]["trades"]] == buyers
    amounts = [
        (it["participant"], it["bought_kwh"], it["sold_kwh"]) for it in result["participants"]
    ]
    assert amounts == [("S", "0", "20.003"), *((name, "0.001", "0") for name in buyers)]
    text = peerwatt("clear", path).out
    # 20.003 kWh × (5.7982 − 1.68 − 0.198).
    assert "and 4 more" in text
    assert "Benefit against the utility 78.42" in text


def test_the_largest_amounts_stay_exact(clear, orders):
    labels = [f"{slot // 4}:{slot % 4 * 15:02d}" for slot in range(96)]
    rows = [f"{side},{at},{side},16777.215,4000" for at in labels for side in ("buy", "sell")]
    buyer, _ = clear(orders(*rows), "--cap", 4000, "--wheeling", 4000)["participants"]
    assert Decimal(buyer["paid"]) == 96 * Decimal("16777.215") * 6000


def test_no_orders_is_a_normal_result(peerwatt, clear, orders):
    assert "There are no orders." in peerwatt("clear", orders()).out
    assert clear(orders())["slots"] == clear(orders("A,09:00,buy,0,4"))["participants"] == []


def test_flags_override_the_market_file(clear, orders, tmp_path):
    market = tmp_path / "market.toml"
    market.write_text('currency = "CHF"\nreference = 3\nwheeling = 0.5\n')
    result = clear(
        orders("B,09:00,buy,1,ATO", "S,09:00,sell,1,ATO"), "--market", market, "--reference", "2"
    )
    assert result["currency"] == "CHF"
    assert result["slots"][0]["trades"][0]["buyer_pays"] == "2.25"


def test_the_default_day_is_tomorrow_in_the_markets_zone(clear, orders):
    before = datetime.now(ZoneInfo("Asia/Bangkok"))
    day = clear(orders())["date"]
    moments = (before, datetime.now(ZoneInfo("Asia/Bangkok")))
    assert day in {str(moment.date() + timedelta(days=1)) for moment in moments}


def test_a_slot_missing_from_the_rates_file_is_pointed_out(peerwatt, orders, reference):
    finished = peerwatt(
        "clear", orders("B,18:00,buy,1,4"), "--wheeling", reference / "day/rates.csv"
    )
    assert "no wheeling rate is listed for 18:00" in finished.err


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        ("B,09:00,buy,-1,4", "kwh: -1 is negative"),
        ("B,09:00,buy,inf,4", "kwh: 'inf' is not a finite number"),
        ("B,09:00,buy,1.0005,4", "kwh: 1.0005 is finer than the smallest unit"),
        ("B,09:00,buy,16777.216,4", "kwh: 16777.216 is above the maximum"),
        ("B,09:00,buy,1,5.798201", "price: 5.798201 is outside the band"),
        ("B,09:00,buy,1,1.679999", "price: 1.679999 is outside the band"),
        ("B,09:00,buy,1,market", "price: 'market' is neither a finite number nor ATO"),
        ("B,09:00,buy,1", "price: the cell is empty"),
        ("B,09:00,,1,4", "side: the cell is empty"),
        ("B,09:10,buy,1,4", "slot: no 15-minute slot starts at 09:10"),
        ("B,08:45,buy,1,4", "slot: outside the trading window"),
        ("B,16:00,buy,1,4", "slot: outside the trading window"),
        ("B,2020-01-01 09:00,buy,1,4", "slot: '2020-01-01 09:00' is not on the market's day"),
        (",09:00,buy,1,4", "participant: the cell is empty"),
        ("B\x1b[2J,09:00,buy,1,4", "participant: the name 'B\\x1b[2J' has a control character"),
    ],
)
def test_a_bad_row_exits_2_with_its_row_and_cause(peerwatt, orders, tmp_path, row, cause):
    (tmp_path / "market.toml").write_text('window = "09:00-16:00"')
    path = orders("A,09:00,buy,1,5.7982", "A,15:45,buy,1,1.68", row)
    finished = peerwatt("clear", path, "--market", tmp_path / "market.toml", "--json")
    assert (finished.status, finished.out) == (2, "")
    assert f"orders.csv, row 4: {cause}" in finished.err


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["--floor", "x"], "--floor: 'x' is not a number"),
        (["--cap", "1"], "--cap: a cap of 1 is below the floor"),
        (["--date", "2026-02-30"], "--date: there is no date"),
        (["--wheeling", "missing.csv"], "cannot read missing.csv"),
        (["--wheeling", "cost-recover"], "did you mean cost-recovery"),
        (["--wheeling", "marginal"], "needs a feeder"),
        (["--market", "."], "cannot read ."),
    ],
)
def test_a_bad_flag_is_named(peerwatt, orders, flags, cause):
    finished = peerwatt("clear", orders("B,09:00,buy,1,4", "S,09:00,sell,1,4"), *flags)
    assert finished.status == 2
    assert cause in finished.err


def test_clear_imports_no_heavy_library(reference):
    code = (
        "import sys, peerwatt; status = peerwatt.main(['clear', sys.argv[1]]); "
        "print(status, sorted({'pandas', 'openpyxl', 'scipy', 'eth_account'} & set(sys.modules)))"
    )
    out = subprocess.check_output([sys.executable, "-c", code, reference / "day/orders.csv"])
    assert out.splitlines()[-1] == b"0 []"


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
