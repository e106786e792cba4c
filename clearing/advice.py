"""What a participant should know before signing an offer."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from clearing.day import worst_wheeling
from clearing.tables import ATO, SELL, Orders
from clearing.terms import Terms
from clearing.units import Bools, Ints, format_price

_SLOTS_NAMED = 4


class Misfits(NamedTuple):
    """For each order, whether it breaks the day's terms in that way."""

    closed: Bools
    outside_band: Bools
    outside_window: Bools


def misfits(slot: Ints, price: Ints, terms: Terms) -> Misfits:
    is_open = terms.open_slots[slot]
    in_band = (price == ATO) | ((terms.floors[slot] <= price) & (price <= terms.caps[slot]))
    in_window = (terms.window_start <= slot) & (slot < terms.window_end)
    return Misfits(~is_open, is_open & ~in_band, ~in_window)


def worse_than_utility(orders: Orders, terms: Terms, labels: Sequence[str]) -> list[str]:
    """A warning for each limit that, with the most wheeling, is worse than the utility's rate."""
    buyers_part, sellers_part = worst_wheeling(terms)
    selling = orders.side == SELL
    limits = np.where(selling, terms.floors[orders.slot], terms.caps[orders.slot])
    limits = np.where(orders.price == ATO, limits, orders.price)
    retail, feed_in = terms.retail_rates, terms.feed_in_rates
    slots_by_risk: dict[str, list[str]] = {}
    for slot, sells, limit in zip(orders.slot, selling, limits.tolist(), strict=True):
        if sells and limit - sellers_part < feed_in[slot]:
            risk = (
                f"a sale could earn {format_price(limit - sellers_part)} per kWh after wheeling, "
                f"and the utility pays {format_price(feed_in[slot])}"
            )
        elif not sells and limit + buyers_part > retail[slot]:
            risk = (
                f"a purchase could cost {format_price(limit + buyers_part)} per kWh with "
                f"wheeling, and the utility charges {format_price(retail[slot])}"
            )
        else:
            continue
        slots_by_risk.setdefault(risk, []).append(labels[slot])
    return [f"At {_listed(slots)}, {risk}." for risk, slots in slots_by_risk.items()]


def why_closed(terms: Terms, slot: int) -> str:
    """Why a slot's band is empty."""
    floor, cap, retail, feed_in = (
        format_price(prices[slot])
        for prices in (terms.floors, terms.caps, terms.retail_rates, terms.feed_in_rates)
    )
    return (
        f"the utility charges {retail} and pays {feed_in}, so no price suits both sides "
        f"(the floor, {floor}, is above the cap, {cap})"
    )


def _listed(slots: list[str]) -> str:
    more = len(slots) - _SLOTS_NAMED
    return ", ".join(slots[:_SLOTS_NAMED]) + f" and {more} more" * (more > 0)
