"""Playing a community's meter data through the market, day by day, with no chain."""

from collections.abc import Callable
from dataclasses import dataclass
from datetime import date
from operator import add

import numpy as np

from clearing.outcomes import NOTHING, MeteredOutcome, metered_outcomes
from clearing.progress import Report, silent
from clearing.tables import Orders
from clearing.units import Ints
from oracle.settings.settings import Settings
from peerwatt.files.meters.days import MeterData, MeterDay
from peerwatt.studies.clear import note_unlisted_rates
from peerwatt.studies.simulate.bids import BiddingPlan, Forecast, note_unused_limits
from peerwatt.studies.simulate.days import Storage, simulated_days
from peerwatt.studies.simulate.decision import Decision
from peerwatt.studies.simulate.settlement import (
    Score,
    ideal,
    ideal_score,
    market_score,
    overall_score,
    settle,
)


@dataclass(frozen=True, eq=False)
class SimulationResult:
    names: list[str]
    settings: Settings
    plan: BiddingPlan
    storage: Storage | None
    days: dict[date, dict[str, Score]]
    """`market`, `ideal` and, where some orders are ATO by plan, `without_ato`."""
    outcomes: dict[str, MeteredOutcome]
    """Each participant by name, over all the days."""
    meters: Ints
    """Each participant's import, export and slots with no reading."""
    decision: Decision

    @property
    def forecast(self) -> Forecast:
        return self.plan.forecast_under(self.settings.rules)

    @property
    def goes_as_planned(self) -> bool:
        """Whether the meters can add nothing to what the auction says."""
        return not self.settings.rules.shares and self.forecast == "perfect"

    @property
    def scores(self) -> dict[str, Score]:
        """Each kind of market, over all the days."""
        days = list(self.days.values())
        return {market: overall_score([day[market] for day in days]) for market in days[0]}


def simulate(
    data: MeterData,
    settings: Settings,
    plan: BiddingPlan,
    storage: Storage | None = None,
    report: Report = silent,
    keep: Callable[[MeterDay, Orders], None] | None = None,
) -> SimulationResult:
    """`keep` is handed each day's readings and orders, which the result does not hold."""
    note_unused_limits(plan, settings.rules)
    decision = Decision(len(data.names), settings.connection_fee, plan.bidding.seed)
    totals = [list(vars(NOTHING).values()) for _ in data.names]
    meter_totals = np.zeros((3, len(data.names)), dtype=np.int64)
    days: dict[date, dict[str, Score]] = {}
    for day in simulated_days(data.days, {it.slots.day: settings for it in data.days}, storage):
        report("Simulating days", len(days), len(data.days))
        meters, terms = day.metered, day.market.terms
        orders, best = plan.orders(day, terms), ideal(meters, day.market)
        if not days:
            note_unlisted_rates(settings, meters.slots, best.needs)
        if keep:
            keep(meters, orders)
        settled = settle(orders, meters, day.market)
        scores = {"market": market_score(orders, settled)}
        if plan.ato:
            limits_only = plan.orders(day, terms, with_ato=False)
            scores["without_ato"] = market_score(
                limits_only, settle(limits_only, meters, day.market)
            )
        days[terms.day] = scores | {"ideal": ideal_score(best)}
        for who, outcome in metered_outcomes(orders, settled.trades, settled.read, terms).items():
            totals[who] = list(map(add, totals[who], vars(outcome).values()))
        meter_totals += [
            it.sum(axis=1) for it in (meters.import_wh, meters.export_wh, ~meters.present)
        ]
        decision.add(day)
    outcomes = {name: MeteredOutcome(*it) for name, it in zip(data.names, totals, strict=True)}
    return SimulationResult(
        data.names, settings, plan, storage, days, outcomes, meter_totals.T, decision
    )
