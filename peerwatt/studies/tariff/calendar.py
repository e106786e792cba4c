"""The prices that a market's calendar sets for one day, and the design of a critical peak day."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from datetime import date
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from clearing.choices import Choice
from clearing.errors import InputError
from clearing.slots import DaySlots
from clearing.terms import Terms
from clearing.units import PRICE_PLACES, Bools
from oracle.settings.rates import CriticalPeak, Hours, TimeOfUse, retail_rates
from oracle.settings.settings import Settings
from oracle.settings.values import MINUTES_PER_DAY
from oracle.tariff.curves import MODELS, Demand, Supply
from peerwatt.files.options import DETECT, FileOptions
from peerwatt.files.utility import read_plants, read_system_load
from peerwatt.studies import EXAMPLES

if TYPE_CHECKING:
    from oracle.tariff.critical_peak import PeakDay, Response

_RETURN_MINUTES = 180


@dataclass(frozen=True)
class DayPrices:
    settings: Settings
    slots: DaySlots
    terms: Terms
    is_example: bool


def day_prices(settings: Settings, day: date, example: bool = False) -> DayPrices:
    """An example adds Thai time-of-use rates, with this day called critical."""
    settings = settings.on(day)
    if example:
        critical_peak = CriticalPeak(days=(day,))
        settings = replace(settings, time_of_use=TimeOfUse(), critical_peak=critical_peak)
    return DayPrices(settings, settings.slots(day), settings.terms(day), example)


@dataclass(frozen=True)
class PeakCase:
    """The system, and how its demand answers. A file left out is the made-up example's."""

    plants: Path | None = None
    load: Path | None = None
    hours: Hours | None = None
    """The critical hours, in place of the market's."""
    demand: Demand = field(default_factory=Demand)
    """The model to advise by, and the elasticity of every model."""
    return_percent: float = 0
    return_hours: Hours | None = None
    loss_percent: float = 0
    discounted: bool = True
    rate: float | None = None
    """A rate to try, in place of the best."""


@dataclass(frozen=True)
class PeakDesign:
    case: PeakCase
    currency: str
    slots: DaySlots
    hours: tuple[Hours, ...]
    day: "PeakDay"
    responses: Mapping[str, "Response"]
    """Under each model of demand."""

    @property
    def chosen(self) -> "Response":
        return self.responses[self.case.demand.model]


def design_peak(
    settings: Settings, day: date, case: PeakCase, options: FileOptions = DETECT
) -> PeakDesign:
    from oracle.tariff.critical_peak import PeakDay

    settings, slots = settings.on(day), settings.slots(day)
    hours = (case.hours,) if case.hours else (settings.critical_peak or CriticalPeak()).hours
    rates = np.array(retail_rates(slots, settings.retail, settings.time_of_use, None))
    if not (rates > 0).all():
        raise InputError(
            "demand answers a rate relative to the baseline's, so none may be 0 or less"
        )
    critical = _covered(slots, hours)
    if not critical.any():
        raise InputError(f"no slot of {slots.day} is in the critical hours; see {Choice('hours')}")
    end = max(span.end for span in hours)
    window = case.return_hours or Hours(end, min(end + _RETURN_MINUTES, MINUTES_PER_DAY))
    later = _covered(slots, (window,))
    if (later & critical).any() or (case.return_percent and not later.any()):
        raise InputError(
            f"{Choice('return_hours')}: load needs hours to return in, none of them critical"
        )
    if case.load:
        mw = read_system_load(case.load, slots, options)
    else:
        ordinary_day = Settings().slots(slots.day)
        mw = read_system_load(EXAMPLES / "system_load.csv", ordinary_day)[slots.usual]
    peak_day = PeakDay(
        mw=mw,
        rates=rates / 10**PRICE_PLACES,
        critical=critical,
        later=later,
        supply=Supply(read_plants(case.plants or EXAMPLES / "plants.csv", options)),
        demand=case.demand,
        return_share=case.return_percent / 100,
        loss_share=case.loss_percent / 100,
        discounted=case.discounted,
    )
    responses = {}
    for model in MODELS:
        each = replace(peak_day, demand=replace(case.demand, model=model))
        responses[model] = each.respond(case.rate) if case.rate else each.best()
    return PeakDesign(case, settings.currency, slots, hours, peak_day, responses)


def _covered(slots: DaySlots, hours: tuple[Hours, ...]) -> Bools:
    return np.array([any(span.covers(start) for span in hours) for start in slots.starts])
