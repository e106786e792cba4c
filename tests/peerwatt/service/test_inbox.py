"""What the inbox makes of a utility's files. No chain is needed."""

import os
import shutil
import time
from datetime import date, timedelta
from pathlib import Path

import pytest

from clearing.errors import InputError
from clearing.slots import day_slots
from peerwatt.files.meters.issues import combine
from peerwatt.notes import Troubles
from peerwatt.service.config import Utility
from peerwatt.service.inbox import Inbox
from peerwatt.treasury.kept import Moment
from tests.paths import DATA
from tests.peerwatt.service.utility import drop, hourly, nem12

ZONE, DAY, HOUR = "Australia/Brisbane", date(2021, 3, 2), 3_600
START = day_slots(DAY, ZONE).start
METERS = {"Sun": "m1", "Baan": "m2"}


class Box:
    def __init__(self, folder):
        self.folder, self.now, self.meters = folder, START + 30 * HOUR, METERS
        self.restart()

    def restart(self, **options):
        given = {"key": "unused", "inbox": str(self.folder), "quiet_seconds": 0} | options
        self.troubles = Troubles()
        self.inbox = Inbox(Utility.model_validate(given, context=Path()), self.troubles)

    def send(self, text, name="file.csv"):
        drop(self.folder, name, text)
        return self.day()

    def day(self, day=DAY):
        self.inbox.refresh(frozenset(self.meters.values()), ZONE, lambda: Moment(self.now, 0))
        assert self.troubles.end_round() == []
        self.found = combine(self.inbox.issues, day_slots(day, ZONE), self.meters, {"Sun"})
        found = self.found
        return {
            name: (found.import_wh[at][read].sum(), found.export_wh[at][read].sum(), read.sum())
            for at, (name, read) in enumerate(zip(found.names, found.present, strict=True))
            if read.any()
        }

    def reasons(self):
        return [file.read_text() for file in self.folder.glob("refused/*/reason.txt")]


@pytest.fixture
def box(tmp_path):
    return Box(tmp_path / "inbox")


def streams(issue=1, day=DAY, meter="m2", **wh):
    return nem12(day, {(meter, stream): [each] * 48 for stream, each in wh.items()}, issue)


def test_meters_that_come_apart_add_up_and_strangers_are_not_read(box):
    assert box.send(hourly(DAY, m1=(0, 2), x9=("nonsense", 0))) == {"Sun": (0, 48_000, 96)}
    assert box.found.lacking == {"Baan": "its readings"}
    both = {"Sun": (0, 48_000, 96), "Baan": (24_000, 0, 96)}
    assert box.send(hourly(DAY, m2=(1, 0))) == both
    assert box.found.lacking == {} and box.reasons() == []
    box.restart()
    assert box.day() == both


def test_an_inbox_of_the_first_format_reads_and_a_later_one_is_refused(box):
    shutil.copytree(DATA / "formats" / "inbox-1", box.folder)
    # Its file has 08:00 to 12:00, and was written at 10:00 in Brisbane.
    assert box.day() == {"Baan": (2_000, 0, 8)}
    (box.folder / "taken" / "format").write_text("2\n")
    with pytest.raises(InputError, match="a later Peerwatt"):
        box.day()


def test_a_day_may_be_split_by_time(box):
    header, *rows = hourly(DAY, m2=(1, 0)).splitlines(keepends=True)
    assert box.send("".join([header, *rows[:10]])) == {"Baan": (10_000, 0, 40)}
    assert box.found.lacking["Baan"] == "56 of its slots"
    assert box.send("".join([header, *rows[10:]])) == {"Baan": (24_000, 0, 96)}


def test_import_alone_neither_completes_a_seller_nor_erases_its_export(box):
    def alone(role, kwh):
        rows = "".join(f"m1,{DAY} {hour:02}:00,{kwh}\n" for hour in range(24))
        return f"meter,start,{role}_kwh\n{rows}"

    assert box.send(alone("import", 0.5)) == {}
    assert box.found.lacking["Sun"] == "its export"
    assert box.send(alone("export", 2)) == {"Sun": (12_000, 48_000, 96)}
    assert box.send(alone("import", 0.25)) == {"Sun": (6_000, 48_000, 96)}


def test_a_meter_that_only_exports_counts_once_it_is_listed(box):
    def listed():
        found = combine(box.inbox.issues, day_slots(DAY, ZONE), METERS, {"Sun"}, {"m1", "m2"})
        return found.import_wh.sum(), found.export_wh.sum(), found.present.sum(), found.lacking

    assert box.send(streams(meter="m1", B1=500)) == {}
    assert box.found.lacking["Sun"] == "its import, unless its meter is listed as export-only"
    assert listed() == (0, 24_000, 96, {"Baan": "its readings"})
    box.send(streams(meter="m1", E1=10))
    assert listed() == (480, 24_000, 96, {"Baan": "its readings"})


def test_the_later_update_holds_stream_by_stream(box):
    assert box.send(streams(issue=2, E1=100, E2=10)) == {"Baan": (5_280, 0, 96)}
    assert box.send(streams(issue=1, E1=900, E2=90)) == {"Baan": (5_280, 0, 96)}
    assert box.send(streams(issue=3, E1=200)) == {"Baan": (10_080, 0, 96)}


