from datetime import date, datetime, time

import openpyxl
import pytest

from clearing.errors import InputError

NOON, LATER = "2027-03-13 12:00", "2027-03-13 12:15"
EXPECTED = {"home": {"03-13 12:00": (500, 0), "03-13 12:15": (0, 250)}}

LAYOUTS = {
    "import and export": (["start,import_kwh,export_kwh", f"{NOON},0.5,0", f"{LATER},0,0.25"], {}),
    "load and generation": (["Start,Load (kW),PV (kW)", f"{NOON},3,1", f"{LATER},1,2"], {}),
    "net watts": (["start,net_w", f"{NOON},2000", f"{LATER},-1000"], {}),
    "megawatt hours": (["start,net MWh", f"{NOON},0.0005", f"{LATER},-0.00025"], {}),
    "the meter's own flows win": (
        [
            "Timestamp,Generation_kW,Grid_Feed-In_kW,Grid_Supply_kW,Overall_Consumption_Calc_kW",
            f"{LATER}:00,7,0,2,1",
            "2027-03-13 12:30:00,7,1,0,1",
        ],
        {"stamp": "end"},
    ),
    "unnamed time": (
        [",GC,GG", f"{NOON},3,1", f"{LATER},1,2"],
        {"stamp": "start", "unit": "kW"},
    ),
    "the file outranks the flags": (
        ["start,net_kw", f"{NOON},2", f"{LATER},-1"],
        {"stamp": "end", "unit": "kWh"},
    ),
    "date and time": (
        ["Report", "", "Date;End time;Net kW", "13/3/2570;12.15;2,0", "13/3/2570;12.30;-1,0"],
        {},
    ),
    "start and end": (
        ["to,from,net_kw", f"{LATER},{NOON},2", f"2027-03-13 12:30,{LATER},-1"],
        {},
    ),
    "spans": (["date,time,net_kw", "2027-03-13,12:00-12:15,2", "2027-03-13,12:15-12:30,-1"], {}),
    "units row": (["start,load,pv", ",[kW],[W]", f"{NOON},3,1000", f"{LATER},1,2000"], {}),
    "newest first": (["start,net_kw", f"{LATER},-1", f"{NOON},2"], {}),
    "offsets": (["start,net_kw", "2027-03-13T05:00Z,2", "2027-03-13T06:15:00+01:00,-1"], {}),
    "utc heading": (["start (UTC),net_kw", "2027-03-13 05:00,2", "2027-03-13 05:15,-1"], {}),
    "utc clock": (
        ["start,net_kw", "2027-03-13 05:00,2", "2027-03-13 05:15,-1"],
        {"clock": "UTC"},
    ),
    "channels": (
        [
            "meter id,start,channel,value,unit",
            *(f"home,{NOON},Import,0.5,kWh", f"home,{NOON},Export,0,Wh"),
            *(f"home,{LATER},Import,0,kWh", f"home,{LATER},Export,250,Wh"),
        ],
        {},
    ),
    "mapped columns": (
        ["start,Bezug kW,Einspeisung kW,Own use PV", f"{NOON},2,0,9", f"{LATER},0,1,9"],
        {"columns": ["bezug kW=import", "Einspeisung kW=export", "Own use PV=ignore"]},
    ),
    "mapped time and participant": (
        ["บ้าน,วันที่,เวลา,net_kw", "home,13/3/2570,12:00,2", "home,13/3/2570,12:15,-1"],
        {"stamp": "start", "columns": ["บ้าน=participant", "วันที่=time", "เวลา=time"]},
    ),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_layouts(load, file, layout):
    lines, options = LAYOUTS[layout]
    assert load(file(*lines), **options) == EXPECTED


def test_a_workbook_with_dates_and_times_apart(load, tmp_path):
    book, day = openpyxl.Workbook(), datetime(2027, 3, 13)
    for row in (["Date", "Start", "Net kW"], [day, time(12), 2], [day, time(12, 15), -1]):
        book.active.append(row)
    book.save(tmp_path / "home.xlsx")
    assert load(tmp_path / "home.xlsx") == EXPECTED


@pytest.mark.parametrize(
    ("header", "options"),
    [
        ("start,House 1 load (kW),ร้านกาแฟ_load_kw", {}),
        ("start,House 1,ร้านกาแฟ", {"columns": ["*=load"], "unit": "kW"}),
        ("start,a kW,b kW", {"columns": ["a kW=House 1:load", "b kW=ร้านกาแฟ:load"]}),
    ],
)
def test_a_column_for_each_participant(load, file, header, options):
    assert load(file(header, f"{NOON},1,2", f"{LATER},3,4"), **options) == {
        "House 1": {"03-13 12:00": (250, 0), "03-13 12:15": (750, 0)},
        "ร้านกาแฟ": {"03-13 12:00": (500, 0), "03-13 12:15": (1_000, 0)},
    }


@pytest.mark.parametrize(
    ("heading", "order", "options"),
    [
        (lambda hour: f"{(hour + 1) % 24}:00", 1, {}),
        (lambda hour: f"{hour + 1}:00", 1, {}),
        (lambda hour: f"{hour}:00", 1, {}),
        (lambda hour: f"{hour:02d}:00-{(hour + 1) % 24:02d}:00", 1, {}),
        (lambda hour: f"{(hour + 1) % 24}:00", -1, {"stamp": "end"}),
    ],
)
def test_a_row_for_each_day(load, file, heading, order, options):
    hours = list(range(24))[::order]
    channels = {"GC": lambda hour: hour, "CL": lambda hour: 1, "GG": lambda hour: 3}
    path = file(
        "Solar homes",
        "Customer,Postcode,Consumption Category,date," + ",".join(map(heading, hours)),
        *(
            f"7,2076,{channel},1/07/2012," + ",".join(str(kwh(hour)) for hour in hours)
            for channel, kwh in channels.items()
        ),
    )
    found = load(path, unit="kwh", date_order="dmy", values="interval", **options)["7"]
    assert len(found) == 96
    assert (found["07-01 00:00"], found["07-01 23:45"]) == ((0, 500), (5_250, 0))


@pytest.mark.parametrize(
    ("minutes", "expected"),
    [
        (5, [600, 1_500, 2_400, 3_300]),
        (10, [200, 400, 650, 850]),
        (20, [75, 125, 175, 225]),
        (30, [50, 50, 100, 100]),
        (60, [25, 25, 25, 25]),
    ],
)
def test_energy_is_spread_over_the_slots_that_an_interval_covers(load, file, minutes, expected):
    # The intervals hold 100 Wh, 200 Wh, 300 Wh and so on.
    rows = [f"2027-03-13 12:{at * minutes:02d},{at + 1}00" for at in range(60 // minutes)]
    found = load(file("start,load_wh", *rows), interval=minutes)["home"]
    assert [wh for wh, _ in found.values()] == expected


def test_rounding_to_the_wh_loses_no_energy(load, file):
    rows = [f"2027-03-13 {at // 4}:{at % 4 * 15:02d},0.001" for at in range(96)]
    assert sum(wh for wh, _ in load(file("start,load_kw", *rows))["home"].values()) == 24


def test_files_of_one_participant_continue_each_other(load, file):
    first = file("start,net_kw", f"{NOON},2", name="march/home.csv")
    second = file("start,net_kwh", f"{NOON},0.5", f"{LATER},-0.25", name="april/home.csv")
    assert load(second, first, interval=15) == EXPECTED


@pytest.mark.parametrize("missing", [[], [f"{LATER},"], [f"{LATER},NaN"]])
def test_a_gap_is_reported_and_filled_only_on_request(load, file, caplog, missing):
    rows = ["2027-03-13 11:45,1", f"{NOON},1", *missing, "2027-03-13 12:30,1"]
    path = file("start,load_kwh", *rows)
    with pytest.raises(InputError, match=f"'home' from {LATER} to 2027-03-13 12:30\n.*the gaps"):
        load(path)
    assert "03-13 12:15" not in load(path, gaps="skip")["home"]
    assert load(path, gaps="zero")["home"]["03-13 12:15"] == (0, 0)
    assert caplog.text.count(f"'home' from {LATER}") == 2


def test_part_of_a_slot_is_a_gap_and_not_a_small_reading(load, file):
    rows = [f"2027-03-13 12:{minute:02d},1" for minute in (0, 5, 10, 15, 25, 30, 35, 40)]
    found = load(file("start,load_kwh", *rows), gaps="skip")
    assert found == {"home": {"03-13 12:00": (3_000, 0), "03-13 12:30": (3_000, 0)}}


def test_a_gap_outside_the_chosen_days_does_not_stop_them(load, file):
    path = file(
        "start,net_kw", "2027-03-01 12:00,1", f"{NOON},2", f"{LATER},-1", "2027-03-14 00:00,1"
    )
    assert load(path, first=date(2027, 3, 14)) == {"home": {"03-14 00:00": (250, 0)}}


def test_an_exact_duplicate_counts_once_and_is_reported(load, file, caplog):
    assert load(file("start,net_kw", f"{NOON},2", f"{LATER},-1", f"{NOON},2")) == EXPECTED
    assert "row 4: the net of 'home' repeats" in caplog.text


@pytest.mark.parametrize(
    ("lines", "cause"),
    [
        (["start,load", f"{NOON},1", f"{LATER},1"], "'load' has no unit; pass the unit"),
        (["time,load_kw", f"{NOON},1", f"{LATER},1"], r"the stamp \(start\) or the stamp \(end\)"),
        (["start,load_kw", f"{NOON},1"], "with the interval"),
        (["start,load_kw", "2027-03-13,1", "2027-03-14,1"], "1,440 minutes apart"),
        (["start,load_kw", "1/3/2027 0:00,1", "1/3/2027 1:00,1"], "rows 2-3.*the date order"),
        (["start,load_kw", f"{NOON},1", f"{LATER},-1"], "row 3: 'load_kw' is negative"),
        (["start,load_kw", f"{NOON},1", f"{LATER},inf"], "row 3.*not a finite number"),
        (["start,load_kw", f"{NOON},1", f"{LATER},1e8"], "row 3.*above the most"),
        (["start,load_kw", f"{NOON},1", f"{LATER},1", f"{NOON},2"], "row 4.*differs from.*row 2"),
        (["start,load_kw", "2027-03-13 12:05,1", "2027-03-13 12:20,1"], "rows 2-3.*15-minute grid"),
        (["start,Kanal", f"{NOON},1"], r"the column \('Kanal=ROLE'\)"),
        (["start,PV export kW", f"{NOON},1"], "could be export or generation"),
        (["start,Self consumption kW,PV kW", f"{NOON},1,1"], "unclear whether 'Self consumption"),
        (["start,load_kw,usage_kw", f"{NOON},1,2"], "unclear whether 'usage_kw'"),
        (["start,load_kw,export_kw", f"{NOON},1,1", f"{LATER},1,1"], "has export and load"),
        (["start,channel,kwh", f"{NOON},E9,1"], r"the column \('E9=ROLE'\)"),
        (["start,load,unit", f"{NOON},1,kVA"], "row 2: the unit 'kVA'"),
        (["load_kw,pv_kw", "1,2"], "no column timestamp"),
        (["start,load_kw"], "a header and no readings"),
        (["start,load_kw", f"{NOON},", f"{LATER},"], "holds no readings"),
        (["start,load_kw", f"{NOON},1", f"{LATER},1", "2127-03-13 12:00,1"], "past the limit"),
    ],
)
def test_what_is_unclear_or_wrong_is_refused(load, file, lines, cause):
    with pytest.raises(InputError, match=cause):
        load(file(*lines))
