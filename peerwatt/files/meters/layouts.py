"""Reading one meter file, whatever its layout, into series."""

from collections.abc import Sequence
from itertools import zip_longest
from math import gcd
from pathlib import Path

import numpy as np

from clearing.errors import InputError
from clearing.units import Bools, Ints
from peerwatt.files.meters import headings
from peerwatt.files.meters.channels import Channel, find_channels
from peerwatt.files.meters.clocks import SKIPPED, MeterClock, usual_step
from peerwatt.files.meters.nem12 import is_nem_header, read_nem12
from peerwatt.files.meters.series import (
    INTERVALS,
    UNITS,
    Intervals,
    MeterOptions,
    Series,
    millionths,
)
from peerwatt.files.meters.stamps import FEWEST_CLOCK_COLUMNS, Stamps, heading_clock, read_stamps
from peerwatt.files.options import FileOptions
from peerwatt.files.sheet import Sheet, read_sheet
from peerwatt.files.table import FileTable, column_key
from peerwatt.files.text import quoted
from peerwatt.notes import note

MOST_CHANNELS = 5_000
_MISSING = -(2**63)
_NO_READING = {"na", "n/a", "#n/a", "nan", "null", "none", "-"}


def read_series(source: Path | Sheet, options: MeterOptions) -> list[Series]:
    """The series that have readings."""
    sheet, header = read_sheet(source, options.files, lambda row: _likeness(row, options))
    found = [series for series in _all_series(sheet, header, options) if len(series.intervals)]
    if not found:
        raise InputError(f"{sheet.source} holds no readings")
    return found


def _all_series(sheet: Sheet, header: int, options: MeterOptions) -> list[Series]:
    if is_nem_header(sheet.row(header)):
        return read_nem12(sheet, header, options)
    table = _table(sheet, header, options.files)
    if not len(table):
        raise table.header_error("a header and no readings")
    table.keys = [headings.key_of(heading, options.columns) for heading in table.headings]
    stamps = read_stamps(table, options.stamp)
    channels = find_channels(table, stamps, options.columns)
    if len(channels) > MOST_CHANNELS:
        raise InputError(
            f"{sheet.source} is past the limit of {MOST_CHANNELS:,} series of readings"
        )
    _require_known(table, stamps, channels, options)

    used = {at for channel in channels for at in channel.columns}
    values = {at: _readings(table, at) for at in sorted(used)}
    table.check()
    series = [
        _series(table, stamps, it, np.stack([values[at][it.rows] for at in it.columns], 1), options)
        for it in channels
    ]
    table.check()
    return series


def _table(sheet: Sheet, header: int, options: FileOptions) -> FileTable:
    """Inverter portals put the units in a row of their own, under the headings."""
    under = sheet.row(header + 1) if header + 1 < len(sheet.widths) else []
    units = [cell if column_key(cell) in UNITS else "" for cell in under]
    if not any(units) or any(cell[:1].isdigit() for cell in under):
        return FileTable(sheet, header, options)
    both = zip_longest(sheet.row(header), units, fillvalue="")
    return FileTable(sheet, header + 1, options, [" ".join(pair).strip() for pair in both])


def _likeness(row: Sequence[str], options: MeterOptions) -> float:
    if is_nem_header(row):
        return 1
    keys = [headings.key_of(cell, options.columns) for cell in row if cell]
    timed = any(map(headings.is_time, keys))
    valued = sum(bool(heading_clock(cell)) for cell in row) >= FEWEST_CLOCK_COLUMNS or any(
        key in options.columns or headings.is_plain_value(key) or headings.has_role(key)
        for key in keys
    )
    if timed and valued:
        return 1
    # A title may have one such word too, but the header is the wider row.
    return (timed or valued) * len(row) / (len(row) + 1) * (len(keys) / (len(keys) + 1))


def _require_known(
    table: FileTable, stamps: Stamps, channels: list[Channel], options: MeterOptions
) -> None:
    causes = []
    if not options.unit and (bare := [it.label for it in channels if not it.meaning.unit]):
        causes.append(f"{quoted(bare[0])} has no unit; pass --unit kW or --unit kWh")
    if not stamps.stamp:
        causes.append(
            "the times could mark the start or the end of each interval; "
            "pass --stamp start or --stamp end"
        )
    if causes:
        raise InputError("\n".join(f"{table.source}: {cause}" for cause in causes))


def _readings(table: FileTable, column: int) -> Ints:
    number = table.number_reader(column)

    def parse(cell: str) -> int:
        return _MISSING if cell.lower() in _NO_READING else millionths(number(cell))

    return table.ints(column, parse, empty=_MISSING)


def _series(
    table: FileTable, found: Stamps, channel: Channel, readings: Ints, options: MeterOptions
) -> Series:
    """`readings` has a row for each of the channel's rows, and a column for each of its columns."""
    it, readings = channel.meaning, readings.ravel()
    offsets = np.array([found.by_column.get(at, 0) for at in channel.columns])
    stamps = (found.by_row[channel.rows, None] + offsets).ravel()
    rows = np.repeat(channel.rows, len(offsets))
    where = f"{table.source}: {quoted(channel.label)} of {quoted(it.participant)}"

    def reject(bad: Bools, cause: str) -> None:
        if bad.any():
            table.reject(np.isin(np.arange(len(table)), rows[bad]), cause)

    minutes = _interval(stamps, options, where)
    zone = "UTC" if found.in_utc else options.clock
    try:
        starts = MeterClock(zone, minutes, found.stamp == "end").starts(stamps)
    except InputError as error:
        raise InputError(f"{table.source}: {error}") from None
    # Whole hours of a local clock need not be whole hours of UTC.
    grid = np.where(stamps % 2, gcd(minutes, 15), minutes)
    reject(stamps // 2 % grid != 0, f"the time is not on the file's {minutes}-minute grid")
    read = readings != _MISSING
    reject(
        read & (readings < 0) & (it.role != "net"),
        f"{quoted(channel.label)} is negative, which only a net reading may be",
    )
    reject(
        read & (starts == SKIPPED) & (readings != 0),
        f"the clocks skip this time in {zone}; if the meter's did not, name its zone with --clock"
        + (", or if times end their intervals, pass --stamp end" if found.stamp != "end" else ""),
    )

    unit = it.unit or options.unit
    assert unit is not None
    read &= starts != SKIPPED
    if not read.any():
        note(f"{where} has no readings, and is not used")
    if unit.is_energy and _only_rises(readings[read]):
        note(f"{where} only ever rises; it is read as energy per interval, not as a running total")
    power = unit.milliwatts(readings[read], minutes)
    intervals = Intervals(starts[read], np.full(len(power), minutes), power, table.rows[rows[read]])
    label = f"{channel.label} in {unit.name} every {minutes} minutes"
    return Series(it.participant, it.role, it.part, table.source, label, intervals)


def _interval(stamps: Ints, options: MeterOptions, where: str) -> int:
    minutes = options.interval or usual_step(stamps)
    if minutes is None:
        raise InputError(f"{where} has a single time, so pass its length with --interval")
    if minutes not in INTERVALS:
        raise InputError(
            f"{where} has readings {minutes:,} minutes apart; intervals are 5 to 60 minutes and "
            "divide an hour (if most readings are missing, pass --interval)"
        )
    return minutes


def _only_rises(readings: Ints) -> bool:
    steps = np.diff(readings)
    return len(steps) >= 23 and bool(steps.min() >= 0 and np.count_nonzero(steps) > len(steps) / 4)
