"""How well a day went, as planned and as metered: efficiency, and each participant's benefit."""

from collections.abc import Iterable
from dataclasses import dataclass, fields, replace

import numpy as np

from clearing.day import DayResult, offered_by_slot
from clearing.readings import correct_readings, correction_charge, settle_readings
from clearing.tables import BUY, SELL, Deviations, Orders, Readings, Trades
from clearing.terms import Terms
from clearing.units import Bools, Floats, Ints, sum_by


@dataclass(frozen=True)
class Efficiency:
    """Shares of what was offered. Each is 0 where nothing was."""

    bought: float
    sold: float
    cleared: float
    """The mean over participants of filled ÷ offered."""


@dataclass(frozen=True)
class Outcome:
    """One participant's day, before any connection fee."""

    bought_wh: int
    sold_wh: int
    paid: int
    received: int
    unfilled_buy_wh: int
    unfilled_sell_wh: int
    retail_cost: int
    """What the unfilled buys cost at the utility."""
    feed_in_income: int
    """What the unfilled sells earn at the utility."""
    benefit: int
    """The planned gain over the utility alone, which assumes delivery. See `benefits`."""


@dataclass(frozen=True)
class MeteredOutcome(Outcome):
    """Here `benefit` follows the meters. Without readings it equals `planned_benefit`."""

    planned_benefit: int
    shared_in_wh: int
    shared_out_wh: int


NOTHING = MeteredOutcome(*[0] * len(fields(MeteredOutcome)))
"""The outcome of one who neither ordered nor shared."""


@dataclass(frozen=True)
class LostSharing:
    """What one member missed because right readings came late. Negative where it gained."""

    wh: int = 0
    money: int = 0


def efficiency(orders: Orders, trades: Trades) -> Efficiency:
    traders = np.concatenate([trades.buyer, trades.seller])
    filled = np.bincount(traders, np.tile(trades.wh, 2), int(orders.participant.max(initial=0)) + 1)
    return _efficiency(orders, int(trades.wh.sum()), filled.astype(np.float64))


def ideal_efficiency(orders: Orders) -> Efficiency:
    """The market that trades all of the shorter side, shared pro rata on the longer."""
    offered = offered_by_slot(orders, int(orders.slot.max(initial=0)) + 1)
    traded = offered.min(axis=0)
    share = traded[orders.slot] / np.maximum(offered[orders.side, orders.slot], 1)
    filled = np.bincount(orders.participant, orders.wh * share)
    return _efficiency(orders, int(traded.sum()), filled.astype(np.float64))


def outcomes(orders: Orders, trades: Trades, terms: Terms) -> dict[int, Outcome]:
    """The outcome of each participant who has an order."""

    def unfilled(side: int, traders: Ints, rates: Ints) -> dict[int, int]:
        """What each ordered on one side less what it traded, valued at each slot's rate."""
        own = orders.take(orders.side == side)
        values = own.wh * rates[own.slot], -trades.wh * rates[trades.slot]
        return sum_by(np.concatenate([own.participant, traders]), np.concatenate(values))

    in_wh = np.ones(terms.slot_count, dtype=np.int64)
    totals = {
        "bought_wh": sum_by(trades.buyer, trades.wh),
        "sold_wh": sum_by(trades.seller, trades.wh),
        "paid": sum_by(trades.buyer, trades.buyer_pays),
        "received": sum_by(trades.seller, trades.seller_receives),
        "unfilled_buy_wh": unfilled(BUY, trades.buyer, in_wh),
        "unfilled_sell_wh": unfilled(SELL, trades.seller, in_wh),
        "retail_cost": unfilled(BUY, trades.buyer, terms.retail_rates),
        "feed_in_income": unfilled(SELL, trades.seller, terms.feed_in_rates),
        "benefit": planned_benefits(trades, terms),
    }
    return {
        who: Outcome(**{name: total.get(who, 0) for name, total in totals.items()})
        for who in np.flatnonzero(np.bincount(orders.participant)).tolist()
    }


