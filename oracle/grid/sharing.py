"""Shares the room under linear limits among one slot's orders, in proportion.

Each limit has a level: the fraction that it leaves to every order that worsens it. An order gets
the lowest level among the limits that it worsens, and each level is as high as its limit allows.
"""

import numpy as np

from clearing.units import Bools, Ints
from oracle.grid.bounds import NOISE
from oracle.grid.flows import Floats

_MOST_SWEEPS = 30
_MOST_LIMITS = 200


def share_room(wh: Ints, slopes: Floats, direct: Bools, room: Floats) -> tuple[Ints, Ints]:
    """Amounts up to `wh` with `slopes @ amounts <= room`, and the row that holds each, or -1."""
    rows: list[int] = []
    allowed = np.empty((0, len(wh)), dtype=np.int64)
    amounts = wh
    while len(rows) < _MOST_LIMITS:
        # Not `@`: BLAS adds in an order that depends on the processor.
        excess = np.einsum("ij,j->i", slopes, amounts.astype(np.float64)) - room
        excess[rows] = 0
        if not len(excess) or excess.max() <= NOISE / 2:
            break
        # Rounded, so that the first of several equal limits is named on every machine.
        rows.append(int(excess.round(5).argmax()))
        allowed = np.vstack([allowed, wh])
        _settle_levels(allowed, wh, slopes[rows], direct[rows], room[rows])
        amounts = allowed.min(axis=0)
    if not rows:
        return wh, np.full(len(wh), -1)
    return amounts, np.where(amounts < wh, np.array(rows)[allowed.argmin(axis=0)], -1)


def _settle_levels(allowed: Ints, wh: Ints, slopes: Floats, direct: Bools, room: Floats) -> None:
    """Set each limit's row of `allowed` in turn, given the others, until none moves."""
    for _ in range(_MOST_SWEEPS):
        before = allowed.min(axis=0)
        for row in reversed(range(len(allowed))):
            allowed[row] = wh
            allowed[row] = _under_one_limit(
                wh, allowed.min(axis=0), slopes[row], direct[row], room[row]
            )
        if len(allowed) == 1 or np.array_equal(before, allowed.min(axis=0)):
            return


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
