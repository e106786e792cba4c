"""The curves that price a critical peak: how demand answers a rate, and what supply costs."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from clearing.units import Floats, Ints

MODELS = ("linear", "power", "logarithmic", "exponential")


@dataclass(frozen=True)
class Demand:
    """Four models that agree on the slope at the baseline. Elasticity is negative.

    Both methods take the rate as a multiple of the baseline rate.
    """

    model: str = "linear"
    elasticity: float = -0.272

    def share(self, multiple: Floats) -> Floats:
        """Demand as a share of the baseline."""
        x, e = self._until_choked(multiple), self.elasticity
        match self.model:
            case "linear":
                return np.maximum(1 + e * (x - 1), 0)
            case "power":
                return x**e
            case "logarithmic":
                return np.maximum(1 + e * np.log(x), 0)
            case _:
                return np.exp(e * (x - 1))

    def worth(self, multiple: Floats) -> Floats:
        """∫ r dq from the baseline, as a share of the baseline bill: what users gain or forgo."""
        x, e = self._until_choked(multiple), self.elasticity
        match self.model:
            case "linear":
                return e * (x**2 - 1) / 2
            case "power":
                return e * (np.log(x) if e == -1 else np.expm1((e + 1) * np.log(x)) / (e + 1))
            case "logarithmic":
                return e * (x - 1)
            case _:
                return self.share(x) * x - 1 - np.expm1(e * (x - 1)) / e

    def _until_choked(self, multiple: Floats) -> Floats:
        """Two models reach zero demand, and a higher rate then changes nothing."""
        if self.model == "linear":
            return np.minimum(multiple, 1 - 1 / self.elasticity)
        if self.model == "logarithmic":
            return np.exp(np.minimum(np.log(multiple), -1 / self.elasticity))
        return multiple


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
