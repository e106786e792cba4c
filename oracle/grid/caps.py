"""The search for a day's caps: linearise the last flow, share the room, and try that.

The search takes each order's effect on each limit from slopes, shares the room, solves the AC flow
again, and repeats until nothing moves. If it does not settle, it stops at safe amounts that are no
deeper than needed. As a last resort it cuts one whole side of the slot, or both, by trial. The
rules are in docs/grid.md#caps.

An order bears directly on a branch that carries at least 5% of its power, and on a bus whose
voltage it moves at least 5% as much as the slot's best-placed order would. Caps aim 0.002 points of
loading, or 0.000002 pu, inside a limit, so that it also holds under another solver. A limit that is
already broken is held strictly: even a buyer upstream of an overloaded line raises its current a
little, and can be cut.
"""

from typing import NamedTuple

import numpy as np

from clearing.progress import Report
from clearing.units import Bools, Floats, Ints
from oracle.grid.bounds import NOISE, Bounds, Sensitivity
from oracle.grid.day import KW_PER_WH, DayLoads
from oracle.grid.flows import Flows

_MOST_SWEEPS = 60
_SPEED_UP = 1.25
_MOST_LIMITS = 200

NO_SOLUTION = -1
"""In place of a quantity as the cause of a cap."""

# Slopes taken this far past a limit (100 points of loading, or 0.1 pu) say little about it.
_TOO_FAR = 100.0
_RETREAT_FROM_COLLAPSE = 0.1
# Steps can alternate, by rounding to whole Wh if by nothing else. Late ones may only cut.
_FREE_STEPS = 12

_MOST_STEPS = 60
# Enough halvings to find 1 Wh in the largest order.
_HALVINGS = 25
_GIVE_BACK = 20


class LinearLimits(NamedTuple):
    """`slopes @ amounts <= room`: a row for each limit, and a column for each order."""

    slopes: Floats
    direct: Bools
    room: Floats


def share_room(wh: Ints, limits: LinearLimits, ceiling: Ints) -> tuple[Ints, Ints]:
    """Amounts up to `ceiling` that keep to `limits`, and the row that holds each, or -1.

    Each limit has a level: the fraction that it leaves to every order that worsens it. An order
    gets the lowest level among the limits that it worsens, and each level is as high as its limit
    allows.
    """
    rows = [-1]
    allowed, amounts = ceiling[np.newaxis], ceiling
    while len(rows) <= _MOST_LIMITS:
        # Not `@`: BLAS adds in an order that depends on the processor.
        excess = np.einsum("ij,j->i", limits.slopes, amounts.astype(np.float64)) - limits.room
        excess[rows[1:]] = 0
        if not len(excess) or excess.max() <= NOISE / 2:
            break
        # Rounded, so that the first of several equal limits is named on every machine.
        rows.append(int(excess.round(5).argmax()))
        allowed = np.vstack([allowed, wh])
        _settle_levels(allowed, wh, LinearLimits._make(part[rows] for part in limits))
        amounts = allowed.min(axis=0)
    return amounts, np.array(rows)[allowed.argmin(axis=0)]


def _settle_levels(allowed: Ints, wh: Ints, limits: LinearLimits) -> None:
    """Set each row of `allowed` but the first in turn, given the others, until none moves."""

    def level(row: int, held: Ints) -> Ints:
        return _under_one_limit(wh, held, *(part[row] for part in limits))

    rows = range(len(allowed) - 1, 0, -1)
    exact, pace, heading = allowed.astype(np.float64), np.ones(len(allowed)), np.zeros(len(allowed))
    for _ in range(_MOST_SWEEPS):
        largest_move = 0.0
        for row in rows:
            allowed[row] = wh
            gap = level(row, allowed.min(axis=0)) - exact[row]
            # Two levels can chase each other, so one that turns round slows down.
            turned, heading[row] = gap.sum() * heading[row] < 0, gap.sum()
            pace[row] = pace[row] / 2 if turned else min(1.0, pace[row] * _SPEED_UP)
            exact[row] += pace[row] * gap
            allowed[row] = np.rint(exact[row])
            largest_move = max(largest_move, abs(gap).max())
        if len(rows) == 1 or largest_move <= 1:
            break
    # Whatever is left over is settled on the safe side.
    for _ in range(_MOST_SWEEPS if len(rows) > 1 else 0):
        before = allowed.copy()
        for row in rows:
            allowed[row] = np.minimum(allowed[row], level(row, allowed.min(axis=0)))
        if np.array_equal(before, allowed):
            break


