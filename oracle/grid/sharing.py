"""Shares the room under linear limits among one slot's orders, in proportion.

Each limit has a level: the fraction that it leaves to every order that worsens it. An order gets
the lowest level among the limits that it worsens, and each level is as high as its limit allows.
"""

from typing import NamedTuple

import numpy as np

from clearing.units import Bools, Floats, Ints
from oracle.grid.bounds import NOISE

_MOST_SWEEPS = 60
_SPEED_UP = 1.25
_MOST_LIMITS = 200


class LinearLimits(NamedTuple):
    """`slopes @ amounts <= room`: a row for each limit, and a column for each order."""

    slopes: Floats
    direct: Bools
    room: Floats


def share_room(wh: Ints, limits: LinearLimits, ceiling: Ints) -> tuple[Ints, Ints]:
    """Amounts up to `ceiling` that keep to `limits`, and the row that holds each, or -1."""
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
