"""A day's terms against the settings and the rate ceiling, and an offer's orders against them."""

from collections.abc import Callable
from dataclasses import fields, replace
from typing import Any

import numpy as np

from clearing.errors import InputError
from clearing.tables import ATO, SELL, Orders
from clearing.terms import Period, Terms
from clearing.units import format_money, format_price
from oracle.settings.settings import Settings
from peerwatt.audit.location import Location
from peerwatt.audit.report import utc_text


def check_terms(
    here: Location, terms: Terms, settings: Settings, opened: Terms | None = None
) -> None:
    """With `opened`, they replace its rates and must keep its times."""
    try:
        expected = settings.expected_terms(terms)
        if opened:
            expected = settings.replaced_terms(replace(opened, periods=expected.periods))
    except InputError as error:
        here.fail("terms", f"the published settings give no terms: {error}")
        return
    for field in fields(Terms):
        due, found = (getattr(each, field.name) for each in (expected, terms))
        if field.name == "periods":
            due, found = _from_first_difference(due, found)
        show = _TERM_WORDS.get(field.name, str)
        here.compare("terms", f"the term {field.name}", due, found, show)


def check_orders(
    here: Location, orders: Orders, terms: Terms, limit_wh: int, may_sell: bool
) -> None:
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
            here.at(slot=slot).fail("terms", f"an order {fault}")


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
    **dict.fromkeys(("start", "gate", "settle_by", "read_by"), utc_text),
    "max_rate": format_price,
    "standing_charge": format_money,
    "periods": _period_words,
}


# A market is created with five times its highest rate, and rates may have halved since.
_MOST_OVER_RATES = 10
_MOST_STANDING_WH = 10_000


class CeilingCheck:
    """The ceiling on the utility's rates bounds what readings can charge without a signature.

    The contract's figure is known only at the end, so this keeps what to compare it with.
    """

    def __init__(self) -> None:
        self._first: Settings | None = None
        self._stated: dict[int, Location] = {}
        self._highest: tuple[int, Location] | None = None
        self._dearest_day: tuple[int, Location] | None = None
        self._usual_rate = 0

    def publish(self, here: Location, settings: Settings) -> None:
        self._first = self._first or settings
        if settings.rate_ceiling is not None:
            self._stated.setdefault(settings.rate_ceiling, here)
        self._usual_rate = settings.highest_rate

    def open(self, here: Location, terms: Terms) -> None:
        rate = max(abs(rate) for each in terms.periods for rate in (each.retail, each.feed_in))
        self._usual_rate = max(self._usual_rate, rate)
        if self._highest is None or rate > self._highest[0]:
            self._highest = rate, here
        if self._dearest_day is None or terms.standing_charge > self._dearest_day[0]:
            self._dearest_day = terms.standing_charge, here

    def check(self, here: Location, ceiling: int) -> None:
        here.report.ceiling = ceiling
        here.report.highest_rate = self._highest[0] if self._highest else None
        for stated, place in self._stated.items():
            place.compare("terms", "the setting rate_ceiling", ceiling, stated, format_price)
        if self._highest is not None and self._highest[0] > ceiling:
            rate, place = self._highest
            values = f"at most {format_price(ceiling)}", format_price(rate)
            place.fail("terms", "a rate of the utility's is beyond the ceiling", *values)
        if self._dearest_day is not None and self._dearest_day[0] > _MOST_STANDING_WH * ceiling:
            charge, place = self._dearest_day
            values = f"at most {format_money(_MOST_STANDING_WH * ceiling)}", format_money(charge)
            place.fail("terms", "the standing charge is beyond the ceiling", *values)
        # Settings with dynamic rates do not show what the market was created for.
        first = self._first
        above_first = first is not None and not first.dynamic_rates and ceiling > first.ceiling
        if above_first or 0 < _MOST_OVER_RATES * self._usual_rate < ceiling:
            here.warn(
                "terms",
                f"the ceiling on the utility's rates is {format_price(ceiling)} per kWh, where the "
                f"highest rate in use is {format_price(self._usual_rate)}; the operator can set "
                "rates up to it, and readings charge them without the participant's signature",
            )
