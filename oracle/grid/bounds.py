"""Every limit of a feeder as one list of bounded quantities, and how load at a bus moves each."""

from itertools import pairwise

import numpy as np

from clearing.units import Bools, Floats, Ints
from oracle.grid.circuits import Circuit
from oracle.grid.flows import Flows
from oracle.grid.limits import GridLimits

# A thousandth of a unit of voltage counts as one percent of loading, so one tolerance serves both.
PERCENT_PER_PU = 1000.0
# Caps aim this far inside a limit, so that it also holds when another solver checks it.
_MARGIN = 2e-3
NOISE = 1e-4

_PROBE_KW = 1.0
_PROBES_PER_BATCH = 128
_LEAST_PU_PER_KW, _LEAST_SHARE = 1e-9, 1e-4
# An order bears directly on a branch that carries this share of its power, and on a bus whose
# voltage it moves by this share of what the best-placed order would.
DIRECT_SHARE = 0.05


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


class Sensitivity:
    """Found once, by adding a small load at each of `columns` to the unloaded feeder.

    These slopes only steer the search for caps. A full AC flow judges every step.
    """

    def __init__(self, circuit: Circuit, columns: Ints) -> None:
        self._from_bus = circuit.from_points
        self._voltage = np.zeros((circuit.point_count, len(columns)))
        self._kw, self._kvar = np.zeros((2, len(circuit.branches), len(columns)))
        for start in range(0, len(columns), _PROBES_PER_BATCH):
            probed = columns[start : start + _PROBES_PER_BATCH]
            loads = np.zeros((1 + len(probed), len(circuit.own_load)), dtype=np.complex128)
            loads[1 + np.arange(len(probed)), probed] = _PROBE_KW
            flows = circuit.solve(loads)
            for slopes, results, least in (
                (self._voltage, flows.voltage_pu, _LEAST_PU_PER_KW),
                (self._kw, flows.flow_kw, _LEAST_SHARE),
                (self._kvar, flows.flow_kvar, _LEAST_SHARE),
            ):
                change = (results[1:] - results[0]).T / _PROBE_KW
                slopes[:, start : start + len(probed)] = np.where(abs(change) > least, change, 0)

    def slopes(
        self, flows: Flows, case: int, quantities: Ints, probes: Ints
    ) -> tuple[Floats, Bools]:
        """For sorted `quantities` by `probes`: the rise per kW drawn, and whether it is direct."""
        branch_count, bus_count = len(self._kw), len(self._voltage)
        branches = quantities[quantities < branch_count]
        negated, buses = np.divmod(quantities[len(branches) :] - branch_count, bus_count)

        # Current is |S| ÷ V, so it changes by (P·dP + Q·dQ) ÷ |S|² − dV ÷ V of itself.
        kw, kvar, loading = (
            part[case, branches, np.newaxis]
            for part in (flows.flow_kw, flows.flow_kvar, flows.loading_percent)
        )
        ends = self._from_bus[branches]
        share = self._kw[branches][:, probes]
        by_power = (kw * share + kvar * self._kvar[branches][:, probes]) / (kw**2 + kvar**2 + 1e-12)
        by_voltage = self._voltage[ends][:, probes] / flows.voltage_pu[case, ends, np.newaxis]

        voltage = (
            self._voltage[buses][:, probes] * (PERCENT_PER_PU * (1 - 2 * negated))[:, np.newaxis]
        )
        strongest = abs(voltage).max(axis=1, keepdims=True)
        return (
            np.vstack([loading * (by_power - by_voltage), voltage]),
            np.vstack([abs(share) >= DIRECT_SHARE, abs(voltage) >= DIRECT_SHARE * strongest]),
        )
