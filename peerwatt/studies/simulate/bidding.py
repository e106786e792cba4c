"""How simulated participants bid."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from clearing.bidding import Bidding, bid
from clearing.errors import InputError
from clearing.tables import Orders
from clearing.terms import Terms
from clearing.units import parse_price
from oracle.settings.calendar import Hours
from peerwatt.files.meters.days import MeterDay
from peerwatt.files.names import parse_name
from peerwatt.files.text import quoted

AtoHours = tuple[tuple[int | None, Hours], ...]


@dataclass(frozen=True)
class BiddingPlan:
    bidding: Bidding
    ato: AtoHours = ()
    """A participant, or None for everyone, and hours in which its orders are ATO."""

    def orders(self, day: MeterDay, terms: Terms, with_ato: bool = True) -> Orders:
        ato = np.zeros(day.present.shape, dtype=bool)
        for who, hours in self.ato if with_ato else ():
            covered = [hours.covers(start) for start in day.slots.starts]
            ato[slice(None) if who is None else who] |= covered
        return bid(day.net_wh, terms, self.bidding, ato)


def read_plan(
    names: Sequence[str],
    seed: int,
    ato: Sequence[str],
    buy_limit: str | None,
    sell_limit: str | None,
) -> BiddingPlan:
    """From what a person writes: prices as decimals, and each of `ato` as `[NAME=]HH:MM-HH:MM`."""
    if seed < 0:
        raise InputError(f"--seed: {seed} is negative")
    limits = _limit("--buy-limit", buy_limit), _limit("--sell-limit", sell_limit)
    return BiddingPlan(Bidding(seed, *limits), tuple(_ato(text, names) for text in ato))


def one_hour_each(hours: Iterable[tuple[int, int]]) -> AtoHours:
    """From participants, each with the hour of the day in which it orders ATO."""
    return tuple((who, Hours(60 * hour, 60 * (hour + 1))) for who, hour in hours)


def _limit(flag: str, text: str | None) -> int | None:
    try:
        return None if text is None else parse_price(text)
    except InputError as error:
        raise InputError(f"{flag}: {error}") from None


def _ato(text: str, names: Sequence[str]) -> tuple[int | None, Hours]:
    name, named, hours = text.rpartition("=")
    try:
        if named and parse_name(name) not in names:
            raise InputError(f"the meter data has no participant {quoted(name)}")
        return names.index(parse_name(name)) if named else None, Hours.read(hours)
    except InputError as error:
        raise InputError(f"--ato: {error}") from None
