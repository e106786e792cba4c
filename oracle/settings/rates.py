"""A market's rates: the utility's, by time of day, calendar or dynamic tariff, and wheeling."""

import re
from bisect import bisect_right
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import date, datetime
from typing import NamedTuple, Self

from clearing.errors import InputError
from clearing.slots import SLOT_SECONDS, DaySlots
from clearing.terms import Terms
from clearing.units import format_price
from oracle.settings import values

_OTHER = "other"

WEEKDAYS = ("mon", "tue", "wed", "thu", "fri", "sat", "sun")
_WEEKDAY = values.Kind(
    lambda value: WEEKDAYS.index(values.choice(*WEEKDAYS).read(value)), WEEKDAYS.__getitem__
)

DEFAULT_RATE = 198_000
COST_RECOVERY = "cost-recovery"
METHODS = (
    COST_RECOVERY,
    "study",
    "contract-path",
    "contract-path-by-rating",
    "distance-mw-mile",
    "straight-mw-mile",
    "flow-mw-mile",
    "flow-mw-mile-by-rating",
    "marginal",
)
_WHEELING_HINT = '; one rate or a method is written as wheeling = 0.198 or wheeling = "study"'


@dataclass(frozen=True)
class SlotRates:
    """A rate for each time of day."""

    listed: tuple[tuple[str, int], ...]
    """By time of day."""
    other: int | None = None
    """The rate of every slot that is not listed. Without it, a rate holds until the next."""

    def on(self, slots: DaySlots) -> list[int]:
        """A time without an offset serves both passes of the hour that repeats."""
        if self.other is None:
            times = [time for time, _ in self.listed]
            # Before the first time, the index is -1: the last rate holds over midnight.
            return [self.listed[bisect_right(times, label[:5]) - 1][1] for label in slots.labels]
        rates = dict(self.listed)
        return [rates.get(label, rates.get(label[:5], self.other)) for label in slots.labels]


Rate = int | SlotRates


def rates_on(rate: Rate, slots: DaySlots) -> list[int]:
    return rate.on(slots) if isinstance(rate, SlotRates) else [rate] * len(slots)


def every_rate(rate: Rate) -> set[int]:
    if not isinstance(rate, SlotRates):
        return {rate}
    return {one for _, one in rate.listed} | (set() if rate.other is None else {rate.other})


def read_slot_rates(
    table: Mapping[str, object], kind: values.Kind, other: int | None = None, hint: str = ""
) -> SlotRates:
    """`other` is the default for that key, and `hint` follows the error for a key that is wrong."""
    rates: dict[str, int] = {}
    causes = {}
    holding = other is None and _OTHER not in table
    for key, value in table.items():
        try:
            label = key if key == _OTHER else _slot_label(key, hint)
            if label in rates:
                raise InputError(f"{label} is listed twice")
            if holding and label[5:]:
                raise InputError(f"a time with an offset is one slot, so the table needs {_OTHER}")
            rates[label] = kind.read(value)
        except InputError as error:
            causes[values.shown(key)] = str(error)
    if causes:
        raise values.BadKeys(causes)
    if holding and not rates:
        raise InputError('the table is empty; write one rate, or { "07:00" = 0.3, "22:00" = 0.1 }')
    other = rates.pop(_OTHER, other)
    return SlotRates(tuple(sorted(rates.items())), other)


def _slot_label(key: str, hint: str) -> str:
    match = re.fullmatch(r"(\d\d?[:.]\d\d)([+-][0-9]{2}:[0-9]{2})?", str(key))
    if not match:
        raise InputError(f'expected a slot such as "09:15", or {_OTHER}{hint}')
    minutes = values.read_clock(match[1])
    if minutes % 15 or minutes == values.MINUTES_PER_DAY:
        raise InputError("no 15-minute slot starts then")
    return values.write_clock(minutes) + (match[2] or "")


def _read_rate(value: object) -> Rate:
    kind = values.SIGNED_PRICE
    rate: Rate = read_slot_rates(value, kind) if isinstance(value, Mapping) else kind.read(value)
    return rate


def write_rate(rate: Rate | str) -> str | dict[str, str]:
    """A wheeling method is written by its name."""
    if isinstance(rate, SlotRates):
        rates = (*rate.listed, (_OTHER, rate.other))
        return {label: format_price(one) for label, one in rates if one is not None}
    return rate if isinstance(rate, str) else format_price(rate)


UTILITY_RATE = values.Kind(_read_rate, write_rate)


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
TIME_OF_USE_KEYS = {
    "off_peak": values.SIGNED_PRICE,
    "peak_hours": values.several(HOURS),
    "peak_days": values.several(_WEEKDAY),
    "holidays": values.several(values.DATE),
}
CRITICAL_PEAK_KEYS = {
    "rate": values.SIGNED_PRICE,
    "hours": values.several(HOURS),
    "days": values.several(values.DATE),
    "discount": values.PRICE,
}


@dataclass(frozen=True)
class UtilityRates:
    """For consecutive slots, in millionths per kWh."""

    retail: tuple[int, ...]
    feed_in: tuple[int, ...]

    @classmethod
    def of(cls, terms: Terms) -> Self:
        return cls(tuple(terms.retail_rates.tolist()), tuple(terms.feed_in_rates.tolist()))

    @property
    def largest(self) -> int:
        """Of either sign."""
        return max(map(abs, self.retail + self.feed_in), default=0)

    def require_within(self, ceiling: int, slots: DaySlots) -> None:
        for label, *rates in zip(slots.labels, self.retail, self.feed_in, strict=True):
            if abs(rate := max(rates, key=abs)) > ceiling:
                raise InputError(
                    f"the rate of {format_price(rate)} at {label} on {slots.day} is beyond the "
                    f"market's rate_ceiling, {format_price(ceiling)}"
                )


@dataclass(frozen=True)
class Tariff:
    """A dynamic tariff: the utility's rates for particular days, which no market file holds."""

    source: str
    start: int
    """When the first slot begins, in Unix seconds."""
    rates: UtilityRates

    def covers(self, slots: DaySlots) -> bool:
        return self.start <= slots.start <= self._end - len(slots) * SLOT_SECONDS

    def on(self, slots: DaySlots) -> UtilityRates:
        if not self.covers(slots):
            zone = slots.starts[0].tzinfo
            start, end = (datetime.fromtimestamp(at, zone) for at in (self.start, self._end))
            raise InputError(
                f"{self.source} does not have rates for the whole of {slots.day}: it runs from "
                f"{start:%Y-%m-%d %H:%M} to {end:%Y-%m-%d %H:%M} in {zone}"
            )
        first = (slots.start - self.start) // SLOT_SECONDS
        day = slice(first, first + len(slots))
        return UtilityRates(self.rates.retail[day], self.rates.feed_in[day])

    @property
    def _end(self) -> int:
        return self.start + len(self.rates.retail) * SLOT_SECONDS


Wheeling = int | SlotRates | str


def needs_feeder(wheeling: Wheeling) -> bool:
    return isinstance(wheeling, str) and wheeling != COST_RECOVERY


def _read_wheeling(value: object) -> Wheeling:
    if isinstance(value, Mapping):
        return read_slot_rates(value, values.PRICE, DEFAULT_RATE, _WHEELING_HINT)
    named = isinstance(value, str) and value[:1].isalpha()
    wheeling: Wheeling = (values.choice(*METHODS) if named else values.PRICE).read(value)
    return wheeling


WHEELING = values.Kind(_read_wheeling, write_rate)
