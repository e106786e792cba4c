"""Playing a community's meter data through the market, day by day, with no chain."""

from collections.abc import Callable
from dataclasses import dataclass

from clearing.outcomes import Outcome
from clearing.progress import Report, silent
from clearing.tables import Orders
from oracle.settings.settings import Settings
from peerwatt.files.meters.days import MeterData, MeterDay
from peerwatt.studies.clear import note_unlisted_rates
from peerwatt.studies.simulate.bidding import BiddingPlan
from peerwatt.studies.simulate.day import (
    Score,
    SimulatedDay,
    overall_outcomes,
    overall_score,
    simulate_day,
)


@dataclass(frozen=True, eq=False)
class Simulation:
    data: MeterData
    settings: Settings
    plan: BiddingPlan
    days: list[SimulatedDay]

    @property
    def scores(self) -> dict[str, Score]:
        """Each kind of market, over all the days."""
        return {market: overall_score(self.days, market) for market in self.days[0].scores}

    @property
    def outcomes(self) -> dict[str, Outcome]:
        """Each participant by name, over all the days."""
        names = self.data.names
        return dict(zip(names, overall_outcomes(self.days, len(names)), strict=True))


def simulate(
    data: MeterData,
    settings: Settings,
    plan: BiddingPlan,
    report: Report = silent,
    keep: Callable[[MeterDay, Orders], None] | None = None,
) -> Simulation:
    """`keep` is handed each day's orders, which the result does not hold."""
    days = []
    for done, day in enumerate(data.days):
        report("Simulating days", done, len(data.days))
        terms = settings.terms(day.slots.day)
        orders = plan.orders(day, terms)
        if not done:
            note_unlisted_rates(settings, day.slots, orders)
        if keep:
            keep(day, orders)
        without_ato = plan.orders(day, terms, with_ato=False) if plan.ato else None
        days.append(simulate_day(orders, without_ato, settings, terms))
    return Simulation(data, settings, plan, days)
