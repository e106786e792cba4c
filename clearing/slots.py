"""The 15-minute slots of a local day: 96, or 92 or 100 when the clocks change."""

from collections import Counter
from dataclasses import dataclass
from datetime import date, datetime, time, timedelta
from functools import lru_cache
from zoneinfo import ZoneInfo

from clearing.errors import InputError

SLOT_SECONDS = 900
SLOTS_PER_HOUR = 4
USUAL_SLOT_COUNT = 96


@dataclass(frozen=True)
class DaySlots:
    """A slot is an index into `starts` and `labels`."""

    day: date
    starts: tuple[datetime, ...]
    labels: tuple[str, ...]
    """`12:45`, or `02:15+01:00` in the hour that repeats."""

    def __len__(self) -> int:
        return len(self.starts)

    @property
    def start(self) -> int:
        """When the day begins, in Unix seconds."""
        return int(self.starts[0].timestamp())

    @property
    def end(self) -> int:
        return self.start + len(self) * SLOT_SECONDS

    @property
    def usual(self) -> list[int]:
        """For each slot, the one that starts at the same local time on an ordinary day."""
        return [start.hour * SLOTS_PER_HOUR + start.minute // 15 for start in self.starts]

    @property
    def clock_change(self) -> int:
        """The first slot after the clocks change, or the slot count on an ordinary day."""
        for slot, start in enumerate(self.starts):
            if (start.hour * 60 + start.minute) != slot * 15:
                return slot
        return len(self)

    def index(self, label: str) -> int:
        """The slot that starts at `HH:MM`, with an offset where that time occurs twice."""
        matches = [
            slot
            for slot, start in enumerate(self.starts)
            if label in (f"{start:%H:%M}", _with_offset(start))
        ]
        if len(matches) > 1:
            choices = " or ".join(self.labels[slot] for slot in matches)
            raise InputError(f"{label} occurs twice on {self.day}; write {choices}")
        if not matches:
            zone = self.starts[0].tzinfo
            raise InputError(f"no 15-minute slot starts at {label} on {self.day} in {zone}")
        return matches[0]


@lru_cache(maxsize=400)  # A year that is still open to corrections is walked several times.
def day_slots(day: date, timezone: str) -> DaySlots:
    """
    >>> slots = day_slots(date(2026, 10, 25), "Europe/Zurich")
    >>> len(slots), slots.labels[9], slots.labels[13], slots.labels[16]
    (100, '02:15+02:00', '02:15+01:00', '03:00')
    """
    zone = ZoneInfo(timezone)
    first, end = (
        int(datetime.combine(midnight, time(), zone).timestamp())
        for midnight in (day, day + timedelta(days=1))
    )
    starts = tuple(datetime.fromtimestamp(at, zone) for at in range(first, end, SLOT_SECONDS))
    times = [f"{start.hour:02}:{start.minute:02}" for start in starts]
    uses = Counter(times)
    labels = (
        _with_offset(start) if uses[at] > 1 else at for start, at in zip(starts, times, strict=True)
    )
    return DaySlots(day, starts, tuple(labels))


def _with_offset(start: datetime) -> str:
    return start.isoformat(timespec="minutes").partition("T")[2]
