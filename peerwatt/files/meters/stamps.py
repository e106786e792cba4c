"""Finding when each value of a meter table was measured."""

import re
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass, field, replace
from datetime import datetime, timedelta
from functools import cache, lru_cache, partial
from zoneinfo import ZoneInfo

import numpy as np

from clearing.choices import Choice
from clearing.errors import InputError, Message
from clearing.units import Bools, Ints
from oracle.settings.values import MINUTES_PER_DAY
from peerwatt.files.meters import headings, spans
from peerwatt.files.meters.clocks import day_stamp, instants
from peerwatt.files.meters.series import MeterOptions, Stamp
from peerwatt.files.meters.words import kinds_in, says_only
from peerwatt.files.options import Ambiguous, Question
from peerwatt.files.table import FileTable
from peerwatt.files.text import quoted
from peerwatt.files.times import (
    clock_reader,
    from_day_count,
    is_day_fraction,
    parse_date,
    shown_date_order,
)

_SAMPLE_CELLS = 50
_HEADED_OFFSET = re.compile(r"(?:utc|gmt) ?([+-])(\d\d?)(?::?(\d\d))?", re.IGNORECASE)
_DAY_S_END = re.compile(r"(?:^|[ T])24:00")
_DAY_OR_MONTH = re.compile(r"(?<![\d./-])\d\d?[-/.]\d\d?[-/.]\d{2,4}(?!\d)")


@dataclass(frozen=True, eq=False)
class Stamps:
    by_row: Ints
    stamp: Stamp | None
    ragged: Bools | None = None
    """The rows whose time is not on a whole minute."""
    lengths: Ints | None = None
    """In minutes, where each row gives its end as well as its start."""
    by_column: dict[int, int] = field(default_factory=dict)
    """Where times head the columns: those columns, and the stamp that each adds to the row's."""
    columns: list[int] = field(default_factory=list)
    """The columns that hold dates and times."""
    in_utc: bool = False
    day_ends: Ints | None = None
    """Where a day may have fewer periods than there are columns: each row's last stamp."""


def read_stamps(table: FileTable, options: MeterOptions) -> Stamps:
    """`options.stamp` holds where the file does not say which end of an interval is stamped."""
    across = spans.column_times(table.headings)
    if across and across.dated:
        return _dated_columns(table, across, options)
    dates, clocks = _time_columns(table, options)
    if not dates:
        raise table.header_error(
            Message(
                "no column timestamp, or date and time; name it with %(choice)s",
                choice=headings.column_choice("HEADING", "time"),
            )
        )
    timed = [at for at in dates if _has_times(table, at)]
    full = timed[:1] if not clocks or dates[:1] == timed[:1] else []
    if across and not (across.numbered and timed):
        found, heading = _day_rows(table, dates[0], across, options), table.headings[dates[0]]
    elif full or not clocks:
        first = (full or dates)[0]
        found = _moments(table, first, _end_column(table, first, [*timed, *clocks]), options)
        heading = table.headings[first]
    else:
        found = _dates_and_clocks(table, dates[0], clocks, options)
        heading = f"{table.headings[dates[0]]} {table.headings[clocks[0]]}"
    columns = [*dates, *clocks, *found.columns]
    return _on_headed_clock(replace(found, columns=columns), heading, table)


def _time_columns(table: FileTable, options: MeterOptions) -> tuple[list[int], list[int]]:
    """The columns of dates and those of times of day. Of a start and an end, the start is first."""
    targets = [options.columns.get(key) for key in table.keys]
    free = [at for at, it in enumerate(targets) if it is None]
    plain = [at for at, it in enumerate(targets) if it == "time"]
    plain += [at for at in free if headings.is_time(table.headings[at])]
    loose = [at for at in free if at not in plain and headings.mentions_time(table.headings[at])]

    @cache
    def sample(at: int) -> list[str]:
        return list(filter(None, table.cells(at)[:_SAMPLE_CELLS]))

    def holding(test: Callable[[str], bool], columns: list[int]) -> list[int]:
        found = [at for at in columns if any(map(test, sample(at)))]
        return sorted(
            found,
            key=lambda at: (
                targets[at] != "time",
                headings.stamp_in(table.headings[at]) == "end",
                at in loose,
            ),
        )

    dates = (
        holding(spans.is_moment, plain + loose)
        or holding(spans.is_epoch, plain)
        or holding(spans.is_day_count, plain)
        or holding(lambda cell: not cell.isdigit() and spans.is_moment(cell), free[:3])[:1]
    )
    if not dates and all(key in table for key in ("year", "month", "day")):
        dates = [table.keys.index("day")]
    rest = [at for at in plain + loose if at not in dates]
    clocks = holding(lambda it: ":" in it and spans.is_clock(it), rest)
    clocks = clocks or holding(spans.is_clock, [at for at in rest if at in plain])
    clocks = clocks or holding(is_day_fraction, [at for at in rest if at in plain])
    # A constant "Interval" is a length, and not the number of a period.
    numbered = [at for at in rest if at in plain and len(table.cells(at)) > 1]
    numbered.sort(key=lambda at: -len(table.cells(at)))
    clocks = clocks or [at for at in numbered if holding(str.isdecimal, [at])][:1]
    return dates or plain[:1], clocks


