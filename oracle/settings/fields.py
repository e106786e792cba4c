"""The fields of a market file: their keys, their defaults, and what follows from them."""

import math
from contextlib import suppress
from dataclasses import dataclass, field, replace
from datetime import date
from decimal import Decimal
from typing import Literal
from zoneinfo import ZoneInfo

from clearing.errors import InputError
from clearing.rules import RULES, STUDY, Rules
from clearing.slots import DaySlots, day_slots
from clearing.terms import Pricing, SharingPrice
from clearing.units import MAX_PRICE, MONEY_PLACES, PRICE_PLACES
from oracle.grid.limits import GridLimits
from oracle.settings import values
from oracle.settings.cost import COST_KEYS, Cost
from oracle.settings.rates import (
    CRITICAL_PEAK,
    DEFAULT_RATE,
    HOURS,
    TIME_OF_USE,
    UTILITY_RATE,
    WHEELING,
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
        return self.connection_fee == SettingsFields.connection_fee and not in_baht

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
            rates |= {*possible_rates(retail, self.time_of_use, self.critical_peak).values()}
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


COMMUNITY_KEYS = {
    "rules": values.Kind(lambda name: RULES[values.choice(*RULES).read(name)], str),
    "sharing_price": values.choice("reference", "ratio"),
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
    "time_of_use": TIME_OF_USE,
    "critical_peak": CRITICAL_PEAK,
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
