"""The same meters billed under every pricing scheme."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from datetime import date
from typing import Self

import numpy as np

from clearing import community
from clearing.community import Meters, Prices
from clearing.day import Pairs
from clearing.outcomes import offered_by_slot, outcomes
from clearing.tables import BUY, Orders
from clearing.terms import Terms
from clearing.units import ENERGY_PLACES, MONEY_PLACES, PRICE_PLACES, WHOLE_BPS, Floats, Ints
from oracle.planning import plan_day
from oracle.settings.settings import Settings
from oracle.wheeling.rates import wheeling_rates
from peerwatt.files.meters.days import MeterDay
from peerwatt.studies.simulate.bidding import BiddingPlan

GRID_ONLY = "grid-only"
_KWH, _PRICE, _MONEY = 10**ENERGY_PLACES, 10**PRICE_PLACES, 10**MONEY_PLACES
# Half of the smallest coin: below it, a bill does not differ as printed.
_NOTICEABLE = 0.005


@dataclass(frozen=True, eq=False)
class Billed:
    """What each member pays, and what the utility takes for energy and for wheeling."""

    bills: Floats
    energy: float
    wheeling: float = 0.0

    @property
    def residue(self) -> float:
        """What members pay and the utility does not get."""
        return float(self.bills.sum()) - self.energy - self.wheeling

    def worse_than(self, other: Self) -> list[bool]:
        return [bool(loss > _NOTICEABLE) for loss in self.bills - other.bills]

    def __add__(self, other: Self) -> Self:
        sums = self.bills + other.bills, self.energy + other.energy, self.wheeling + other.wheeling
        return type(self)(*sums)


def totals(schemes: dict[str, Billed], scheme: str) -> tuple[float, float, int]:
    """What the members pay, what they save against the grid alone, and how many lose."""
    billed, alone = schemes[scheme], schemes[GRID_ONLY]
    paid = float(billed.bills.sum())
    return paid, float(alone.bills.sum()) - paid, sum(billed.worse_than(alone))


def bill_days(
    days: Iterable[MeterDay], settings: Mapping[date, Settings], plan: BiddingPlan, microgrid: Ints
) -> dict[str, Billed]:
    totals: dict[str, Billed] = {}
    for day in days:
        for scheme, billed in _bill_day(day, settings[day.slots.day], plan, microgrid):
            totals[scheme] = totals[scheme] + billed if scheme in totals else billed
    return totals


def _bill_day(
    day: MeterDay, settings: Settings, plan: BiddingPlan, microgrid: Ints
) -> Iterator[tuple[str, Billed]]:
    terms = settings.terms(day.slots.day)
    meters = Meters(np.true_divide(day.import_wh, _KWH), np.true_divide(day.export_wh, _KWH))
    retail = np.true_divide(terms.retail_rates, _PRICE)
    grid = Prices(retail, np.true_divide(terms.feed_in_rates, _PRICE))
    alone = community.bills(meters, grid)
    yield GRID_ONLY, Billed(alone, float(alone.sum()))

    orders, limits_only = (_two_sided(plan.orders(day, terms, ato)) for ato in (True, False))
    uniform = replace(terms, pricing="uniform")
    yield "uniform", _auction(alone, orders, settings, uniform)
    yield "pay-as-bid", _auction(alone, orders, settings, replace(terms, pricing="pay-as-bid"))
    yield "no-ato", _auction(alone, limits_only, settings, uniform)
    yield "ideal", _ideal(alone, orders, settings, terms)

    as_one = community.utility_bill(meters, grid)
    for scheme, prices in (
        ("bill-sharing", community.shared_prices(meters, grid)),
        ("single-stage", community.single_stage_prices(meters, microgrid, grid)),
        ("multi-level", community.multi_level_prices(meters, microgrid, grid)),
    ):
        yield scheme, Billed(community.bills(meters, prices), as_one)


def _two_sided(orders: Orders) -> Orders:
    """Only the slots with both a buyer and a seller, as no other can trade."""
    offered = offered_by_slot(orders, int(orders.slot.max(initial=0)) + 1)
    return orders.take(offered.min(axis=0)[orders.slot] > 0)


def _auction(alone: Floats, orders: Orders, settings: Settings, terms: Terms) -> Billed:
    trades = plan_day(settings, terms, orders).result.trades
    bills = alone.copy()
    for member, outcome in outcomes(orders, trades, terms).items():
        bills[member] -= outcome.benefit / _MONEY
    margin = sum((trades.wh * (terms.retail_rates - terms.feed_in_rates)[trades.slot]).tolist())
    wheeling = sum(trades.wheeling.tolist())
    return Billed(bills, float(alone.sum()) - margin / _MONEY, wheeling / _MONEY)


def _ideal(alone: Floats, orders: Orders, settings: Settings, terms: Terms) -> Billed:
    """All of the shorter side trades at the reference price, and the longer side pro rata."""
    offered = offered_by_slot(orders, terms.slot_count)
    traded, slot, nobody = offered.min(axis=0), orders.slot, np.zeros_like(offered[BUY])
    one_each = Pairs(np.arange(terms.slot_count), nobody, nobody, traded, nobody, nobody)
    rates = wheeling_rates(settings, terms, one_each, None)
    buyers_part = rates * terms.buyer_share_bps / WHOLE_BPS
    gain = np.where(
        orders.side == BUY,
        (terms.retail_rates - terms.references - buyers_part)[slot],
        (terms.references - terms.feed_in_rates - (rates - buyers_part))[slot],
    )
    filled = orders.wh * (traded[slot] / offered[orders.side, slot])
    benefits = np.bincount(orders.participant, filled * gain / _MONEY, len(alone))
    margin = float(traded / _MONEY @ (terms.retail_rates - terms.feed_in_rates))
    return Billed(alone - benefits, float(alone.sum()) - margin, float(traded / _MONEY @ rates))
