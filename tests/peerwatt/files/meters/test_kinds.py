"""Running totals, one home in several columns, odd values and times, and chosen meters."""

import zipfile
from datetime import UTC, datetime, timedelta
from itertools import accumulate

import pytest

from clearing.errors import InputError
from peerwatt.files.meters.issues import read_issues
from peerwatt.files.meters.series import MeterOptions
from tests.peerwatt.files.meters.exports import green_button, rows
from tests.peerwatt.files.meters.test_nem12 import HEADER, day, stream

USE = [0.3, 0.1, 0.4, 0.2, 0.6, 0.2, 0.5, 0.1] * 3
"""A day by the hour, of 7.2 kWh."""
SO_FAR = [round(it, 1) for it in accumulate(USE)]


def hourly(header, *columns, first=datetime(2027, 6, 14)):
    return [
        header,
        *(
            ",".join(map(str, [first + timedelta(hours=at), *cells]))
            for at, cells in enumerate(zip(*columns, strict=True))
        ),
    ]


def register(start):
    return [start, *(round(start + it, 1) for it in SO_FAR)]


def sums(found):
    return {
        name: tuple(sum(it) / 1000 for it in zip(*slots.values(), strict=True))
        for name, slots in found.items()
    }


NIGHT = [it * (at < 8) for at, it in enumerate(USE)]
DAY = [it * (at >= 8) for at, it in enumerate(USE)]
HALF = [it / 2 for it in USE]
ONE_HOME = {
    "register": (hourly("time,import_kwh", register(4321)), 7.2, 0),
    "register in Wh": (hourly("time,1.8.0 Wh", [round(it * 1000) for it in register(90)]), 7.2, 0),
    "new register": (hourly("time,Zählerstand Bezug kWh", register(0)), 7.2, 0),
    "idle export": (hourly("time,import_kwh,export_kwh", register(900), [55] * 25), 7.2, 0),
    "new meter": (hourly("time,import_kwh", register(4321) + SO_FAR), 14.4, 0),
    "dropout": (hourly("time,import_kwh", [*register(4321), 0, 4328.2]), 7.2, 0),
    "error code": (hourly("time,import_kwh", [*register(50), 16777.215, 58]), 8, 0),
    "daily, by starts": (hourly("start,pv_kwh", SO_FAR * 3), 0, 21.6),
    "daily, by ends": (hourly("end,pv_kwh", SO_FAR * 3, first=datetime(2027, 6, 14, 1)), 0, 21.6),
    "register beside use": (
        hourly("start,Import cumulative kWh,Import kWh", register(70)[1:], USE),
        *(7.2, 0),
    ),
    "peak and off-peak": (hourly("start,Peak usage kWh,Off-peak usage kWh", DAY, NIGHT), 7.2, 0),
    "HT and NT": (hourly("Beginn,Bezug HT [kWh],Bezug NT [kWh]", DAY, NIGHT), 7.2, 0),
    "OBIS": (hourly("start,1-0:1.8.1 kWh,1-0:1.8.2 kWh,1-0:2.8.0 kWh", DAY, NIGHT, HALF), 7.2, 3.6),
    "tariffs and their sum": (
        hourly("start,Import kWh,Import Rate 1 kWh,Import Rate 2 kWh", USE, DAY, NIGHT),
        *(7.2, 0),
    ),
    "phases by letter": (hourly("start,Phase A load kW,Phase B load kW", USE, HALF), 10.8, 0),
    "phases and their sum": (
        hourly("start,L1 import kW,L2 import kW,Total import kW", HALF, HALF, USE),
        *(7.2, 0),
    ),
    "gas column": (hourly("start,Electricity usage kWh,Gas usage kWh", USE, USE), 7.2, 0),
    "water column": (hourly("Beginn,Stromverbrauch kWh,Wasserverbrauch m³", USE, USE), 7.2, 0),
    "battery beside the meter": (
        hourly("start,import_kw,export_kw,battery_kw", USE, HALF, [-1] * 24),
        *(7.2, 3.6),
    ),
    "export with a minus": (hourly("start,import_kw,export_kw", USE, [-1] * 24), 7.2, 24),
    "French": (hourly("Début,Énergie soutirée (kWh),Énergie injectée (kWh)", USE, HALF), 7.2, 3.6),
    "Italian": (hourly("Inizio,Energia prelevata kWh,Energia immessa kWh", USE, HALF), 7.2, 3.6),
    "Thai": (hourly("เวลาเริ่มต้น,การใช้ไฟฟ้า (kWh),พลังงานที่ผลิตได้ (kWh)", HALF, USE), 0, 3.6),
    "a label that is no channel": (
        hourly("start,usage_kwh,type,plan", USE, ["Actual", "Actual", "Est"] * 8, ["Solar"] * 24),
        *(7.2, 0),
    ),
    "a unit in two words": (hourly("start,Import K Wh,Export kW·h", USE, HALF), 7.2, 3.6),
    "numbered phases": (hourly("start,Import Ph1 kW,Import Ph2 kW", USE, HALF), 10.8, 0),
    "hours as spans": (
        ["date,hour,load_kw", *(f"2027-06-14,{n}-{n + 1},1" for n in range(24))],
        24,
        0,
    ),
    "time in parts": (
        [
            "Year,Month,Day,Start hour,Minute,Load kWh",
            *(f"2027,6,14,{hour},{minute},1" for hour in (9, 10) for minute in (0, 30)),
        ],
        *(4, 0),
    ),
    "samples off the grid": (
        ["start,pv_w", *(f"2027-06-14 10:{at:02d}:17,600" for at in (0, 5, 11, 16, 21, 25))],
        *(0, 0.3),
    ),
    "remarks below": ([*hourly("start,load_kwh", USE), "Gesamt,7.2", "No guarantee"], 7.2, 0),
    "finer, then coarser": (
        ["start,load_kw", *rows("2027-06-14 {s},1", 8), *rows("2027-06-14 {s},1", 5, 60, 120)],
        *(7, 0),
    ),
    "coarser, then finer, by ends": (
        ["end,load_kw", *rows("2027-06-14 {e},1", 9, 60), *rows("2027-06-14 {e},1", 4, 15, 540)],
        *(10, 0),
    ),
    "hours across": (
        [
            "date,type," + ",".join(f"H{n}" for n in range(1, 25)),
            "2027-06-14,Load kWh," + "1," * 24,
        ],
        *(24, 0),
    ),
}


