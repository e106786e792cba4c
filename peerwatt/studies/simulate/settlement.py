"""Orders and readings through a market with no chain, the ideal to hold it to, and their scores."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from statistics import fmean

import numpy as np

from clearing.day import DayResult, charge_pairs, offered_by_slot, pair_at_reference, pair_day
from clearing.outcomes import Efficiency, benefits, efficiency, ideal_efficiency, planned_benefits
from clearing.readings import settle_readings, utility_cost
from clearing.sharing import shared_wheeling
from clearing.tables import BUY, SELL, Deviations, Orders, Readings, Trades
from clearing.terms import Terms
from clearing.units import WHOLE_BPS, Floats, sum_by
from oracle.wheeling.rates import wheeling_rates
from peerwatt.files.meters.days import MeterDay
from peerwatt.studies.simulate.days import DayMarket


@dataclass(frozen=True, eq=False)
class DaySettlement:
    trades: Trades
    read: Deviations
    terms: Terms

    @cached_property
    def benefits(self) -> dict[int, int]:
        return benefits(self.trades, self.read, self.terms)

    @property
    def wheeling(self) -> int:
        """On trades and on shared energy."""
        shared = shared_wheeling(self.read.slot, self.read.shared_wh, self.terms)
        return sum(self.trades.wheeling.tolist()) + sum(shared.tolist())

    @property
    def margin(self) -> int:
        """What buyers pay that is neither wheeling nor goes to sellers, as under pay-as-bid."""
        trades = self.trades
        return sum((trades.buyer_pays - trades.seller_receives - trades.wheeling).tolist())


@dataclass(frozen=True, eq=False)
class Ideal:
    """All of each slot's shorter side trades, and the longer side shares that pro rata."""

    needs: Orders
    """Each net that the rules let take part."""
    traded_wh: int
    wheeling: int
    benefit: int
    benefits: Floats
    """Each participant's part, at the reference price. A price only moves benefit between them."""


def settle(orders: Orders, day: MeterDay, market: DayMarket) -> DaySettlement:
    settings, terms = market
    # Most of a year's slots have no seller, and an auction there would only cost time.
    book = orders.take(offered_by_slot(orders, terms.slot_count).min(axis=0)[orders.slot] > 0)
    at_reference = (book.price == terms.references[book.slot]).all()
    prices, pairs = (pair_at_reference if at_reference else pair_day)(book, terms)
    trades = charge_pairs(pairs, wheeling_rates(settings, terms, pairs, None), terms)
    metered = settle_readings(day.readings, DayResult(prices, trades), terms)
    return DaySettlement(trades, metered.deviations, terms)


def ideal(day: MeterDay, market: DayMarket) -> Ideal:
    settings, terms = market
    needs = _needs(day, terms)
    offered = offered_by_slot(needs, terms.slot_count)
    traded, slot = offered.min(axis=0), needs.slot
    rates = np.array(settings.fixed_wheeling(day.slots), dtype=np.int64)
    # Python's integers, as a whole slot's energy times a price can outgrow an int64.
    energy = traded.astype(object)
    wheeling = int(energy @ rates.astype(object))
    saved = int(energy @ (terms.retail_rates - terms.feed_in_rates).astype(object))

    buyers_part = rates * terms.buyer_share_bps / WHOLE_BPS
    gain = np.where(
        needs.side == BUY,
        (terms.retail_rates - terms.references - buyers_part)[slot],
        (terms.references - terms.feed_in_rates - (rates - buyers_part))[slot],
    )
    filled = needs.wh * (traded[slot] / offered[needs.side, slot])
    each = np.bincount(needs.participant, filled * gain, len(day.present)).astype(np.float64)
    return Ideal(needs, int(traded.sum()), wheeling, saved - wheeling, each)


def utility_bills(readings: Readings, terms: Terms) -> dict[int, int]:
    """What each one's nets cost with the utility alone."""
    net = readings.import_wh - readings.export_wh
    return sum_by(readings.participant, utility_cost(net, readings.slot, terms))


def _needs(day: MeterDay, terms: Terms) -> Orders:
    takes_part = terms.open_slots
    if not terms.rules.shares:  # sharing goes on outside the trading window
        takes_part[: terms.window_start] = takes_part[terms.window_end :] = False
    net = day.net_wh * takes_part
    who, slot = np.nonzero(net)
    wh = net[who, slot]
    return Orders(who, slot, np.where(wh > 0, BUY, SELL), np.abs(wh), terms.references[slot])


@dataclass(frozen=True)
class Score:
    to_buy_wh: int
    to_sell_wh: int
    traded_wh: int
    shared_wh: int
    wheeling: int
    benefit: int
    planned_benefit: int
    efficiency: Efficiency


def market_score(orders: Orders, settled: DaySettlement) -> Score:
    trades = settled.trades
    return Score(
        *orders.wh_by_side(),
        traded_wh=int(trades.wh.sum()),
        shared_wh=int(settled.read.shared_wh.clip(0).sum()),
        wheeling=settled.wheeling,
        benefit=sum(settled.benefits.values()),
        planned_benefit=sum(planned_benefits(trades, settled.terms).values()),
        efficiency=efficiency(orders, trades),
    )


def ideal_score(ideal: Ideal) -> Score:
    return Score(
        *ideal.needs.wh_by_side(),
        traded_wh=ideal.traded_wh,
        shared_wh=0,
        wheeling=ideal.wheeling,
        benefit=ideal.benefit,
        planned_benefit=ideal.benefit,
        efficiency=ideal_efficiency(ideal.needs),
    )


def overall_score(days: Sequence[Score]) -> Score:
    """Totals, and each efficiency's mean over the days on which there was something to fill."""
    amounts = (key for key in vars(days[0]) if key != "efficiency")
    return Score(
        **{key: sum(getattr(day, key) for day in days) for key in amounts},
        efficiency=Efficiency(
            bought=_mean(it.efficiency.bought for it in days if it.to_buy_wh),
            sold=_mean(it.efficiency.sold for it in days if it.to_sell_wh),
            cleared=_mean(it.efficiency.cleared for it in days if it.to_buy_wh or it.to_sell_wh),
        ),
    )


def _mean(shares: Iterable[float]) -> float:
    return fmean(list(shares) or [0.0])
