"""Finds the caps for a day, stepping all slots that need them together, one batch per step."""

import numpy as np

from clearing.progress import Report
from clearing.units import Bools, Ints
from oracle.grid.bounds import NOISE, Bounds
from oracle.grid.day import KW_PER_WH, DayLoads
from oracle.grid.flows import Floats, Flows
from oracle.grid.sensitivity import Sensitivity
from oracle.grid.sharing import share_room

NO_SOLUTION = -1
"""In place of a quantity as the cause of a cap."""

_MOST_STEPS = 40
# Rounding to whole Wh can make the last steps alternate, so after this many a near miss will do.
_EXACT_STEPS = 8
_RETREAT = 4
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

    def run(self, as_ordered: Flows, report: Report) -> None:
        every_slot = np.arange(self._day.slot_count)
        solvable = ~np.isnan(self._aims[:, 0])
        self.allowed[~solvable[self._slot]] = 0
        slots = every_slot[solvable & ~self._safe(as_ordered, every_slot)]
        if len(slots):
            self._fall_back(self._search(slots, as_ordered.take(slots), report))
            self._give_back(slots)

    def _excess(self, flows: Flows, slots: Ints) -> Floats:
        return self._bounds.quantities(flows) - self._aims[slots]

    def _safe(self, flows: Flows, slots: Ints) -> Bools:
        """False for a case with no solution, since no comparison with NaN holds."""
        return np.asarray((self._excess(flows, slots) <= NOISE).all(axis=1))

    def _search(self, slots: Ints, flows: Flows, report: Report) -> Ints:
        """Linearise, share the room and solve again until nothing moves. Returns the rest."""
        total = len(slots)
        involved = np.isin(self._slot, slots)
        columns = np.unique(self._day.column[involved])
        sensitivity = Sensitivity(self._day.feeder, columns)
        # By participant, so that sums do not depend on the order of arrival.
        by_owner = np.argsort(self._day.orders.participant, kind="stable")
        rows_of = {slot: by_owner[self._slot[by_owner] == slot] for slot in slots.tolist()}
        watched = {slot: np.empty(0, dtype=np.int64) for slot in rows_of}
        last_solved = np.zeros_like(self._wh)
        for step in range(_MOST_STEPS):
            report("Finding caps", total - len(slots), total)
            excess, solved, unsettled = self._excess(flows, slots), flows.solved, []
            for case, slot in enumerate(slots.tolist()):
                rows = rows_of[slot]
                now = self.allowed[rows]
                if not solved[case]:
                    self.allowed[rows] = last_solved[rows] + (now - last_solved[rows]) // _RETREAT
                    unsettled.append(slot)
                    continue
                last_solved[rows] = now
                broken = np.flatnonzero(excess[case] > NOISE)
                quantities = np.union1d(watched[slot], broken)
                probes = np.searchsorted(columns, self._day.column[rows])
                slopes, direct = sensitivity.slopes(flows, case, quantities, probes)
                slopes *= KW_PER_WH * self._day.draws[rows]
                room = np.einsum("ij,j->i", slopes, now.astype(float)) - excess[case, quantities]
                amounts, held_by = share_room(self._wh[rows], slopes, direct, room)
                causes = np.append(quantities, NO_SOLUTION)[held_by]
                watched[slot] = np.union1d(watched[slot], causes[held_by >= 0])
                self.cause[rows[held_by >= 0]] = causes[held_by >= 0]
                if len(broken) or abs(amounts - now).max() > (step >= _EXACT_STEPS):
                    self.allowed[rows] = amounts
                    unsettled.append(slot)
            slots = np.array(unsettled, dtype=np.int64)
            if not unsettled:
                break
            flows = self._day.solve(self.allowed, slots)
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
