"""Finding when each value of a meter table was measured."""

import re
from dataclasses import dataclass

from clearing.errors import InputError
from clearing.units import Ints
from oracle.settings.values import MINUTES_PER_DAY
from peerwatt.files.meters import headings
from peerwatt.files.meters.clocks import clock_stamp, day_stamp
from peerwatt.files.meters.series import Stamp
from peerwatt.files.table import FileTable
from peerwatt.files.times import Clock, is_date, parse_clock, parse_date, parse_stamp

FEWEST_CLOCK_COLUMNS = 12
_SAMPLE_CELLS = 50


@dataclass(frozen=True, eq=False)
class Stamps:
    by_row: Ints
    by_column: dict[int, int]
    """Where a row is a day: its value columns, and the stamp that each adds to the row's."""
    columns: list[int]
    """The columns that hold dates and times."""
    stamp: Stamp | None
    in_utc: bool = False


def read_stamps(table: FileTable, given: Stamp | None) -> Stamps:
    """`given` holds where the headings do not say which end of an interval is stamped."""
    named = [at for at, key in enumerate(table.keys) if headings.is_time(key)]
    if not named and any(map(is_date, table.cells(0)[:_SAMPLE_CELLS])):
        named = [0]
    # Of a start and an end, the start is enough.
    named.sort(key=lambda at: headings.stamp_in(table.keys[at]) == "end")
    dated = [at for at in named if any(map(is_date, table.cells(at)[:_SAMPLE_CELLS]))] or named
    if not dated:
        raise table.header_error("no column timestamp, or date and time")
    order = table.date_order(dated[0])

    clocks = {at: heading_clock(heading) for at, heading in enumerate(table.headings)}
    by_column = {at: clock for at, clock in clocks.items() if clock}
    timed = [at for at in named if at not in dated and table.cells(at) != [""]]
    if len(by_column) < FEWEST_CLOCK_COLUMNS and (not timed or _has_times(table, dated[0])):
        stamps = table.ints(dated[0], lambda cell: _stamp(cell, order))
        return Stamps(stamps, {}, named, *_stated(table.keys[dated[0]], given))

    days = table.ints(dated[0], lambda cell: day_stamp(parse_date(cell, order)))
    if len(by_column) >= FEWEST_CLOCK_COLUMNS:
        return _day_rows(days, by_column, named, given)
    stamp, in_utc = _stated(table.keys[timed[0]], given)
    if all(_span_start(cell) for cell in table.cells(timed[0]) if cell):
        times = table.ints(timed[0], lambda cell: clock_stamp(_span_start(cell) or Clock(0, None)))
        return Stamps(days + times, {}, named, "start", in_utc)
    times = table.ints(timed[0], lambda cell: clock_stamp(parse_clock(cell)))
    return Stamps(days + times, {}, named, stamp, in_utc)


def heading_clock(heading: str) -> Clock | None:
    """The time that heads a column: `0:30`, or the start of `00:00-00:30`."""
    if not heading[:1].isdigit():
        return None
    try:
        return _span_start(heading) or parse_clock(heading)
    except InputError:
        return None


def _day_rows(
    days: Ints, clocks: dict[int, Clock], columns: list[int], given: Stamp | None
) -> Stamps:
    """A whole day's headings show what they stamp: ends finish at midnight, starts begin there."""
    minutes = [clock.minute for clock in clocks.values()]
    stamp = given
    if MINUTES_PER_DAY in minutes or minutes == [*sorted(minutes[:-1]), 0]:
        stamp = "end"
    elif minutes == [0, *sorted(minutes[1:])]:
        stamp = "start"
    by_column = {
        at: clock_stamp(clock) + 2 * MINUTES_PER_DAY * (stamp == "end" and not clock.minute)
        for at, clock in clocks.items()
    }
    return Stamps(days, by_column, columns, stamp)


def _stated(key: str, given: Stamp | None) -> tuple[Stamp | None, bool]:
    stamp = "start" if key == "slot" else headings.stamp_in(key) or given
    return stamp, bool(headings.UTC_WORDS.intersection(key.split("_")))


def _has_times(table: FileTable, column: int) -> bool:
    """Whether a column of dates has times too. A workbook's plain dates all show midnight."""
    times = {tuple(re.findall(r"\d?\d:\d\d", cell)[:1]) for cell in table.cells(column)}
    return len(times - {()}) > 1


def _stamp(cell: str, order: str | None) -> int:
    # Spreadsheets and pandas may leave out a time of 00:00.
    day, clock = parse_stamp(cell, order)
    return day_stamp(day) + (clock_stamp(clock) if clock else 0)


def _span_start(cell: str) -> Clock | None:
    ends = re.split(r"\s*[-–]\s*", cell)
    if len(ends) != 2:
        return None
    try:
        start, end = map(parse_clock, ends)
    except InputError:
        return None
    return start if 0 < (end.minute - start.minute) % MINUTES_PER_DAY <= 60 else None
