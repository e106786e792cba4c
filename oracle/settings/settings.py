"""A market's settings, as its file gives them and the chain publishes them, and each day's terms.

Published settings must give the same terms in every later release. A change to how a term
follows from them needs a new format.
"""

import math
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from datetime import date, datetime, time, timedelta
from decimal import Decimal
from typing import Any, Literal, Self
from zoneinfo import ZoneInfo

from clearing.errors import InputError
from clearing.rules import COMMUNITY, RULES, STUDY, Rules
from clearing.slots import SLOT_SECONDS, DaySlots, day_slots
from clearing.terms import Period, Pricing, SharingPrice, Terms, community_band
from clearing.units import MAX_PRICE, MONEY_PLACES, PRICE_PLACES
from oracle.grid.limits import GridLimits
from oracle.settings import calendar, checks, values
from oracle.settings.calendar import CriticalPeak, Hours, TimeOfUse
from oracle.settings.dynamic import Tariff, UtilityRates
from oracle.settings.slot_rates import UTILITY_RATE, Rate, SlotRates, every_rate, rates_on
from oracle.tariff.returns import COST_KEYS, Cost
from oracle.wheeling.choice import DEFAULT_RATE, WHEELING, Wheeling, needs_feeder

FORMATS: dict[Rules, int] = {STUDY: 1, COMMUNITY: 2}
_NEWEST = max(FORMATS.values())
_SLOT_COUNTS = (92, 96, 100)
# No gate may fall before 1970, and a year past 2099 is more likely a slip than a plan.
_FIRST_DAY, _LAST_DAY = date(1970, 1, 3), date(2099, 12, 31)
_HOUR, _DAY = 3_600, 86_400
# Room for a long path to cost several times the mean, while offers lock little more than usual.
_MAX_OVER_RECOVERY_RATE = 4
# Room for years of tariff rises and a critical peak.
_CEILING_OVER_RATES = 5


