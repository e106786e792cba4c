"""How each kind of market did, on a day and over many."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from statistics import fmean

from clearing.outcomes import Efficiency, efficiency, ideal_efficiency, planned_benefits
from clearing.tables import BUY, SELL, Orders
from peerwatt.studies.simulate.settling import Ideal, Settled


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


def market_score(orders: Orders, settled: Settled) -> Score:
    trades = settled.trades
    return Score(
        *_offered(orders),
        traded_wh=int(trades.wh.sum()),
        shared_wh=int(settled.read.shared_wh.clip(0).sum()),
        wheeling=settled.wheeling,
        benefit=sum(settled.benefits.values()),
        planned_benefit=sum(planned_benefits(trades, settled.terms).values()),
        efficiency=efficiency(orders, trades),
    )


def ideal_score(ideal: Ideal) -> Score:
    return Score(
        *_offered(ideal.needs),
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


def _offered(orders: Orders) -> tuple[int, int]:
    return int(orders.wh[orders.side == BUY].sum()), int(orders.wh[orders.side == SELL].sum())


def _mean(shares: Iterable[float]) -> float:
    return fmean(list(shares) or [0.0])
