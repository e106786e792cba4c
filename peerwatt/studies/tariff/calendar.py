"""The prices that a market's calendar sets for one day."""

from dataclasses import dataclass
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


def day_prices(settings: Settings | None, day: date) -> DayPrices:
    """With no settings, an example: Thai time-of-use rates, with this day called critical."""
    market = settings or Settings(time_of_use=TimeOfUse(), critical_peak=CriticalPeak(days=(day,)))
    return DayPrices(market, market.slots(day), market.terms(day), is_example=settings is None)
