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


def test_transformer_factors_are_asked_about(load, file):
    path = file(*hourly("start,import_kwh,Wandlerfaktor", USE, [40] * 24))
    with pytest.raises(Ambiguous, match="has the factor '40'"):
        load(path)
    assert sums(load(path, factors="apply")) == {"home": (288, 0)}
    assert sums(load(path, factors="applied")) == HOME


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
