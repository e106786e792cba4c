"""What the numbers and the names of files settle, and what they leave to be asked."""

import pytest

from clearing.errors import InputError
from peerwatt.files.options import Ambiguous
from tests.peerwatt.files.meters.test_kinds import DAY, HALF, NIGHT, USE, hourly, register, sums

RAMP = [0, 0.1, 0.3, 0.7, 1.2, 1.9]
READ = {
    "roll-over": (
        hourly("time,import_kwh", [round(it % 1e5, 1) for it in register(99996.5)]),
        7.2,
        0,
    ),
    "sunrise": (hourly("start,import_kwh,export_kwh", [0.9, 0.4, 0.6, 0.1, 0, 0], RAMP), 2, 4.2),
    "a block of sun": (hourly("start,load_kwh,pv_kwh", [1] * 8, [0] * 4 + [3] * 4), 4, 8),
    "shop": (hourly("start,load_kw", [0.2] * 5 + [75, 81, 64]), 221, 0),
    "pump": (hourly("start,load_kw", [0.1] * 10 + [55, 55]), 111, 0),
    "balance": (hourly("start,load_kwh,pv_kwh,balance_kwh", USE, [0] * 24, USE), 7.2, 0),
    "car": (hourly("start,load_kw,pv_kw,EV charge kW", USE, HALF, NIGHT), 3.6, 0),
    "signs": (hourly("start,A+ kWh,A- kWh", USE, HALF), 7.2, 3.6),
    "coloured phases": (hourly("start,Red phase load kW,Blue phase load kW", USE, HALF), 10.8, 0),
    "Thai spans": (
        ["วันที่,เวลา,นำเข้า kWh", *(f"14/06/2570,0{n}.00-0{n + 1}.00 น.,1" for n in range(3))],
        *(3, 0),
    ),
}


@pytest.mark.parametrize("kind", READ)
def test_read_with_no_flags(load, file, kind):
    lines, *right = READ[kind]
    assert sums(load(file(*lines))) == {"home": tuple(right)}


TOTAL, LOADS = ["total"], ["load"] * 3


@pytest.mark.parametrize(
    ("lines", "answers", "right"),
    [
        (hourly("start,export_kwh", [0] * 10 + [2] * 14), TOTAL, (0, 2)),
        (hourly("start,import_kwh", [15 + at // 5 for at in range(25)]), TOTAL, (4, 0)),
        (hourly("start,Net meter reading kWh", [5, 6, 4, 4.5, 4]), TOTAL, (1.5, 2.5)),
        (hourly("start,A import kWh,B import kWh", USE, HALF), ["import"] * 2, (10.8, 0)),
        (hourly("start,export_kwh", [812.4] * 5), TOTAL, (0, 0)),
        (
            ["start,import_kwh", *(f"2027-06-14 00:{5 * n:02},{register(0)[n]}" for n in range(7))],
            *(TOTAL, (1.8, 0)),
        ),
        (hourly("start,Pa load kW,Pb load kW,Pc load kW", USE, HALF, HALF), LOADS, (14.4, 0)),
        (
            hourly("start,Cheap import kWh,Dear import kWh", [1, 1, 0, 0], [0, 0, 2, 1]),
            *(["import"] * 2, (5, 0)),
        ),
        (hourly("start,Import R kWh,Import S kWh", USE, HALF), ["import"] * 2, (10.8, 0)),
        (hourly("start,CT1 load kWh,CT2 load kWh", USE, HALF), LOADS[:2], (10.8, 0)),
        (
            hourly("start,Oven load kWh,Dryer load kWh,Kiln load kWh", DAY, NIGHT, HALF),
            *(LOADS, (10.8, 0)),
        ),
        (hourly("start,Usage kWh,Hot water usage kWh", HALF, USE), ["load"], (10.8, 0)),
        (hourly("start,Usage kWh,Hot water usage kWh", USE, HALF), ["ignore"], (7.2, 0)),
        (
            hourly("start,load_kw,pv_kw,battery_import_kw,battery_export_kw", USE, HALF, USE, HALF),
            *(["charge", "discharge"], (7.2, 0)),
        ),
    ],
)
def test_it_asks_and_is_right_once_answered(load, file, lines, answers, right):
    path = file(*lines)
    with pytest.raises(Ambiguous) as asked:
        load(path)
    pairs = list(zip(asked.value.questions, answers, strict=True))
    assert all(answer in it.answers for it, answer in pairs)
    words = [it.choice(answer).value for it, answer in pairs]
    given = {"values": "total"} if answers == TOTAL else {"columns": words}
    assert sums(load(path, **given)) == {"home": right}


def test_a_morning_s_yield_so_far_is_no_ramp(load, file):
    with pytest.raises(InputError, match="could be a running total"):
        load(file(*hourly("start,load_kwh,Daily yield kWh", USE[:6], RAMP)))


@pytest.mark.parametrize("odd", [[65535], [99999, 99999], [120_000], [300_000, 310_000]])
def test_codes_and_stray_numbers_stop(load, file, odd):
    with pytest.raises(InputError, match=r"rows? 8\b.*the max kw"):
        load(file(*hourly("start,import_wh", [1200, 900] * 3 + odd + [800])))


@pytest.mark.parametrize(("date", "hours"), [("03-28", 23), ("06-14", 24), ("10-31", 25)])
def test_25_hours_across(load, file, date, hours):
    header = "date,type," + ",".join(f"H{n}" for n in range(1, 26))
    cells = [str(4 * at * (at < hours)) for at in range(25)]
    found = load(file(header, f"2027-{date},Load W,{','.join(cells)}"), timezone="Europe/Madrid")
    assert [wh for wh, _ in found["home"].values()] == [at // 4 for at in range(4 * hours)]


def test_a_25th_hour_on_an_ordinary_day_stops(load, file):
    header = "date,type," + ",".join(f"H{n}" for n in range(1, 26))
    with pytest.raises(InputError, match="row 2: the day has no such period"):
        load(file(header, "2027-06-14,Load kWh" + ",1" * 25))


def test_an_hour_s_number_repeats_when_clocks_go_back(load, file):
    lines = [f"2027-10-31,{n},{4 * at}" for at, n in enumerate([1, 2, 3, *range(3, 25)])]
    found = load(file("date,hour,load_w", *lines), timezone="Europe/Warsaw")
    assert [wh for wh, _ in found["home"].values()] == [at // 4 for at in range(100)]


IMPORT, EXPORT = hourly("start,import_kwh", USE), hourly("start,export_kwh", HALF)
OTHER = hourly("start,import_kwh", HALF)


@pytest.mark.parametrize(
    ("files", "right"),
    [
        ({"ann_import": IMPORT, "ann_export": EXPORT}, {"ann": (7.2, 3.6)}),
        ({"ann_2027-06": IMPORT[:13], "ann_2027-07": IMPORT[:1] + IMPORT[13:]}, {"ann": (7.2, 0)}),
        ({"2027-06": IMPORT, "2027-07": OTHER}, {"2027-06": (7.2, 0), "2027-07": (3.6, 0)}),
        ({"a_20270614": IMPORT[:13], "a July 2027": IMPORT[:1] + IMPORT[13:]}, {"a": (7.2, 0)}),
        ({"electricity": IMPORT, "gas": OTHER}, {"electricity": (7.2, 0)}),
        ({"Ann": IMPORT, "Gas": OTHER}, {"Ann": (7.2, 0), "Gas": (3.6, 0)}),
    ],
)
def test_the_names_of_files(load, file, files, right):
    assert sums(load(*(file(*it, name=f"{name}.csv") for name, it in files.items()))) == right
