import json
from datetime import UTC, datetime, timedelta
from decimal import Decimal
from zoneinfo import ZoneInfo

import pytest

from clearing.errors import InputError

ZONE = ZoneInfo("Europe/Zurich")
ZURICH = "Europe/Zurich"
DAYS = {"2019-03-31": 92, "2019-10-27": 100}


def starts(day, minutes=15):
    first = datetime.fromisoformat(day).replace(tzinfo=ZONE).astimezone(UTC)
    return [first + timedelta(minutes=at) for at in range(0, DAYS[day] * 15, minutes)]


def wall(moment):
    return moment.astimezone(ZONE).replace(tzinfo=None)


STAMPS = {
    "start": ("start", lambda start, length: wall(start)),
    "start with offset": ("start", lambda start, length: start.astimezone(ZONE)),
    "end on the old clock": ("end", lambda start, length: wall(start) + length),
    "end on the new clock": ("end", lambda start, length: wall(start + length)),
}


@pytest.mark.parametrize("day", DAYS)
@pytest.mark.parametrize("style", STAMPS)
@pytest.mark.parametrize("minutes", [15, 60])
@pytest.mark.parametrize("order", [1, -1])
def test_every_reading_lands_in_its_slot(load, file, day, style, minutes, order):
    heading, stamp = STAMPS[style]
    length = timedelta(minutes=minutes)
    rows = [f"{stamp(start, length)},{4 * at}" for at, start in enumerate(starts(day, minutes))]
    found = load(file(f"{heading},load_w", *rows[::order]), timezone=ZURICH)["home"]
    assert [wh for wh, _ in found.values()] == [slot * 15 // minutes for slot in range(DAYS[day])]


def test_midnight_written_under_the_day_that_it_ends(load, file):
    rows = [f"2027-03-{day},{(hour + 1) % 24}:00,{day}" for day in (13, 14) for hour in range(24)]
    found = load(file("date,end time,load_kw", *rows))["home"]
    assert (len(found), found["03-13 23:45"], found["03-14 23:45"]) == (192, (3_250, 0), (3_500, 0))


def test_a_meter_that_ignores_summer_time(load, file):
    path = file("start,load_kw", *(f"2019-03-31 {hour}:00,{hour}" for hour in range(5)))
    with pytest.raises(InputError, match=r"row 4: the clocks skip this time.*with the clock"):
        load(path, timezone=ZURICH)
    assert load(path, timezone=ZURICH, clock="Etc/GMT-1")["home"]["03-31 03:00"] == (500, 0)


def test_zeros_that_pad_the_skipped_hour_are_dropped(load, file):
    rows = [f"2019-03-31 {hour}:00,{int(hour != 2)}" for hour in range(24)]
    assert (
        list(load(file("start,load_kw", *rows), timezone=ZURICH)["home"].values())
        == [(250, 0)] * 92
    )


def test_one_pass_of_the_hour_that_repeats_leaves_a_gap(load, file):
    path = file("start,load_kw", *(f"2019-10-27 {hour}:00,1" for hour in range(24)))
    with pytest.raises(InputError, match=r"from 2019-10-27 02:00\+01:00 to 2019-10-27 03:00"):
        load(path, timezone=ZURICH)


def test_shuffled_rows_cannot_tell_the_two_passes_apart(load, file):
    rows = [f"{wall(start)},1" for start in starts("2019-10-27")]
    with pytest.raises(InputError, match="not in order of time"):
        load(file("start,load_kw", *rows[50:], *rows[:50]), timezone=ZURICH)


@pytest.mark.parametrize("day", DAYS)
def test_the_day_settles_with_its_readings_and_passes_the_audit(peerwatt, file, tmp_path, day):
    # Only the small hours have energy, which keeps the chain's work short.
    ends = [(wall(start) + timedelta(minutes=15), at < 16) for at, start in enumerate(starts(day))]
    meters = file(
        "end,A_load_kw,B_generation_kw", *(f"{end},{2 * on},{3 * on}" for end, on in ends)
    )
    out, ledger = tmp_path / "out", tmp_path / "ledger"
    limits = ("--buy-limit", 4, "--sell-limit", 3)
    assert peerwatt("simulate", meters, "--timezone", ZURICH, *limits, "--out", out).status == 0

    finished = peerwatt(
        *("run", out / day / "orders.csv", "--meters", out / day / "readings.csv", "--json"),
        *("--date", day, "--market", out / "market.toml", "--ledger", ledger),
    )
    assert finished.status == 0, finished.err
    slots = json.loads(finished.out)["slots"]
    assert slots[-1]["slot"] == {92: "04:45", 100: "02:45+01:00"}[DAYS[day]]
    assert [(slot["price"], Decimal(slot["kwh"])) for slot in slots] == [("3.5", 0.5)] * 16
    audit = peerwatt("audit", ledger)
    assert audit.status == 0, audit.out + audit.err
