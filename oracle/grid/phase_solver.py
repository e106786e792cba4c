"""Solves many cases phase by phase, with power-grid-model's asymmetric flow.

- An order with no phase, and a load, sgen or storage, puts a third on each phase. An
  asymmetric_load or asymmetric_sgen is on the phases that the feeder gives.
- A background file's load is split as the feeder's own load at that bus is, or evenly if there is
  none.
- A line's zero sequence is r0_ohm_per_km and x0_ohm_per_km, or else 4 times the positive: a neutral
  as large as a phase, and no return through the earth.
- A transformer is Dyn, with vk0_percent, vkr0_percent, mag0_percent, mag0_rx and si0_hv_partial
  read as pandapower does. Without the first two, its zero sequence equals the positive.
- The external grid is balanced and has no impedance.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from power_grid_model import WindingType

from oracle.grid.batch_solver import BatchSolver
from oracle.grid.document import Tables
from oracle.grid.flows import PHASES, Flows, Loads, per_phase
from oracle.grid.topology import Branch
from oracle.grid.zero_sequence import completed


class PhaseSolver(BatchSolver):
    """Takes the loads and gives the flows that `PhaseCircuit` describes."""

    _LOAD = "asym_load"
    _RESULTS = (*BatchSolver._RESULTS, "q_to")

    def __init__(
        self, tables: Tables, frequency_hz: float, buses: Sequence[int], branches: Sequence[Branch]
    ) -> None:
        tables = completed(tables)
        super().__init__(tables, frequency_hz, buses, branches)
        if "line" in self._input:
            _set_lines(self._input["line"], tables["line"])
        if "transformer" in self._input:
            _set_transformers(self._input["transformer"], tables["trafo"])

    def _at_buses(self, loads: Loads) -> Loads:
        return per_phase(loads)

    def _flows(self, results: Any) -> Flows:
        voltage = results["node"]["u_pu"][:, self._nodes].transpose(0, 2, 1)
        cases = len(voltage)
        low_sides = len(self._rated["transformer"][0]) if "transformer" in self._rated else 0
        figures = np.zeros((4, cases, len(PHASES), self._branch_count + low_sides))
        loading, kw, kvar, loss = figures
        for component, (columns, rows, from_amperes, to_amperes) in self._rated.items():
            p_from, q_from, p_to, i_from, i_to, q_to = (
                results[component][key].take(rows, axis=1).transpose(0, 2, 1)
                for key in self._RESULTS
            )
            span = slice(columns[0], columns[-1] + 1)
            kw[..., span], kvar[..., span] = p_from / 1000, q_from / 1000
            loss[..., span] = (p_from + p_to) / 1000
            if component == "line":
                loading[..., span] = 100 * np.maximum(i_from, i_to) / from_amperes
            else:
                loading[..., span] = 100 * i_from / from_amperes
                loading[..., -low_sides:] = 100 * i_to / to_amperes
                kw[..., -low_sides:], kvar[..., -low_sides:] = p_to / 1000, q_to / 1000
        return Flows(voltage.reshape(cases, -1), *figures.reshape(4, cases, -1))


def _set_lines(lines: Any, table: pd.DataFrame) -> None:
    lines["r0"] = table.r0_ohm_per_km * table.length_km / table.parallel
    lines["x0"] = table.x0_ohm_per_km * table.length_km / table.parallel
    lines["c0"] = 1e-9 * table.c0_nf_per_km * table.length_km * table.parallel
    lines["tan0"] = 0


def _set_transformers(transformers: Any, table: pd.DataFrame) -> None:
    """power-grid-model has no `vk0_percent`, so an impedance at the star point makes it up."""
    leakage = _impedance(table.vk0_percent.to_numpy(), table.vkr0_percent.to_numpy()) / 100
    slope = table.mag0_rx.to_numpy()
    magnetising = abs(leakage) * table.mag0_percent.to_numpy() / 100 * (slope + 1j)
    magnetising /= np.hypot(slope, 1)
    # pandapower's T circuit, seen from below with the delta closing its other end.
    high = table.si0_hv_partial.to_numpy() * leakage
    zero = leakage - high + high * magnetising / (high + magnetising)
    positive = _impedance(transformers["uk"], transformers["pk"] / transformers["sn"])
    ohms = (zero - positive) / 3 * transformers["u2"] ** 2 / transformers["sn"]
    transformers["winding_from"], transformers["winding_to"] = WindingType.delta, WindingType.wye_n
    transformers["r_grounding_to"], transformers["x_grounding_to"] = ohms.real, ohms.imag


def _impedance(size: Any, resistance: Any) -> Any:
    return resistance + 1j * np.sqrt(np.maximum(size**2 - resistance**2, 0))
