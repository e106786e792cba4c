"""Keys that are each valid but cannot hold together, and settings that only look like a slip."""

from collections.abc import Iterator, Mapping
from datetime import date
from typing import Any

from clearing.choices import Choice
from clearing.errors import Message
from clearing.slots import day_slots
from clearing.terms import community_band
from clearing.units import MAX_PRICE, format_money, format_price
from oracle.settings import values
from oracle.settings.fields import SettingsFields
from oracle.settings.rates import (
    DEFAULT_RATE,
    CriticalPeak,
    SlotRates,
    TimeOfUse,
    possible_rates,
    rates_on,
)

Conflicts = Iterator[tuple[str, str]]
"""Each key, with what is wrong with it."""

ALWAYS_METERED = "a market under the community rules is always metered"
LATE_READINGS = (
    "Under those, readings that miss their deadline share nothing, and can let two members who "
    "trade take money from the utility."
)
_PLAIN_DAY = date(2001, 1, 1), "UTC"
MOST_STANDING_WH = 10_000


def conflicts(settings: SettingsFields) -> Conflicts:
    yield from (_community if settings.rules.free_rates else _study)(settings)
    if settings.gate == values.MINUTES_PER_DAY and not settings.settlement_hours:
        yield "gate", "24:00 leaves no time to settle; close earlier, or set settlement_hours"
    if settings.connection_fee and not settings.fee_from_deposit and not settings.fee_share_bps:
        yield "fee_share_percent", "0 never collects the fee; to waive it, connection_fee = 0"
    if settings.recovery_rate > MAX_PRICE:
        most = format_price(MAX_PRICE)
        yield "cost", f"needs a rate above {most} per kWh; check base and load_kwh_per_day"
    if settings.limits.min_voltage_pu >= settings.limits.max_voltage_pu:
        yield "limits.min_voltage_pu", "must be below limits.max_voltage_pu"
    if settings.max_wheeling is not None and not isinstance(settings.wheeling, str):
        given = settings.wheeling
        highest = given if isinstance(given, int) else max([0, *dict(given.listed).values()])
        if highest > settings.max_wheeling:
            most = format_price(settings.max_wheeling)
            yield "wheeling", f"{format_price(highest)} is above max_wheeling, {most}"


def standing_charge_fault(settings: SettingsFields, ceiling: int) -> str | None:
    most = MOST_STANDING_WH * ceiling
    if (highest := max(it.standing_charge for it in settings.dated.values())) <= most:
        return None
    return Message(
        "%(amount)s is above %(most)s, the price of 10 kWh at the rate ceiling; it is charged "
        "for each member and day, not by the month",
        amount=format_money(highest),
        most=format_money(most),
    )


def defaults_in_baht(keys: Mapping[str, Any], settings: SettingsFields) -> Conflicts:
    """The amounts that a file with these keys, in another currency, leaves at their defaults."""
    if settings.is_in_baht:
        return
    rates = [] if settings.dynamic_rates else ["retail", "feed_in"]
    cause = f"must be set in {settings.currency}, as its default is in baht"
    yield from ((key, cause) for key in (*rates, "wheeling", "connection_fee") if key not in keys)
    parts = [keys, *(dict(change.rates) for change in settings.changes)]
    for table, key in (("time_of_use", "off_peak"), ("critical_peak", "rate")):
        tables = [dict(part[table]) for part in parts if table in part]
        if tables and key not in tables[0]:
            yield f"{table}.{key}", cause


def can_share(settings: SettingsFields) -> bool:
    """Whether any slot of any day leaves room for a price, as far as the rates are known."""
    return any(_open_bands(it) or not _rate_pairs(it) for it in settings.dated.values())


