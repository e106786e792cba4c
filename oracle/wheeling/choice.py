"""A market's choice of wheeling: one rate, a rate for each slot, or a method's name."""

import re
from collections.abc import Mapping
from dataclasses import dataclass

from clearing.errors import InputError
from clearing.slots import DaySlots
from clearing.units import format_price
from oracle.settings import values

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
_OTHER = "other"


@dataclass(frozen=True)
class SlotRates:
    listed: tuple[tuple[str, int], ...]
    other: int = DEFAULT_RATE

    def on(self, slots: DaySlots) -> list[int]:
        """A time without an offset serves both passes of the hour that repeats."""
        rates = dict(self.listed)
        return [rates.get(label, rates.get(label[:5], self.other)) for label in slots.labels]


Wheeling = int | SlotRates | str


def needs_feeder(wheeling: Wheeling) -> bool:
    return isinstance(wheeling, str) and wheeling != COST_RECOVERY


def _read(value: object) -> Wheeling:
    if isinstance(value, Mapping):
        return _read_slot_rates(value)
    named = isinstance(value, str) and value[:1].isalpha()
    wheeling: Wheeling = (values.choice(*METHODS) if named else values.PRICE).read(value)
    return wheeling


def _read_slot_rates(table: Mapping[str, object]) -> SlotRates:
    rates: dict[str, int] = {}
    causes = {}
    for key, value in table.items():
        try:
            label = key if key == _OTHER else _slot_label(key)
            if label in rates:
                raise InputError(f"{label} is listed twice")
            rates[label] = values.PRICE.read(value)
        except InputError as error:
            causes[values.shown(key)] = str(error)
    if causes:
        raise values.BadKeys(causes)
    other = rates.pop(_OTHER, DEFAULT_RATE)
    return SlotRates(tuple(sorted(rates.items())), other)


def _slot_label(key: str) -> str:
    match = re.fullmatch(r"(\d\d?[:.]\d\d)([+-][0-9]{2}:[0-9]{2})?", key)
    if not match:
        raise InputError(
            f'expected a slot such as "09:15", or {_OTHER}; '
            'one rate or a method is written as wheeling = 0.198 or wheeling = "study"'
        )
    minutes = values.read_clock(match[1])
    if minutes % 15 or minutes == values.MINUTES_PER_DAY:
        raise InputError("no 15-minute slot starts then")
    return values.write_clock(minutes) + (match[2] or "")


def _write(wheeling: Wheeling) -> str | dict[str, str]:
    if isinstance(wheeling, SlotRates):
        rates = (*wheeling.listed, (_OTHER, wheeling.other))
        return {label: format_price(rate) for label, rate in rates}
    return wheeling if isinstance(wheeling, str) else format_price(wheeling)


WHEELING = values.Kind(_read, _write)
