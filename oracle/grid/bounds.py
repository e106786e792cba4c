"""Every limit of a feeder as one list of quantities, each of which must stay below a bound."""

from itertools import pairwise

import numpy as np

from clearing.units import Bools, Floats
from oracle.grid.circuits import Circuit
from oracle.grid.flows import Flows
from oracle.grid.limits import GridLimits

# A thousandth of a unit of voltage counts as one percent of loading, so one tolerance serves both.
PERCENT_PER_PU = 1000.0
# Caps aim this far inside a limit, so that it also holds when another solver checks it.
_MARGIN = 2e-3
NOISE = 1e-4


class Bounds:
    """The quantities are each branch's loading, each bus's voltage, and each voltage negated."""

    def __init__(self, circuit: Circuit, limits: GridLimits) -> None:
        self._circuit = circuit
        self.branch_count, self.bus_count = len(circuit.branches), circuit.point_count
        loading = [
            limits.transformer_percent if branch.is_transformer else limits.line_percent
            for branch in circuit.branches
        ]
        voltage = np.repeat([limits.max_voltage_pu, -limits.min_voltage_pu], self.bus_count)
        self.limit: Floats = np.concatenate([loading, PERCENT_PER_PU * voltage])

    @staticmethod
    def quantities(flows: Flows) -> Floats:
        voltage = PERCENT_PER_PU * flows.voltage_pu
        return np.hstack([flows.loading_percent, voltage, -voltage])

    def aims(self, without_orders: Floats) -> Floats:
        """How high orders may take each quantity: no higher at all where it is already too high."""
        return np.maximum(self.limit - _MARGIN, without_orders)

    def any_broken(self, quantities: Floats) -> Bools:
        return np.asarray((quantities > self.limit + NOISE).any(axis=1))

    def cause(self, quantity: int, without_orders: float) -> str:
        """Why an order was capped."""
        if without_orders > self.limit[quantity] + NOISE:
            return f"{self.breach(quantity, without_orders)}, before any order"
        element, passes, limit = self._words(quantity, self.limit[quantity], "g")
        return f"{element} would {passes} {limit}"

    def breaches(self, quantities: Floats) -> tuple[str, ...]:
        """The worst breach of each kind in one case, and how many more there are like it."""
        excess = quantities - self.limit
        edges = [0, self.branch_count, self.branch_count + self.bus_count, len(excess)]
        found = []
        for start, end in pairwise(edges):
            if count := np.count_nonzero(excess[start:end] > NOISE):
                worst = start + int(excess[start:end].round(4).argmax())
                more = f" (and {count - 1:,} more)" if count > 1 else ""
                found.append(self.breach(worst, quantities[worst]) + more)
        return tuple(found)

    def breach(self, quantity: int, value: float) -> str:
        element, _, level = self._words(
            quantity, value, ".1f" if quantity < self.branch_count else ".4f"
        )
        limit = self._words(quantity, self.limit[quantity], "g")[2]
        return f"{element} is at {level}, past its limit of {limit}"

    def _words(self, quantity: int, value: float, style: str) -> tuple[str, str, str]:
        if quantity < self.branch_count:
            return self._circuit.branches[quantity].name, "be loaded above", f"{value:{style}}%"
        negated, position = divmod(quantity - self.branch_count, self.bus_count)
        name = self._circuit.point_name(position)
        level = f"{abs(value) / PERCENT_PER_PU:{style}} pu"
        return name, "fall below" if negated else "rise above", level
