"""One day's terms: what the contract stores when a day opens and every offer signs."""

from dataclasses import dataclass
from datetime import date
from typing import Literal

import numpy as np

from clearing.rules import STUDY, Rules
from clearing.slots import SLOT_SECONDS
from clearing.units import WHOLE_BPS, Bools, Ints

Pricing = Literal["uniform", "pay-as-bid"]
SharingPrice = Literal["reference", "ratio"]


@dataclass(frozen=True)
class Period:
    """Prices that hold from `first_slot` until the next period.

    Under the study's rules every period has the same floor and feed-in rate. Under the community
    rules either of the utility's rates may be negative, and a period whose floor is above its cap
    is closed: it takes no order, shares nothing, and has a reference price of 0.
    """

    first_slot: int
    cap: int
    reference: int
    retail: int
    floor: int
    feed_in: int
    sharing_rate: int = 0
    """Wheeling on shared energy."""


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
    max_rate: int
    buyer_share_bps: int
    pricing: Pricing
    periods: tuple[Period, ...]
    rules: Rules = STUDY
    sharing_price: SharingPrice = "reference"
    standing_charge: int = 0
    """Billionths, for each member and day. It is stored beside the terms, and no offer signs it."""

    @property
    def slot_charge(self) -> int:
        """The part of the standing charge that each reading carries."""
        return self.standing_charge // self.slot_count

    @property
    def end(self) -> int:
        return self.start + self.slot_count * SLOT_SECONDS

    @property
    def floors(self) -> Ints:
        return self._by_slot([period.floor for period in self.periods])

    @property
    def caps(self) -> Ints:
        return self._by_slot([period.cap for period in self.periods])

    @property
    def references(self) -> Ints:
        return self._by_slot([period.reference for period in self.periods])

    @property
    def retail_rates(self) -> Ints:
        return self._by_slot([period.retail for period in self.periods])

    @property
    def feed_in_rates(self) -> Ints:
        return self._by_slot([period.feed_in for period in self.periods])

    @property
    def sharing_rates(self) -> Ints:
        return self._by_slot([period.sharing_rate for period in self.periods])

    @property
    def open_slots(self) -> Bools:
        """Where the band has room for a price, inside the trading window or not."""
        return self.floors <= self.caps

    def _by_slot(self, values: list[int]) -> Ints:
        edges = [period.first_slot for period in self.periods] + [self.slot_count]
        return np.repeat(np.array(values, dtype=np.int64), np.diff(edges))


def wheeling_parts(rate: int, buyer_share_bps: int) -> tuple[int, int]:
    """The buyer's and the seller's part of a rate, each rounded up."""
    buyers, sellers = buyer_share_bps, WHOLE_BPS - buyer_share_bps
    return -(-rate * buyers // WHOLE_BPS), -(-rate * sellers // WHOLE_BPS)


def community_band(
    retail: int, feed_in: int, max_rate: int, buyer_share_bps: int
) -> tuple[int, int]:
    """The widest floor and cap at which neither side does worse than with the utility.

    >>> community_band(5_798_200, 1_680_000, 198_000, 5_000)
    (1779000, 5699200)
    """
    buyers_part, sellers_part = wheeling_parts(max_rate, buyer_share_bps)
    return max(0, feed_in + sellers_part), retail - buyers_part