def _has_times(table: FileTable, column: int) -> bool:
    """Whether a column of dates has times too. A workbook's plain dates all show midnight."""
    cells = map(from_day_count, table.cells(column)[: 20 * _SAMPLE_CELLS])
    return len({tuple(re.findall(r"\d?\d:\d\d", cell)[:1]) for cell in cells} - {()}) > 1


def _end_column(table: FileTable, start: int, columns: list[int]) -> int | None:
    ends = (at for at in columns if headings.stamp_in(table.headings[at]) == "end")
    return next(ends, None) if headings.stamp_in(table.headings[start]) == "start" else None


def _moments(table: FileTable, column: int, end: int | None, options: MeterOptions) -> Stamps:
    cells = table.cells(column)
    parse = partial(spans.moment, order=_date_order(cells, options))
    found = _starts(table, column, end, parse, options)
    summer = spans.in_summer_time(cells)
    if summer and not any(_is_summer(parse(it)[0], options.clock) for it in summer[::24]):
        raise Ambiguous(
            f"{table.source}: {quoted(summer[0])} is in summer time, which {options.clock} does "
            f"not keep then; name the meter's zone, as in {Choice('timezone', 'Europe/Berlin')}",
            [Question("timezone")],
        )
    return found


def _is_summer(stamp: int, zone: str) -> bool:
    local = datetime(1970, 1, 1, tzinfo=ZoneInfo(zone)) + timedelta(minutes=stamp // 2)
    return bool(local.dst())


def _starts(
    table: FileTable,
    column: int,
    end: int | None,
    parse: Callable[[str], tuple[int, bool]],
    options: MeterOptions,
) -> Stamps:
    """From a column of moments, times of day, or spans of either."""
    cells = list(filter(None, table.cells(column)))
    is_spans = bool(cells) and all(map(spans.split_span, cells))
    if is_spans and len(cells) < 3 and len({cell[-6:] for cell in cells}) == 1:
        is_spans = not spans.is_moment(cells[0]) or cells[0][-6] != "-"  # Else an offset.

    as_clock = clock_reader(cells)

    def start(cell: str) -> int:
        text = (spans.split_span(cell) or [cell])[0] if is_spans else as_clock(cell)
        stamp, ragged = parse(text)
        return 2 * stamp + ragged

    def length(cell: str) -> int:
        return spans.span_minutes(*(spans.split_span(cell) or (cell, cell)))

    def finish(cell: str) -> int:
        with suppress(InputError):
            return spans.span_minutes("00:00", from_day_count(as_clock(cell)))
        return -1

    stamps, ragged = np.divmod(table.ints(column, start), 2)
    if is_spans:
        return Stamps(stamps, "start", ragged > 0, table.ints(column, length, empty=0))
    lengths = None
    if end is not None:
        ends = table.ints(end, finish, empty=-1)
        lengths = np.where(ends < 0, 0, (ends - stamps // 2) % MINUTES_PER_DAY)
    stamp = headings.stamp_in(table.headings[column]) or options.stamp
    if not stamp and any(_DAY_S_END.search(cell) for cell in cells if "24:00" in cell):
        stamp = "end"
    return Stamps(stamps, stamp, ragged > 0, lengths)


def _dates_and_clocks(
    table: FileTable, dates: int, clocks: list[int], options: MeterOptions
) -> Stamps:
    days = _days(table, dates, options)
    if all(cell.isdecimal() for cell in table.cells(clocks[0]) if cell):
        return _numbered_periods(table, days, clocks[0], options)
    if options.stamp != "start" and _counts_hours(table, days, clocks[0], options):
        return _numbered_periods(table, days, clocks[0], replace(options, stamp="end", interval=60))
    end = _end_column(table, clocks[0], clocks)
    found = _starts(table, clocks[0], end, spans.time_of_day, options)
    return replace(found, by_row=days + found.by_row)


def _counts_hours(table: FileTable, days: Ints, column: int, options: MeterOptions) -> bool:
    """Whether 01:00 is just the first hour: a long day has 25:00, or a short one 23 in a row."""
    cells = table.cells(column)
    if not all(re.fullmatch(r"(?!0?0:)[0-2]?[0-9]:00(:00)?", cell) for cell in cells):
        return False
    hours = table.ints(column, lambda cell: int(cell.split(":")[0]))
    midnight, following = _midnights(days, options.clock)
    short = hours[following - midnight < MINUTES_PER_DAY]
    return hours.max() == 25 or set(short.tolist()) == set(range(1, 24))


def _numbered_periods(table: FileTable, days: Ints, column: int, options: MeterOptions) -> Stamps:
    """Hours 1 to 24 count from midnight, so the days on which clocks change have 23 or 25."""
    heading = table.headings[column]
    numbers = table.ints(column, lambda cell: int(cell.split(":")[0][:9]))
    table.check()
    low, high = int(numbers.min()), int(numbers.max())
    stamp = headings.stamp_in(heading) or options.stamp
    minute = next((at for at, it in enumerate(table.headings) if says_only(it, {"minute"})), None)
    if minute is not None and all(map(str.isdecimal, table.cells(minute))):
        past = table.ints(minute, lambda cell: spans.time_of_day(f"0:{cell:0>2}")[0])
        return Stamps(days + 2 * 60 * numbers + past, stamp, columns=[minute])
    if high > 100 and (numbers % 100 < 60).all():
        clocks = table.ints(
            column, lambda cell: spans.time_of_day(f"{cell[:-2] or 0}:{cell[-2:]:0>2}")[0]
        )
        return Stamps(days + clocks, stamp)
    whole = [
        minutes
        for count, minutes in spans.PERIOD_MINUTES.items()
        if high + (low == 0) in (count, count + 60 // minutes)
    ]
    minutes = options.interval or next(iter(whole), 60 if "hour" in kinds_in(heading) else 0)
    if not minutes:
        raise Ambiguous(
            f"{table.source}: {quoted(heading)} numbers the periods of part of a day, so pass its "
            f"length with {Choice('interval')}",
            [Question("interval", ("15", "30", "60"))],
        )
    table.reject(numbers * minutes > MINUTES_PER_DAY + 60, f"{quoted(heading)} is past the day")
    if low == 0 or not (whole or stamp == "end"):
        return Stamps(days + 2 * numbers * minutes, "start" if low == 0 else stamp)
    zone = "UTC" if "utc" in kinds_in(heading) else options.clock
    midnight, following = _midnights(days, zone)
    starts = midnight + (numbers - 1) * minutes
    for day in np.unique(days[following - midnight < MINUTES_PER_DAY]).tolist():
        # Others number a short day by the clock, and leave out an hour.
        rows = days == day
        absent = np.setdiff1d(np.arange(1, MINUTES_PER_DAY // minutes + 1), numbers[rows])
        if len(absent) == 60 // minutes:
            starts[rows & (numbers > absent[-1])] -= 60
    table.reject(starts >= following, no_such_period(zone))
    stamps = 2 * starts + 1
    for day in np.unique(days[following - midnight > MINUTES_PER_DAY]).tolist():
        # They give a long day's extra hour the same number as the one that it repeats.
        rows = days == day
        uses = np.unique(numbers[rows], return_counts=True)[1]
        if numbers[rows].max() * minutes <= MINUTES_PER_DAY and uses.max() == 2 * uses.min():
            stamps[rows] = day + 2 * (numbers[rows] - 1) * minutes
    return Stamps(stamps, "start", lengths=np.full(len(table), minutes))


def no_such_period(zone: str) -> str:
    return f"the day has no such period in {zone}; name the meter's zone with {Choice('timezone')}"


def _midnights(days: Ints, zone: str) -> tuple[Ints, Ints]:
    """When each day begins and ends, in UTC minutes."""
    return instants(days // 2, zone)[0], instants(days // 2 + MINUTES_PER_DAY, zone)[0]


def _day_rows(table: FileTable, dates: int, across: spans.Across, options: MeterOptions) -> Stamps:
    """A whole day's headings show what they stamp: ends finish at midnight, starts begin there."""
    days = _days(table, dates, options)
    if across.period:
        # Numbered columns count from midnight, and most days leave the last of them empty.
        table.check()
        zone = "UTC" if "utc" in kinds_in(table.headings[dates]) else options.clock
        first, last = (2 * it + 1 for it in _midnights(days, zone))
        by_column = {at: 2 * across.period * number for number, at in enumerate(across.headings, 1)}
        return Stamps(first, "end", by_column=by_column, day_ends=last)
    ends = {at: spans.split_span(cell) for at, cell in across.headings.items()}
    clocks = {at: spans.time_of_day((ends[at] or [it])[0])[0] for at, it in across.headings.items()}
    minutes = [stamp // 2 for stamp in clocks.values()]
    stamp = "start" if all(ends.values()) else options.stamp
    if MINUTES_PER_DAY in minutes or minutes == [*sorted(minutes[:-1]), 0]:
        stamp = "end"
    elif minutes == [0, *sorted(minutes[1:])]:
        stamp = "start"
    by_column = {at: it or 2 * MINUTES_PER_DAY * (stamp == "end") for at, it in clocks.items()}
    return Stamps(days, stamp, by_column=by_column)


def _dated_columns(table: FileTable, across: spans.Across, options: MeterOptions) -> Stamps:
    cells = across.headings
    parse = partial(spans.moment, order=_date_order(cells.values(), options))
    ends = {at: spans.split_span(cell) for at, cell in cells.items()}
    is_spans = all(ends.values())
    try:
        by_column = {at: parse(((is_spans and ends[at]) or [it])[0])[0] for at, it in cells.items()}
    except InputError as error:
        questions = error.questions if isinstance(error, Ambiguous) else []
        raise Ambiguous(str(table.header_error(str(error))), questions) from None
    zeros = np.zeros(len(table), dtype=np.int64)
    return Stamps(zeros, "start" if is_spans else options.stamp, by_column=by_column)


def _days(table: FileTable, column: int, options: MeterOptions) -> Ints:
    if table.keys[column] == "day" and "year" in table and "month" in table:
        return _days_in_parts(table)
    order = _date_order(table.cells(column), options)
    return table.ints(column, lambda cell: day_stamp(parse_date(cell, order)))


def _days_in_parts(table: FileTable) -> Ints:
    parts = zip(*map(table.texts, ("year", "month", "day")), strict=True)
    dates, stamps = ["-".join(it) for it in parts], {}
    for text in set(dates):
        with suppress(InputError):
            stamps[text] = day_stamp(parse_date(text))
    table.reject([it not in stamps for it in dates], "the year, month and day are not a date")
    return np.array([stamps.get(it, 0) for it in dates])


def _date_order(cells: Iterable[str], options: MeterOptions) -> str | None:
    dates = dict.fromkeys(filter(None, map(_day_or_month_first, cells)))
    return options.files.date_order or shown_date_order(dates)


@lru_cache(maxsize=2**16)  # Each neighbour's file repeats the same times.
def _day_or_month_first(cell: str) -> str | None:
    return found[0] if (found := _DAY_OR_MONTH.search(cell)) else None


def _on_headed_clock(found: Stamps, heading: str, table: FileTable) -> Stamps:
    """A heading, or a column of zones, may say `UTC` or `UTC+1`."""
    for at, key in enumerate(table.keys):
        if key in ("timezone", "time_zone", "tz") and len(cells := table.cells(at)) == 1:
            heading = f"{heading} {cells[0]}"
    if offset := _HEADED_OFFSET.search(heading):
        minutes = int(f"{offset[1]}1") * (int(offset[2]) * 60 + int(offset[3] or 0))
        is_local = found.by_row % 2 == 0
        return replace(found, by_row=found.by_row + is_local * (1 - 2 * minutes))
    return replace(found, in_utc="utc" in kinds_in(heading))
