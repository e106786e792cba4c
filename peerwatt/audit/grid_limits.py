"""What the oracle posted, judged by pandapower's flow: limits hold, and no cut is needless.

- Nothing is past its limit, or past its value with no orders if that is worse.
- Giving back a twentieth of a slot's cuts pushes something to its limit.
- So does giving back the cuts of any group: the buys or sells that kept the same fraction. In the
  day's most deeply cut slot a group is split by bus, into 8 parts at most. A cut that the auditor's
  own check did not make is tried alone.

Groups are not tried in a slot that the background alone breaks, or that was cut by trial. Where
pandapower finds no solution even with no orders, the audit says that it judged nothing.
"""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from clearing.tables import BUY, Orders
from clearing.units import Bools, Floats, Ints
from oracle.grid.background import Background
from oracle.grid.limits import GridLimits
from peerwatt.audit.grid_flow import ReferenceFlow, Solution

TOLERANCE_POINTS = 0.2
"""Points of loading, or thousandths of a unit of voltage, by which two solvers may differ."""
_LEAST_RISE = 1e-7
# Half of the share at which the capping rules call an effect direct.
_FAINT_SHARE = 0.025
_GIVE_BACK = 20
_MOST_PLACES = 8


@dataclass(frozen=True)
class Verdict:
    slot: int
    solved: bool = True
    breach: tuple[str, str, str] | None = None
    """What is past its limit, that limit, and its value."""
    needless: tuple[int, ...] = ()
    """Rows of the orders that were cut for no limit."""


class LimitCheck:
    def __init__(
        self,
        flow: ReferenceFlow,
        orders: Orders,
        allowed_wh: Ints,
        bus_of: Mapping[int, int],
        phase_of: Mapping[int, int],
        limits: GridLimits,
        background: Background | None,
    ) -> None:
        self._flow, self._limits, self._stated = flow, limits, background
        self._orders, self._allowed = orders, allowed_wh
        self._cut = self._orders.wh - self._allowed
        owners = self._orders.participant.tolist()
        self._buses = np.array([bus_of[owner] for owner in owners])
        self._phases = np.array([phase_of.get(owner, 0) for owner in owners])
        self._draws = np.where(self._orders.side == BUY, 1, -1)

    def verdicts(self, doubted: Bools, by_trial: Collection[int]) -> Iterator[Verdict]:
        """For the capped slots and the heaviest.

        Each `doubted` cut must show a limit of its own. In a slot that was cut `by_trial`, the
        others need only be no deeper than needed when taken together.
        """
        cuts = np.bincount(self._orders.slot, self._cut)
        for slot in sorted({*np.flatnonzero(cuts).tolist(), *self._heaviest()}):
            rows = np.flatnonzero((self._orders.slot == slot) & (self._cut > 0))
            singled = [[row] for row in rows[doubted[rows]].tolist()]
            groups = [] if slot in by_trial else self._groups(rows, slot == cuts.argmax())
            yield self._judge(slot, rows, singled, groups)

    def _heaviest(self) -> set[int]:
        """Where most is drawn, and where most is fed in, on any one phase."""
        slots = np.unique(self._orders.slot)
        power = np.array([self._power(slot, self._allowed).real for slot in slots.tolist()])
        drawn, fed = ((sign * power).clip(min=0).sum(axis=1).max(axis=1) for sign in (1, -1))
        return {int(slots[drawn.argmax()]), int(slots[fed.argmax()])}

    def _groups(self, rows: Ints, by_place: bool) -> list[list[int]]:
        """The buys or sells that kept the same fraction, as those held by one limit do."""
        wh, allowed = self._orders.wh, self._allowed
        groups: list[list[int]] = []
        for draws in (1, -1):
            side, level = rows[self._draws[rows] == draws], -1.0
            for row in side[np.argsort((allowed[side] + 1) / wh[side], kind="stable")].tolist():
                if allowed[row] / wh[row] > level:
                    groups.append([])
                    level = (allowed[row] + 1) / wh[row]
                groups[-1].append(row)
        if not by_place:
            return groups
        return [part for group in groups for part in self._by_bus(np.array(group))]

    def _by_bus(self, rows: Ints) -> list[list[int]]:
        buses = np.unique(self._buses[rows])
        places = np.array_split(buses, min(len(buses), _MOST_PLACES))
        return [rows[np.isin(self._buses[rows], place)].tolist() for place in places]

    def _judge(
        self, slot: int, cut: Ints, singled: list[list[int]], groups: list[list[int]]
    ) -> Verdict:
        posted = self._solve(slot, self._allowed)
        bound: Floats = np.zeros(1)
        if posted is None or posted.excess.max() > TOLERANCE_POINTS:
            before = self._solve(slot, 0 * self._allowed)
            if before is None or (posted is None and before.excess.max() > TOLERANCE_POINTS):
                return Verdict(slot, solved=False)
            if posted is None:
                return Verdict(slot, breach=("the power flow", "a solution", "none"))
            # A limit that the background breaks may only get no worse, however faintly.
            bound, groups = before.excess.clip(min=0), []
            if (past := posted.excess - bound).max() > TOLERANCE_POINTS:
                worst = int(past.argmax())
                words = self._flow.words(worst, posted.excess[worst], self._limits)
                return Verdict(slot, breach=words)
        if not len(cut):
            return Verdict(slot)
        return Verdict(slot, needless=self._needless(slot, posted, bound, cut, singled + groups))

    def _needless(
        self, slot: int, posted: Solution, bound: Floats, cut: Ints, groups: list[list[int]]
    ) -> tuple[int, ...]:
        def give_back(rows: Any, parts: int) -> tuple[Bools, Bools]:
            """What one of `parts` of these cuts pushes to its bound, and what it barely touches."""
            more = self._allowed.copy()
            more[rows] += -(-self._cut[rows] // parts)
            after = self._solve(slot, more)
            if after is None:
                return np.ones(1, dtype=bool), np.zeros(1, dtype=bool)
            rises = after.excess > posted.excess + _LEAST_RISE
            share = abs(after.line_wh - posted.line_wh) / (more - self._allowed).sum()
            return rises & (after.excess > bound - TOLERANCE_POINTS), share < _FAINT_SHARE

        binding, faint = give_back(cut, _GIVE_BACK)
        if not binding.any():
            return tuple(cut.tolist())
        # An order is cut for a line that it barely touches only once those on the line are at zero.
        direct_only = binding & ~faint & self._allowed[cut].all()

        def is_held(rows: list[int], parts: int) -> bool:
            binding, faint = give_back(rows, parts)
            return bool((binding & ~(faint & direct_only)).any())

        # A twentieth nearly always shows the limit, and a whole cut can be slow to solve.
        free = [
            rows
            for rows in groups
            if len(rows) < len(cut) and not is_held(rows, _GIVE_BACK) and not is_held(rows, 1)
        ]
        return tuple(sorted({row for rows in free for row in rows}))

    def _power(self, slot: int, wh: Ints) -> Any:
        rows = self._orders.slot == slot
        ordered = self._flow.orders(self._buses[rows], self._phases[rows], (self._draws * wh)[rows])
        return self._flow.background(self._stated, slot) + ordered

    def _solve(self, slot: int, wh: Ints) -> Solution | None:
        return self._flow.solve(self._power(slot, wh), self._limits)
