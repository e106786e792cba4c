"""No energy is left unexplained, bad readings are no readings, and questions show evidence."""

from datetime import date

import pytest

from clearing.choices import Choice
from clearing.errors import InputError
from clearing.slots import day_slots
from peerwatt.files.meters.answers import answered
from peerwatt.files.meters.issues import combine, read_meter_file
from peerwatt.files.meters.series import MeterOptions
from peerwatt.files.options import Ambiguous
from tests.peerwatt.files.meters.test_kinds import DAY, HALF, NIGHT, USE, hourly, register, sums

SUN = [0] * 9 + [0.5, 1, 2, 2.5, 2, 1.5, 0.5] + [0] * 8
"""10 kWh."""
DARK = [0 if sun else use for sun, use in zip(SUN, USE, strict=True)]
"""The 5.1 kWh of `USE` that lie outside `SUN`."""
SHARE = [min(pair) / 2 for pair in zip(USE, SUN, strict=True)]
REST = [round(use - share, 3) for use, share in zip(USE, SHARE, strict=True)]
BOTH = [round(1.5 * it, 3) for it in USE]
HOME = {"home": (7.2, 0)}


def summaries(path, *choices, known=()):
    options = answered(MeterOptions("UTC", known=frozenset(known)), choices)
    return {it.meter: it for it in read_meter_file(path, options, "UTC").summary()}


def block(title, header, values):
    return [title, *hourly(header, values), ""]


READ = {
    "shares": (
        hourly("start,Verbrauch kWh,Restnetzbezug kWh,Eigendeckung kWh", USE, REST, SHARE),
        HOME,
    ),
    "unknown parts": (hourly("start,import_kwh,x_kwh,y_kwh", USE, REST, SHARE), HOME),
    "its register": (hourly("start,import_kwh,Dial kWh", USE, register(500)[1:]), HOME),
    "its power": (hourly("start,import_kwh,P (W)", USE, [it * 1000 for it in USE]), HOME),
    "a register shows the stamp": (
        hourly("time,Zählerstand Bezug kWh,Bezug kWh", register(500), ["", *USE]),
        HOME,
    ),
    "anything beside both directions": (
        hourly("start,import_kwh,export_kwh,x_kwh", USE, SUN, BOTH),
        {"home": (7.2, 10)},
    ),
    "consumption that stops in the sun": (
        hourly("start,consumption_kwh,export_kwh,generation_kwh", DARK, SUN, [0] * 24),
        {"home": (5.1, 10)},
    ),
    "a blank while the other flows": (
        hourly("start,import_kwh,export_kwh", [it or "" for it in DARK], [it or "" for it in SUN]),
        {"home": (5.1, 10)},
    ),
    "plain rows beside those of export": (
        [
            *hourly("start,usage_kwh,type", USE, ["Electricity"] * 24),
            *hourly("", SUN, ["Feed-in"] * 24)[1:],
        ],
        {"home": (7.2, 10)},
    ),
    "a total of the flats": (
        hourly("start,Total load kWh,Flat 1 load kWh,Flat 2 load kWh", BOTH, USE, HALF),
        {"Flat 1": (7.2, 0), "Flat 2": (3.6, 0)},
    ),
    "rows of the total": (
        hourly("start,meter,import_kwh", "a" * 24, USE)
        + hourly("", "b" * 24, HALF)[1:]
        + hourly("", ["Total"] * 24, BOTH)[1:],
        {"a": (7.2, 0), "b": (3.6, 0)},
    ),
    "a weekday after the date": (
        ["start;import_kwh", *(f"14.06.2027 Mon {at}:00;{it}" for at, it in enumerate(USE))],
        HOME,
    ),
    "a total of the circuits": (
        hourly("start,Total load kWh,Oven load kWh,Dryer load kWh", USE, DAY, NIGHT),
        HOME,
    ),
    "a table for each direction": (
        block("Monday", "start,Delivered kWh", USE) + block("Monday", "start,Received kWh", SUN),
        {"home": (7.2, 10)},
    ),
    "a table for each meter": (
        block("Meter: 11", "start,import_kwh", USE) + block("Meter: 12", "start,import_kwh", HALF),
        {"11": (7.2, 0), "12": (3.6, 0)},
    ),
    "tables titled with a direction": (
        block("Flow: import", "start,kWh", USE) + block("Flow: export", "start,kWh", SUN),
        {"home": (7.2, 10)},
    ),
    "meters under an unknown heading": (
        [
            *hourly("start,Odberne misto,import_kwh", ["8591824001"] * 24, USE),
            *hourly("", ["8591824002"] * 24, HALF)[1:],
        ],
        {"8591824001": (7.2, 0), "8591824002": (3.6, 0)},
    ),
    "the later version, which comes first": (
        [*hourly("start,import_kwh,Revision", [0.8], [2]), *hourly("", USE, [1] * 24)[1:]],
        {"home": (7.7, 0)},
    ),
    "a row of dashes": (["start,import_kwh", "-----,-----", *hourly("", USE)[1:]], HOME),
    "counts of days": (
        ["start,import_kwh", *(f"{46552 + at / 24:.5f},{it}" for at, it in enumerate(USE))],
        HOME,
    ),
    "fractions of a day": (
        ["date,start,import_kwh", *(f"46552,{at / 24},{it}" for at, it in enumerate(USE))],
        HOME,
    ),
    "weekdays": (
        ["start;import_kwh", *(f"Mo., 14. Juni 2027 {at}:00;{it}" for at, it in enumerate(USE))],
        HOME,
    ),
}


