"""The second round of the community rules: those who are short take from those with spare."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from clearing.auction import sorted_by
from clearing.tables import Deviations, Table
from clearing.terms import Terms
from clearing.units import WHOLE_BPS, Ints, pro_rata

_PARTICIPANT_BITS = 26


@dataclass(frozen=True, eq=False)
class SharedParts(Table):
    """What each reading's `shared_amount` is made of. The utility gets the last two."""

    energy: Ints
    """At the sharing price; negative where received."""
    wheeling: Ints
    difference: Ints
    """What undoing one's own trade costs beyond the sharing price."""


def share(participant: Ints, slot: Ints, short_wh: Ints, spare_wh: Ints, terms: Terms) -> Ints:
    """What each row takes in, or gives out as a negative amount."""
    needed, offered = (sum_by_slot(slot, wh, terms) for wh in (short_wh, spare_wh))
    volumes = np.minimum(needed, offered) * terms.open_slots
    shared = np.zeros_like(short_wh)
    turns = _rounding_turns(terms) if terms.rules.restates else 0
    for sign, wh in ((1, short_wh), (-1, spare_wh)):
        rows = np.flatnonzero((wh > 0) & (volumes > 0)[slot])
        rows = sorted_by(slot[rows] << _PARTICIPANT_BITS | participant[rows], rows)
        shared[rows] = sign * pro_rata(wh[rows], slot[rows], volumes, turns)
    return shared


def _rounding_turns(terms: Terms) -> Ints:
    """Steps of the golden ratio, so that from slot to slot the odd Wh falls evenly on everyone."""
    day = terms.day.year * 10_000 + terms.day.month * 100 + terms.day.day
    return (day * 100 + np.arange(terms.slot_count, dtype=np.int64)) * 40_503 % 65_536


def sharing_prices(slot: Ints, net_wh: Ints, terms: Terms) -> Ints:
    """The price in each slot of the day, given every reading's net."""
    if terms.sharing_price == "reference":
        return terms.references
    surplus, deficit = (sum_by_slot(slot, np.maximum(wh, 0), terms) for wh in (-net_wh, net_wh))
    columns = (terms.floors, terms.caps, terms.references, surplus, deficit)
    # Python's integers, as two prices times a slot's energy outgrow an int64.
    rows = zip(*(column.tolist() for column in columns), strict=True)
    return np.array([ratio_price(*row) for row in rows], dtype=np.int64)


def ratio_price(floor: int, cap: int, reference: int, surplus: int, deficit: int) -> int:
    """Paudel's sell price: the cap with no surplus, falling to the floor as it meets the deficit.

    >>> ratio_price(1_779_000, 5_699_200, 3_739_100, surplus=2_000, deficit=4_000)
    2711582
    """
    if floor == 0 or floor > cap:
        return reference
    if surplus > deficit or deficit == 0:
        return floor
    return floor * cap * deficit // ((cap - floor) * surplus + floor * deficit)


def shared_amounts(
    slot: Ints,
    shared_wh: Ints,
    position: Ints,
    prices: Ints,
    auction_prices: Mapping[int, int | None],
    terms: Terms,
) -> Ints:
    """What each row owes for its shared energy. `position` is its bought − sold."""
    price = prices[slot]
    # Taking in undoes a sale, and giving out a purchase.
    undone = np.clip(shared_wh, np.minimum(-position, 0), np.maximum(-position, 0))
    difference = np.maximum(undone * (_by_slot(auction_prices, terms)[slot] - price), 0)
    return shared_wh * price + shared_wheeling(slot, shared_wh, terms) + difference


def shared_wheeling(slot: Ints, shared_wh: Ints, terms: Terms) -> Ints:
    """Each row's wheeling. The rate is split first, and the taker bears an odd unit of it."""
    rates = terms.sharing_rates
    givers = rates * (WHOLE_BPS - terms.buyer_share_bps) // WHOLE_BPS
    return shared_wh * np.where(shared_wh > 0, (rates - givers)[slot], -givers[slot])


def shared_parts(read: Deviations, prices: Mapping[int, int], terms: Terms) -> SharedParts:
    """Take settled readings apart again, given the sharing price of each slot that shared."""
    energy = read.shared_wh * _by_slot(prices, terms)[read.slot]
    wheeling = shared_wheeling(read.slot, read.shared_wh, terms)
    return SharedParts(energy, wheeling, read.shared_amount - energy - wheeling)


def sum_by_slot(slot: Ints, wh: Ints, terms: Terms) -> Ints:
    # Exact in floats, which hold every whole number up to 2⁵³.
    return np.bincount(slot, wh, terms.slot_count).astype(np.int64)


def _by_slot(prices: Mapping[int, int | None], terms: Terms) -> Ints:
    return np.array([prices.get(slot) or 0 for slot in range(terms.slot_count)], dtype=np.int64)
