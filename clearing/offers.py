"""Making an offer: a forecast from past readings, seeded orders, and warnings before signing."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from clearing.day import worst_wheeling
from clearing.errors import InputError
from clearing.slots import USUAL_SLOT_COUNT, DaySlots
from clearing.tables import ATO, BUY, SELL, Orders
from clearing.terms import Terms
from clearing.units import Bools, Ints, format_price

HISTORY_DAYS = 14
_UNREAD = np.iinfo(np.int32).max

TICK = 100
"""Random limits are 0.0001 apart, as tariffs are."""
REFERENCE = -2
"""In place of a fixed limit: each slot's reference price, at which every buy and sell cross."""

_SLOTS_NAMED = 4


class ReadDay(Protocol):
    """A day's readings, indexed by participant and slot."""

    @property
    def slots(self) -> DaySlots: ...
    @property
    def net_wh(self) -> Ints: ...
    @property
    def present(self) -> Bools: ...


def known_days(days: Sequence[ReadDay], gate: int) -> list[ReadDay]:
    """The last 14 of `days`, which are in order of date, that had ended by the Unix time `gate`."""
    ended = [day for day in days if day.slots.end <= gate]
    return ended[-HISTORY_DAYS:]


def median_forecast(days: Sequence[ReadDay], slots: DaySlots, gate: int) -> Ints:
    """Each participant's median net at the local time of each of `slots`, over the known days.

    A missing reading is left out, and where there is none the forecast is 0, which places no
    order. The mean of two middle values is rounded towards 0.
    """
    known = known_days(days, gate)
    people = len(days[0].present) if days else 0
    nets = np.full((people, USUAL_SLOT_COUNT, max(len(known), 1)), _UNREAD, dtype=np.int32)
    for age, day in enumerate(known):
        # Of an hour that repeats, the first counts.
        times, first = np.unique(day.slots.usual, return_index=True)
        nets[:, times, age] = np.where(day.present, day.net_wh, _UNREAD)[:, first]
    nets.sort(axis=2)
    count = np.count_nonzero(nets != _UNREAD, axis=2, keepdims=True)
    middle = np.concatenate([np.maximum(count - 1, 0) // 2, count // 2], axis=2)
    twice = (np.take_along_axis(nets, middle, axis=2) * (count > 0)).sum(axis=2, dtype=np.int64)
    median: Ints = np.sign(twice) * (np.abs(twice) // 2)
    return median[:, slots.usual]


@dataclass(frozen=True)
class Bidding:
    """A side with no fixed limit draws each one uniformly from the slot's band."""

    seed: int = 0
    buy_limit: int | None = None
    sell_limit: int | None = None


def bid(net_wh: Ints, terms: Terms, bidding: Bidding, ato: Bools | None = None) -> Orders:
    """Orders for `net_wh[participant, slot]`, which buys where positive and sells where negative.

    Limits and the order of arrival follow from the seed and the date alone. So a day comes out the
    same in any range of days, and `ato`, of the same shape, changes no other order.
    """
    # numpy promises the same raw bits in every release, which it does not for a Generator.
    bits = np.random.PCG64([bidding.seed, terms.day.toordinal()])
    draws = (bits.random_raw((len(net_wh), terms.slot_count + 1)) >> np.uint64(1)).astype(np.int64)
    floors, is_open = terms.floors, terms.open_slots
    price = floors + draws[:, 1:] % (np.maximum(terms.caps - floors, 0) // TICK + 1) * TICK
    for limit, on_side in ((bidding.buy_limit, net_wh > 0), (bidding.sell_limit, net_wh < 0)):
        if limit is not None:
            price = np.where(on_side, _within_band(limit, terms), price)
    if ato is not None:
        price = np.where(ato, ATO, price)

    arrivals = np.argsort(draws[:, 0], kind="stable")
    window = slice(terms.window_start, terms.window_end)
    rank, slot = np.nonzero(net_wh[arrivals, window] * is_open[window])
    participant, slot = arrivals[rank], slot + terms.window_start
    wh = net_wh[participant, slot]
    side = np.where(wh > 0, BUY, SELL)
    return Orders(participant, slot, side, np.abs(wh), price[participant, slot])


def _within_band(limit: int, terms: Terms) -> Ints:
    """A fixed limit, moved into the band of each slot."""
    if limit == REFERENCE:
        return terms.references
    # The study's floor is one number that a limit can be held to; the community's moves by slot.
    floor = terms.periods[0].floor
    if not terms.rules.by_level and limit < floor:
        raise InputError(
            f"a limit of {format_price(limit)} is below the floor, {format_price(floor)}"
        )
    return np.minimum(np.maximum(limit, terms.floors), terms.caps)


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
