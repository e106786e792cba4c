"""A day's terms against the published settings, and an offer's orders against the terms."""

from collections.abc import Callable
from dataclasses import fields
from typing import Any

import numpy as np

from clearing.errors import InputError
from clearing.tables import ATO, SELL, Orders
from clearing.terms import Period, Terms
from clearing.units import format_price
from oracle.settings.settings import Settings
from peerwatt.audit.scene import Scene, moment


def check_terms(scene: Scene, terms: Terms, settings: Settings) -> None:
    try:
        expected = settings.expected_terms(terms)
    except InputError as error:
        scene.find("terms", f"the published settings give no terms: {error}")
        return
    for field in fields(Terms):
        due, found = (getattr(each, field.name) for each in (expected, terms))
        if field.name == "periods":
            due, found = _from_first_difference(due, found)
        show = _TERM_WORDS.get(field.name, str)
        scene.compare("terms", f"the term {field.name}", due, found, show)


def check_orders(scene: Scene, orders: Orders, terms: Terms, limit_wh: int, may_sell: bool) -> None:
    floors, caps = terms.floors[orders.slot], terms.caps[orders.slot]
    in_band = (floors <= orders.price) & (orders.price <= caps)
    faults = {
        "is repeated or outside the trading window": (orders.slot >= terms.window_end)
        | (np.diff(orders.slot, prepend=terms.window_start - 1) < 1),
        "is above the connection limit": orders.wh > limit_wh,
        "is outside the price band": np.where(orders.price == ATO, floors > caps, ~in_band),
        "sells for one who may not": (orders.side == SELL) & (not may_sell),
    }
    for fault, rows in faults.items():
        for slot in orders.slot[rows].tolist():
            scene.at(slot=slot).find("terms", f"an order {fault}")


def _from_first_difference(*both: tuple[Period, ...]) -> list[tuple[Period, ...]]:
    """A day may have a period for each slot, and a finding has room for a few."""
    same = [one == other for one, other in zip(*both, strict=False)]
    return [periods[[*same, False].index(False) :] for periods in both]


def _period_words(periods: tuple[Period, ...]) -> str:
    words = "; ".join(
        f"from slot {period.first_slot}: cap {format_price(period.cap)}, "
        f"reference {format_price(period.reference)}, retail {format_price(period.retail)}, "
        f"floor {format_price(period.floor)}, feed-in {format_price(period.feed_in)}"
        + f", wheeling on sharing {format_price(period.sharing_rate)}"
        * bool(period.sharing_rate)
        for period in periods
    )
    return words or "no further period"


_TERM_WORDS: dict[str, Callable[[Any], str]] = {
    **dict.fromkeys(("start", "gate", "settle_by", "read_by"), moment),
    "max_rate": format_price,
    "periods": _period_words,
}
