"""From a meter's stamps to the instants at which its intervals start, across clock changes."""

from collections import Counter
from datetime import UTC, date, datetime, timedelta
from functools import lru_cache
from zoneinfo import ZoneInfo

import numpy as np

from clearing.errors import InputError
from clearing.units import Bools, Ints
from oracle.settings.values import MINUTES_PER_DAY
from peerwatt.files.meters.series import INTERVALS
from peerwatt.files.times import Clock

SKIPPED = -(2**62)
"""In place of a start: the clocks jumped over this time."""

_EPOCH = datetime(1970, 1, 1)
_MINUTE = timedelta(minutes=1)
_CHANGES = 10**6
"""In place of an offset: the clocks change on or near this day."""


def day_stamp(day: date) -> int:
    """A stamp is twice its minutes since 1970, plus one if they are in UTC and not local time.

    So the stamps of a day and of a time add up, and one integer column holds both kinds.
    """
    return 2 * (day - _EPOCH.date()).days * MINUTES_PER_DAY


def clock_stamp(clock: Clock) -> int:
    return 2 * clock.minute if clock.offset is None else 2 * (clock.minute - clock.offset) + 1


def usual_step(stamps: Ints) -> int | None:
    """The commonest number of minutes from one stamp to the next."""
    steps, counts = np.unique(np.diff(_distinct(stamps // 2)), return_counts=True)
    return int(steps[counts.argmax()]) if len(steps) else None


def local_time(minute: int, zone: str) -> str:
    moment = datetime.fromtimestamp(int(minute) * 60, ZoneInfo(zone))
    repeats = moment.replace(fold=1 - moment.fold).utcoffset() != moment.utcoffset()
    return moment.isoformat(" ", "minutes")[: None if repeats else 16]


def interval_lengths(stamps: Ints, usual: int, at_end: bool) -> Ints:
    """Each stamp's interval, where a meter may have been set to another length part of the way.

    A run of shorter steps is such a change. A run of longer ones could be missing readings, so it
    counts only if it lasts for a day, or for three steps at either end of the data.
    """
    times = _distinct(stamps // 2)
    steps = np.diff(times)
    if (steps == usual).all():
        return np.full(len(stamps), usual)
    firsts = np.flatnonzero(np.diff(steps, prepend=0))
    step, counts = steps[firsts], np.diff(firsts, append=len(steps))
    at_edge = (firsts == 0) | (firsts + counts == len(steps))
    lasting = (counts * step >= MINUTES_PER_DAY) | (at_edge & (counts >= 3))
    settled = np.isin(step, INTERVALS) & np.where(step < usual, counts > 1, lasting)
    settled = np.repeat(settled | (step == usual), counts)
    if not settled.any():
        return np.full(len(stamps), usual)
    # A reading beside a gap is as long as its neighbour on the other side.
    order = slice(None, None, -1 if at_end else 1)
    latest = np.maximum.accumulate(np.where(settled[order], np.arange(len(steps)), -1))
    lengths = steps[order][np.where(latest < 0, settled[order].argmax(), latest)]
    return np.append(lengths, lengths[-1])[order][np.searchsorted(times, stamps // 2)]


def starts_of(stamps: Ints, lengths: Ints, at_end: bool, zone: str) -> Ints:
    """Each stamp's start in UTC minutes. The rows' order tells apart the hour that repeats."""
    if np.sign(np.diff(stamps)).sum() < 0:
        return starts_of(stamps[::-1], lengths[::-1], at_end, zone)[::-1]
    if at_end:
        # Some meters end a day with that same day's 00:00.
        back = np.diff(stamps, prepend=0) == 2 * (lengths - MINUTES_PER_DAY)
        midnight = stamps % (2 * MINUTES_PER_DAY) == 0
        stamps = stamps + 2 * MINUTES_PER_DAY * (back & midnight)
    starts, later = _choices(stamps, lengths * at_end, zone)
    unsure = np.flatnonzero(starts != later)
    _require_order(starts, starts == later, unsure, zone)
    uses, seen = Counter(stamps[unsure].tolist()), set()
    for at, stamp in zip(unsure.tolist(), stamps[unsure].tolist(), strict=True):
        passed = at > 0 and starts[at - 1] >= starts[at]
        if stamp in seen or (uses[stamp] == 1 and passed):
            starts[at] = later[at]
        seen.add(stamp)
    return starts


def instants(minutes: Ints, zone: str) -> tuple[Ints, Ints]:
    """The first and the last time at which a local clock shows each minute, or else SKIPPED."""
    days = minutes // MINUTES_PER_DAY
    distinct = _distinct(days)
    offsets = np.array([_steady_offset(day, zone) for day in distinct.tolist()])
    offset = offsets[np.searchsorted(distinct, days)]
    first, last = minutes - offset, minutes - offset
    for at in np.flatnonzero(offset == _CHANGES).tolist():
        first[at], last[at] = _instants(int(minutes[at]), zone) or (SKIPPED, SKIPPED)
    return first, last


def _choices(stamps: Ints, before: Ints, zone: str) -> tuple[Ints, Ints]:
    """The earliest and latest start that each stamp can mean."""
    minutes, in_utc = stamps // 2, stamps % 2 == 1
    if in_utc.all():
        return minutes - before, minutes - before
    first, last = instants(minutes - before, zone)
    if before.any():
        # At a change, an end is written on the clock that ran until it or on the one that follows.
        early, late = (np.where(it == SKIPPED, it, it - before) for it in instants(minutes, zone))
        either = (first == SKIPPED) | (early == SKIPPED)
        first = np.where(either, np.maximum(first, early), np.minimum(first, early))
        last = np.maximum(last, late)
    return np.where(in_utc, minutes - before, first), np.where(in_utc, minutes - before, last)


def _require_order(starts: Ints, sure: Bools, unsure: Ints, zone: str) -> None:
    for day in np.unique(starts[unsure] // MINUTES_PER_DAY).tolist():
        around = starts[sure & (np.abs(starts // MINUTES_PER_DAY - day) <= 1)]
        if (np.diff(around) < 0).any():
            when = local_time(starts[unsure][starts[unsure] >= day * MINUTES_PER_DAY].min(), zone)
            raise InputError(
                f"the clocks go back on {when[:10]} and the rows are not in order of time, so "
                "the hour that repeats cannot be told apart; sort them or add UTC offsets"
            )


def _distinct(numbers: Ints) -> Ints:
    """As `np.unique`, but quick for numbers that are nearly in order."""
    rising = np.sort(numbers, kind="stable")
    return rising[np.diff(rising, prepend=rising[:1] - 1) > 0]


@lru_cache(maxsize=2**14)
def _steady_offset(day: int, zone: str) -> int:
    first = _EPOCH.replace(tzinfo=ZoneInfo(zone)) + timedelta(days=day)
    before, after = (first - _MINUTE).utcoffset(), (first + timedelta(hours=26)).utcoffset()
    return before // _MINUTE if before is not None and before == after else _CHANGES


@lru_cache(maxsize=2**14)
def _instants(minute: int, zone: str) -> tuple[int, ...]:
    """When a local clock shows this time: once, twice or never."""
    local = _EPOCH + minute * _MINUTE
    first, second = (
        local.replace(tzinfo=ZoneInfo(zone), fold=fold).astimezone(UTC).replace(tzinfo=None)
        for fold in (0, 1)
    )
    return () if first > second else ((first - _EPOCH) // _MINUTE, (second - _EPOCH) // _MINUTE)
