"""Closed days, for as long as the utility may still correct their readings.

Their trades and readings are kept on disk, and only the day last corrected is in memory.
"""

from collections import Counter
from dataclasses import dataclass, field
from datetime import date

import numpy as np

from clearing.day import DayResult
from clearing.outcomes import lost_sharing
from clearing.readings import correction_charge, positions, settle_readings
from clearing.tables import Readings, Roll, Trades
from clearing.terms import Terms
from clearing.units import Ints, format_kwh, format_money
from ledger.market.events import ReadingsCorrected
from ledger.market.layouts import Changes
from ledger.market.market import UTILITY
from ledger.market.readings import WINDOW, correction_data
from peerwatt.audit.accounts import Accounts
from peerwatt.audit.context import Context
from peerwatt.audit.location import Location
from peerwatt.audit.rulebook import warn_of_unread_trades
from peerwatt.wording import slot_spans


@dataclass
class ClosedDay:
    terms: Terms
    terms_hash: bytes
    prices: dict[int, int | None]
    labels: tuple[str, ...]
    corrections: int = 0
    revisions: Counter[int] = field(default_factory=Counter)

    @property
    def deadline(self) -> int:
        return self.terms.end + WINDOW


@dataclass
class _Standing:
    """A day as it now stands, by participant."""

    day: date
    limits_wh: Ints
    nets_wh: Ints
    """And by slot. Where there is no reading, what was bought less what was sold."""


class Corrections:
    def __init__(self, context: Context, accounts: Accounts) -> None:
        self._context, self._holders = context, accounts.holders
        self._days: dict[date, ClosedDay] = {}
        self._standing: _Standing | None = None

    def keep(self, day: ClosedDay) -> None:
        self._days[day.terms.day] = day

    def correct(self, here: Location, event: ReadingsCorrected) -> None:
        changes, day = event.changes, self._days.get(event.day)
        self._holders[event.participant].debt += sum(changes.owed.tolist())
        if day is None:
            here.fail("terms", "a correction is for a day that is not closed, or is past its time")
            return
        here = here.at(labels=day.labels)
        here.require_time("readings were corrected", latest=day.deadline)
        self._authenticate(here, day, event)
        standing, member = self._standing_of(day), event.participant
        if member >= len(standing.limits_wh) or not standing.limits_wh[member]:
            here.fail("terms", "a correction is for one who is not on the day's roll")
            return
        if (np.diff(changes.slot) < 1).any():
            here.fail("clearing", "a correction's slots are repeated or out of order")
        limit, nets = standing.limits_wh[member], standing.nets_wh[member]
        old, new = nets[changes.slot], np.clip(changes.import_wh - changes.export_wh, -limit, limit)
        charges = correction_charge(old, new, changes.slot, day.terms)
        for what, due, found, show in (
            ("the net in kWh that a correction replaces", old, changes.old_net_wh, format_kwh),
            ("a corrected net in kWh", new, changes.net_wh, format_kwh),
            ("a correction's charge", charges, changes.owed, format_money),
        ):
            here.compare_rows(what, due, found, show, slot=changes.slot)
        nets[changes.slot] = changes.net_wh
        self._context.tables.put(event.day, day.corrections, changes)
        day.corrections += 1

    def conclude(self, here: Location, now: int | None = None) -> None:
        """Sum up and forget each day whose time has passed, or without `now` every day."""
        for day in [each for each in self._days.values() if now is None or now > each.deadline]:
            when = day.terms.day
            self._sum_up(here.at(block=None, day=when, labels=day.labels), day)
            self._context.tables.drop(when)
            del self._days[when]

    def _authenticate(self, here: Location, day: ClosedDay, event: ReadingsCorrected) -> None:
        signed = event.participant, event.revision, event.changes, event.relayer
        data = correction_data(self._context.domain, event.day, day.terms_hash, *signed)
        utility = self._holders[UTILITY].key
        self._context.signatures.require(here, "a correction", utility, data, event.signature)
        revisions = day.revisions
        if event.revision <= revisions[event.participant]:
            values = f"a revision above {revisions[event.participant]}", str(event.revision)
            here.fail("signatures", "an old correction was accepted again", *values)
        revisions[event.participant] = event.revision

    def _standing_of(self, day: ClosedDay) -> _Standing:
        tables, terms = self._context.tables, day.terms
        if self._standing is not None and self._standing.day == terms.day:
            return self._standing
        limits = tables.get(terms.day, Roll).by_participant()[0]
        limits = np.zeros(0, dtype=np.int64) if limits is None else limits
        who, slot = np.indices((len(limits), terms.slot_count))
        nets = positions(who, slot, tables.get(terms.day, Trades), terms)
        read = _standing_readings(tables.get(terms.day, Readings), tables.get(terms.day, Changes))
        limit = limits[read.participant]
        nets[read.participant, read.slot] = np.clip(read.import_wh - read.export_wh, -limit, limit)
        self._standing = _Standing(terms.day, limits, nets)
        return self._standing

    def _sum_up(self, here: Location, day: ClosedDay) -> None:
        tables, terms = self._context.tables, day.terms
        roll, trades = tables.get(terms.day, Roll), tables.get(terms.day, Trades)
        first, changes = tables.get(terms.day, Readings), tables.get(terms.day, Changes)
        read, totals = _standing_readings(first, changes), here.report.totals_of(terms.day)
        warn_of_unread_trades(here, trades, read)
        totals.missing_readings = len(roll) * terms.slot_count - len(read)
        limits, may_sell = roll.by_participant()
        if limits is None:
            return
        excess = np.maximum(abs(read.import_wh - read.export_wh) - limits[read.participant], 0)
        totals.excessive_readings = int(np.count_nonzero(excess))
        totals.excess_wh = int(excess.sum())
        if len(changes):
            result = DayResult(day.prices, trades)
            settled = settle_readings(first, result, terms, limits, may_sell).deviations
            lost = lost_sharing(settled, changes, result, terms, limits, may_sell).values()
            # Each Wh has a giver and a taker.
            totals.lost_sharing_wh = sum(each.wh for each in lost) // 2
            totals.lost_sharing = sum(each.money for each in lost)
            costs = {}
            for slot in np.unique(changes.slot).tolist():
                late = changes.take(changes.slot == slot)
                lost = lost_sharing(settled, late, result, terms, limits, may_sell).values()
                costs[slot] = -sum(each.money for each in lost)
            _warn_of_late_costs(here, {slot: cost for slot, cost in costs.items() if cost > 0})


def _warn_of_late_costs(here: Location, costs: dict[int, int]) -> None:
    """A correction is charged at the utility's rates, so members keep the gain of false energy."""
    if costs and here.day:
        total = here.report.totals_of(here.day).late_cost = sum(costs.values())
        here.warn(
            "funds",
            f"late or corrected readings cost the utility {format_money(total)}, against the same "
            f"readings on time, at {slot_spans([*costs], here.labels)}",
        )


def _standing_readings(first: Readings, changes: Changes) -> Readings:
    """The last of each member's readings of each slot."""
    if not len(changes):
        return first
    in_order = Readings.join([first, Readings(*changes.columns()[:4])])
    latest_first = in_order.take(slice(None, None, -1))
    _, rows = np.unique(latest_first.participant << 8 | latest_first.slot, return_index=True)
    return latest_first.take(rows)