@pytest.mark.parametrize("kind", ONE_HOME)
def test_one_home(load, file, kind):
    lines, *right = ONE_HOME[kind]
    assert sums(load(file(*lines), gaps="skip")) == {"home": tuple(right)}


def test_a_register_puts_energy_between_its_readings(load, file):
    lines = hourly("time,import_kwh", register(4321))
    for order in (lines[1:], lines[:0:-1]):
        found = load(file(lines[0], *order))["home"]
        assert [found[f"06-14 0{hour}:00"][0] for hour in range(3)] == [75, 25, 100]


@pytest.mark.parametrize("second", [200, 90_000])
def test_a_change_to_a_used_meter_leaves_a_gap(load, file, second):
    path = file(*hourly("time,import_kwh", register(4321) + register(second)))
    with pytest.raises(InputError, match="from 2027-06-15 00:00 to 2027-06-15 01:00"):
        load(path)
    assert sums(load(path, gaps="zero")) == {"home": (14.4, 0)}


def test_the_flag_settles_what_the_numbers_cannot(load, file):
    path = file(*hourly("start,import_kwh", SO_FAR))
    assert sums(load(path, values="total")) == {"home": (7.2, 0)}
    assert sums(load(path, values="interval")) == {"home": (pytest.approx(sum(SO_FAR)), 0)}


