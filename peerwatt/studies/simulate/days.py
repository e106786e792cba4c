"""Each day as a study sees it: the meters after any batteries, the forecast, and either rules."""

from collections import deque
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import date
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np

from clearing.batteries import Batteries, run_batteries
from clearing.offers import HISTORY_DAYS, known_days, median_forecast
from clearing.rules import RULES, RulesName
from clearing.terms import Terms
from clearing.units import Bools, Ints
from oracle.settings.settings import Settings
from oracle.settings.values import BadKeys
from peerwatt.files.meters.days import MeterDay

Control = Literal["home", "feeder"]


class Storage(NamedTuple):
    batteries: Batteries
    control: Control


class DayMarket(NamedTuple):
    settings: Settings
    terms: Terms


@dataclass(frozen=True, eq=False)
class SimulatedDay:
    """Without batteries, `given`, `alone` and `metered` are one and the same."""

    given: MeterDay
    alone: MeterDay
    """With no market, where a battery has no reason to serve any home but its own."""
    metered: MeterDay
    earlier: Sequence[MeterDay]
    market: DayMarket
    by_rules: Mapping[RulesName, DayMarket]
    """The same market under each set of rules that can take its rates."""

    @property
    def has_history(self) -> bool:
        return bool(known_days(self.earlier, self.market.terms.gate))

    @cached_property
    def median_wh(self) -> Ints:
        """A slot with no reading is left out of a study, so nothing is expected in it."""
        day = self.metered
        forecast = median_forecast([*self.earlier, day], day.slots, self.market.terms.gate)
        return forecast * day.present


def simulated_days(
    days: Iterable[MeterDay], settings: Mapping[date, Settings], storage: Storage | None
) -> Iterator[SimulatedDay]:
    # One more than the forecast uses, as the eve has seldom ended by the gate.
    earlier: deque[MeterDay] = deque(maxlen=HISTORY_DAYS + 1)
    at_home = _BatteryCharge(storage.batteries) if storage else None
    following = (
        _BatteryCharge(storage.batteries) if storage and storage.control == "feeder" else None
    )
    chosen, variants = None, {}
    for given in days:
        day = given.slots.day
        if settings[day] is not chosen:
            chosen, variants = settings[day], _under_each_rules(settings[day])
        by_rules = {rules: DayMarket(it, it.terms(day)) for rules, it in variants.items()}
        market = by_rules[settings[day].rules.name]
        alone = metered = at_home.through(given) if at_home else given
        if following:
            metered = following.through(given, market.terms.open_slots)
        yield SimulatedDay(given, alone, metered, tuple(earlier), market, by_rules)
        earlier.append(metered)


def _under_each_rules(settings: Settings) -> dict[RulesName, Settings]:
    """A community that follows the earlier rules keeps them."""
    variants = {}
    for rules in (*RULES.values(), settings.rules):
        with suppress(BadKeys):
            variants[rules.name] = settings.under(rules)
    return variants


class _BatteryCharge:
    """Batteries that start empty, and carry their charge from one day to the next."""

    def __init__(self, batteries: Batteries) -> None:
        self._batteries, self._stored_wh = batteries, np.zeros(len(batteries.capacity_wh))

    def through(self, day: MeterDay, follow: Bools | None = None) -> MeterDay:
        follow = np.zeros(len(day.slots), dtype=bool) if follow is None else follow
        flows, self._stored_wh = run_batteries(
            self._batteries, self._stored_wh, day.net_wh, day.present, follow
        )
        net, both_ways = day.net_wh + flows, np.minimum(day.import_wh, day.export_wh)
        imported, exported = (np.maximum(wh, 0) + both_ways for wh in (net, -net))
        return replace(day, import_wh=imported, export_wh=exported)
