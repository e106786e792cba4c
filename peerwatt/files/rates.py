"""Rates per kWh: wheeling by slot, and a dynamic tariff.

Wheeling has `slot,rate`. A tariff has `start,retail,feed_in`, for any number of days.
"""

from datetime import UTC, datetime, time, timedelta, timezone
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np

from clearing.errors import InputError
from clearing.slots import SLOT_SECONDS
from clearing.units import MAX_PRICE, PRICE_PLACES, Ints, parse_signed_price
from oracle.settings.rates import Tariff, UtilityRates
from oracle.settings.values import MINUTES_PER_DAY
from peerwatt.files.options import DETECT, FileOptions
from peerwatt.files.sheet import Sheet
from peerwatt.files.table import FileTable, read_table
from peerwatt.files.text import quoted
from peerwatt.files.times import Clock, parse_clock, parse_stamp

_TARIFF_COLUMNS = ("start", "retail", "feed_in")
_STEPS = (SLOT_SECONDS, 2 * SLOT_SECONDS, 4 * SLOT_SECONDS)


def read_rates(path: Path, options: FileOptions = DETECT) -> dict[str, int]:
    """Rates by slot label. They belong to no one day, as a market keeps them for all its days."""
    table = read_table(path, ["slot", "rate"], options)
    index: dict[str, int] = {}
    slots = table.ints("slot", lambda cell: index.setdefault(_slot_label(cell), len(index)))
    rates = table.fixed("rate", PRICE_PLACES, MAX_PRICE)
    table.reject_repeats(slots, "this slot")
    table.check()
    if not index:
        raise InputError(f"{path} has a header and no rates")
    labels = list(index)
    return {labels[slot]: rate for slot, rate in zip(slots.tolist(), rates.tolist(), strict=True)}


def _slot_label(cell: str) -> str:
    clock = parse_clock(cell)
    if clock.minute * 60 % SLOT_SECONDS or clock.minute == MINUTES_PER_DAY:
        raise InputError(f"no 15-minute slot starts at {clock.label}")
    return clock.label


def read_tariff(path: Path | Sheet, zone: str, options: FileOptions = DETECT) -> Tariff:
    """Rates per kWh, each for 15, 30 or 60 minutes. A time with no offset is in `zone`."""
    table = read_table(path, _TARIFF_COLUMNS, options)
    starts = _starts(table, ZoneInfo(zone))
    retail, feed_in = _rates(table, "retail"), _rates(table, "feed_in")
    table.reject_repeats(starts, "this start")
    table.check()
    if len(table) < 2:
        raise InputError(f"{table.source} needs a row for each hour or quarter of an hour")
    by_time = np.argsort(starts)
    slots = _lengths(table, starts, by_time, ZoneInfo(zone)) // SLOT_SECONDS
    columns = (tuple(np.repeat(rates[by_time], slots).tolist()) for rates in (retail, feed_in))
    return Tariff(table.source, int(starts.min()), UtilityRates(*columns))


def _rates(table: FileTable, column: str) -> Ints:
    number = table.number_reader(column)
    return table.ints(column, lambda cell: parse_signed_price(number(cell)))


def _starts(table: FileTable, zone: ZoneInfo) -> Ints:
    """In Unix seconds. The order of the rows tells apart the hour that repeats."""
    order = table.date_order("start")

    def parse(cell: str) -> tuple[int, int]:
        """The first and the last time that the clocks show this."""
        day, clock = parse_stamp(cell, order)
        clock = clock or Clock(0, None)  # a workbook stores midnight as a date
        where = zone if clock.offset is None else timezone(timedelta(minutes=clock.offset))
        moment = datetime.combine(day, time(), where) + timedelta(minutes=clock.minute)
        first, last = (int(moment.replace(fold=fold).timestamp()) for fold in (0, 1))
        if first > last:
            raise InputError(f"the clocks skip {quoted(cell)} in {zone}; write each time's offset")
        if first % SLOT_SECONDS:
            raise InputError(f"no 15-minute slot starts at {quoted(cell)}")
        return first, last

    passes = table.values("start", parse, (0, 0))
    direction = -1 if passes and passes[0] > passes[-1] else 1
    starts, seen = [], set()
    for both in passes[::direction]:
        starts.append(both[both in seen])
        seen.add(both)
    return np.array(starts[::direction], dtype=np.int64)


def _lengths(table: FileTable, starts: Ints, by_time: Ints, zone: ZoneInfo) -> Ints:
    """How long each rate lasts, in order of time. The step may change from one day to the next."""
    ascending = starts[by_time]
    moments = [datetime.fromtimestamp(at, UTC).astimezone(zone) for at in ascending.tolist()]
    day = np.unique([moment.toordinal() for moment in moments], return_inverse=True)[1]
    lengths = np.diff(ascending)
    lengths = np.append(lengths, min(lengths[-1], _STEPS[-1]))
    steps = np.full(day[-1] + 1, _STEPS[-1])
    np.minimum.at(steps, day, lengths)
    step = steps[day]
    place = np.argsort(by_time)

    def cause(row: int) -> str:
        at = place[row]
        if step[at] not in _STEPS:
            return f"start: that day's rows are {step[at] // 60} minutes apart, not 15, 30 or 60"
        start, end = (
            datetime.fromtimestamp(ascending[at] + seconds, zone).isoformat(" ", "minutes")
            for seconds in (step[at], lengths[at])
        )
        return f"start: after this row there is no rate from {start} to {end}"

    table.reject(((lengths != step) | ~np.isin(step, _STEPS))[place], cause)
    table.check()
    return lengths