def test_another_layout_replaces_streams_and_is_not_added_to_them(box):
    box.send(streams(E1=100, E2=10))
    assert box.send(hourly(DAY, m2=(1, 0))) == {"Baan": (24_000, 0, 96)}
    assert box.send(streams(issue=2, E1=200, E2=20)) == {"Baan": (10_560, 0, 96)}


def test_a_stream_of_the_day_before_is_waited_for_but_not_needed(box):
    box.send(streams(day=DAY - timedelta(days=1), E1=100, E2=10))
    assert box.send(streams(E1=100)) == {"Baan": (4_800, 0, 96)}
    assert box.found.lacking["Baan"] == "its E2, as on the day before"


def test_a_file_that_comes_again_undoes_no_correction(box):
    box.send(hourly(DAY, m2=(1, 0)))
    box.send(hourly(DAY, m2=(0.5, 0)))
    assert box.send(hourly(DAY, m2=(1, 0)), "again.csv") == {"Baan": (12_000, 0, 96)}


def test_equal_files_named_after_two_meters_both_count(box):
    text = hourly(DAY, m=(1, 0)).replace("meter,", "").replace("m,", "")
    box.send(text, "m1.csv")
    assert box.send(text, "m2.csv") == dict.fromkeys(METERS, (24_000, 0, 96))


def test_slots_that_had_not_ended_never_count(box):
    box.now = START + 10 * HOUR
    box.send(hourly(DAY, m2=(1, 0)))
    box.now += 24 * HOUR
    box.restart()
    assert box.day() == {"Baan": (10_000, 0, 40)}
    assert box.send(hourly(DAY, m2=(1, 0))) == {"Baan": (24_000, 0, 96)}


def test_on_a_real_clock_a_file_is_as_old_as_its_writing(box):
    box.now, day = int(time.time()), date.today() - timedelta(days=3)
    noon = day_slots(day, ZONE).start + 12 * HOUR
    os.utime(drop(box.folder, "old.csv", hourly(day, m2=(1, 0))), (noon, noon))
    assert box.day(day) == {"Baan": (12_000, 0, 48)}


def test_a_file_is_left_while_it_may_be_growing(box):
    text = hourly(DAY, m2=(1, 0))
    box.restart(quiet_seconds=3_600)
    assert box.send(text[: text.index(f"m2,{DAY} 10")]) == {}
    with (box.folder / "file.csv").open("a") as paused:
        for name in ("b.csv.filepart", ".b.csv.Xy12"):
            (box.folder / name).write_text(hourly(DAY, m1=(1, 0)))
        box.restart()
        assert box.day() == {"Baan": (10_000, 0, 40)}
        paused.write(text[text.index(f"m2,{DAY} 10") :])
    assert box.day() == {"Baan": (24_000, 0, 96)}


@pytest.mark.parametrize(
    ("text", "reason"),
    [
        ("", "empty"),
        ("PK\x03\x04 not a zip", "bad.csv"),
        (streams(E1=1).removesuffix("900\n"), "row 3: no 900 record follows"),
        (hourly(DAY - timedelta(days=70), m2=(1, 0)), "past the 62 days"),
        (hourly(DAY, m2=(1, 0)).replace("_kwh", ""), "a key under [utility.files]"),
    ],
    ids=["empty", "zip", "cut", "old", "no unit"],
)
def test_a_bad_file_is_set_aside_with_its_reason(box, text, reason):
    drop(box.folder, "bad.csv", text)
    assert box.send(hourly(DAY, m1=(0, 2))) == {"Sun": (0, 48_000, 96)}
    (given,) = box.reasons()
    assert reason in given
    assert [file.read_text() for file in box.folder.glob("refused/*/bad.csv")] == [text]


def test_the_config_settles_what_a_file_leaves_open(box):
    box.restart(files={"unit": "Wh"})
    assert box.send(hourly(DAY, m2=(400, 0)).replace("_kwh", "")) == {"Baan": (9_600, 0, 96)}


def test_one_meters_bad_row_costs_only_that_meter(box):
    text = hourly(DAY, m1=(0, 2), m2=(1, 0)).replace(f"m2,{DAY} 05:00,1", f"m2,{DAY} 05:00,1x")
    assert box.send(text) == {"Sun": (0, 48_000, 96)}
    (reason,) = box.reasons()
    assert "m2: " in reason and "row 31" in reason


def test_a_mended_roster_finds_readings_that_came_before(box):
    assert box.send(hourly(DAY, m3=(1, 0))) == {}
    box.meters = {"Baan": "m3"}
    assert box.day() == {"Baan": (24_000, 0, 96)}


@pytest.mark.parametrize("text", ["%PDF-1.7", "<html><p>", "what,is\nthis,file\n"])
def test_an_unreadable_file_is_opened_once(box, monkeypatch, text):
    box.meters, opened, open_file = {f"Flat {at}": f"m{at}" for at in range(13)}, [], Path.open
    path = drop(box.folder, "file.csv", text)
    monkeypatch.setattr(Path, "open", lambda *a, **k: opened.append(a[0]) or open_file(*a, **k))
    assert box.day() == {}
    assert opened.count(path) == len(box.reasons()) == 1
