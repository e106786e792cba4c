import json
import re

import pandas as pd
import pytest

from peerwatt.api.notebook import simulate
from tests.paths import ROOT

METERS = ROOT / "examples" / "meters.csv"
NOON = pd.date_range("2027-03-13 12:00", periods=2, freq="15min")
PAIR = pd.DataFrame({"B load kWh": [2, 1.234], "S pv kWh": [1, 0]}, NOON)
LONG = pd.DataFrame(
    {
        "participant": list("BBSS"),
        "start": [*NOON, *NOON],
        "load_kwh": [2, 1.234, 0, 0],
        "pv_kwh": [0, 0, 1, 0],
    }
)


def flat(record):
    shares = record.get("efficiency", {})
    figures = {key: it for key, it in record.items() if key not in ("participant", "efficiency")}
    figures |= {f"efficiency_{key}": share for key, share in shares.items()}
    return {key: float(figure) for key, figure in figures.items()}


def test_the_figures_are_those_of_the_command(peerwatt):
    market = ROOT / "examples" / "time-of-use.toml"
    flags = ["--market", market, "--seed", 3, "--ato", "B1=11:00-13:00", "--sell-limit", 2.5]
    printed = json.loads(peerwatt("simulate", METERS, *flags, "--json").out)
    meters = pd.read_csv(METERS)
    result = simulate(meters, market=market, seed=3, ato="B1=11:00-13:00", sell_limit=2.5)
    markets = ("market", "without_ato", "ideal")
    assert result.currency == printed["currency"]
    assert result.totals.to_dict("index") == {it: flat(printed[it]) for it in markets}
    assert result.participants.to_dict("index") == {
        it["participant"]: flat(it) for it in printed["participants"]
    }
    for it in markets:
        assert result.days[it].to_dict("index") == {
            pd.Timestamp(day["date"]): flat(day[it]) for day in printed["days"]
        }


@pytest.mark.parametrize(
    "market", [None, {"metered": True}, ROOT / "examples" / "time-of-use.toml"]
)
def test_the_rules_and_the_forecast_are_keywords(market):
    shared = simulate(PAIR, market=market, rules="community").totals.loc["market"]
    assert (shared["kwh"], shared["shared_kwh"]) == (0, 1)
    traded = simulate(PAIR, market=market, rules="community", forecast="perfect").totals
    assert traded.loc["market", ["kwh", "shared_kwh"]].tolist() == [1, 0]


SHAPES = {
    "plain index": (PAIR, {}),
    "index with a zone": (PAIR.tz_localize("Europe/Zurich"), {}),
    "index in UTC": (PAIR.shift(-7, "h").tz_localize("UTC"), {"timezone": "Asia/Bangkok"}),
    "index named as UTC": (PAIR.shift(-7, "h").rename_axis("ts_utc"), {}),
    "index of any name": (PAIR.rename_axis("Zeit"), {}),
    "index named as ends": (PAIR.shift(15, "min").rename_axis("Period end"), {}),
    "index said to be ends": (PAIR.shift(15, "min"), {"stamp": "end"}),
    "index of text": (PAIR.set_axis(NOON.astype(str)), {"stamp": "start"}),
    "periods": (PAIR.to_period(), {}),
    "single precision": (PAIR.astype("float32"), {}),
    "nullable": (PAIR.convert_dtypes(), {}),
    "text": (PAIR.astype(str), {}),
    "mapped": (
        PAIR.set_axis(["B", "roof"], axis=1),
        {"columns": {"*": "load", "roof": "S:generation"}, "unit": "kWh"},
    ),
    "long": (LONG, {}),
    "long and shuffled": (LONG.iloc[[2, 0, 3, 1]].astype({"participant": "category"}), {}),
    "long with two levels": (LONG.set_index(["participant", "start"]), {}),
    "index kept as columns": (LONG.set_index(["participant", "start"], drop=False), {}),
    "pivoted": (LONG.pivot(index="start", columns="participant"), {}),
}


@pytest.mark.parametrize("shape", SHAPES)
def test_one_trade_worked_by_hand(shape):
    meters, keywords = SHAPES[shape]
    before = meters.copy()
    # Only noon trades, so a time read wrongly leaves no trade.
    market = {"window": "12:00-12:15", "retail": 6, "feed_in": 1.5, "wheeling": 0.2}
    result = simulate(meters, market=market, buy_limit=4, sell_limit=4, **keywords)
    assert result.participants["import_kwh"].to_dict() == {"B": 3.234, "S": 0}
    # 1 kWh at 4, and each side pays half of the wheeling.
    assert result.participants["benefit"].to_dict() == {"B": 1.9, "S": 2.4}
    pd.testing.assert_frame_equal(meters, before)


