"""Clearing and pairing one large book, in process."""

from functools import partial

import numpy as np

from benchmarks.figures import Figure, best_seconds, show
from clearing import ATO, clear
from clearing.levels import clear_levels
from clearing.tables import Orders


def measure() -> list[Figure]:
    figures = []
    for size in (100_000, 1_000_000):
        random = np.random.default_rng(size)
        # Nearly every limit is distinct, which gives the most candidate prices.
        limits = random.integers(1_680_000, 5_798_201, size)
        price = np.where(random.random(size) < 1 / 24, ATO, limits)
        side, wh = random.integers(0, 2, size), random.integers(1, 5_001, size)
        seconds = best_seconds(partial(clear, side, wh, price, 3_739_100), repeats=9)
        baseline = best_seconds(partial(np.argsort, price), repeats=9)
        work = f"Clear and pair {size:,} orders"
        figures.append(Figure(work, seconds * 1e3, "numpy.argsort", baseline * 1e3, "ms", 10))

        # Participants come in no order, and the limits keep to the community's band.
        price = np.where(price == ATO, ATO, price.clip(1_779_000, 5_699_200))
        book = Orders(random.permutation(size), np.zeros_like(side), side, wh, price)
        seconds = best_seconds(partial(clear_levels, book, 1_779_000, 5_699_200, 3_739_100), 9)
        work = f"The community auction on {size:,} orders"
        figures.append(Figure(work, seconds * 1e3, "numpy.argsort", baseline * 1e3, "ms", 5))
    return figures


if __name__ == "__main__":
    show(measure())