def test_a_net_register_runs_both_ways(load, file):
    path = file(*hourly("time,net_kwh", [900, 901, 899, 899.5, 899]))
    with pytest.raises(InputError, match=r"the values \(total\)"):
        load(path)
    assert sums(load(path, values="total")) == {"home": (1.5, 2.5)}


@pytest.mark.parametrize(
    "names", [("Anna", "Max"), ("Gas station", "Night market"), ("T1", "T9"), ("A", "B")]
)
def test_neighbours_keep_their_names(load, file, names):
    header = "start," + ",".join(f"{name} load (kWh)" for name in names)
    assert sums(load(file(*hourly(header, USE, HALF)))) == {names[0]: (7.2, 0), names[1]: (3.6, 0)}


@pytest.mark.parametrize(
    ("lines", "cause"),
    [
        (hourly("start,import_kwh", SO_FAR), r"the values \(total\)"),
        (hourly("start,import_kwh", SO_FAR * 2), r"the values \(total\)"),
        (hourly("start,import_kwh", [12, 12.5, 13, 13.5]), r"the values \(total\)"),
        (hourly("start,Import Blue kWh,Import White kWh", DAY, NIGHT), "parts of one home"),
        (hourly("start,Import 1 kW,Import 2 kW,Import 3 kW", USE, USE, USE), "parts of one home"),
        (hourly("start,PV East kW,PV West kW", USE, USE), "parts of one home"),
        (hourly("start,Bezug Anna kW,Bezug Ben kW", USE, USE), "parts of one home"),
        (hourly("start,Usage kWh,Off-peak usage kWh", DAY, NIGHT), "adds to 'Usage kWh'"),
        (hourly("start,Usage kWh,Usage kWh", DAY, NIGHT), r"'Usage kWh \(column 3\)=ROLE'"),
        (hourly("start,Usage kWh,Harvest kWh", USE, HALF), "'Harvest kWh' counts"),
        (hourly("start,load_kw,pv_kw,store_kw", USE, USE, HALF), "'store_kw' counts"),
        (hourly("start,import_kw", register(900)), "climbs as a running total does"),
        (
            hourly("start,import_kwh", [0.2] * 4 + [999.999] * 4 + [0.2]),
            "rows 6-9: .* is 1,000.0 kW",
        ),
        (hourly("start,import_kwh", [0.2] * 9 + [65.535]), "row 11: .* is 65.5 kW"),
        (hourly("start,export_kw", [0] * 20 + [655.35]), "row 22: .* is 655"),
        (hourly("", USE)[1:], "value=ROLE"),
        (hourly("start,load_kw,pv_kw,battery_kw", USE, USE, HALF), "only column of a battery"),
        (hourly("start,import_wh", [200] * 9 + [99_999]), "row 11: .* is 100.0 kW"),
        (hourly("start,load_kw,pv_kw", USE, [2, -1] * 12), "'pv_kw' is negative"),
        ([*hourly("start,load_kwh", USE), ",5"], "row 26: 'start': the cell is empty"),
        (green_button((1, 72, 0, ["x"])), "reading 1 needs"),
        (["<?xml version='1.0'?><feed>"], "not XML that can be read"),
    ],
)
def test_what_could_be_misread_stops(load, file, lines, cause):
    with pytest.raises(InputError, match=cause):
        load(file(*lines))


