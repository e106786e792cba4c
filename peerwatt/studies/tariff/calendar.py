"""The prices that a market's calendar sets for one day."""

from dataclasses import dataclass, replace
from datetime import date

from clearing.slots import DaySlots
from clearing.terms import Terms
from oracle.settings.calendar import CriticalPeak, TimeOfUse
from oracle.settings.settings import Settings


@dataclass(frozen=True)
class DayPrices:
    settings: Settings
    slots: DaySlots
    terms: Terms
    is_example: bool


def day_prices(settings: Settings, day: date, example: bool = False) -> DayPrices:
    """An example adds Thai time-of-use rates, with this day called critical."""
    if example:
        critical_peak = CriticalPeak(days=(day,))
        settings = replace(settings, time_of_use=TimeOfUse(), critical_peak=critical_peak)
    return DayPrices(settings, settings.slots(day), settings.terms(day), example)
