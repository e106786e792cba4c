"""A market's settings, as its file gives them and the chain publishes them, and each day's terms.

Published settings must give the same terms in every later release. A change to how a term
follows from them needs a new `FORMAT`.
"""

import math
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from datetime import date, datetime, time, timedelta
from decimal import Decimal
from typing import Any, Literal, Self
from zoneinfo import ZoneInfo

from clearing.errors import InputError
from clearing.slots import SLOT_SECONDS, DaySlots, day_slots
from clearing.terms import Period, Pricing, Terms
from clearing.units import MAX_PRICE, MONEY_PLACES, PRICE_PLACES, format_price
from oracle.grid.limits import GridLimits
from oracle.settings import calendar, values
from oracle.settings.calendar import CriticalPeak, Hours, TimeOfUse
from oracle.tariff.returns import COST_KEYS, Cost
from oracle.wheeling.choice import DEFAULT_RATE, WHEELING, SlotRates, Wheeling, needs_feeder

FORMAT = 1
_SLOT_COUNTS = (92, 96, 100)
# No gate may fall before 1970, and a year past 2099 is more likely a slip than a plan.
_FIRST_DAY, _LAST_DAY = date(1970, 1, 3), date(2099, 12, 31)
_HOUR, _DAY = 3_600, 86_400
# Room for a long path to cost several times the mean, while offers lock little more than usual.
_MAX_OVER_RECOVERY_RATE = 4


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
    feed_in: int = 1_680_000
    retail: int = 5_798_200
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

    def __post_init__(self) -> None:
        causes: dict[str, str] = {}
        for key, cause in self._conflicts():
            causes.setdefault(key, cause)
        if causes:
            raise values.BadKeys(causes)

    @classmethod
    def from_dict(cls, data: Mapping[str, Any]) -> Self:
        """From a parsed market file, or from `to_dict`. Names every key that is wrong."""
        if not isinstance(data, Mapping):
            raise InputError(f"expected a table of market settings, not {values.shown(data)}")
        # First and alone: a newer file's other keys would only be reported as unknown.
        values.read_keys(
            {"format": values.Kind(_read_format)}, {"format": data.get("format", FORMAT)}
        )
        return cls(**values.read_keys(_KEYS, {key: data[key] for key in data if key != "format"}))

    def to_dict(self) -> dict[str, Any]:
        """Canonical JSON values, with every default written out unless it follows other keys."""
        return {"format": FORMAT} | values.write_keys(_KEYS, self)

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

    def terms(self, day: date) -> Terms:
        slots = self.slots(day)
        if len(slots) not in _SLOT_COUNTS:
            raise InputError(
                f"{day} has {len(slots)} slots in {self.timezone}; a market day has 92, 96 or 100"
            )
        trading = [slot for slot, start in enumerate(slots.starts) if self.window.covers(start)]
        if not trading:
            raise InputError(f"the clocks skip the whole trading window, {self.window}, on {day}")
        eve = datetime.combine(day - timedelta(days=1), time(), ZoneInfo(self.timezone))
        gate = int((eve + timedelta(minutes=self.gate)).timestamp())
        settle_by = slots.start + self.settlement_hours * _HOUR
        end = slots.start + len(slots) * SLOT_SECONDS
        return Terms(
            day=day,
            start=slots.start,
            # Where clocks change at midnight, a late gate can fall into the day itself.
            gate=min(gate, slots.start, settle_by - SLOT_SECONDS),
            settle_by=settle_by,
            read_by=max(end + self.readings_days * _DAY, settle_by),
            slot_count=len(slots),
            clock_change=slots.clock_change,
            window_start=trading[0],
            window_end=trading[-1] + 1,
            max_rate=self._max_rate(slots, trading),
            buyer_share_bps=self.buyer_share_bps,
            pricing=self.pricing,
            periods=self._periods(slots),
        )

    @property
    def _floor(self) -> int:
        return self.feed_in if self.floor is None else self.floor

    def _periods(self, slots: DaySlots) -> tuple[Period, ...]:
        rates = calendar.retail_rates(slots, self.retail, self.time_of_use, self.critical_peak)
        periods = []
        for slot, retail in enumerate(rates):
            if slot == 0 or retail != rates[slot - 1]:
                price_cap = retail if self.cap is None else self.cap
                reference = (
                    (self._floor + price_cap) // 2 if self.reference is None else self.reference
                )
                periods.append(
                    Period(slot, price_cap, reference, retail, self._floor, self.feed_in)
                )
        return tuple(periods)

    def _max_rate(self, slots: DaySlots, trading: list[int]) -> int:
        if self.max_wheeling is not None:
            return self.max_wheeling
        if isinstance(self.wheeling, int):
            return self.wheeling
        if isinstance(self.wheeling, SlotRates):
            return max(self.wheeling.on(slots)[trading[0] : trading[-1] + 1])
        room = _MAX_OVER_RECOVERY_RATE if needs_feeder(self.wheeling) else 1
        return min(room * self.recovery_rate, MAX_PRICE)

    def _conflicts(self) -> Iterator[tuple[str, str]]:
        """Keys that are each valid, but cannot hold together."""
        rates = calendar.possible_rates(self.retail, self.time_of_use, self.critical_peak)
        floor_key = "feed_in" if self.floor is None else "floor"
        floor = f"the floor ({floor_key} = {format_price(self._floor)})"
        for key, rate in rates.items():
            if rate < 0:
                yield key, f"{format_price(rate)} is negative"
        for key, price_cap in (rates if self.cap is None else {"cap": self.cap}).items():
            if price_cap < self._floor:
                yield key, f"a cap of {format_price(price_cap)} is below {floor}"
            elif self.reference is not None and not self._floor <= self.reference <= price_cap:
                band = f"between {floor} and the cap ({key} = {format_price(price_cap)})"
                yield "reference", f"{format_price(self.reference)} is not {band}"
        if self.gate == values.MINUTES_PER_DAY and not self.settlement_hours:
            yield "gate", "24:00 leaves no time to settle; close earlier, or set settlement_hours"
        if self.connection_fee and not self.fee_from_deposit and not self.fee_share_bps:
            yield "fee_share_percent", "0 never collects the fee; to waive it, connection_fee = 0"
        if self.recovery_rate > MAX_PRICE:
            most = format_price(MAX_PRICE)
            yield "cost", f"needs a rate above {most} per kWh; check base and load_kwh_per_day"
        if self.limits.min_voltage_pu >= self.limits.max_voltage_pu:
            yield "limits.min_voltage_pu", "must be below limits.max_voltage_pu"
        if self.max_wheeling is not None and not isinstance(self.wheeling, str):
            given = self.wheeling
            highest = given if isinstance(given, int) else max([0, *dict(given.listed).values()])
            if highest > self.max_wheeling:
                most = format_price(self.max_wheeling)
                yield "wheeling", f"{format_price(highest)} is above max_wheeling, {most}"


def _read_format(value: object) -> None:
    if values.whole(1, 10**9).read(value) > FORMAT:
        raise InputError(f"{value} is newer than this Peerwatt reads ({FORMAT}); upgrade Peerwatt")


def _read_timezone(value: object) -> str:
    # "localtime" would give each machine its own terms.
    if isinstance(value, str) and value != "localtime":
        with suppress(KeyError, ValueError, OSError):
            return ZoneInfo(value).key
    raise InputError(f'{values.shown(value)} is not a time zone such as "Asia/Bangkok"')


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
    "feed_in": values.PRICE,
    "retail": values.PRICE,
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
