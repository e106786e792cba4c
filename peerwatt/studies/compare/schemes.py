"""The same meters billed under every pricing scheme. Each nets import and export within a slot."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from clearing.rules import RulesName
from clearing.terms import Terms
from clearing.units import ENERGY_PLACES, MONEY_PLACES, PRICE_PLACES, Bools, Floats, Ints
from peerwatt.files.meters.days import MeterDay
from peerwatt.studies.compare import pricing
from peerwatt.studies.compare.pricing import Meters, Prices
from peerwatt.studies.simulate.bids import BiddingPlan
from peerwatt.studies.simulate.days import DayMarket, SimulatedDay
from peerwatt.studies.simulate.decision import NOTICEABLE
from peerwatt.studies.simulate.settlement import DaySettlement, ideal, settle

GRID_ONLY, COMMUNITY_SCHEME, NO_BATTERIES = "grid-only", "community", "no-batteries"
_KWH, _PRICE, _MONEY = 10**ENERGY_PLACES, 10**PRICE_PLACES, 10**MONEY_PLACES


@dataclass(frozen=True, eq=False)
class SchemeBills:
    """What each member pays, and what the utility takes for energy and for wheeling."""

    bills: Floats
    energy: float
    wheeling: float = 0.0

    @property
    def residue(self) -> float:
        """What members pay and the utility does not get."""
        return float(self.bills.sum()) - self.energy - self.wheeling

    def worse_than(self, other: Self) -> list[bool]:
        return [bool(loss > NOTICEABLE / _MONEY) for loss in self.bills - other.bills]

    def __add__(self, other: Self) -> Self:
        sums = self.bills + other.bills, self.energy + other.energy, self.wheeling + other.wheeling
        return type(self)(*sums)


def totals(schemes: dict[str, SchemeBills], scheme: str) -> tuple[float, float, int]:
    """What the members pay, what they save against the grid alone, and how many lose."""
    billed, alone = schemes[scheme], schemes[GRID_ONLY]
    paid = float(billed.bills.sum())
    return paid, float(alone.bills.sum()) - paid, sum(billed.worse_than(alone))


def bill_days(
    days: Iterable[SimulatedDay], plans: Mapping[RulesName, BiddingPlan], microgrid: Ints
) -> dict[str, SchemeBills]:
    """`plans` has one for each set of rules. A scheme that cannot bill every day is left out."""
    each = (dict(_bill_day(day, plans, microgrid)) for day in days)
    sums = next(each)
    for day in each:
        sums = {scheme: billed + day[scheme] for scheme, billed in sums.items() if scheme in day}
    return sums


def grid_only(day: MeterDay, terms: Terms) -> SchemeBills:
    bills = pricing.bills(_meters(day), _grid(terms))
    return SchemeBills(bills, float(bills.sum()))


def market_bills(alone: SchemeBills, settled: DaySettlement, first_id: int = 0) -> SchemeBills:
    """The bills with the grid alone, less each member's benefit."""
    benefits, wheeling = settled.benefits, settled.wheeling
    each = [benefits.get(first_id + at, 0) / _MONEY for at in range(len(alone.bills))]
    lost = sum(benefits.values()) + wheeling + settled.margin
    return SchemeBills(alone.bills - each, alone.energy - lost / _MONEY, wheeling / _MONEY)


def ratio_slots(terms: Terms) -> Bools:
    """Where the ratio rule has prices: it needs feed-in from 0 up to retail."""
    feed_in = terms.feed_in_rates
    return (feed_in >= 0) & (feed_in <= terms.retail_rates) | (not terms.rules.free_rates)


def _bill_day(
    day: SimulatedDay, plans: Mapping[RulesName, BiddingPlan], microgrid: Ints
) -> Iterator[tuple[str, SchemeBills]]:
    terms = day.market.terms
    alone = grid_only(day.metered, terms)

    def market(under: DayMarket, with_ato: bool = True) -> SchemeBills:
        orders = plans[under.terms.rules.name].orders(day, under.terms, with_ato)
        return market_bills(alone, settle(orders, day.metered, under))

    yield GRID_ONLY, grid_only(day.alone, terms)
    if study := day.by_rules.get("study"):
        uniform = study._replace(terms=replace(study.terms, pricing="uniform"))
        yield "uniform", market(uniform)
        yield "pay-as-bid", market(study._replace(terms=replace(study.terms, pricing="pay-as-bid")))
        yield "no-ato", market(uniform, with_ato=False)
    best = ideal(day.metered, day.market)
    energy = alone.energy - (best.benefit + best.wheeling) / _MONEY
    yield "ideal", SchemeBills(alone.bills - best.benefits / _MONEY, energy, best.wheeling / _MONEY)
    yield from _pooled(day.metered, terms, microgrid)
    if sharing := day.by_rules.get("community"):
        yield COMMUNITY_SCHEME, market(sharing)
    if day.alone is not day.given:
        yield NO_BATTERIES, grid_only(day.given, terms)


def _pooled(day: MeterDay, terms: Terms, microgrid: Ints) -> Iterator[tuple[str, SchemeBills]]:
    """The schemes that spread the bill of the community as one customer."""
    meters, grid, priced = _meters(day), _grid(terms), ratio_slots(terms)
    shared = pricing.bills(meters, pricing.shared_prices(meters, grid))
    yield "bill-sharing", SchemeBills(shared, pricing.utility_bill(meters, grid))
    pooled, rest = _meters(day, priced), pricing.bills(_meters(day, ~priced), grid)
    energy = pricing.utility_bill(pooled, grid) + float(rest.sum())
    for scheme, prices in (
        ("single-stage", pricing.single_stage_prices(pooled, microgrid, grid)),
        ("multi-level", pricing.multi_level_prices(pooled, microgrid, grid)),
    ):
        yield scheme, SchemeBills(pricing.bills(pooled, prices) + rest, energy)


def _meters(day: MeterDay, slots: Bools | bool = True) -> Meters:
    net = np.true_divide(day.net_wh * slots, _KWH)
    return Meters(np.maximum(net, 0), np.maximum(-net, 0))


def _grid(terms: Terms) -> Prices:
    return Prices(*(np.true_divide(it, _PRICE) for it in (terms.retail_rates, terms.feed_in_rates)))