@pytest.mark.parametrize("kind", READ)
def test_read_with_no_question(load, file, kind):
    lines, right = READ[kind]
    assert sums(load(file(*lines))) == right


@pytest.mark.parametrize(
    ("lines", "columns"),
    [
        (hourly("start,import_kwh,Kanal 2 kWh", USE, SUN), ["Kanal 2 kWh"]),
        (hourly("start,import,K", [int(it * 1000) for it in USE], [7, 9, 5, 8, 4, 6] * 4), ["K"]),
        (hourly("start,import_kwh,Kanal 2", USE, SUN), ["Kanal 2"]),
        (hourly("start,import_kwh,Self consumption kWh", USE, SUN), ["Self consumption kWh"]),
        (
            hourly("start,import_kwh,Import counter kWh", HALF, register(50)[1:]),
            ["Import counter kWh"],
        ),
        (hourly("start,load_kwh,pv_kwh,Heater kWh", HALF, SUN, USE), ["Heater kWh"]),
        (hourly("start,Total load kWh,Anna kWh,Ben kWh", USE, DAY, NIGHT), ["Anna kWh", "Ben kWh"]),
        (hourly("start,Flat 1 kWh,Flat 2 kWh", USE, HALF), ["*"]),
        (
            hourly("start,load_kw,pv_kw,export_kw", USE, HALF, SUN),
            ["load_kw", "pv_kw", "export_kw"],
        ),
        (
            [*hourly("start,Box,import_kwh", "a" * 24, USE), *hourly("", "b" * 24, HALF)[1:]],
            ["Box"],
        ),
    ],
)
def test_energy_that_is_not_accounted_for_is_a_question(load, file, lines, columns):
    with pytest.raises(Ambiguous) as asked:
        load(file(*lines))
    assert [it.column for it in asked.value.questions if it.column] == columns


def test_a_question_has_evidence_and_sample_rows_and_is_answered(file):
    path = file(*hourly("start,K1 kWh,K2 kW", USE, SUN))
    with pytest.raises(Ambiguous) as asked:
        summaries(path)
    first, second = asked.value.questions
    assert first.evidence == (pytest.approx(7.2), "kWh", ("0.3", "0.1", "0.4"), True)
    assert second.evidence == (pytest.approx(10), "kWh", ("0.5", "1", "2"), False)
    assert asked.value.sample[:2] == [
        ["start", "K1 kWh", "K2 kW"],
        ["2027-06-14 00:00:00", "0.3", "0"],
    ]
    home = summaries(path, first.choice("import"), second.choice("export"))["home"]
    assert (home.import_wh, home.export_wh) == (7_200, 10_000)
    with pytest.raises(InputError, match="cannot be 'UNIT'"):
        summaries(path, Choice("unit", "UNIT"))


