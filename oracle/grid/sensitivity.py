"""How load at a bus moves each bounded quantity."""

import numpy as np

from clearing.units import Bools, Floats, Ints
from oracle.grid.bounds import PERCENT_PER_PU
from oracle.grid.circuits import Circuit
from oracle.grid.flows import Flows

_PROBE_KW = 1.0
_PROBES_PER_BATCH = 128
_LEAST_PU_PER_KW, _LEAST_SHARE = 1e-9, 1e-4
# An order bears directly on a branch that carries this share of its power, and on a bus whose
# voltage it moves by this share of what the best-placed order would.
DIRECT_SHARE = 0.05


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
