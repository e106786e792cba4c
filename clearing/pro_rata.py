"""Sharing a volume in whole Wh: each gets its running share, less what those before it got."""

import numpy as np

from clearing.units import Ints


def running_shares(running: Ints, volume: Ints | int, total: Ints | int) -> Ints:
    """running × volume ÷ total, rounded down, for running and volume up to a total below 2⁵⁵.

    >>> np.diff(running_shares(np.array([0, 1, 2, 3]), 2, 3)).tolist()
    [0, 1, 1]
    """
    # The product can outgrow an int64. A float gives a near quotient, whose remainder is small
    # and so comes out exact although both of its products wrap round.
    near = (running * (volume / total)).astype(np.int64)
    return np.asarray(near + (running * volume - near * total) // total, dtype=np.int64)


def pro_rata(wh: Ints, group: Ints, volumes: Ints) -> Ints:
    """Each row's part of `volumes[group]`. Rows rise by group, and then by participant number."""
    running = np.concatenate([[0], np.cumsum(wh)])
    before = running[np.searchsorted(group, np.arange(len(volumes) + 1))]
    totals = np.maximum(np.diff(before), 1)
    shares = running_shares(running[1:] - before[group], volumes[group], totals[group])
    # Every group's shares end at its volume, so they too make one running total.
    return np.diff(shares + (np.cumsum(volumes) - volumes)[group], prepend=0)