def test_the_day_on_which_clocks_go_back_has_25_hours():
    hours = pd.date_range("2026-10-25", periods=25, freq="h", tz="Europe/Zurich")
    result = simulate(pd.DataFrame({"A load kW": 1.0}, hours))
    assert (result.timezone, len(result.days)) == ("Europe/Zurich", 1)
    assert result.participants.loc["A", ["import_kwh", "unread_slots"]].tolist() == [25, 0]


def test_the_markets_zone_holds_over_the_datas():
    result = simulate(PAIR.tz_localize("UTC"), market={"timezone": "Pacific/Auckland"})
    assert result.days.index.tolist() == [pd.Timestamp("2027-03-14")]


def test_settings_that_make_trading_a_loss_are_pointed_out_once(caplog, file):
    for market in ({"retail": 1.7}, file("retail = 1.7", name="market.toml")):
        caplog.clear()
        simulate(PAIR, market=market)
        assert caplog.text.count("exceeds the spread of 0.02") == 1


def test_an_index_taken_as_starts_is_pointed_out(caplog):
    simulate(PAIR.rename_axis("start"))
    assert "taken as the start" not in caplog.text
    simulate(PAIR)
    assert "taken as the start" in caplog.text


def test_a_missing_value_is_a_gap():
    hours = pd.date_range("2027-03-13", periods=3, freq="h")
    meters = pd.DataFrame({"A load kW": [1, None, 1]}, hours)
    with pytest.raises(ValueError, match=r"'A' from 2027-03-13 01:00 to .*\n.*gaps='skip'"):
        simulate(meters)
    assert simulate(meters, gaps="skip").participants.loc["A", "import_kwh"] == 2


@pytest.mark.parametrize(
    ("meters", "keywords", "cause"),
    [
        (PAIR.replace(1.234, -1), {}, "meters, row 1: 'B load kWh' is negative"),
        (PAIR.replace(1.234, float("inf")), {}, "row 1: 'B load kWh': 'inf' is not a finite"),
        (PAIR.assign(**{"S pv kWh": [[1], 0]}), {}, "row 0: 'S pv kWh': '[1]' is not a number"),
        (PAIR.set_axis(pd.DatetimeIndex([NOON[0], None])), {}, "row 1: 'time': the cell is empty"),
        (PAIR.iloc[:0], {}, "meters is empty"),
        (PAIR.reset_index(drop=True), {}, "meters ('B load kWh, S pv kWh'): no column timestamp"),
        (PAIR.set_axis(["B", "S"], axis=1), {}, "is a participant, pass columns={'*': ROLE}"),
        (PAIR.set_axis(["B load", "S pv"], axis=1), {}, "pass unit='kW' or unit='kWh'"),
        (LONG.rename(columns={"start": "time"}), {}, "pass stamp='start' or stamp='end'"),
        (PAIR, {"columns": {"B": "use"}}, "columns={'B': 'use'} is not HEADING=ROLE"),
        (PAIR.iloc[:1], {}, "a row of NaN for each missing time"),
        (PAIR.replace(1.234, "1,234"), {}, "pass numbers read with decimal='.' or"),
        (
            PAIR.set_axis(["1/3/2027 12:00", "1/3/2027 12:15"]),
            {"stamp": "start"},
            "pass times from to_datetime(dayfirst=True) or",
        ),
        (PAIR.tz_localize("+01:00"), {}, "name the market's zone"),
        (PAIR, {"timezone": "Mars"}, "timezone: 'Mars' is not a time zone"),
        (PAIR, {"market": {"retial": 5}}, "retial: unknown key"),
        (PAIR, {"unit": "J"}, "unit: 'j' is not one of"),
        (PAIR, {"stamp": "middle"}, "stamp: 'middle' is not one of"),
        (PAIR, {"gaps": "fill"}, "gaps: 'fill' is not one of"),
        (PAIR, {"rules": "mine"}, "rules: 'mine' is not one of"),
        (PAIR, {"rules": "community", "market": {"dynamic_rates": True}}, "only the command"),
        (PAIR, {"forecast": "mean"}, "forecast: 'mean' is not one of"),
        (PAIR, {"seed": 0.5}, "seed: 0.5 is not a whole number"),
        (PAIR, {"ato": ["Z=09:00-10:00"]}, "ato: the meter data has no participant 'Z'"),
        (PAIR, {"buy_limit": -1}, "buy_limit: -1 is negative"),
    ],
)
def test_what_is_wrong_is_named_in_pythons_terms(meters, keywords, cause):
    with pytest.raises(ValueError, match=re.escape(cause)) as raised:
        simulate(meters, **keywords)
    assert "--" not in str(raised.value)


def test_a_path_is_not_a_dataframe():
    with pytest.raises(TypeError, match="must be a pandas DataFrame, not str"):
        simulate("meters.csv")
