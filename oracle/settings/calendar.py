"""The utility's retail rate in each slot: flat, by time of use, and on critical peak days."""

import re
from dataclasses import dataclass
from datetime import date, datetime
from typing import NamedTuple, Self

from clearing.errors import InputError
from clearing.slots import DaySlots
from oracle.settings import values
from oracle.settings.slot_rates import Rate, rates_on

WEEKDAYS = ("mon", "tue", "wed", "thu", "fri", "sat", "sun")


class Hours(NamedTuple):
    """Minutes on the local clock, from `start` up to but not including `end`."""

    start: int
    end: int

    @classmethod
    def read(cls, value: object) -> Self:
        ends = re.split("[-–]", value) if isinstance(value, str) else []
        if len(ends) != 2:
            raise InputError(f'expected hours such as "09:00-22:00", not {values.shown(value)}')
        hours = cls(*map(values.read_clock, ends))
        if hours.start % 15 or hours.end % 15:
            raise InputError(f"{hours} does not start and end on a quarter of an hour")
        if hours.start >= hours.end:
            raise InputError(f"{hours} must end after it starts; the day ends at 24:00")
        return hours

    def covers(self, moment: datetime) -> bool:
        return self.start <= moment.hour * 60 + moment.minute < self.end

    def __str__(self) -> str:
        return f"{values.write_clock(self.start)}-{values.write_clock(self.end)}"


@dataclass(frozen=True)
class TimeOfUse:
    """The retail rate holds in peak hours only. The defaults are Thailand's below 22 kV."""

    off_peak: int = 2_636_900
    peak_hours: tuple[Hours, ...] = (Hours(9 * 60, 22 * 60),)
    peak_days: tuple[int, ...] = (0, 1, 2, 3, 4)
    holidays: tuple[date, ...] = ()

    def is_peak(self, moment: datetime) -> bool:
        working = moment.weekday() in self.peak_days and moment.date() not in self.holidays
        return working and any(hours.covers(moment) for hours in self.peak_hours)


@dataclass(frozen=True)
class CriticalPeak:
    """On each of `days`, `rate` holds in `hours` and every other slot gets the discount."""

    rate: int = 9_000_000
    hours: tuple[Hours, ...] = (Hours(13 * 60, 16 * 60),)
    days: tuple[date, ...] = ()
    discount: int = 0


def retail_rates(
    slots: DaySlots, retail: Rate, time_of_use: TimeOfUse | None, critical: CriticalPeak | None
) -> list[int]:
    rates = []
    for start, usual in zip(slots.starts, rates_on(retail, slots), strict=True):
        rate = time_of_use.off_peak if time_of_use and not time_of_use.is_peak(start) else usual
        if critical and slots.day in critical.days:
            called = any(hours.covers(start) for hours in critical.hours)
            rate = critical.rate if called else rate - critical.discount
        rates.append(rate)
    return rates


def possible_rates(
    retail: int, time_of_use: TimeOfUse | None, critical: CriticalPeak | None
) -> dict[str, int]:
    """Every rate that some slot could have, by the keys that set it."""
    rates = {"retail": retail}
    if time_of_use:
        rates["time_of_use.off_peak"] = time_of_use.off_peak
    if critical:
        rates |= {
            f"{key} less critical_peak.discount": rate - critical.discount
            for key, rate in rates.items()
        }
        rates["critical_peak.rate"] = critical.rate
    return rates


HOURS = values.Kind(Hours.read, str)
_WEEKDAY = values.Kind(
    lambda value: WEEKDAYS.index(values.choice(*WEEKDAYS).read(value)), WEEKDAYS.__getitem__
)
TIME_OF_USE = values.section(
    TimeOfUse,
    {
        "off_peak": values.SIGNED_PRICE,
        "peak_hours": values.several(HOURS),
        "peak_days": values.several(_WEEKDAY),
        "holidays": values.several(values.DATE),
    },
)
CRITICAL_PEAK = values.section(
    CriticalPeak,
    {
        "rate": values.SIGNED_PRICE,
        "hours": values.several(HOURS),
        "days": values.several(values.DATE),
        "discount": values.PRICE,
    },
)