def _under_one_limit(wh: Ints, held: Ints, slopes: Floats, direct: Bools, room: float) -> Ints:
    """What one limit allows each order, where other limits already hold them to `held`.

    Orders that bear on it only faintly are cut once those that bear on it directly are gone.
    """
    allowed = wh.copy()
    excess = (slopes * held).sum() - room
    for group in (direct, ~direct):
        worsening = np.flatnonzero(group & (slopes > 0) & (wh > 0))
        if excess > NOISE / 2 and len(worsening):
            weights = slopes[worsening] * wh[worsening]
            fractions = held[worsening] / wh[worsening]
            effect = (weights * fractions).sum()
            allowed[worsening] = np.floor(
                _level(weights, fractions, effect - excess) * wh[worsening]
            )
            excess -= effect
    return allowed


def _level(weights: Floats, fractions: Floats, room: float) -> float:
    """The level at which the sum of weight × min(level, fraction) reaches `room`."""
    order = np.argsort(fractions, kind="stable")
    weights, fractions = weights[order], fractions[order]
    effects = np.cumsum(weights * fractions) + fractions * (weights.sum() - np.cumsum(weights))
    return float(np.interp(room, np.append(0, effects), np.append(0, fractions)))


class SlotSearch:
    """`amounts` is what to try next, and `cause` the quantity that last held each order back."""

    def __init__(self, wh: Ints, draws: Ints, probes: Ints, sensitivity: Sensitivity) -> None:
        self._wh, self._draws, self._probes, self._sensitivity = wh, draws, probes, sensitivity
        self.amounts, self.cause = wh, np.full(len(wh), NO_SOLUTION)
        self._last_near = np.zeros_like(wh)
        self._binding: dict[tuple[int, bool], LinearLimits] = {}
        """Each limit's row as it last looked with power flowing one way through its branch."""
        self._steps, self._retreating = 0, False

    def settled_by(self, flows: Flows, case: int, excess: Floats) -> bool:
        """Whether `amounts`, whose flow is `case`, are the answer. If not, moves them on."""
        worst = excess.max()
        if not worst <= _TOO_FAR:
            part = _RETREAT_FROM_COLLAPSE if np.isnan(worst) else _TOO_FAR / (_TOO_FAR + worst)
            self.amounts = self._last_near + (part * (self.amounts - self._last_near)).astype(int)
            self._retreating = True
            return False
        # A retreat cuts every order alike, so it is never taken as the answer.
        self._steps += not self._retreating
        late = self._steps > _FREE_STEPS and not self._retreating
        self._last_near, self._retreating = self.amounts, False
        if late and worst <= NOISE:
            return True

        keys, limits = self._linearised(flows, case, excess)
        self.amounts, held_by = share_room(self._wh, limits, self.amounts if late else self._wh)
        for row in np.unique(held_by[held_by >= 0]).tolist():
            self._binding[keys[row]] = LinearLimits._make(part[[row]] for part in limits)
            self.cause[held_by == row] = keys[row][0]
        return bool(worst <= NOISE) and np.array_equal(self.amounts, self._last_near)

    def _linearised(
        self, flows: Flows, case: int, excess: Floats
    ) -> tuple[list[tuple[int, bool]], LinearLimits]:
        """The limits that are broken now, or that have held an order back before."""
        watched = np.array([quantity for quantity, _ in self._binding], dtype=np.int64)
        quantities = np.union1d(watched, np.flatnonzero(excess > NOISE))
        slopes, direct = self._sensitivity.slopes(flows, case, quantities, self._probes)
        slopes *= KW_PER_WH * self._draws
        room = (slopes * self.amounts).sum(axis=1) - excess[quantities]
        forward = flows.flow_kw[case] > 0
        keys = [(at, at >= len(forward) or bool(forward[at])) for at in quantities.tolist()]

        # Once a branch's flow turns round, its slopes no longer guard against the first direction.
        turned = {key: seen for key, seen in self._binding.items() if key not in keys}
        parts = zip((slopes, direct, room), *turned.values(), strict=True)
        return [*keys, *turned], LinearLimits._make(map(np.concatenate, parts))


class DaySearch:
    """Steps all the slots that need caps together, with one batch of power flows for each step.

    `allowed` and `cause` are aligned with the orders. `run` leaves every slot safe.
    """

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
