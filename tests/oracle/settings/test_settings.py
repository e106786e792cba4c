import json
import re
import tomllib
from dataclasses import asdict
from datetime import UTC, date, datetime, timedelta
from decimal import Decimal

import pytest
from hypothesis import given
from hypothesis import strategies as st

from clearing.errors import InputError
from oracle.settings.settings import Settings
from peerwatt.studies import EXAMPLES
from tests.paths import DATA

MONDAY = date(2027, 4, 12)
FORMATS = DATA / "formats"
CALENDAR = """
[time_of_use]
holidays = [2027-04-13]
[critical_peak]
rate = 9.5
days = [2027-04-14]
discount = 0.25
"""


def market(text):
    return Settings.from_dict(tomllib.loads(text, parse_float=Decimal))


def utc(*parts):
    return int(datetime(*parts, tzinfo=UTC).timestamp())


def periods(settings, day):
    return [tuple(asdict(period).values())[:4] for period in settings.terms(day).periods]


def test_the_starter_gives_the_defaults():
    assert market((EXAMPLES / "market.toml").read_text()) == Settings()


def test_the_starter_comments_out_only_defaults_and_shows_every_key():
    text = re.sub(r"(?m)^# (\w+ = |\[)", r"\1", (EXAMPLES / "market.toml").read_text())
    data = tomllib.loads(text, parse_float=Decimal)
    tables = {name: data.pop(name) for name in ("time_of_use", "critical_peak")}
    assert Settings.from_dict(data).terms(MONDAY) == Settings().terms(MONDAY)
    assert Settings.from_dict(tables) == market("[time_of_use]\n[critical_peak]")
    assert data.keys() == Settings.from_dict(data).to_dict().keys()


def test_default_terms():
    terms = Settings().terms(MONDAY)
    assert (terms.gate, terms.start) == (utc(2027, 4, 11, 11), utc(2027, 4, 11, 17))
    assert (terms.settle_by, terms.read_by) == (terms.start, utc(2027, 4, 19, 17))
    assert (terms.window_start, terms.window_end, terms.max_rate) == (0, 96, 198_000)
    assert (terms.floors[0], terms.feed_in_rates[0]) == (1_680_000, 1_680_000)
    assert periods(Settings(), MONDAY) == [(0, 5_798_200, 3_739_100, 5_798_200)]


def test_published_settings_of_format_1_keep_their_terms():
    published = json.loads((FORMATS / "settings-1.json").read_text(encoding="utf-8"))
    settings = Settings.from_dict(published)
    assert settings.to_dict() == published
    terms = settings.terms(date(2027, 10, 31))
    assert (terms.gate, terms.start) == (utc(2027, 10, 30, 10), utc(2027, 10, 30, 22))
    assert (terms.settle_by, terms.read_by) == (utc(2027, 10, 31, 0), utc(2027, 11, 3, 23))
    assert (terms.slot_count, terms.window_start, terms.window_end) == (100, 28, 92)
    # 3,650 in one year over 100 kWh a day is 0.1, and the maximum is four times that.
    assert (terms.max_rate, terms.buyer_share_bps) == (400_000, 3_333)
    assert periods(settings, terms.day) == [
        (0, 190_000, 135_000, 190_000),
        (72, 600_000, 340_000, 600_000),
        (80, 190_000, 135_000, 190_000),
    ]


def test_overrides_move_the_defaults_that_follow_them():
    wide = Settings.from_dict(Settings().to_dict() | {"floor": "0", "cap": "200", "wheeling": "1"})
    assert periods(wide, MONDAY) == [(0, 200_000_000, 100_000_000, 5_798_200)]
    assert wide.terms(MONDAY).max_rate == 1_000_000


def test_one_market_has_one_published_form():
    first = market('wheeling = {"9:00" = 0.10, "08:00" = 1}\ngate = 17:30:00\ncost.base = 1e5')
    second = market('gate = "17:30"\ncost.base = 100000\n[wheeling]\n"08:00" = 1.0\n"09:00" = 0.1')
    assert json.dumps(first.to_dict()) == json.dumps(second.to_dict())
    assert Settings.from_dict(json.loads(json.dumps(first.to_dict()))) == first


def test_time_of_use_holidays_and_critical_days():
    settings = market(CALENDAR)
    low, high = (2_636_900, 2_158_450, 2_636_900), (5_798_200, 3_739_100, 5_798_200)
    assert periods(settings, MONDAY) == [(0, *low), (36, *high), (88, *low)]
    for day_off in (date(2027, 4, 13), date(2027, 4, 17), date(2027, 4, 18)):
        assert periods(settings, day_off) == [(0, *low)]
    assert [(slot, retail) for slot, _, _, retail in periods(settings, date(2027, 4, 14))] == [
        (0, 2_386_900),
        (36, 5_548_200),
        (52, 9_500_000),
        (64, 5_548_200),
        (88, 2_386_900),
    ]


def test_a_given_cap_holds_in_every_slot():
    assert set(market("cap = 4" + CALENDAR).terms(MONDAY).caps) == {4_000_000}


