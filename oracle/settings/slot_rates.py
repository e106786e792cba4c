"""A rate for each time of day, as a market file gives wheeling and the utility's rates."""

import re
from bisect import bisect_right
from collections.abc import Mapping
from dataclasses import dataclass

from clearing.errors import InputError
from clearing.slots import DaySlots
from clearing.units import format_price
from oracle.settings import values

_OTHER = "other"


@dataclass(frozen=True)
class SlotRates:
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

    def to_dict(self) -> dict[str, str]:
        rates = (*self.listed, (_OTHER, self.other))
        return {label: format_price(rate) for label, rate in rates if rate is not None}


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


def write_rate(rate: Rate) -> str | dict[str, str]:
    return rate.to_dict() if isinstance(rate, SlotRates) else format_price(rate)


UTILITY_RATE = values.Kind(_read_rate, write_rate)
