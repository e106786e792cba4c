"""The rate for one slot in S. Sukchaisri's study (2019). It does not earn the WACC.

For P kW traded of a feeder load of L kW, with base C and n years, c = C * P / L and N = 35,040 * n
slots. In a market, L is the background load plus the orders to buy. The WACC r, load growth g and
return on assets a are per slot, and the sums run over k = 1..N:

    rate = 4/3 * sum(c*r / ((1+r)^k - 1) + (upkeep*c + connection) / (N * (1+r)^k))
               / sum(P * (1+g)^k / (1+a)^k)
"""

from functools import lru_cache

import numpy as np

from clearing.slots import USUAL_SLOT_COUNT
from clearing.units import Floats
from oracle.settings.cost import DAYS_PER_YEAR, Cost

SLOTS_PER_YEAR = USUAL_SLOT_COUNT * DAYS_PER_YEAR
# Absent from the study's equation, but needed for that equation to give its tables.
_TABLE_FACTOR = 4 / 3


def study_rates(cost: Cost, traded_kw: Floats, load_kw: Floats) -> Floats:
    """The rate per kWh of slots that trade `traded_kw`, above zero, of the feeder's `load_kw`."""
    capital, running, energy = _sums(cost)
    base = float(cost.base) * traded_kw / load_kw
    upkeep = base * float(cost.upkeep_percent) / 100 + float(cost.connection)
    return _TABLE_FACTOR * (base * capital + upkeep * running) / (traded_kw * energy)


@lru_cache(maxsize=8)
def _sums(cost: Cost) -> tuple[float, float, float]:
    """The equation's three sums over every slot of the recovery period, per unit."""
    wacc, growth, asset_return = (
        float(percent) / 100 / SLOTS_PER_YEAR
        for percent in (cost.wacc_percent, cost.growth_percent, cost.asset_return_percent)
    )
    k = np.arange(1, SLOTS_PER_YEAR * cost.years + 1)
    capital = wacc / np.expm1(k * np.log1p(wacc)) if wacc else 1 / k
    running = np.exp(-k * np.log1p(wacc)).mean()
    energy = np.exp(k * (np.log1p(growth) - np.log1p(asset_return))).sum()
    return float(capital.sum()), float(running), float(energy)