def planned_benefits(trades: Trades, terms: Terms) -> dict[int, int]:
    """Each trader's gain over the utility alone, were every trade delivered."""
    return sum_by(*_trade_gains(trades, terms))


def benefits(trades: Trades, read: Deviations, terms: Terms) -> dict[int, int]:
    """What each one's nets would have cost with the utility alone, less all that it did pay.

    A traded slot with no reading counts as delivered. The connection fee is left out.
    """
    traders, gains = _trade_gains(trades, terms)
    return sum_by(
        np.concatenate([traders, read.participant]),
        np.concatenate([gains, reading_gains(read, terms)]),
    )


def reading_gains(read: Deviations, terms: Terms) -> Ints:
    """What each reading adds to its owner's planned benefit, or takes from it."""
    position = read.net_wh - read.deviation_wh
    return correction_charge(position, read.net_wh, read.slot, terms) - read.owed


def _trade_gains(trades: Trades, terms: Terms) -> tuple[Ints, Ints]:
    buying = trades.wh * terms.retail_rates[trades.slot] - trades.buyer_pays
    selling = trades.seller_receives - trades.wh * terms.feed_in_rates[trades.slot]
    return np.concatenate([trades.buyer, trades.seller]), np.concatenate([buying, selling])


def _efficiency(orders: Orders, traded: int, filled: Floats) -> Efficiency:
    to_buy, to_sell = orders.wh_by_side()
    offered = np.bincount(orders.participant, orders.wh)
    active = np.flatnonzero(offered)
    return Efficiency(
        bought=traded / to_buy if to_buy else 0.0,
        sold=traded / to_sell if to_sell else 0.0,
        cleared=float(np.mean(filled[active] / offered[active])) if len(active) else 0.0,
    )


def metered_outcomes(
    orders: Orders, trades: Trades, read: Deviations, terms: Terms, members: Iterable[int] = ()
) -> dict[int, MeteredOutcome]:
    """Of each participant who has an order, has shared, or is among `members`.

    A correction changes no benefit, as it moves a bill just as it would with the utility alone.
    """
    planned, gained = outcomes(orders, trades, terms), benefits(trades, read, terms)
    sharing = read.take(read.shared_wh != 0)
    taken, given = (
        sum_by(sharing.participant, np.maximum(wh, 0))
        for wh in (sharing.shared_wh, -sharing.shared_wh)
    )
    result = {}
    for who in sorted({*planned, *taken, *members}):
        plan = replace(NOTHING, **vars(planned.get(who, NOTHING)))
        result[who] = replace(
            plan,
            benefit=gained.get(who, 0),
            planned_benefit=plan.benefit,
            shared_in_wh=taken.get(who, 0),
            shared_out_wh=given.get(who, 0),
        )
    return result


def lost_sharing(
    read: Deviations,
    corrected: Readings,
    result: DayResult,
    terms: Terms,
    limits_wh: Ints | None = None,
    may_sell: Bools | None = None,
) -> dict[int, LostSharing]:
    """How much more each would have shared and gained, had the corrected readings come in time.

    `read` is everyone's day as it was first settled, and `corrected` each correction in turn.
    Neighbours lose too, and the sum of the money is what the utility kept by being late. What a
    reading that is still missing has cost cannot be known until it is supplied.
    """
    _, from_end = np.unique(corrected.sort_keys[::-1], return_index=True)
    latest = corrected.take(len(corrected) - 1 - from_end)
    late = read.take(np.isin(read.slot, latest.slot))
    right = correct_readings(late, latest, result.trades, terms, limits_wh).deviations
    timely = settle_readings(right, result, terms, limits_wh, may_sell).deviations
    who = np.concatenate([timely.participant, late.participant])
    wh = sum_by(who, np.concatenate([abs(timely.shared_wh), -abs(late.shared_wh)]))
    money = sum_by(who, np.concatenate([reading_gains(timely, terms), -reading_gains(late, terms)]))
    return {each: LostSharing(wh[each], money[each]) for each in wh if wh[each] or money[each]}
