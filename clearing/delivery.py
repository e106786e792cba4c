"""A day as the meters saw it: what each one gained, and what missing readings leave open."""

from collections.abc import Iterable
from dataclasses import dataclass, fields, replace
from typing import Protocol

import numpy as np

from clearing.day import DayResult
from clearing.metering import correct_readings, settle_readings
from clearing.outcomes import Outcome, benefits, outcomes, reading_gains
from clearing.tables import Deviations, Orders, Readings, Trades
from clearing.terms import Terms
from clearing.units import Bools, Ints, sum_by


class Settled(Protocol):
    """Readings, first or corrected, with the net at which each was settled."""

    @property
    def import_wh(self) -> Ints: ...
    @property
    def export_wh(self) -> Ints: ...
    @property
    def net_wh(self) -> Ints: ...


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


def unread_trades(trades: Trades, read: Readings) -> dict[int, list[int]]:
    """For each trader, the slots in which it traded and has no reading."""
    return _unread(np.concatenate([trades.buyer, trades.seller]), np.tile(trades.slot, 2), read)


def missing_readings(members: Ints, read: Readings, terms: Terms) -> dict[int, list[int]]:
    """For each of `members`, the slots for which it has no reading."""
    slots = np.arange(terms.slot_count)
    return _unread(np.repeat(members, len(slots)), np.tile(slots, len(members)), read)


def excess_wh(read: Settled) -> Ints:
    """The part of each net that lies beyond the connection limit, and is left to the utility."""
    return read.import_wh - read.export_wh - read.net_wh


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
    keys = corrected.slot << 32 | corrected.participant
    _, from_end = np.unique(keys[::-1], return_index=True)
    latest = corrected.take(len(keys) - 1 - from_end)
    late = read.take(np.isin(read.slot, latest.slot))
    right = correct_readings(late, latest, result.trades, terms, limits_wh).deviations
    timely = settle_readings(right, result, terms, limits_wh, may_sell).deviations
    who = np.concatenate([timely.participant, late.participant])
    wh = sum_by(who, np.concatenate([abs(timely.shared_wh), -abs(late.shared_wh)]))
    money = sum_by(who, np.concatenate([reading_gains(timely, terms), -reading_gains(late, terms)]))
    return {each: LostSharing(wh[each], money[each]) for each in wh if wh[each] or money[each]}


def _unread(participant: Ints, slot: Ints, read: Readings) -> dict[int, list[int]]:
    found: dict[int, list[int]] = {}
    for key in np.setdiff1d(participant << 8 | slot, read.participant << 8 | read.slot).tolist():
        found.setdefault(key >> 8, []).append(key & 0xFF)
    return found
