"""A market's settings, as its file gives them and the chain publishes them, and each day's terms.

Published settings must give the same terms in every later release. A change to how a term
follows from them needs a new format.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from datetime import date, datetime, time, timedelta
from typing import Any, Self
from zoneinfo import ZoneInfo

from clearing.choices import Choice
from clearing.errors import InputError
from clearing.rules import COMMUNITY_2, COMMUNITY_3, STUDY, Rules
from clearing.slots import SLOT_SECONDS, DaySlots
from clearing.terms import Period, Terms, community_band
from clearing.units import MAX_PRICE
from oracle.settings import checks, values
from oracle.settings.changes import changes_without
from oracle.settings.fields import (
    BY_RULES,
    COMMUNITY_KEYS,
    FORMAT_3_KEYS,
    KEYS,
    SettingsFields,
    defaults_under,
)
from oracle.settings.payee import PAYEE
from oracle.settings.rates import Tariff, UtilityRates, rates_on, retail_rates

FORMATS: dict[Rules, int] = {STUDY: 1, COMMUNITY_2: 2, COMMUNITY_3: 3}
_NEWEST = max(FORMATS.values())
_SLOT_COUNTS = (92, 96, 100)
_HOUR, _DAY = 3_600, 86_400
_NEW_IN_FORMAT_3 = FORMAT_3_KEYS | {"payee": PAYEE}
_RATES_OF_TERMS = ("max_rate", "buyer_share_bps", "periods", "sharing_price", "standing_charge")


@dataclass(frozen=True)
class Settings(SettingsFields):
    """Fields that have been checked against each other."""

    def __post_init__(self) -> None:
        if self.rules.shares:
            object.__setattr__(self, "metered", True)
        for name, default in defaults_under(self.rules).items():
            if getattr(self, name) == BY_RULES:
                object.__setattr__(self, name, default)
        if self.changes:
            _ = self.dated  # Each of them is checked as it is made.
            return
        causes: dict[str, str] = {}
        for key, cause in checks.conflicts(self):
            causes.setdefault(key, cause)
        if causes:
            raise values.BadKeys(causes)

    @classmethod
    def from_dict(cls, data: Mapping[str, Any], rules: Rules | None = None) -> Self:
        """From a parsed market file, or from `to_dict`. Names every key that is wrong.

        `rules` wins over a file that was written for rules of another name.
        """
        written_for = rules_of(data)
        rules = rules if rules and rules.name != written_for.name else written_for
        keys = {key: data[key] for key in data if key != "format"}
        given = values.read_keys(KEYS | COMMUNITY_KEYS | _NEW_IN_FORMAT_3, keys)
        if rules.shares and given.get("metered") is False:
            raise values.BadKeys({"metered": f"{checks.ALWAYS_METERED}; leave this key out"})
        if not rules.restates and (newer := [key for key in _NEW_IN_FORMAT_3 if key in keys]):
            raise values.BadKeys(dict.fromkeys(newer, "needs format = 3, for the community rules"))
        unset = dict(checks.defaults_in_baht(keys, SettingsFields(**given)))
        if unset and written_for.restates:
            raise values.BadKeys(unset)
        given["rules"] = rules
        return cls(**given)

    def to_dict(self) -> dict[str, Any]:
        """Canonical JSON values, with every default written out unless it follows other keys."""
        keys = COMMUNITY_KEYS | KEYS if self.rules.shares else KEYS
        keys = keys | FORMAT_3_KEYS if self.rules.restates else keys
        return {"format": FORMATS[self.rules]} | values.write_keys(keys, self)

    def overridden(self, keys: Mapping[str, Any]) -> Self:
        """With `keys`, as a file would give them, on every day."""
        rest = replace(self, changes=changes_without(self.changes, keys))
        return replace(self.from_dict({**rest.to_dict(), **keys}), payee=self.payee)

    def under(self, rules: Rules) -> Self:
        """The same market under `rules`, less what belongs to the other rules, such as its band.

        Where the rules have the same name, the market keeps those of its own format.
        """
        if rules.name == self.rules.name:
            return self
        own = ["floor", "cap", "reference", "pricing", "fee_from_deposit"]
        own += ["sharing_price", "rate_ceiling", "standing_charge"]
        own += [key for key, it in defaults_under(self.rules).items() if getattr(self, key) == it]
        if not self.fee_share_bps:  # the fee came from the deposit, or there was none
            own.append("fee_share_bps")
        defaults = {key: getattr(Settings, key) for key in own}
        return replace(self, rules=rules, changes=changes_without(self.changes, own), **defaults)

    def with_tariff(self, tariff: Tariff) -> Self:
        """Each day's terms then take the utility's rates from `tariff`."""
        return replace(self, dynamic_rates=True, tariff=tariff)

    def terms(self, day: date, rates: UtilityRates | None = None) -> Terms:
        """`rates` are the day's own, which a market with dynamic rates needs, or else a tariff."""
        if self.changes:
            return self.on(day).terms(day, rates)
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
            standing_charge=self.standing_charge,
        )

    def expected_terms(self, found: Terms) -> Terms:
        """What a day's terms should be. Dynamic rates are taken from `found` itself, on trust."""
        return self.terms(found.day, UtilityRates.of(found) if self.dynamic_rates else None)

    def replaced_terms(self, found: Terms, rates: UtilityRates | None = None) -> Terms:
        """An opened day with these settings' rates. Its times never change."""
        new = self.terms(found.day, rates) if rates else self.expected_terms(found)
        return replace(found, **{name: getattr(new, name) for name in _RATES_OF_TERMS})

    def foretell(self, terms: Terms) -> bool:
        """Whether a reader of these settings could have known that day's rates."""
        try:
            return not self.dynamic_rates and self.replaced_terms(terms) == terms
        except InputError:
            return False

    def gate_time(self, day: date) -> int:
        """When offers for `day` close, in Unix seconds. It needs no rates."""
        slots = self.slots(day)
        eve = datetime.combine(day - timedelta(days=1), time(), ZoneInfo(self.timezone))
        gate = int((eve + timedelta(minutes=self.gate)).timestamp())
        # Where clocks change at midnight, a late gate can fall into the day itself.
        return min(gate, slots.start, self._settle_by(slots) - SLOT_SECONDS)

    def _settle_by(self, slots: DaySlots) -> int:
        return slots.start + self.settlement_hours * _HOUR

    def _utility_rates(self, slots: DaySlots, given: UtilityRates | None) -> UtilityRates:
        if not self.dynamic_rates:
            if given is not None:
                raise InputError("a day's own rates need dynamic_rates = true in the settings")
            retail = retail_rates(slots, self.retail, self.time_of_use, self.critical_peak)
            return UtilityRates(tuple(retail), tuple(rates_on(self.feed_in, slots)))
        rates = given or (self.tariff.on(slots) if self.tariff else None)
        if rates is None:
            raise InputError(
                f"this market has dynamic rates, and none were given for {slots.day}; "
                f"pass {Choice('rates')} with a table of start,retail,feed_in"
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


def rules_of(data: object) -> Rules:
    """Those that a market file was written for. Only format 3 has the newest community rules."""
    if not isinstance(data, Mapping):
        raise InputError(f"expected a table of market settings, not {values.shown(data)}")
    # First and alone: a newer file's other keys would only be reported as unknown.
    kinds = {"format": values.Kind(_read_format)}
    written = values.read_keys(kinds, {"format": data.get("format", 1)})["format"]
    name = str(data.get("rules", "")).lower()
    if written < FORMATS[COMMUNITY_3]:
        return COMMUNITY_2 if name == COMMUNITY_2.name else STUDY
    if name == STUDY.name:
        raise values.BadKeys({"format": "3 is for the community rules; the study's is format = 1"})
    return COMMUNITY_3


def _read_format(value: object) -> int:
    written: int = values.whole(1, 10**9).read(value)
    if written > _NEWEST:
        raise InputError(f"{value} is newer than this Peerwatt reads ({_NEWEST}); upgrade Peerwatt")
    return written