@dataclass(frozen=True)
class Settings:
    """Prices are in millionths per kWh. None is a default that follows other settings."""

    name: str = "Peerwatt"
    currency: str = "THB"
    timezone: str = "Asia/Bangkok"
    window: Hours = field(default=Hours(0, values.MINUTES_PER_DAY))
    gate: int = 18 * 60
    """Minutes on the local clock of the day before."""
    settlement_hours: int = 0
    """From the start of the day to its settlement deadline."""
    metered: bool = False
    readings_days: int = 7
    """From the end of the day to its readings deadline."""
    pricing: Pricing = "uniform"
    feed_in: Rate = 1_680_000
    retail: Rate = 5_798_200
    floor: int | None = None
    cap: int | None = None
    reference: int | None = None
    wheeling: Wheeling = DEFAULT_RATE
    max_wheeling: int | None = None
    buyer_share_bps: int = 5_000
    counterflow: Literal["charged", "free"] = "charged"
    connection_fee: int = 8_500 * 10**MONEY_PLACES
    fee_from_deposit: bool = False
    fee_share_bps: int = 1_000
    time_of_use: TimeOfUse | None = None
    critical_peak: CriticalPeak | None = None
    cost: Cost = field(default_factory=Cost)
    limits: GridLimits = field(default_factory=GridLimits)
    rules: Rules = STUDY
    sharing_price: SharingPrice = "reference"
    dynamic_rates: bool = False
    """The utility's rates come day by day, on the operator's word, and not from these settings."""
    rate_ceiling: int | None = None
    tariff: Tariff | None = field(default=None, compare=False, repr=False)
    """The dynamic rates at hand. They are no key, and are never published."""

    def __post_init__(self) -> None:
        if self.rules.shares:
            object.__setattr__(self, "metered", True)
        causes: dict[str, str] = {}
        for key, cause in checks.conflicts(self):
            causes.setdefault(key, cause)
        if causes:
            raise values.BadKeys(causes)

    @classmethod
    def from_dict(cls, data: Mapping[str, Any]) -> Self:
        """From a parsed market file, or from `to_dict`. Names every key that is wrong."""
        if not isinstance(data, Mapping):
            raise InputError(f"expected a table of market settings, not {values.shown(data)}")
        # First and alone: a newer file's other keys would only be reported as unknown.
        values.read_keys({"format": values.Kind(_read_format)}, {"format": data.get("format", 1)})
        keys = {key: data[key] for key in data if key != "format"}
        given = values.read_keys(_KEYS | COMMUNITY_KEYS, keys)
        if given.get("rules", STUDY).shares and given.get("metered") is False:
            raise values.BadKeys({"metered": f"{checks.ALWAYS_METERED}; leave this key out"})
        return cls(**given)

    def to_dict(self) -> dict[str, Any]:
        """Canonical JSON values, with every default written out unless it follows other keys."""
        keys = COMMUNITY_KEYS | _KEYS if self.rules.shares else _KEYS
        return {"format": FORMATS[self.rules]} | values.write_keys(keys, self)

    def under(self, rules: Rules) -> Self:
        """The same market under `rules`, less what belongs to the other rules, such as its band."""
        if rules == self.rules:
            return self
        own = ("floor", "cap", "reference", "pricing", "fee_from_deposit")
        defaults = {key: getattr(Settings, key) for key in (*own, "sharing_price", "rate_ceiling")}
        if not self.fee_share_bps:
            defaults["fee_share_bps"] = Settings.fee_share_bps
        return replace(self, rules=rules, **defaults)

    def with_tariff(self, tariff: Tariff) -> Self:
        """Each day's terms then take the utility's rates from `tariff`."""
        return replace(self, dynamic_rates=True, tariff=tariff)

    @property
    def highest_rate(self) -> int:
        """The largest of the utility's rates, of either sign, as far as they are known."""
        if self.dynamic_rates:
            return self.tariff.rates.largest if self.tariff else 0
        return self._highest_listed_rate

    @property
    def has_foreign_fee(self) -> bool:
        """The default fee is in baht, and naming another currency does not convert it."""
        in_baht = self.currency.casefold() in ("thb", "baht", "฿", "บาท")
        return self.connection_fee == Settings.connection_fee and not in_baht

    @property
    def ceiling(self) -> int:
        """What a new market allows the utility's rates to reach, for good."""
        if self.rate_ceiling is not None:
            return self.rate_ceiling
        highest = max(self.highest_rate, self._highest_listed_rate)
        return min(_CEILING_OVER_RATES * highest, MAX_PRICE)

    @property
    def wheeling_cost(self) -> Cost:
        """What wheeling has to recover: no connection cost where the contract collects a fee."""
        return replace(self.cost, connection=Decimal(0)) if self.connection_fee else self.cost

    @property
    def recovery_rate(self) -> int:
        """Rounded up, so that it earns no less than the WACC."""
        rate: int = math.ceil(self.wheeling_cost.recovery_rate * 10**PRICE_PLACES)
        return rate

    def slots(self, day: date) -> DaySlots:
        if not _FIRST_DAY <= day <= _LAST_DAY:
            raise InputError(f"a market trades from {_FIRST_DAY} to {_LAST_DAY}, not on {day}")
        return day_slots(day, self.timezone)

    def terms(self, day: date, rates: UtilityRates | None = None) -> Terms:
        """`rates` are the day's own, which a market with dynamic rates needs, or else a tariff."""
        slots = self.slots(day)
        if len(slots) not in _SLOT_COUNTS:
            raise InputError(
                f"{day} has {len(slots)} slots in {self.timezone}; a market day has 92, 96 or 100"
            )
        trading, settle_by = self._trading(slots), self._settle_by(slots)
        end = slots.end
        max_rate = self.max_rate(slots)
        return Terms(
            day=day,
            start=slots.start,
            gate=self.gate_time(day),
            settle_by=settle_by,
            read_by=max(end + self.readings_days * _DAY, settle_by),
            slot_count=len(slots),
            clock_change=slots.clock_change,
            window_start=trading.start,
            window_end=trading.stop,
            max_rate=max_rate,
            buyer_share_bps=self.buyer_share_bps,
            pricing=self.pricing,
            periods=self._periods(slots, self._utility_rates(slots, rates), max_rate),
            rules=self.rules,
            sharing_price=self.sharing_price,
        )

    def expected_terms(self, found: Terms) -> Terms:
        """What a day's terms should be. Dynamic rates are taken from `found` itself, on trust."""
        return self.terms(found.day, UtilityRates.of(found) if self.dynamic_rates else None)

    def gate_time(self, day: date) -> int:
        """When offers for `day` close, in Unix seconds. It needs no rates."""
        slots = self.slots(day)
        eve = datetime.combine(day - timedelta(days=1), time(), ZoneInfo(self.timezone))
        gate = int((eve + timedelta(minutes=self.gate)).timestamp())
        # Where clocks change at midnight, a late gate can fall into the day itself.
        return min(gate, slots.start, self._settle_by(slots) - SLOT_SECONDS)

    def max_rate(self, slots: DaySlots) -> int:
        """The most that wheeling may cost on this day."""
        if self.max_wheeling is not None:
            return self.max_wheeling
        if isinstance(self.wheeling, int):
            return self.wheeling
        if isinstance(self.wheeling, SlotRates):
            return max(self.wheeling.on(slots)[self._trading(slots)])
        room = _MAX_OVER_RECOVERY_RATE if needs_feeder(self.wheeling) else 1
        return min(room * self.recovery_rate, MAX_PRICE)

    def fixed_wheeling(self, slots: DaySlots) -> list[int]:
        """Each slot's rate, whoever trades: the cost-recovery rate in place of a method's."""
        rate = self.recovery_rate if isinstance(self.wheeling, str) else self.wheeling
        most = self.max_rate(slots)
        return [min(one, most) for one in rates_on(rate, slots)]

    @property
    def _highest_listed_rate(self) -> int:
        rates = every_rate(self.feed_in)
        for retail in every_rate(self.retail):
            rates |= {
                *calendar.possible_rates(retail, self.time_of_use, self.critical_peak).values()
            }
        return max(map(abs, rates))

    def _trading(self, slots: DaySlots) -> slice:
        trading = [slot for slot, start in enumerate(slots.starts) if self.window.covers(start)]
        if not trading:
            raise InputError(
                f"the clocks skip the whole trading window, {self.window}, on {slots.day}"
            )
        return slice(trading[0], trading[-1] + 1)

    def _settle_by(self, slots: DaySlots) -> int:
        return slots.start + self.settlement_hours * _HOUR

    def _utility_rates(self, slots: DaySlots, given: UtilityRates | None) -> UtilityRates:
        if not self.dynamic_rates:
            if given is not None:
                raise InputError("a day's own rates need dynamic_rates = true in the settings")
            retail = calendar.retail_rates(slots, self.retail, self.time_of_use, self.critical_peak)
            return UtilityRates(tuple(retail), tuple(rates_on(self.feed_in, slots)))
        rates = given or (self.tariff.on(slots) if self.tariff else None)
        if rates is None:
            raise InputError(
                f"this market has dynamic rates, and none were given for {slots.day}; "
                "pass --rates with a table of start,retail,feed_in"
            )
        if not len(rates.retail) == len(rates.feed_in) == len(slots):
            raise InputError(f"{slots.day} needs rates for each of its {len(slots)} slots")
        rates.require_within(MAX_PRICE if self.rate_ceiling is None else self.rate_ceiling, slots)
        return rates

    def _periods(self, slots: DaySlots, rates: UtilityRates, max_rate: int) -> tuple[Period, ...]:
        sharing = self.fixed_wheeling(slots) if self.rules.shares else [0] * len(slots)
        by_slot = list(zip(rates.retail, rates.feed_in, sharing, strict=True))
        periods = []
        for slot, (retail, feed_in, sharing_rate) in enumerate(by_slot):
            if slot == 0 or by_slot[slot] != by_slot[slot - 1]:
                floor, cap = self._band(retail, feed_in, max_rate)
                reference = (floor + cap) // 2 if self.reference is None else self.reference
                reference = min(max(reference, floor), cap) if floor <= cap else 0
                periods.append(Period(slot, cap, reference, retail, floor, feed_in, sharing_rate))
        return tuple(periods)

    def _band(self, retail: int, feed_in: int, max_rate: int) -> tuple[int, int]:
        if not self.rules.free_rates:
            floor = feed_in if self.floor is None else self.floor
            return floor, retail if self.cap is None else self.cap
        floor, cap = community_band(retail, feed_in, max_rate, self.buyer_share_bps)
        return max(floor, self.floor or 0), cap if self.cap is None else min(cap, self.cap)


