"""A dynamic tariff: the utility's rates for particular days, which no market file can hold."""

from dataclasses import dataclass
from datetime import datetime
from typing import Self

from clearing.errors import InputError
from clearing.slots import SLOT_SECONDS, DaySlots
from clearing.terms import Terms
from clearing.units import format_price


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
