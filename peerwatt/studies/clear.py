"""An orders file through the auction, with no chain and no grid check."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from datetime import date, datetime, timedelta
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np

from clearing.day import DayResult
from clearing.outcomes import Outcome, outcomes
from clearing.slots import DaySlots
from clearing.tables import Orders
from clearing.terms import Terms
from clearing.units import format_price
from oracle.plan import plan_day
from oracle.settings.rates import SlotRates
from oracle.settings.settings import Settings
from peerwatt.files.options import DETECT, FileOptions
from peerwatt.files.orders import read_orders
from peerwatt.notes import note

_BATCH = 20_000


@dataclass(frozen=True)
class ClearedDay:
    """A day's orders and trades, the same whether they came from a file or from the chain."""

    names: Mapping[int, str]
    slots: DaySlots
    terms: Terms
    currency: str
    orders: Orders
    result: DayResult
    allowed: Orders | None = None
    """The orders after the grid's caps, where there was a check."""

    def outcome_batches(self) -> Iterator[dict[int, Outcome]]:
        """Some participants at a time: a file may have a million, too many to hold as objects."""
        # Capped energy does not flow, so it is neither traded nor left to the utility.
        orders, trades = self.orders if self.allowed is None else self.allowed, self.result.trades
        owner, buyer, seller = (
            column // _BATCH for column in (orders.participant, trades.buyer, trades.seller)
        )
        for batch in np.flatnonzero(np.bincount(owner)):
            theirs = trades.take((buyer == batch) | (seller == batch))
            yield outcomes(orders.take(owner == batch), theirs, self.terms)


def clear_file(
    path: Path, settings: Settings, day: date, options: FileOptions = DETECT
) -> ClearedDay:
    slots, terms = settings.slots(day), settings.terms(day)
    file = read_orders(path, slots, terms, options)
    note_unlisted_rates(settings, slots, file.orders)
    result = plan_day(settings, terms, file.orders).result
    names = dict(enumerate(file.names))
    return ClearedDay(names, slots, terms, settings.currency, file.orders, result)


def tomorrow(settings: Settings) -> date:
    """The trading day of a study that is given none."""
    return datetime.now(ZoneInfo(settings.timezone)).date() + timedelta(days=1)


def note_unlisted_rates(settings: Settings, slots: DaySlots, orders: Orders) -> None:
    """Warn where rates are given by slot and a slot with orders has none."""
    rates = settings.on(slots.day).wheeling
    if not isinstance(rates, SlotRates) or rates.other is None:
        return
    listed = dict(rates.listed)
    labels = (slots.labels[slot] for slot in np.flatnonzero(np.bincount(orders.slot)))
    if missing := [label for label in labels if label not in listed and label[:5] not in listed]:
        more = f" and {len(missing) - 4} more slots" * (len(missing) > 4)
        note(
            f"no wheeling rate is listed for {', '.join(missing[:4])}{more}; "
            f"trades then pay {format_price(rates.other)}"
        )