def _read_format(value: object) -> None:
    if values.whole(1, 10**9).read(value) > _NEWEST:
        raise InputError(f"{value} is newer than this Peerwatt reads ({_NEWEST}); upgrade Peerwatt")


def _read_timezone(value: object) -> str:
    # "localtime" would give each machine its own terms.
    if isinstance(value, str) and value != "localtime":
        with suppress(KeyError, ValueError, OSError):
            return ZoneInfo(value).key
    raise InputError(f'{values.shown(value)} is not a time zone such as "Asia/Bangkok"')


COMMUNITY_KEYS = {
    "rules": values.Kind(lambda name: RULES[values.choice(*RULES).read(name)], str),
    "sharing_price": values.choice("reference", "ratio"),
    "dynamic_rates": values.FLAG,
    "rate_ceiling": values.PRICE,
}
"""Published under the community rules alone, so that the study's settings stay as released."""
_KEYS = {
    "name": values.text(64),
    "currency": values.text(16),
    "timezone": values.Kind(_read_timezone),
    "window": calendar.HOURS,
    "gate": values.CLOCK,
    "settlement_hours": values.whole(0, 48),
    "metered": values.FLAG,
    "readings_days": values.whole(1, 60),
    "pricing": values.choice("uniform", "pay-as-bid"),
    "feed_in": UTILITY_RATE,
    "retail": UTILITY_RATE,
    "floor": values.PRICE,
    "cap": values.PRICE,
    "reference": values.PRICE,
    "wheeling": WHEELING,
    "max_wheeling": values.PRICE,
    "buyer_share_percent": values.percent_as_bps("buyer_share_bps"),
    "counterflow": values.choice("charged", "free"),
    "connection_fee": values.MONEY,
    "fee_from_deposit": values.FLAG,
    "fee_share_percent": values.percent_as_bps("fee_share_bps"),
    "time_of_use": calendar.TIME_OF_USE,
    "critical_peak": calendar.CRITICAL_PEAK,
    "cost": values.section(Cost, COST_KEYS),
    "limits": values.section(
        GridLimits,
        {
            "line_percent": values.number("1", "1000", float),
            "transformer_percent": values.number("1", "1000", float),
            "min_voltage_pu": values.number("0.5", "1.5", float),
            "max_voltage_pu": values.number("0.5", "1.5", float),
            "loss_percent": values.number("0", "100", float),
        },
    ),
}
