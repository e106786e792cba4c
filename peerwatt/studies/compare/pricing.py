"""Ways to bill a community from its meters alone, after A. Paudel (2019).

These are studies and move no money, so they work in floats: kWh, and currency per kWh.
"""

from dataclasses import dataclass

import numpy as np

from clearing.units import Floats, Ints


@dataclass(frozen=True, eq=False)
class Meters:
    """One day in kWh, a row for each member and a column for each slot."""

    imports: Floats
    exports: Floats

    @property
    def net(self) -> Floats:
        """What the community as a whole draws from the grid in each slot."""
        net: Floats = self.imports.sum(axis=0) - self.exports.sum(axis=0)
        return net


@dataclass(frozen=True, eq=False)
class Prices:
    """What a member pays to buy and gets for selling: by slot, or by member and slot."""

    buy: Floats
    sell: Floats


def bills(meters: Meters, prices: Prices) -> Floats:
    """Each member's bill, negative where it earns. At the grid's prices, this is grid only."""
    owed: Floats = (meters.imports * prices.buy - meters.exports * prices.sell).sum(axis=1)
    return owed


def utility_bill(meters: Meters, grid: Prices) -> float:
    """The bill for the community behind one meter."""
    net = meters.net
    return float(net @ np.where(net > 0, grid.buy, grid.sell))


def shared_prices(meters: Meters, grid: Prices) -> Prices:
    """Bill sharing: one price each way for the day, which spreads the utility's bill.

    >>> meters = Meters(np.array([[4.0], [0.0]]), np.array([[0.0], [1.0]]))
    >>> bills(meters, shared_prices(meters, Prices(np.array([7.0]), np.array([2.71]))))
    array([21.,  0.])
    """
    net = meters.net
    cost, income = np.maximum(net, 0) @ grid.buy, np.maximum(-net, 0) @ grid.sell
    buy = _divide(np.full_like(net, cost), meters.imports.sum(), 0)
    return Prices(buy, _divide(np.full_like(net, income), meters.exports.sum(), 0))


def ratio_prices(surplus: Floats, deficit: Floats, outer: Prices) -> Prices:
    """The supply-demand ratio rule: from the outer buying price down to the outer selling price.

    >>> ratio_prices(np.array([1.0]), np.array([2.0]), Prices(np.array([6.0]), np.array([2.0])))
    Prices(buy=array([4.5]), sell=array([3.]))
    """
    ratio = _divide(np.minimum(surplus, deficit), deficit, 1)
    blend = outer.buy * ratio + outer.sell * (1 - ratio)
    # The blend is zero only with a zero outer price, where the rule's limit is one of its ends.
    sell = _divide(outer.sell * outer.buy, blend, np.where(ratio < 1, outer.buy, outer.sell))
    return Prices(sell * ratio + outer.buy * (1 - ratio), sell)


def single_stage_prices(meters: Meters, microgrid: Ints, grid: Prices) -> Prices:
    """The ratio rule among microgrids, on their net positions."""
    net = _by_microgrid(meters.imports - meters.exports, microgrid)
    return ratio_prices(np.maximum(-net, 0).sum(axis=0), np.maximum(net, 0).sum(axis=0), grid)


def multi_level_prices(meters: Meters, microgrid: Ints, grid: Prices) -> Prices:
    """The ratio rule again inside each microgrid, between the upper level's prices."""
    inner = ratio_prices(
        _by_microgrid(meters.exports, microgrid),
        _by_microgrid(meters.imports, microgrid),
        single_stage_prices(meters, microgrid, grid),
    )
    return Prices(inner.buy[microgrid], inner.sell[microgrid])


def _by_microgrid(values: Floats, microgrid: Ints) -> Floats:
    totals = np.zeros((int(microgrid.max(initial=0)) + 1, values.shape[1]))
    np.add.at(totals, microgrid, values)
    return totals


def _divide(top: Floats, bottom: Floats | float, otherwise: Floats | float) -> Floats:
    usable = np.asarray(bottom) > 0
    return np.where(usable, top / np.where(usable, bottom, 1), otherwise)
