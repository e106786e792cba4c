"""Finds the caps for a day, stepping all slots that need them together, one batch per step."""

import numpy as np

from clearing.progress import Report
from clearing.units import Bools, Floats, Ints
from oracle.grid.bounds import NOISE, Bounds
from oracle.grid.day import DayLoads
from oracle.grid.flows import Flows
from oracle.grid.search import NO_SOLUTION, SlotSearch
from oracle.grid.sensitivity import Sensitivity

_MOST_STEPS = 60
# Enough halvings to find 1 Wh in the largest order.
_HALVINGS = 25
_GIVE_BACK = 20


class Capping:
    """`allowed` and `cause` are aligned with the orders. `run` leaves every slot safe."""

    def __init__(self, day: DayLoads, bounds: Bounds, without_orders: Floats) -> None:
        self._day, self._bounds = day, bounds
        self._aims = bounds.aims(without_orders)
        self._wh, self._slot = day.orders.wh, day.orders.slot
        self.allowed = self._wh.copy()
        self.cause = np.full(len(self._wh), NO_SOLUTION)
        self.by_trial: set[int] = set()

    def run(self, as_ordered: Flows, report: Report) -> None:
        every_slot = np.arange(self._day.slot_count)
        solvable = ~np.isnan(self._aims[:, 0])
        self.allowed[~solvable[self._slot]] = 0
        slots = every_slot[solvable & ~self._safe(as_ordered, every_slot)]
        if len(slots):
            unsettled = self._search(slots, as_ordered.take(slots), report)
            self._fall_back(unsettled)
            self._go_furthest(unsettled, self.allowed.copy(), self._wh)
            self._give_back(slots)

    def _excess(self, flows: Flows, slots: Ints) -> Floats:
        return self._bounds.quantities(flows) - self._aims[slots]

    def _safe(self, flows: Flows, slots: Ints) -> Bools:
        """False for a case with no solution, since no comparison with NaN holds."""
        return np.asarray((self._excess(flows, slots) <= NOISE).all(axis=1))

    def _search(self, slots: Ints, flows: Flows, report: Report) -> Ints:
        """Step each slot's search until it settles. Returns the slots that did not."""
        total, day = len(slots), self._day
        columns = np.unique(day.column[np.isin(self._slot, slots)])
        sensitivity, probes = (
            Sensitivity(day.circuit, columns),
            np.searchsorted(columns, day.column),
        )
        # By participant, so that sums do not depend on the order of arrival.
        by_owner = np.argsort(day.orders.participant, kind="stable")
        rows_of = {slot: by_owner[self._slot[by_owner] == slot] for slot in slots.tolist()}
        searches = {
            slot: SlotSearch(self._wh[rows], day.draws[rows], probes[rows], sensitivity)
            for slot, rows in rows_of.items()
        }
        for _ in range(_MOST_STEPS):
            report("Finding caps", total - len(slots), total)
            excess, settled = self._excess(flows, slots), np.zeros(len(slots), dtype=bool)
            for case, slot in enumerate(slots.tolist()):
                search, rows = searches[slot], rows_of[slot]
                settled[case] = search.settled_by(flows, case, excess[case])
                self.allowed[rows], self.cause[rows] = search.amounts, search.cause
            slots = slots[~settled]
            if not len(slots):
                break
            flows = day.solve(self.allowed, slots)
        return slots

    def _fall_back(self, slots: Ints) -> None:
        """Where the slopes misled, cut by trial: one side if that is enough, or else both."""
        if len(slots):
            slots = slots[~self._safe(self._day.solve(self.allowed, slots), slots)]
        uncut = self.allowed == self._wh
        for kept in (uncut, self._day.draws > 0, self._day.draws < 0, np.zeros_like(uncut)):
            if len(slots):
                start = self.allowed * kept
                works = self._safe(self._day.solve(start, slots), slots)
                self._go_furthest(slots[works], start, self.allowed.copy())
                slots = slots[~works]

    def _give_back(self, slots: Ints) -> None:
        """Return more to any slot that stays safe when a twentieth of its cuts is returned."""
        more = self.allowed - (self.allowed - self._wh) // _GIVE_BACK
        spare = self._safe(self._day.solve(more, slots), slots)
        self._go_furthest(slots[spare], more, self._wh)

    def _go_furthest(self, slots: Ints, safe: Ints, unsafe: Ints) -> None:
        """Allow `slots` the last safe amounts on the straight way from `safe` to `unsafe`."""
        if not len(slots):
            return
        self.by_trial.update(slots.tolist())
        low, high = np.zeros(self._day.slot_count), np.ones(self._day.slot_count)

        def part_way(fractions: Floats) -> Ints:
            return safe + (fractions[self._slot] * (unsafe - safe)).astype(np.int64)

        for _ in range(_HALVINGS):
            middle = (low + high) / 2
            holds = self._safe(self._day.solve(part_way(middle), slots), slots)
            low[slots[holds]], high[slots[~holds]] = middle[slots[holds]], middle[slots[~holds]]
        beyond = self._day.solve(part_way(high), slots)
        blocker = np.full(self._day.slot_count, NO_SOLUTION)
        worst = self._excess(beyond, slots).round(5).argmax(axis=1)
        blocker[slots] = np.where(beyond.solved, worst, NO_SOLUTION)
        rows = np.isin(self._slot, slots)
        unexplained = rows & ((self.cause == NO_SOLUTION) | (self.allowed == self._wh))
        self.cause[unexplained] = blocker[self._slot[unexplained]]
        self.allowed[rows] = part_way(low)[rows]