def test_phases_are_one_home_whichever_way_they_are_answered(load, file):
    path = file(*hourly("start,Pump L1 kWh,Pump L2 kWh", USE, HALF))
    assert sums(load(path, columns=["*=load"])) == {"Pump": (10.8, 0)}


def test_a_total_is_no_participant_when_every_column_is_one(load, file):
    path = file(*hourly("start,Flat 1 kWh,Flat 2 kWh,Total kWh", USE, HALF, BOTH))
    assert sums(load(path, columns=["*=load"])) == {"Flat 1": (7.2, 0), "Flat 2": (3.6, 0)}


def test_consumption_by_daylight_alone_is_noted(load, file, caplog):
    load(file(*hourly("start,Verbrauch kWh", SUN)))
    assert "nothing flows by night" in caplog.text


def test_a_file_with_no_header(load, file):
    path = file(*(f"14.06.2027;{at}:00;{it};OK" for at, it in enumerate(USE)))
    assert sums(load(path, unit="kWh", stamp="start", columns=["column 3=import"])) == HOME


def test_daily_sums_beside_the_readings_need_no_answer(load, file):
    lines = hourly("start,value,start,value", USE, ["2027-06-14"] + [""] * 23, [7.2] + [""] * 23)
    assert sums(load(file(*lines), unit="kWh", columns=["value=import"])) == HOME


TABLE = hourly("start,import_kwh", USE)
FACTORS = {
    "a column": hourly("start,import_kwh,Wandlerfaktor", USE, [40] * 24),
    "a column of ratios": hourly("start,import_kwh,CT ratio", USE, ["200/5"] * 24),
    "one cell": ["Wandlerfaktor: 40", *TABLE],
    "two cells": ["Multiplier,40.0", *TABLE],
    "a ratio": ['"Meter 77, CT ratio 200A/5A, June 2027"', *TABLE],
    "a ratio from 1": ["Wandlerverhältnis 1:40", *TABLE],
    "under its label": ["Meter,Multiplier,Tariff", "77,x40,3", "", *TABLE],
    "a sentence": ["Alle Werte sind mit Faktor 40 zu multiplizieren", *TABLE],
    "Thai": ["ตัวคูณ :,๔๐", *TABLE],
    "a footer": [*TABLE, "Wandlerfaktor,40"],
    "once above two tables": ["Faktor 40", *TABLE[:13], "", TABLE[0], *TABLE[13:]],
    "two columns": hourly("start,Faktor,import_kwh,Faktor", [40] * 24, USE, [40] * 24),
    "a title and a column": ["Faktor 40", *hourly("start,import_kwh,Faktor", USE, [40] * 24)],
}


@pytest.mark.parametrize("kind", FACTORS)
def test_transformer_factors_are_asked_about(load, file, kind):
    path = file(*FACTORS[kind])
    with pytest.raises(Ambiguous, match=r"has the factor '(40|200|1:40)") as asked:
        load(path)
    assert [it.name for it in asked.value.questions] == ["factors"]
    assert sums(load(path, factors="apply")) == {"home": (288, 0)}
    assert sums(load(path, factors="applied")) == HOME


@pytest.mark.parametrize(
    "title",
    [
        *("Wandlerfaktor: 1", "CT ratio,5/5", "Power factor,0.95", "Loss factor: 1.05"),
        *("Load factor 45 %", "Emission factor: 400 g/kWh", "Meter constant: 1000 imp/kWh"),
    ],
)
def test_other_factors_are_no_question(load, file, title):
    assert sums(load(file(title, *TABLE))) == HOME