@pytest.mark.parametrize(
    ("text", "most"),
    [
        ('wheeling = {"09:00" = 0.3, "09:15" = 0.25}', 300_000),
        ('wheeling = {"09:00" = 0.05}', 198_000),
        ('wheeling = {"09:00" = 0.05, other = 0}', 50_000),
        ('window = "09:00-09:15"\nwheeling = {"09:00" = 0.05}', 50_000),
        ('wheeling = "marginal"\nmax_wheeling = 0.5', 500_000),
    ],
)
def test_the_maximum_rate(text, most):
    assert market(text).terms(MONDAY).max_rate == most


@given(
    zone=st.sampled_from(["Europe/Zurich", "America/Santiago", "America/Nuuk", "Asia/Beirut"]),
    day=st.sampled_from(
        [date(2027, 3, 27), date(2027, 4, 3), date(2027, 9, 4), date(2027, 10, 30)]
    ),
    shift=st.integers(0, 2),
    gate=st.sampled_from(["00:00", "02:30", "23:30", "23:59"]),
    hours=st.sampled_from([0, 48]),
    days=st.sampled_from([1, 60]),
)
def test_terms_meet_the_contracts_bounds_when_clocks_change(zone, day, shift, gate, hours, days):
    keys = {"timezone": zone, "gate": gate, "settlement_hours": hours, "readings_days": days}
    terms = Settings.from_dict(keys).terms(day + timedelta(days=shift))
    assert terms.gate <= terms.start
    assert terms.gate < terms.settle_by <= terms.start + 2 * 86_400
    assert terms.settle_by <= terms.read_by <= terms.start + 62 * 86_400


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("format = 4\nnew_key = 1", "^format: 4 is newer .* upgrade Peerwatt$"),
        ("flor = 1", "flor: unknown key; did you mean floor"),
        ("[limits]\nfloor = 1", "limits.floor: unknown key"),
        ("cap = -1", "cap: -1 is negative"),
        ("cap = inf", "cap: .* not a finite number"),
        ("cap = true", "cap: expected a number"),
        ("cap = 1.0000001", "cap: .* finer than"),
        ("cap = 1", "cap: a cap of 1 is below the floor"),
        ("reference = 4\n[time_of_use]", r"reference: 4 is not .*time_of_use.off_peak = 2.6369"),
        ("[critical_peak]\ndiscount = 6", "retail less critical_peak.discount: -0.2018 is neg"),
        ('metered = "no"', "metered: expected true or false"),
        ('timezone = "Bangkok"', "timezone: 'Bangkok' is not a time zone"),
        ('timezone = "Asia"', "timezone: 'Asia' is not a time zone"),
        ('timezone = "localtime"', "not a time zone"),
        ('window = "09:10-10:00"', "window: .* quarter of an hour"),
        ('window = "22:00-06:00"', "window: .* must end after it starts"),
        ('gate = "6 pm"', "gate: expected a 24-hour time"),
        ('gate = "24:00"', "gate: 24:00 leaves no time to settle"),
        ("settlement_hours = 1.5", "settlement_hours: 1.5 is not a whole number"),
        ("fee_share_percent = 0", "never collects the fee"),
        ('wheeling = "mw-mile"', "wheeling: 'mw-mile' is not known; did you mean"),
        ('[wheeling]\nmethod = "study"', "wheeling.'method': expected a slot"),
        ('wheeling = {"9:00" = 1, "09:00" = 2}', "09:00 is listed twice"),
        ("wheeling = 2\nmax_wheeling = 1", "wheeling: 2 is above max_wheeling"),
        ("[time_of_use]\nholidays = [2570-04-13]", "Buddhist-era"),
        ("[cost]\nload_kwh_per_day = 0", "cost.load_kwh_per_day: 0 is below the minimum"),
        ("[cost]\nbase = 1e12", "cost: needs a rate above 4294.967295 per kWh"),
        ("[limits]\nmin_voltage_pu = 1.1", "must be below limits.max_voltage_pu"),
        ('name = "a\\nb"', "name: .* control character"),
        ("cap = -1\nfloor = -2", "cap: -1 is negative\nfloor: -2 is negative"),
    ],
)
def test_a_bad_key_is_named_with_its_cause(text, message):
    with pytest.raises(InputError, match=message):
        market(text)


JSON = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=12),
    lambda inner: st.lists(inner, max_size=2) | st.dictionaries(st.text(max_size=5), inner),
    max_leaves=4,
)


@given(key=st.sampled_from([*Settings().to_dict(), "time_of_use", "cap"]), value=JSON)
def test_any_value_is_refused_or_round_trips(key, value):
    try:
        settings = Settings.from_dict({key: value})
    except InputError as error:
        assert str(error)
    else:
        assert Settings.from_dict(settings.to_dict()) == settings


def test_a_day_that_the_contract_cannot_hold_is_refused():
    with pytest.raises(InputError, match="to 2099-12-31, not on 2100-01-01"):
        Settings().terms(date(2100, 1, 1))
    with pytest.raises(InputError, match="has 94 slots"):
        market('timezone = "Australia/Lord_Howe"').terms(date(2027, 10, 3))
    with pytest.raises(InputError, match="skip the whole trading window"):
        market('timezone = "Europe/Zurich"\nwindow = "02:00-03:00"').terms(date(2027, 3, 28))
