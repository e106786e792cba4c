"""The one way in to every wheeling method, for the oracle and again for the auditor."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from clearing.day import Pairs
from clearing.errors import InputError
from clearing.tables import Orders
from clearing.terms import Terms
from clearing.units import Ints
from oracle.settings.rates import COST_RECOVERY, SlotRates
from oracle.settings.settings import Settings

if TYPE_CHECKING:
    from oracle.grid.background import Background
    from oracle.grid.feeder import Feeder

_FLOAT_TOLERANCE = 10


@dataclass(frozen=True, eq=False)
class Site:
    """Where a day's trades take place, for the methods that look at the feeder."""

    feeder: "Feeder"
    bus_of: Mapping[int, int]
    orders: Orders
    """The whole day's orders, after any caps."""
    background: "Background | None" = None


def wheeling_rates(settings: Settings, terms: Terms, pairs: Pairs, site: Site | None) -> Ints:
    """Each trade's rate, from 0 to the day's maximum. It depends on no other slot's trades."""
    return np.minimum(unlimited_rates(settings, terms, pairs, site), terms.max_rate)


def rate_tolerance(settings: Settings) -> int:
    """How far two machines' rates may differ, in millionths per kWh."""
    return _FLOAT_TOLERANCE if settings.feeder_method else 0


def unlimited_rates(settings: Settings, terms: Terms, pairs: Pairs, site: Site | None) -> Ints:
    """What the method asks of each trade, were there no maximum."""
    wheeling = settings.on(terms.day).wheeling
    if isinstance(wheeling, SlotRates):
        return np.array(wheeling.on(settings.slots(terms.day)), dtype=np.int64)[pairs.slot]
    if isinstance(wheeling, int):
        return np.full(len(pairs), wheeling, dtype=np.int64)
    if wheeling == COST_RECOVERY:
        return np.full(len(pairs), settings.recovery_rate, dtype=np.int64)
    if site is None:
        raise InputError(
            f"the wheeling method {wheeling} needs a feeder and each participant's bus; "
            f"without them, use a rate, rates by slot, or {COST_RECOVERY}"
        )
    if not len(pairs):
        return np.zeros(0, dtype=np.int64)
    from oracle.grid.day import DayLoads
    from oracle.wheeling.methods import feeder_rates

    day = DayLoads(site.feeder, site.orders, site.bus_of, terms.slot_count, site.background)
    return feeder_rates(wheeling, settings, pairs, day)
