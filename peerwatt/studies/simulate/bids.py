"""How simulated participants bid."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from clearing.choices import Choice
from clearing.errors import InputError
from clearing.offers import REFERENCE, Bidding, bid
from clearing.rules import Rules
from clearing.tables import Orders
from clearing.terms import Terms
from clearing.units import parse_price
from oracle.settings.rates import Hours
from peerwatt.files.names import parse_name
from peerwatt.files.text import quoted
from peerwatt.notes import note
from peerwatt.studies.simulate.days import SimulatedDay

AtoHours = tuple[tuple[int | None, Hours], ...]
Forecast = Literal["perfect", "median", "none"]


@dataclass(frozen=True)
class BiddingPlan:
    """The rules decide what is left open: the forecast, and a side with no fixed limit."""

    bidding: Bidding
    ato: AtoHours = ()
    """A participant, or None for everyone, and hours in which its orders are ATO."""
    forecast: Forecast | None = None

    def forecast_under(self, rules: Rules) -> Forecast:
        return self.forecast or ("none" if rules.shares else "perfect")

    def orders(self, day: SimulatedDay, terms: Terms, with_ato: bool = True) -> Orders:
        forecast, meters = self.forecast_under(terms.rules), day.metered
        if forecast == "none":
            return Orders.from_rows([])
        expected = meters.net_wh if forecast == "perfect" else day.median_wh
        ato = np.zeros(expected.shape, dtype=bool)
        for who, hours in self.ato if with_ato else ():
            covered = [hours.covers(start) for start in meters.slots.starts]
            ato[slice(None) if who is None else who] |= covered
        bidding = self.bidding
        if terms.rules.shares:
            limits = bidding.buy_limit, bidding.sell_limit
            bidding = Bidding(bidding.seed, *(REFERENCE if it is None else it for it in limits))
        return bid(expected, terms, bidding, ato)


def read_plan(
    names: Sequence[str],
    seed: int,
    ato: Sequence[str],
    buy_limit: str | None,
    sell_limit: str | None,
    forecast: Forecast | None = None,
) -> BiddingPlan:
    """From what a person writes: prices as decimals, and each of `ato` as `[NAME=]HH:MM-HH:MM`."""
    if seed < 0:
        raise InputError(f"{Choice('seed')}: {seed} is negative")
    limits = _limit("buy_limit", buy_limit), _limit("sell_limit", sell_limit)
    return BiddingPlan(Bidding(seed, *limits), tuple(_ato(text, names) for text in ato), forecast)


def note_unused_limits(plan: BiddingPlan, rules: Rules) -> None:
    has_limits = plan.ato or plan.bidding != Bidding(plan.bidding.seed)
    if has_limits and plan.forecast_under(rules) == "none":
        note("With no forecast there are no orders, so limits and ATO hours change nothing")


def one_hour_each(hours: Iterable[tuple[int, int]]) -> AtoHours:
    """From participants, each with the hour of the day in which it orders ATO."""
    return tuple((who, Hours(60 * hour, 60 * (hour + 1))) for who, hour in hours)


def _limit(name: str, text: str | None) -> int | None:
    try:
        return None if text is None else parse_price(text)
    except InputError as error:
        raise InputError(f"{Choice(name)}: {error}") from None


def _ato(text: str, names: Sequence[str]) -> tuple[int | None, Hours]:
    name, named, hours = text.rpartition("=")
    try:
        if named and parse_name(name) not in names:
            raise InputError(f"the meter data has no participant {quoted(name)}")
        return names.index(parse_name(name)) if named else None, Hours.read(hours)
    except InputError as error:
        raise InputError(f"{Choice('ato')}: {error}") from None
