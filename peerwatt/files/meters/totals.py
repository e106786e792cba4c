"""Telling a register's running total from energy per interval, and converting it.

Energy per interval falls about as often as it rises. A column that only climbs, from far above zero
or from zero each day, is a register's running total, and its differences are used. Where the
numbers could be either, the reader stops and asks which they are. A ramp of up to 8 hours is energy
per interval if the same meter's other energy is. A lone column that starts at zero and rises only
in the file's last 3 hours is taken for energy per interval too.

- A total was read at its row's time. In a row that has an end, or that starts a day above zero, it
  was read at the interval's end.
- After a reset or a new meter, the new value counts. A roll-over is counted in full.
- A jump to another level is a gap. So is over an hour between readings, unless the total stood
  still. A 0 between two totals is a missing reading.
- Up to three wrong values, after which the total carries on, are no reset. A total that stands
  still for two hours and then catches up was frozen. Either's energy is spread, as an estimate.
- No reading bears out the first value or the last. Where one lies 4 times further from its
  neighbour than the total otherwise moves, it is an estimate above 4 kW, and is not used above
  15 kW, which is more than a car's charger draws. A last 0 is a missing reading.
"""

from typing import Literal

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from clearing.units import Bools, Ints
from oracle.settings.values import MINUTES_PER_DAY
from peerwatt.files.meters.series import INTERVALS, MILLIONTHS
from peerwatt.files.meters.values import LARGE_KW

Verdict = Literal["interval", "total", "unclear", "constant", "step", "ramp"]
"""A step up from zero, and a morning's ramp, are unclear unless the meter's other columns tell."""

_FEWEST_RISES = 5
_MOST_STRAYS = 3
_SHORTEST_FREEZE = 120
_HIGH_LEVEL = 20
"""A register that has run for a while stands at least this many steps above zero."""
_LARGE_WATTS = 20_000
_SMALLEST_DIAL = 900_000 * 10**MILLIONTHS
"""In millionths of a Wh: near the end of three digits of kWh, and above any day's total."""
_LEAP = 4
ODD_LEAP_KW, WRONG_LEAP_KW = 4, 15
_LONGEST_STANDSTILL = 31 * MINUTES_PER_DAY


def judge(minutes: Ints, values: Ints, watts_per_value: float) -> Verdict:
    """Energy per interval falls about as often as it rises. A total falls only when it is reset.

    `watts_per_value` is the power that a value of 1 would be, were it energy per interval.
    """
    values = values[~dropouts(values)]
    steps = np.diff(values)
    rises, falls = np.count_nonzero(steps > 0), np.flatnonzero(steps < 0)
    if not steps.any():
        return "constant"
    if not rises or 2 * len(falls) > rises:
        # A net register runs both ways, but stands far above its steps.
        level = abs(np.median(values))
        is_far = level >= 10 * _HIGH_LEVEL * np.median(np.abs(steps[steps != 0]))
        return "unclear" if is_far and level * watts_per_value >= _LARGE_WATTS else "interval"
    step, level = np.median(steps[steps > 0]), np.median(values)
    is_large = level * watts_per_value >= _LARGE_WATTS
    hours = (minutes[-1] - minutes[0]) / 60
    if level >= _HIGH_LEVEL * step and (is_large or rises >= 4 * _FEWEST_RISES):
        breaks = bool((steps[falls] < -10 * step).all()) or rises >= 30 * len(falls)
        if breaks and rises > 2:
            return "total"
        if breaks or rises >= _FEWEST_RISES * len(falls):
            return "unclear"
    if not len(falls):
        if rises >= 24 and hours > 36:
            return "total"
        is_high = level >= _HIGH_LEVEL * step and level * watts_per_value >= _LARGE_WATTS / 5
        slow = rises > 1 and (is_high or (level >= _HIGH_LEVEL / 4 * step and is_large))
        # A dull day's export rises a few times, and then stands still.
        still = (minutes[-1] - minutes[values.argmax()]) / 60
        # So does a register that counts only whole kWh.
        coarse = rises > 2 and hours >= 12 and level >= _HIGH_LEVEL / 4 * step
        if slow or coarse or (rises > 1 and still >= 6):
            return "unclear"
        if rises >= _FEWEST_RISES and (hours >= 3 or np.ptp(steps)):
            climb = (minutes[-1] - minutes[np.argmax(steps > 0)]) / 60
            return "ramp" if climb <= 8 and not still and values[0] <= step else "unclear"
        return "step" if not values[0] and still >= 3 else "interval"
    if rises < _FEWEST_RISES * len(falls):
        return "interval"
    resets = values[falls + 1] <= values[falls] / 4
    if resets.all() and len(falls) > 1 and np.diff(minutes[falls]).min() >= 20 * 60:
        return "total"
    return "unclear" if resets.all() or rises >= 2 * _FEWEST_RISES * len(falls) else "interval"


def dropouts(values: Ints) -> Bools:
    """The zeros that a logger writes while it cannot reach a register that then carries on."""
    found = np.zeros(len(values), dtype=bool)
    read = np.flatnonzero(values)
    steps = np.diff(values[read])
    if len(read) == len(values) or len(steps) < 2 or 10 * (steps < 0).sum() > len(steps):
        return found
    carries_on = (steps >= 0) & (_HIGH_LEVEL * steps <= values[read[:-1]])
    for at in np.flatnonzero(carries_on & (np.diff(read) > 1)).tolist():
        found[read[at] + 1 : read[at + 1]] = True
    return found