def cautions(settings: SettingsFields) -> Iterator[str]:
    """What whoever wrote these settings should be told, although they are valid."""
    if settings.has_foreign_fee:
        fee = f"{format_money(settings.connection_fee)} {settings.currency}"
        yield (
            f"Warning: each seller owes a connection fee of {fee}. That is the default, a Thai "
            "fee in baht. Set connection_fee."
        )
    for key, rate in _rates_left_in_baht(settings):
        yield (
            f"Warning: {key} is {format_price(rate)} {settings.currency} per kWh. That is the "
            f"default, a Thai rate in baht. Set {key}."
        )
    if settings.rules.shares:
        for first, dated in settings.dated.items():
            yield from _all_closed(dated, f" from {first}" * (first > date.min))
        return
    yield from _loss(settings)
    floor, feed_in = settings.floor, settings.feed_in
    if settings.metered and floor is not None and isinstance(feed_in, int) and floor < feed_in:
        yield (
            "Warning: the floor is below the feed-in rate. A buyer who does not use what it "
            "bought is credited more than it paid, out of the utility's balance."
        )


def _rates_left_in_baht(settings: SettingsFields) -> Iterator[tuple[str, int]]:
    """Format 3 refuses these, but an older file, or one with no format, may have them."""
    if settings.is_in_baht:
        return
    rates: dict[str, tuple[object, object]] = {"wheeling": (settings.wheeling, DEFAULT_RATE)}
    if not settings.dynamic_rates:
        rates["retail"] = settings.retail, SettingsFields.retail
        rates["feed_in"] = settings.feed_in, SettingsFields.feed_in
    if settings.time_of_use:
        rates["time_of_use.off_peak"] = settings.time_of_use.off_peak, TimeOfUse.off_peak
    if settings.critical_peak:
        rates["critical_peak.rate"] = settings.critical_peak.rate, CriticalPeak.rate
    for key, (rate, default) in rates.items():
        if isinstance(rate, int) and rate == default:
            yield key, rate


def _study(settings: SettingsFields) -> Conflicts:
    needs_community = (
        f'needs rules = "community" and format = 3 (or {Choice("rules", "community")})'
    )
    used = {
        "sharing_price": settings.sharing_price != "reference",
        "dynamic_rates": settings.dynamic_rates,
        "rate_ceiling": settings.rate_ceiling is not None,
    }
    yield from ((key, needs_community) for key in used if used[key])
    retail, feed_in = settings.retail, settings.feed_in
    if isinstance(retail, SlotRates) or isinstance(feed_in, SlotRates):
        for key, rate in (("retail", retail), ("feed_in", feed_in)):
            if isinstance(rate, SlotRates):
                yield key, f"a table of rates by time of day {needs_community}"
        return
    rates = possible_rates(retail, settings.time_of_use, settings.critical_peak)
    for key, rate in (rates | {"feed_in": feed_in}).items():
        if rate < 0:
            yield key, f"{format_price(rate)} is negative, which {needs_community}"

    floor_key, floor = ("feed_in", feed_in) if settings.floor is None else ("floor", settings.floor)
    the_floor = f"the floor ({floor_key} = {format_price(floor)})"
    by_rates = settings.floor is None and settings.cap is None
    hint = f"; a retail rate below feed-in {needs_community}" * by_rates
    for key, cap in (rates if settings.cap is None else {"cap": settings.cap}).items():
        if cap < floor:
            yield key, f"a cap of {format_price(cap)} is below {the_floor}{hint}"
        elif settings.reference is not None and not floor <= settings.reference <= cap:
            band = f"between {the_floor} and the cap ({key} = {format_price(cap)})"
            yield "reference", f"{format_price(settings.reference)} is not {band}"


def _community(settings: SettingsFields) -> Conflicts:
    if settings.pricing != "uniform":
        yield "pricing", "the community rules have one price for all; pay-as-bid is the study's"
    if settings.fee_from_deposit:
        yield "fee_from_deposit", "the community rules take the fee only from sale proceeds"
    if fault := standing_charge_fault(settings, settings.ceiling):
        yield "standing_charge", fault
    floor, cap = settings.floor, settings.cap
    if floor is not None and cap is not None and cap < floor:
        yield "cap", f"{format_price(cap)} is below the floor, {format_price(floor)}"
    if settings.dynamic_rates:
        for key in ("time_of_use", "critical_peak"):
            if getattr(settings, key):
                yield key, "with dynamic rates, each day's own table sets every rate; leave it out"
        return
    if settings.highest_rate > settings.ceiling:
        highest, ceiling = map(format_price, (settings.highest_rate, settings.ceiling))
        key = "critical_peak.discount" if settings.rate_ceiling is None else "rate_ceiling"
        yield key, f"the utility's rates reach ±{highest}, beyond the ceiling of {ceiling}"
    yield from _narrowing(settings)


