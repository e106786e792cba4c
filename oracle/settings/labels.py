"""Naming the slots of a day on chain, where the operator's settings may not fit its terms."""

from collections.abc import Sequence
from contextlib import suppress

from clearing.errors import InputError
from clearing.slots import DaySlots
from clearing.terms import Terms
from ledger.market.signing import clock_times
from oracle.settings.settings import Settings


def fitting_slots(settings: Settings, terms: Terms) -> DaySlots | None:
    """None where the published time zone does not give the day that the contract has."""
    with suppress(InputError):
        slots = settings.slots(terms.day)
        if (slots.start, len(slots)) == (terms.start, terms.slot_count):
            return slots
    return None


def slot_labels(settings: Settings | None, terms: Terms) -> Sequence[str]:
    """From the time zone if it fits; else the contract's own, with `b` on a time that repeats."""
    if settings is not None and (slots := fitting_slots(settings, terms)):
        return slots.labels
    times = clock_times(terms)
    return [time + "b" * (time in times[:slot]) for slot, time in enumerate(times)]
