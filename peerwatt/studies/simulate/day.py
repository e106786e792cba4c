"""A simulated day with its scores, and their totals over many days."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, fields
from datetime import date
from statistics import fmean

import numpy as np

from clearing.day import Pairs
from clearing.outcomes import (
    Efficiency,
    Outcome,
    efficiency,
    ideal_efficiency,
    offered_by_slot,
    outcomes,
)
from clearing.tables import BUY, SELL, Orders
from clearing.terms import Terms
from clearing.units import Ints
from oracle.planning import plan_day
from oracle.settings.settings import Settings
from oracle.wheeling.rates import wheeling_rates


@dataclass(frozen=True)
class Score:
    """How one kind of market did, over a day or over many."""

    traded_wh: int
    wheeling: int
    benefit: int
    efficiency: Efficiency


@dataclass(frozen=True)
class SimulatedDay:
    day: date
    to_buy_wh: int
    to_sell_wh: int
    scores: dict[str, Score]
    """`market`, `ideal` and, where some orders are ATO by plan, `without_ato`."""
    outcomes: dict[int, Outcome]


def simulate_day(
    orders: Orders, without_ato: Orders | None, settings: Settings, terms: Terms
) -> SimulatedDay:
    offered = offered_by_slot(orders, terms.slot_count)
    tradable = offered.min(axis=0)

    def play(book: Orders) -> tuple[Score, dict[int, Outcome]]:
        # Most of a year's slots have no seller, and an auction there would only cost time.
        trades = plan_day(settings, terms, book.take(tradable[book.slot] > 0)).result.trades
        each = outcomes(book, trades, terms)
        benefit = sum(outcome.benefit for outcome in each.values())
        wheeling = sum(trades.wheeling.tolist())
        return Score(int(trades.wh.sum()), wheeling, benefit, efficiency(book, trades)), each

    score, each = play(orders)
    scores = {"market": score}
    if without_ato is not None:
        scores["without_ato"] = play(without_ato)[0]
    scores["ideal"] = _ideal(orders, tradable, settings, terms)
    return SimulatedDay(terms.day, int(offered[BUY].sum()), int(offered[SELL].sum()), scores, each)


def overall_score(days: Sequence[SimulatedDay], market: str) -> Score:
    """Totals, and each efficiency's mean over the days on which there was something to fill."""
    scores = [day.scores[market] for day in days]
    return Score(
        traded_wh=sum(score.traded_wh for score in scores),
        wheeling=sum(score.wheeling for score in scores),
        benefit=sum(score.benefit for score in scores),
        efficiency=Efficiency(
            bought=_mean(it.scores[market].efficiency.bought for it in days if it.to_buy_wh),
            sold=_mean(it.scores[market].efficiency.sold for it in days if it.to_sell_wh),
            cleared=_mean(it.scores[market].efficiency.cleared for it in days if it.outcomes),
        ),
    )


def overall_outcomes(days: Sequence[SimulatedDay], participants: int) -> list[Outcome]:
    totals: dict[int, list[tuple[int, ...]]] = defaultdict(list)
    for day in days:
        for who, outcome in day.outcomes.items():
            totals[who].append(tuple(vars(outcome).values()))
    nothing = [0] * len(fields(Outcome))
    return [
        Outcome(*map(sum, zip(nothing, *totals[who], strict=True))) for who in range(participants)
    ]


def _ideal(orders: Orders, tradable: Ints, settings: Settings, terms: Terms) -> Score:
    """All of the shorter side trades. A price only moves benefit between the two sides."""
    nobody = np.zeros_like(tradable)
    pairs = Pairs(np.arange(len(tradable)), nobody, nobody, tradable, nobody, nobody)
    # Python's integers, as a whole slot's energy times a price can outgrow an int64.
    energy = tradable.astype(object)
    wheeling = int(energy @ wheeling_rates(settings, terms, pairs, None).astype(object))
    saved = int(energy @ (terms.retail_rates - terms.feed_in_rates).astype(object))
    return Score(int(tradable.sum()), wheeling, saved - wheeling, ideal_efficiency(orders))


def _mean(shares: Iterable[float]) -> float:
    return fmean(list(shares) or [0.0])
