"""From a meter's stamps to the instants at which its intervals start, across clock changes."""

from collections import Counter
from dataclasses import dataclass
from datetime import UTC, date, datetime, timedelta
from functools import lru_cache
from zoneinfo import ZoneInfo

import numpy as np

from clearing.errors import InputError
from clearing.units import Bools, Ints
from oracle.settings.values import MINUTES_PER_DAY
from peerwatt.files.times import Clock

SKIPPED = -(2**62)
"""In place of a start: the clocks jumped over this time."""

_EPOCH = datetime(1970, 1, 1)
_MINUTE = timedelta(minutes=1)


def day_stamp(day: date) -> int:
    """A stamp is twice its minutes since 1970, plus one if they are in UTC and not local time.

    So the stamps of a day and of a time add up, and one integer column holds both kinds.
    """
    return 2 * (day - _EPOCH.date()).days * MINUTES_PER_DAY


def clock_stamp(clock: Clock) -> int:
    return 2 * clock.minute if clock.offset is None else 2 * (clock.minute - clock.offset) + 1


def usual_step(stamps: Ints) -> int | None:
    """The commonest number of minutes from one stamp to the next."""
    steps, counts = np.unique(np.diff(np.unique(stamps // 2)), return_counts=True)
    return int(steps[counts.argmax()]) if len(steps) else None


def local_time(minute: int, zone: str) -> str:
    moment = datetime.fromtimestamp(int(minute) * 60, ZoneInfo(zone))
    repeats = moment.replace(fold=1 - moment.fold).utcoffset() != moment.utcoffset()
    return moment.isoformat(" ", "minutes")[: None if repeats else 16]


@dataclass(frozen=True)
class MeterClock:
    zone: str
    interval: int
    at_end: bool

    def starts(self, stamps: Ints) -> Ints:
        """Each stamp's start in UTC minutes. The rows' order tells apart the hour that repeats."""
        if np.sign(np.diff(stamps)).sum() < 0:
            return self.starts(stamps[::-1])[::-1]
        if self.at_end:
            # Some meters end a day with that same day's 00:00.
            back = np.diff(stamps, prepend=0) == 2 * (self.interval - MINUTES_PER_DAY)
            midnight = stamps % (2 * MINUTES_PER_DAY) == 0
            stamps = stamps + 2 * MINUTES_PER_DAY * (back & midnight)
        distinct, positions = np.unique(stamps, return_inverse=True)
        starts, later = _all_choices(self, distinct.tobytes())[positions].T
        unsure = np.flatnonzero(starts != later)
        self._require_order(starts, starts == later, unsure)
        uses, seen = Counter(stamps[unsure].tolist()), set()
        for at, stamp in zip(unsure.tolist(), stamps[unsure].tolist(), strict=True):
            passed = at > 0 and starts[at - 1] >= starts[at]
            if stamp in seen or (uses[stamp] == 1 and passed):
                starts[at] = later[at]
            seen.add(stamp)
        return np.asarray(starts)

    def choices(self, stamp: int) -> tuple[int, int]:
        """The earliest and latest start that a stamp can mean."""
        minute, in_utc = divmod(stamp, 2)
        before = self.interval * self.at_end
        if in_utc:
            return minute - before, minute - before
        # At a change, an end is written on the clock that ran until it or on the one that follows.
        starts = [
            *_instants(minute - before, self.zone),
            *(instant - before for instant in _instants(minute, self.zone)),
        ]
        return min(starts, default=SKIPPED), max(starts, default=SKIPPED)

    def _require_order(self, starts: Ints, sure: Bools, unsure: Ints) -> None:
        for day in np.unique(starts[unsure] // MINUTES_PER_DAY).tolist():
            around = starts[sure & (np.abs(starts // MINUTES_PER_DAY - day) <= 1)]
            if (np.diff(around) < 0).any():
                when = local_time(
                    starts[unsure][starts[unsure] >= day * MINUTES_PER_DAY].min(), self.zone
                )
                raise InputError(
                    f"the clocks go back on {when[:10]} and the rows are not in order of time, so "
                    "the hour that repeats cannot be told apart; sort them or add UTC offsets"
                )


@lru_cache(maxsize=4)
def _all_choices(clock: MeterClock, stamps: bytes) -> Ints:
    """Kept, as one series after another has the same stamps."""
    return np.array([clock.choices(stamp) for stamp in np.frombuffer(stamps, np.int64).tolist()])


def _instants(minute: int, zone: str) -> tuple[int, ...]:
    """When a local clock shows this time: once, twice or never."""
    local = _EPOCH + minute * _MINUTE
    first, second = (
        local.replace(tzinfo=ZoneInfo(zone), fold=fold).astimezone(UTC).replace(tzinfo=None)
        for fold in (0, 1)
    )
    return () if first > second else ((first - _EPOCH) // _MINUTE, (second - _EPOCH) // _MINUTE)
