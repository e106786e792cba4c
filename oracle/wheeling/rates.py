"""The one way in to every wheeling method, for the oracle and again for the auditor."""

import numpy as np

from clearing.day import Pairs
from clearing.errors import InputError
from clearing.terms import Terms
from clearing.units import Ints
from oracle.settings.rates import COST_RECOVERY, SlotRates
from oracle.settings.settings import Settings
from oracle.wheeling.site import Site

__all__ = ["Site", "rate_tolerance", "wheeling_rates"]

_FLOAT_TOLERANCE = 10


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
    from oracle.wheeling.methods import feeder_rates

    return feeder_rates(wheeling, settings, terms, pairs, site)
