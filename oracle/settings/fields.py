"""The fields of a market file: their keys, their defaults, and what follows from them."""

import math
from contextlib import suppress
from dataclasses import dataclass, field, replace
from datetime import date
from decimal import Decimal
from functools import cached_property
from typing import Literal, Self
from zoneinfo import ZoneInfo

from clearing.errors import InputError
from clearing.rules import RULES, STUDY, Rules
from clearing.slots import DaySlots, day_slots
from clearing.terms import Pricing, SharingPrice
from clearing.units import MAX_PRICE, MONEY_PLACES, PRICE_PLACES
from oracle.grid.limits import GridLimits
from oracle.settings import values
from oracle.settings.changes import CHANGES, RATE_KEYS, SHARING_PRICE, Change
from oracle.settings.cost import COST_KEYS, Cost
from oracle.settings.payee import Payee
from oracle.settings.rates import (
    CRITICAL_PEAK_KEYS,
    DEFAULT_RATE,
    HOURS,
    TIME_OF_USE_KEYS,
    CriticalPeak,
    Hours,
    Rate,
    SlotRates,
    Tariff,
    TimeOfUse,
    Wheeling,
    every_rate,
    needs_feeder,
    possible_rates,
    rates_on,
)

# No gate may fall before 1970, and a year past 2099 is more likely a slip than a plan.
_FIRST_DAY, _LAST_DAY = date(1970, 1, 3), date(2099, 12, 31)
# Room for a long path to cost several times the mean, while offers lock little more than usual.
_MAX_OVER_RECOVERY_RATE = 4
# Room for years of tariff rises and a critical peak.
_CEILING_OVER_RATES = 5
MOST_READINGS_DAYS = 60
BY_RULES = -1
"""In place of a default that `defaults_under` gives."""


def defaults_under(rules: Rules) -> dict[str, int]:
    if rules.restates:
        return {"readings_days": MOST_READINGS_DAYS, "fee_share_bps": 5_000}
    return {"readings_days": 7, "fee_share_bps": 1_000}


@dataclass(frozen=True)
class SettingsFields:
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
    readings_days: int = BY_RULES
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
    fee_share_bps: int = BY_RULES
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
    start: date | None = None
    """The first day to bill."""
    standing_charge: int = 0
    """For each member and day, in billionths."""
    changes: tuple[Change, ...] = ()
    """By their first day. The rates above are those from before the first of them."""
    ledger_open_to: Literal["members", "auditors"] = "members"
    payee: Payee | None = field(default=None, compare=False, repr=False)

    @cached_property
    def dated(self) -> dict[date, Self]:
        """The settings from each change on, and first those from before any."""
        now = replace(self, changes=()) if self.changes else self
        dated = {date.min: now}
        for change in self.changes:
            try:
                now = dated[change.first] = replace(now, **change.over(now))
            except values.BadKeys as error:
                since = f"changes from {change.first}"
                causes = {f"{since}: {key}": cause for key, cause in error.causes.items()}
                raise values.BadKeys(causes) from None
        return dated

    def on(self, day: date) -> Self:
        """With that day's rates, and no changes."""
        return next(it for first, it in reversed(self.dated.items()) if first <= day)

    @property
    def feeder_method(self) -> str | None:
        """A wheeling method that needs a feeder, if any day has one."""
        methods = (it.wheeling for it in self.dated.values())
        return next((str(method) for method in methods if needs_feeder(method)), None)

    @property
    def is_in_baht(self) -> bool:
        return self.currency.casefold() in ("thb", "baht", "฿", "บาท")

    @property
    def highest_rate(self) -> int:
        """The largest of the utility's rates, of either sign, as far as they are known."""
        if self.dynamic_rates:
            return self.tariff.rates.largest if self.tariff else 0
        return self._highest_listed_rate

    @property
    def has_foreign_fee(self) -> bool:
        """The default fee is in baht, and naming another currency does not convert it."""
        return self.connection_fee == SettingsFields.connection_fee and not self.is_in_baht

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

    def max_rate(self, slots: DaySlots) -> int:
        """The most that wheeling may cost on this day."""
        if self.changes:
            return self.on(slots.day).max_rate(slots)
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
        wheeling = self.on(slots.day).wheeling
        rate = self.recovery_rate if isinstance(wheeling, str) else wheeling
        most = self.max_rate(slots)
        return [min(one, most) for one in rates_on(rate, slots)]

    @property
    def _highest_listed_rate(self) -> int:
        rates: set[int] = set()
        for it in self.dated.values():
            rates |= every_rate(it.feed_in)
            for retail in every_rate(it.retail):
                rates |= {*possible_rates(retail, it.time_of_use, it.critical_peak).values()}
        return max(map(abs, rates))

    def _trading(self, slots: DaySlots) -> slice:
        trading = [slot for slot, start in enumerate(slots.starts) if self.window.covers(start)]
        if not trading:
            raise InputError(
                f"the clocks skip the whole trading window, {self.window}, on {slots.day}"
            )
        return slice(trading[0], trading[-1] + 1)


def _read_timezone(value: object) -> str:
    # "localtime" would give each machine its own terms.
    if isinstance(value, str) and value != "localtime":
        with suppress(KeyError, ValueError, OSError):
            return ZoneInfo(value).key
    raise InputError(f'{values.shown(value)} is not a time zone such as "Asia/Bangkok"')


FORMAT_3_KEYS = {
    "start": values.DATE,
    "standing_charge": values.MONEY,
    "ledger_open_to": values.choice("members", "auditors"),
    "changes": CHANGES,
}
COMMUNITY_KEYS = {
    "rules": values.Kind(lambda name: RULES[values.choice(*RULES).read(name)], str),
    "sharing_price": SHARING_PRICE,
    "dynamic_rates": values.FLAG,
    "rate_ceiling": values.PRICE,
}
"""Published under the community rules alone, so that the study's settings stay as released."""
KEYS = {
    "name": values.text(64),
    "currency": values.text(16),
    "timezone": values.Kind(_read_timezone),
    "window": HOURS,
    "gate": values.CLOCK,
    "settlement_hours": values.whole(0, 48),
    "metered": values.FLAG,
    "readings_days": values.whole(1, MOST_READINGS_DAYS),
    "pricing": values.choice("uniform", "pay-as-bid"),
    **RATE_KEYS,
    "counterflow": values.choice("charged", "free"),
    "connection_fee": values.MONEY,
    "fee_from_deposit": values.FLAG,
    "fee_share_percent": values.percent_as_bps("fee_share_bps"),
    "time_of_use": values.section(TimeOfUse, TIME_OF_USE_KEYS),
    "critical_peak": values.section(CriticalPeak, CRITICAL_PEAK_KEYS),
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