def _narrowing(settings: SettingsFields) -> Conflicts:
    """A floor, cap or reference price has to make sense in some slot. The others ignore it."""
    given = {key: getattr(settings, key) for key in ("floor", "cap", "reference")}
    if all(price is None for price in given.values()):
        return
    bands = _open_bands(settings)
    if not bands:
        return
    low, high = min(floor for floor, _ in bands), max(cap for _, cap in bands)
    for key, price in given.items():
        if price is not None and not low <= price <= high:
            band = f"{format_price(low)} to {format_price(high)}"
            cause = f"is outside the band, {band}, which a market may narrow and may not widen"
            yield key, f"{format_price(price)} {cause}"
        elif price is not None:
            low, high = (price if key == "floor" else low), (price if key == "cap" else high)


def _loss(settings: SettingsFields) -> Iterator[str]:
    rates, pairs = set(settings.fixed_wheeling(day_slots(*_PLAIN_DAY))), _rate_pairs(settings)
    rate = max(rates)
    losing = {(retail, feed_in) for retail, feed_in in pairs if retail - feed_in < rate}
    if losing:
        when = "every trade" if losing == pairs and len(rates) == 1 else "a trade at those rates"
        result = f"{when} leaves its two sides together worse off than with the utility"
        yield _spread_warning(rate, losing, result)


def _all_closed(settings: SettingsFields, when: str) -> Iterator[str]:
    """The community rules close a slot that would lose, which is only odd if they close all."""
    pairs = _rate_pairs(settings)
    if pairs and not _open_bands(settings):
        most = settings.max_rate(day_slots(*_PLAIN_DAY))
        result = f"every slot is closed{when}: nothing can be traded or shared"
        yield _spread_warning(most, pairs, result)


def _spread_warning(rate: int, pairs: set[tuple[int, int]], result: str) -> str:
    retail, feed_in = max(pairs, key=lambda pair: (pair[0] - pair[1], pair))
    default = " (the default, a Thai rate in baht)" * (rate == DEFAULT_RATE)
    spread = f"the spread of {format_price(retail - feed_in)}"
    cause = f"exceeds {spread}" if rate > retail - feed_in else "leaves no price of 0 or more"
    return (
        f"Warning: wheeling of {format_price(rate)} per kWh{default} {cause} between retail, "
        f"{format_price(retail)}, and feed-in, {format_price(feed_in)}. So {result}. "
        "Check wheeling, retail and feed_in."
    )


def _open_bands(settings: SettingsFields) -> list[tuple[int, int]]:
    most = settings.max_rate(day_slots(*_PLAIN_DAY))
    bands = (
        community_band(*pair, most, settings.buyer_share_bps) for pair in _rate_pairs(settings)
    )
    return [(floor, cap) for floor, cap in bands if floor <= cap]


def _rate_pairs(settings: SettingsFields) -> set[tuple[int, int]]:
    """Each retail and feed-in rate that a slot could have together, as far as is known."""
    if settings.dynamic_rates:
        rates = settings.tariff and settings.tariff.rates
        return set(zip(rates.retail, rates.feed_in, strict=True)) if rates else set()
    slots = day_slots(*_PLAIN_DAY)
    by_time = zip(rates_on(settings.retail, slots), rates_on(settings.feed_in, slots), strict=True)
    return {
        (rate, feed_in)
        for retail, feed_in in set(by_time)
        for rate in possible_rates(retail, settings.time_of_use, settings.critical_peak).values()
    }
