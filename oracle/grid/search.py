"""One slot's search for its caps: linearise the last flow, share the room, and try that.

The search takes each order's effect on each limit from slopes, shares the room, solves the AC flow
again, and repeats until nothing moves. If it does not settle, it stops at safe amounts that are no
deeper than needed. As a last resort it cuts one whole side of the slot, or both, by trial. The
rules are in docs/grid.md#caps.
"""

from typing import NamedTuple

import numpy as np

from clearing.units import Bools, Floats, Ints
from oracle.grid.bounds import NOISE
from oracle.grid.day import KW_PER_WH
from oracle.grid.flows import Flows
from oracle.grid.sensitivity import Sensitivity
from oracle.grid.sharing import LinearLimits, share_room

NO_SOLUTION = -1
"""In place of a quantity as the cause of a cap."""

# Slopes taken this far past a limit (100 points of loading, or 0.1 pu) say little about it.
_TOO_FAR = 100.0
_RETREAT_FROM_COLLAPSE = 0.1
# Steps can alternate, by rounding to whole Wh if by nothing else. Late ones may only cut.
_FREE_STEPS = 12


class _Seen(NamedTuple):
    """A limit as it last looked with power flowing one way through its branch."""

    slopes: Floats
    direct: Bools
    room: float


class SlotSearch:
    """`amounts` is what to try next, and `cause` the quantity that last held each order back."""

    def __init__(self, wh: Ints, draws: Ints, probes: Ints, sensitivity: Sensitivity) -> None:
        self._wh, self._draws, self._probes, self._sensitivity = wh, draws, probes, sensitivity
        self.amounts, self.cause = wh, np.full(len(wh), NO_SOLUTION)
        self._last_near = np.zeros_like(wh)
        self._binding: dict[tuple[int, bool], _Seen] = {}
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
            self._binding[keys[row]] = _Seen(*(part[row].copy() for part in limits))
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
        return [*keys, *turned], LinearLimits(
            np.vstack([slopes, *(seen.slopes for seen in turned.values())]),
            np.vstack([direct, *(seen.direct for seen in turned.values())]),
            np.append(room, [seen.room for seen in turned.values()]),
        )