@pytest.mark.parametrize(
    ("heading", "times"),
    [
        ("period", ["2027-06-14 10:00 - 2027-06-14 10:15", "2027-06-14 10:15 - 2027-06-14 10:30"]),
        ("Zeitraum", ["14.06.2027 10:00 - 10:15", "14.06.2027 10:15 - 10:30"]),
        ("time", ["2027-06-14 10:00-10:15", "2027-06-14 10:15-10:30"]),
        ("time", ["2027-06-14T10:00Z/2027-06-14T10:15Z", "2027-06-14T10:15Z/2027-06-14T10:30Z"]),
        ("start", ["2027-06-14 12:00 CEST", "2027-06-14 12:15 CEST"]),
        ("start", ["2027-06-14T02:00-08:00", "2027-06-14T02:15-08:00"]),
        ("start (UTC+1)", ["2027-06-14 11:00", "2027-06-14 11:15"]),
        ("start", ["1812967200", "1812968100"]),
        ("end", ["202706141015", "202706141030"]),
        ("end", ["2027-06-14 10:14:59", "2027-06-14 10:29:59"]),
    ],
)
def test_forms_of_time(load, file, heading, times):
    path = file(f"{heading},load_kw", f"{times[0]},1", f"{times[1]},2")
    assert load(path, timezone="UTC") == {
        "home": {"06-14 10:00": (250, 0), "06-14 10:15": (500, 0)}
    }


@pytest.mark.parametrize(
    ("date", "hours"),
    [
        ("31/10/2027", range(1, 26)),
        ("28/03/2027", range(1, 24)),
        ("28/03/2027", [1, 2, *range(4, 25)]),
    ],
)
def test_numbered_hours_on_the_days_that_clocks_change(load, file, date, hours):
    lines = [f"{date};{hour};{4 * at}" for at, hour in enumerate(hours)]
    found = load(file("Fecha;Hora;Consumo W", *lines), timezone="Europe/Madrid", stamp="end")
    assert [wh for wh, _ in found["home"].values()] == [at // 4 for at in range(4 * len(hours))]


def test_a_home_is_not_counted_whole_and_again_by_tariff(load, file):
    whole = file(*hourly("start,import_kwh", USE), name="portal/home.csv")
    parts = file(*hourly("start,import_t1_kwh,import_t2_kwh", DAY, NIGHT), name="logger/home.csv")
    with pytest.raises(InputError, match="in parts and whole"):
        load(whole, parts)


def test_an_archive_of_several_files(load, tmp_path):
    path = tmp_path / "export.zip"
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, values in (("june/a.csv", USE), ("b.csv", HALF), ("__MACOSX/._b.csv", [])):
            archive.writestr(name, "\n".join(hourly("start,load_kwh", values)))
        archive.writestr("terms.pdf", "%PDF")
    assert sums(load(path)) == {"a": (7.2, 0), "b": (3.6, 0)}
    path.write_bytes(path.read_bytes()[:-30])
    with pytest.raises(InputError, match="damaged or locked archive"):
        load(path)


def issues(path, *meters):
    zone = "Australia/Brisbane"
    return read_issues(path, MeterOptions(zone, only=frozenset(meters)), zone)


def test_only_the_wanted_meters_are_read_by_their_own_identifiers(load, file):
    table = file(
        "Name,MPRN,start,import_kwh",
        *rows('Anna,="0101",2027-06-14 {s},0.25'),
        *("Shop,202,yesterday,-1", "Shop,202,2027-06-14 00:00,1,2,3"),
    )
    assert [(it.meter, it.wh.sum()) for it in issues(table, "0101", "9")] == [("0101", 1_000)]
    assert issues(table, "9") == []
    nem = file(
        HEADER, stream(), day(), stream(nmi="OTHER", unit=""), day([-1]), "900", name="n.csv"
    )
    assert [(it.meter, it.wh.sum()) for it in issues(nem, "NMI0000001")] == [("NMI0000001", 48_000)]


def test_the_latest_issue_of_a_nem12_day_holds(file):
    later = day([2] * 48).replace("20270104000000", "20270105103000")
    path = file(HEADER, stream(), later, stream(), day(), "900")
    (found,) = issues(path, "NMI0000001")
    assert found.wh.sum() == 96_000
    assert set(found.updated) == {datetime(2027, 1, 5, 0, 30, tzinfo=UTC).timestamp()}