def strays(values: Ints) -> Bools:
    """The values that lie outside those on either side of them."""
    found = np.zeros(len(values), dtype=bool)
    for width in range(1, min(_MOST_STRAYS, len(values) - 2) + 1):
        window = sliding_window_view(values, width + 2)
        before, inner, after = window[:, 0], window[:, 1:-1], window[:, -1]
        high, low = inner.min(axis=1) > after, inner.max(axis=1) < before
        # A total that is reset each day soon passes a dull day's.
        steady = _HIGH_LEVEL * (after - before) <= before
        is_stray = (high | low) & steady if width > 1 else high | (low & steady)
        for at in np.flatnonzero(is_stray & (before > 0) & (before <= after)).tolist():
            found[at + 1 : at + 1 + width] |= width == 1 or not found[at : at + width + 2].any()
    return found


def freezes(minutes: Ints, values: Ints) -> list[tuple[int, int]]:
    """Where a total last moved, and where it caught up by far more than it ever rises."""
    steps = np.diff(values)
    moves = np.flatnonzero(steps)
    since = np.append(0, moves[:-1] + 1)[: len(moves)]
    after_rest = minutes[moves] - minutes[since] >= _SHORTEST_FREEZE
    ordinary = steps[moves[~after_rest & (steps[moves] > 0)]]
    if len(ordinary) < _FEWEST_RISES:
        return []
    least = max(2 * np.quantile(ordinary, 0.99), 4 * np.median(ordinary))
    caught_up = after_rest & (steps[moves] > least)
    return list(zip(since[caught_up].tolist(), (moves[caught_up] + 1).tolist(), strict=True))


def last_leap(minutes: Ints, values: Ints, signed: bool) -> tuple[int, float]:
    """How many values follow a last step that is out of line, and that step for each hour."""
    steps = np.diff(values)
    rates = (np.abs(steps) if signed else steps.clip(0)) * 60 / np.diff(minutes)
    at = int(np.flatnonzero(steps).max(initial=0))
    if at < _FEWEST_RISES or len(steps) - at > _MOST_STRAYS:
        return 0, 0
    if not (values[-1] or signed or resets_daily(minutes, values)) and steps[at] < 0:
        return len(steps) - at, np.inf
    earlier = rates[:at][rates[:at] > 0]
    # The quantile leaves out a change of meter, and a load that lasts shows in the step before.
    highest = max(np.quantile(earlier, 0.99, method="lower"), rates[at - 1]) if len(earlier) else 0
    frozen = [first for first, last in freezes(minutes, values) if last == at + 1]
    is_caught_up = frozen and steps[at] * 60 <= highest * (minutes[at + 1] - minutes[frozen[0]])
    is_leap = rates[at] > _LEAP * highest and not is_caught_up
    return (len(steps) - at, rates[at]) if is_leap else (0, 0)


def resets_daily(minutes: Ints, values: Ints) -> bool:
    falls = np.flatnonzero(np.diff(values) < 0)
    days = (minutes[-1] - minutes[0]) // MINUTES_PER_DAY
    largest = 2 * np.diff(values).max(initial=0)
    if not len(falls):
        return bool(not days and values[0] <= largest)
    within_a_day = values.max() <= largest * MINUTES_PER_DAY / np.median(np.diff(minutes))
    return bool(len(falls) >= days - 1 and within_a_day and (values[falls + 1] <= largest).all())


def differences(
    minutes: Ints, values: Ints, wh_per_unit: int, signed: bool
) -> tuple[Ints, Bools, Ints]:
    """The energy from each reading to the next, whether it is known, and where the total broke.

    A total that starts again from zero has counted its new value since, and one that rolls over
    has counted up to its last digit too. Where it jumps to another level, or was not read for more
    than an hour, the energy of each slot is unknown.
    """
    steps, moves = np.diff(values), np.abs(np.diff(values))
    rises = moves[moves > 0 if signed else steps > 0]
    largest, usual = np.quantile(rises, [0.99, 0.5], method="lower") if len(rises) else (0, 0)
    kw = moves / 1e9 * wh_per_unit * 60 / np.diff(minutes)
    jumps = (kw > LARGE_KW) & (moves > 10 * _HIGH_LEVEL * usual)
    falls = (steps < 0) & (jumps | (not signed))
    from_zero = falls & (values[1:] <= 2 * largest) & (2 * values[1:] <= values[:-1])
    known = (from_zero & (not signed)) | ~(falls | jumps)
    steps = np.where(falls, values[1:], steps)
    for at in np.flatnonzero(from_zero & known).tolist():
        before = int(values[at])
        rest = 10 ** len(str(before)) - before
        if before * wh_per_unit >= _SMALLEST_DIAL and rest + int(steps[at]) <= 2 * largest:
            steps[at] += rest
            falls[at] = jumps[at] = False
    longest = np.where(steps == 0, _LONGEST_STANDSTILL, max(INTERVALS))
    return steps, known & (np.diff(minutes) <= longest), np.flatnonzero(falls | jumps)
