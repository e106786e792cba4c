"""One day's terms: what the contract stores when a day opens and every offer signs."""

from dataclasses import dataclass
from datetime import date
from typing import Literal

import numpy as np

from clearing.units import Ints

Pricing = Literal["uniform", "pay-as-bid"]


@dataclass(frozen=True)
class Period:
    """Prices that hold from `first_slot` until the next period."""

    first_slot: int
    cap: int
    reference: int
    retail: int


@dataclass(frozen=True)
class Terms:
    """Times are Unix seconds. Prices and rates are in millionths per kWh."""

    day: date
    start: int
    gate: int
    settle_by: int
    read_by: int
    slot_count: int
    clock_change: int
    window_start: int
    window_end: int
    """The first slot after the trading window."""
    floor: int
    feed_in: int
    max_rate: int
    buyer_share_bps: int
    pricing: Pricing
    periods: tuple[Period, ...]

    @property
    def caps(self) -> Ints:
        return self._by_slot([period.cap for period in self.periods])

    @property
    def references(self) -> Ints:
        return self._by_slot([period.reference for period in self.periods])

    @property
    def retail_rates(self) -> Ints:
        return self._by_slot([period.retail for period in self.periods])

    def _by_slot(self, values: list[int]) -> Ints:
        edges = [period.first_slot for period in self.periods] + [self.slot_count]
        return np.repeat(np.array(values, dtype=np.int64), np.diff(edges))
