"""What a participant can expect its meter to show, from the readings that are in by the gate."""

from collections.abc import Sequence
from typing import Protocol

import numpy as np

from clearing.slots import SLOTS_PER_HOUR, USUAL_SLOT_COUNT, DaySlots
from clearing.units import Bools, Ints

HISTORY_DAYS = 14
_UNREAD = np.iinfo(np.int32).max


class ReadDay(Protocol):
    """A day's readings, indexed by participant and slot."""

    @property
    def slots(self) -> DaySlots: ...
    @property
    def net_wh(self) -> Ints: ...
    @property
    def present(self) -> Bools: ...


def known_days(days: Sequence[ReadDay], gate: int) -> list[ReadDay]:
    """The last 14 of `days`, which are in order of date, that had ended by the Unix time `gate`."""
    ended = [day for day in days if day.slots.end <= gate]
    return ended[-HISTORY_DAYS:]


def median_forecast(days: Sequence[ReadDay], slots: DaySlots, gate: int) -> Ints:
    """Each participant's median net at the local time of each of `slots`, over the known days.

    A missing reading is left out, and where there is none the forecast is 0, which places no
    order. The mean of two middle values is rounded towards 0.
    """
    known = known_days(days, gate)
    people = len(days[0].present) if days else 0
    nets = np.full((people, USUAL_SLOT_COUNT, max(len(known), 1)), _UNREAD, dtype=np.int32)
    for age, day in enumerate(known):
        # Of an hour that repeats, the first counts.
        times, first = np.unique(_clock_times(day.slots), return_index=True)
        nets[:, times, age] = np.where(day.present, day.net_wh, _UNREAD)[:, first]
    nets.sort(axis=2)
    count = np.count_nonzero(nets != _UNREAD, axis=2, keepdims=True)
    middle = np.concatenate([np.maximum(count - 1, 0) // 2, count // 2], axis=2)
    twice = (np.take_along_axis(nets, middle, axis=2) * (count > 0)).sum(axis=2, dtype=np.int64)
    median: Ints = np.sign(twice) * (np.abs(twice) // 2)
    return median[:, _clock_times(slots)]


def _clock_times(slots: DaySlots) -> Ints:
    """For each slot, the one that starts at the same local time on an ordinary day."""
    return np.array([it.hour * SLOTS_PER_HOUR + it.minute // 15 for it in slots.starts])
