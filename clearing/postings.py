"""A day's readings as they stand, under rules that restate them: charges, gain and the fee."""

import numpy as np

from clearing.day import DayResult
from clearing.errors import InputError
from clearing.readings import settle_readings, utility_cost
from clearing.sharing import shared_wheeling, sharing_prices
from clearing.tables import Deviations, MarkedReadings, PostedReadings, Readings, Rights
from clearing.terms import Terms
from clearing.units import WHOLE_BPS, Ints


def settle_posting(
    readings: Readings, result: DayResult, terms: Terms, rights: Rights
) -> PostedReadings:
    """Whole slots of readings, by slot and participant. No earlier posting has any part in it."""
    marked = MarkedReadings.of(readings)
    marked = marked.take(np.argsort(marked.sort_keys, kind="stable"))
    if len(strangers := np.setdiff1d(marked.participant, rights.participant)):
        raise InputError(f"participant {strangers[0]} is not a member on {terms.day}")
    if len(twice := marked.take(np.diff(marked.sort_keys, prepend=-1) == 0)):
        who, slot = twice.participant[0], twice.slot[0]
        raise InputError(f"participant {who} has two readings for slot {slot} of {terms.day}")
    read = settle_readings(marked, result, terms, *rights.by_participant()).deviations
    sells = np.isin(read.participant, rights.participant[rights.sells > 0]).astype(np.int64)
    charge = np.full_like(read.slot, terms.slot_charge)
    more = [marked.estimated, sells, sells * gains(read, terms), charge]
    return PostedReadings(*read.columns(), *more)


def local_wh(read: Deviations) -> Ints:
    """Bought − sold + taken − given, kept between 0 and the net."""
    from_neighbours = read.net_wh - read.deviation_wh + read.shared_wh
    return np.clip(from_neighbours, np.minimum(read.net_wh, 0), np.maximum(read.net_wh, 0))


def gains(read: Deviations, terms: Terms) -> Ints:
    """What each reading's local energy saves at the sharing price, given whole slots.

    What was paid in the auction has no part in it, so no choice of price can avoid the fee.
    """
    wh, slot = local_wh(read), read.slot
    at_sharing_price = wh * sharing_prices(slot, read.net_wh, terms)[slot]
    return utility_cost(wh, slot, terms) - at_sharing_price - shared_wheeling(slot, wh, terms)


def fee_paid(total_gain: int, agreed: int, share_bps: int) -> int:
    """
    >>> fee_paid(3_921, agreed=8_500, share_bps=5_000), fee_paid(3_921, 1_000, 5_000)
    (1960, 1000)
    """
    return min(agreed, total_gain * share_bps // WHOLE_BPS)


def overlaid(standing: Readings, new: Readings) -> MarkedReadings:
    """The new readings, and those of `standing` that they leave out."""
    kept = standing.take(~np.isin(standing.sort_keys, new.sort_keys))
    return MarkedReadings.join([MarkedReadings.of(kept), MarkedReadings.of(new)])