def test_a_factor_is_its_own_meter_s(load, file):
    titles = {"Meter: 11,Multiplier: 40": USE, "Meter: 12": HALF, "Meter: 13,Multiplier: 2": USE}
    path = file(*(it for title in titles for it in block(title, TABLE[0], titles[title])))
    assert sums(load(path, factors="apply")) == {"11": (288, 0), "12": (3.6, 0), "13": (14.4, 0)}


@pytest.mark.parametrize(
    ("lines", "cause"),
    [
        (["CT ratio,200/5", "VT ratio,22000/110", *TABLE], "no one factor"),
        (["Faktor,40,1", *hourly("start,import_kwh,export_kwh", USE, SUN)], "no one factor"),
        (hourly("start,Import kWh (multiplier 40)", USE), "no one factor"),
        (hourly("start,import_kwh,CT ratio,VT ratio", USE, [40] * 24, [2] * 24), "no one factor"),
        (["Faktor: 0", *TABLE], "home.csv: '0' is not a factor"),
    ],
)
def test_a_factor_that_is_unclear_is_not_applied(load, file, lines, cause):
    with pytest.raises(Ambiguous, match="has the factor"):
        load(file(*lines))
    with pytest.raises(InputError, match=cause):
        load(file(*lines), factors="apply")


def test_a_factor_is_not_applied_by_both_the_file_and_the_roster(file):
    options = MeterOptions("UTC", factors="apply", factored=frozenset(["home"]))
    with pytest.raises(InputError, match="multiplied twice"):
        read_meter_file(file(*FACTORS["one cell"]), options, "UTC")
    assert read_meter_file(file(*TABLE), options, "UTC").summary()[0].import_wh == 7_200


def test_a_role_s_columns_are_rounded_together(load, file):
    # Each rate has 0.5 Wh over, so they come to 2,001 Wh, and to 2,002 if each is rounded.
    lines = hourly("start,Import T1 kWh,Import T2 kWh", ["1.0005", 0], [0, "1.0005"])
    assert sums(load(file(*lines))) == {"home": (2.001, 0)}


@pytest.mark.parametrize(
    ("place", "wrong", "wh", "estimated", "noted"),
    [
        (24, [4368.2], 7_100, 0, "row 26, its last value, which is not used"),
        (24, [99_999], 7_100, 0, "row 26, its last value, which is not used"),
        (24, [0], 7_100, 0, "row 26, its last value, which is not used"),
        (23, [4360, 4360], 6_600, 0, "rows 25-26, its last value, which is not used"),
        (24, [4339.1], 18_100, 4, "row 26, its last value, which counts as an estimate"),
        (0, [4291], 6_900, 0, "row 2, its first value, which is not used"),
        (0, [0, 0], 6_800, 0, "rows 2-3, its first value, which is not used"),
        (23, [4347.6, 4367.6], 46_600, 0, ""),  # 20 kW that last.
        (24, [4331.1], 10_100, 0, ""),  # An oven.
    ],
)
def test_no_reading_bears_out_the_ends_of_a_total(file, place, wrong, wh, estimated, noted):
    values = register(4321)
    values[place : place + len(wrong)] = wrong
    read = read_meter_file(file(*hourly("time,import_kwh", values)), MeterOptions("UTC"), "UTC")
    (home,) = read.summary()
    assert (home.import_wh, home.estimated_slots) == (wh, estimated)
    doubts = [it for it in read.notes if "out of line" in it]
    assert [noted in it for it in doubts] == [True] * bool(noted)


def test_a_last_leap_of_an_idle_or_a_net_register_and_one_that_is_true(load, file):
    idle = file(*hourly("time,import_kwh,export_kwh", register(900), [55] * 24 + [85]))
    assert sums(load(idle, gaps="skip")) == {"home": (7.1, 0)}
    assert summaries(idle, Choice("max_kw", "40"))["home"].export_wh == 30_000
    net = file(*hourly("time,net_kwh", [900, 901, 899, 900, 899, 900, 901, 870]))
    assert sums(load(net, values="total")) == {"home": (4, 3)}


