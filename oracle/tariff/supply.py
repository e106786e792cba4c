"""The least cost of meeting a demand from a list of plants."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from clearing.units import Floats, Ints


@dataclass(frozen=True)
class Plant:
    """Marginal cost per kWh rises in a straight line from `cost` at the minimum to `full_cost`."""

    min_mw: float
    max_mw: float
    cost: float
    full_cost: float


class Supply:
    """The merit order. Every plant runs at its minimum or more; one that can stop has 0."""

    def __init__(self, plants: Sequence[Plant]) -> None:
        prices = np.unique([(plant.cost, plant.full_cost) for plant in plants])
        # Two points at each price: before and after the plants of that constant cost load up.
        self._prices = np.repeat(prices, 2)
        loaded = np.tile([False, True], len(prices))
        self._mw = np.zeros(len(self._prices))
        for plant in plants:
            above = self._prices - plant.cost
            rise = plant.full_cost - plant.cost
            share = np.clip(above / rise, 0, 1) if rise else (above > 0) | (above == 0) & loaded
            self._mw += plant.min_mw + (plant.max_mw - plant.min_mw) * share
        steps = np.diff(self._mw) * (self._prices[1:] + self._prices[:-1]) / 2
        self._costs = np.concatenate([[0], np.cumsum(steps)])
        self.least_mw, self.most_mw = float(self._mw[0]), float(self._mw[-1])
        self.dearest = float(prices[-1])

    def marginal_cost(self, mw: Floats) -> Floats:
        """Of the last MW made. Beyond the plants' limits, that of the nearest end."""
        return self._locate(mw)[1]

    def cost(self, mw: Floats) -> Floats:
        """In MW × price, over what the minimum output costs."""
        point, price = self._locate(mw)
        mean_price = (self._prices[point] + price) / 2
        cost: Floats = self._costs[point] + (mw - self._mw[point]) * mean_price
        return cost

    def _locate(self, mw: Floats) -> tuple[Ints, Floats]:
        """The last point of the curve below each output, and the price at that output."""
        below = np.maximum(np.searchsorted(self._mw, mw) - 1, 0)
        above = np.minimum(below + 1, len(self._mw) - 1)
        width = self._mw[above] - self._mw[below]
        along = np.clip((mw - self._mw[below]) / np.where(width > 0, width, np.inf), 0, 1)
        return below, self._prices[below] + along * (self._prices[above] - self._prices[below])