def test_a_frozen_total_may_catch_up_with_its_last_value(load, file):
    values = [round(10 * it) for it in register(4321)]
    values[12:24] = [values[11]] * 12
    assert sums(load(file(*hourly("time,import_kwh", values)))) == {"home": (72, 0)}


@pytest.mark.parametrize("wrong", [[4330], [4000], [0], [9999, 9999]])
def test_wrong_values_in_a_running_total_are_no_reset(file, wrong):
    values = register(4321)
    values[5 : 5 + len(wrong)] = wrong
    home = summaries(file(*hourly("time,Import counter kWh", values)))["home"]
    assert (home.import_wh, home.gaps, home.estimated_slots) == (7_200, [], 4 * len(wrong) + 4)


def test_a_frozen_total_is_spread_over_the_hours_that_it_names(load, file, caplog):
    values = register(4321)
    values[9:18] = [values[8]] * 9
    found = load(file(*hourly("time,import_kwh", values)))
    assert (sums(found), found["home"]["06-14 12:00"]) == (HOME, (70, 0))
    assert "from 2027-06-14 08:00 and catches up at 2027-06-14 18:00" in caplog.text


@pytest.mark.parametrize(
    ("heading", "real", "estimate"),
    [
        ("status", "valid", "estimated"),
        ("Qualität", "L1", "L3"),
        ("Quality flag", "A", "S14"),
        ("quality", "A", "M"),
        ("valid", "true", "false"),
        ("Estimated?", "No", "Yes"),
        ("Notes", "", "* forecast"),
        ("Type", "Actual", "Geschätzt"),
    ],
)
def test_estimates_are_marked_until_a_reading_replaces_them(file, heading, real, estimate):
    lines = hourly(f"start,import_kwh,{heading}", USE, [estimate] * 2 + [real] * 22)
    options, day = MeterOptions("UTC"), day_slots(date(2027, 6, 14), "UTC")
    issues = read_meter_file(file(*lines), options, "UTC").issues
    assert combine(issues, day, {"a": "home"}, []).estimated[0].nonzero()[0].tolist() == [*range(8)]
    later = read_meter_file(file(*hourly("start,import_kwh", [1, 1])), options, "UTC").issues
    assert not combine(issues + later, day, {"a": "home"}, []).estimated.any()


def test_a_zero_marked_missing_is_a_gap_in_its_own_column(file):
    marks = ["ok", "missing", "missing"] + ["ok"] * 21
    lines = hourly("start,import_kwh,status,export_kwh,status", USE, ["ok"] * 24, SUN, marks)
    options = MeterOptions("UTC")
    (home,) = read_meter_file(file(*lines), options, "UTC").summary()
    assert [
        ((since - home.start) / 3600, (until - home.start) / 3600) for since, until in home.gaps
    ] == [(1, 3)]


def test_a_substitute_in_the_next_column_is_an_estimate(file):
    lines = hourly("start,Bezug kWh,Ersatzwert", ["", *USE[1:]], [0.3] + [""] * 23)
    home = summaries(file(*lines))["home"]
    assert (home.import_wh, home.estimated_slots) == (7_200, 4)


def test_meters_that_are_not_listed_are_read_by_their_numbers_too(file):
    lines = [*hourly("start,Name,MPRN,import_kwh", "a" * 24, ["1\u200b1"] * 24, USE)]
    path = file(*lines, *hourly("", "b" * 24, ['="012"'] * 24, HALF)[1:])
    for known in (["11"], ["99"]):
        assert {*summaries(path, known=known)} == {"11", "012"}


@pytest.mark.parametrize(("day", "hours"), [("31/10/2027", 25), ("28/03/2027", 23)])
def test_hours_that_are_counted_as_times(load, file, day, hours):
    lines = [f"{day};{at + 1:02}:00;{4 * at}" for at in range(hours)]
    found = load(file("Fecha;Hora;Consumo W", *lines), timezone="Europe/Madrid")
    assert [wh for wh, _ in found["home"].values()] == [at // 4 for at in range(4 * hours)]
