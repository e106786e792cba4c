"""A slot solved by pandapower's own flow.

Nothing here may come from the code that finds caps: a fault there would then be repeated, and pass.
"""

import threading
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
import pandapower

from clearing.units import Floats, Ints
from oracle.grid.background import Background
from oracle.grid.feeder import Feeder
from oracle.grid.limits import GridLimits
from oracle.grid.pandapower_solver import quiet
from oracle.grid.zero_sequence import completed

_DRAWS = {"load": 1, "storage": 1, "sgen": -1, "asymmetric_load": 1, "asymmetric_sgen": -1}
_MW_PER_WH = 4e-6
# A thousandth of a unit of voltage counts as one point of loading, so one tolerance serves both.
_POINTS_PER_PU = 1000
# `runpp_3ph` needs the external grid's impedance. The grid check takes it to have none.
_STIFF_GRID = {"s_sc_max_mva": 1e6, "rx_max": 0.1, "x0x_max": 1.0, "r0x0_max": 0.1}
_WILDEST_PU = 0.6
_RATED = {"line": "line", "trafo": "transformer", "trafo3w": "three-winding transformer"}


class Solution(NamedTuple):
    """An entry for each quantity that has a limit."""

    excess: Floats
    """Points past the limit."""
    line_wh: Floats
    """What a line carries in the slot. NaN for the other quantities."""


class ReferenceFlow:
    """Power is MW + j·Mvar drawn, with a row for each of the feeder's buses, by A, B and C."""

    def __init__(self, feeder: Feeder, by_phase: bool) -> None:
        self.feeder, self.by_phase = feeder, by_phase
        self._buses = list(feeder.buses)
        self._lock = threading.Lock()
        # Standing orders bring the same slots back, within a day and from day to day.
        self._solved = lru_cache(maxsize=256)(self._solve)
        net = self._net = feeder.new_net(completed(feeder.tables) if by_phase else feeder.tables)
        self._own = self._own_power()
        if by_phase:
            net.ext_grid = net.ext_grid.assign(**_STIFF_GRID)
            for name in _DRAWS:
                net[name] = net[name].iloc[:0]
        else:
            # The feeder's own loads stay, as they may depend on voltage. These add the difference.
            self._added = pandapower.create_sgens(net, self._buses, p_mw=0.0)

    @property
    def name(self) -> str:
        return "runpp_3ph" if self.by_phase else "runpp"

    def background(self, stated: Background | None, slot: int) -> Any:
        power = self._own.copy()
        if stated is not None:
            rows = np.searchsorted(self._buses, stated.buses)
            shares = abs(power[rows].real)
            shares[~shares.any(axis=1)] = 1
            mva = (stated.watts[slot] + 1j * stated.vars[slot]) / 1e6
            power[rows] = mva[:, np.newaxis] * shares / shares.sum(axis=1, keepdims=True)
        return power

    def orders(self, buses: Ints, phases: Ints, drawn_wh: Ints) -> Floats:
        power = np.zeros((len(self._buses), 3))
        shares = np.vstack([np.full(3, 1 / 3), np.eye(3)])[phases * self.by_phase]
        mw = _MW_PER_WH * drawn_wh[:, np.newaxis] * shares
        np.add.at(power, np.searchsorted(self._buses, buses), mw)
        return power

    def solve(self, power: Any, limits: GridLimits) -> Solution | None:
        with self._lock:
            return self._solved(power.astype(np.complex128).tobytes(), limits)

    def _solve(self, power: bytes, limits: GridLimits) -> Solution | None:
        with quiet():
            try:
                self._run(np.frombuffer(power, np.complex128).reshape(-1, 3))
            except pandapower.LoadflowNotConverged:
                return None
        voltage = self._results("bus", "vm_{}pu", self._buses)
        # Past collapse, `runpp_3ph` can stop at nonsense without saying so.
        if not (abs(voltage - 1) < _WILDEST_PU).all():
            return None
        loadings = [
            np.nan_to_num(self._results(table, "loading_{}percent", self._net[table].index))
            - (limits.line_percent if table == "line" else limits.transformer_percent)
            for table in _RATED
        ]
        high, low = voltage - limits.max_voltage_pu, limits.min_voltage_pu - voltage
        excess = np.vstack([*loadings, _POINTS_PER_PU * high, _POINTS_PER_PU * low]).ravel()
        line_wh = self._results("line", "p_{}from_mw", self._net.line.index).ravel() / _MW_PER_WH
        others = np.full(len(excess) - len(line_wh), np.nan)
        return Solution(excess, np.append(line_wh, others))

    def words(self, quantity: int, excess: float, limits: GridLimits) -> tuple[str, str, str]:
        """A quantity's name, its limit and its value."""
        row, phase = divmod(quantity, 3 if self.by_phase else 1)
        on = f" on phase {'ABC'[phase]}" * self.by_phase
        for table, kind in _RATED.items():
            if row < len(self._net[table]):
                limit = limits.line_percent if table == "line" else limits.transformer_percent
                name = f"{kind} {self._net[table].index[row]}{on}"
                return name, f"at most {limit:g}%", f"{limit + excess:.1f}%"
            row -= len(self._net[table])
        low, position = divmod(row, len(self._buses))
        limit = limits.min_voltage_pu if low else limits.max_voltage_pu
        value = limit + (-excess if low else excess) / _POINTS_PER_PU
        bound = f"at {'least' if low else 'most'} {limit:g} pu"
        return f"bus {self._buses[position]}{on}", bound, f"{value:.4f} pu"

    def _run(self, power: Any) -> None:
        net = self._net
        if not self.by_phase:
            given = (self._own - power).sum(axis=1)
            net.sgen.loc[self._added, "p_mw"] = given.real
            net.sgen.loc[self._added, "q_mvar"] = given.imag
            pandapower.runpp(net, numba=False, max_iteration=30, tolerance_mva=1e-9)
            return
        rows = np.flatnonzero(power.any(axis=1))
        columns = {"bus": np.array(self._buses)[rows]}
        for phase, drawn in zip("abc", power[rows].T, strict=True):
            columns |= {f"p_{phase}_mw": drawn.real, f"q_{phase}_mvar": drawn.imag}
        blank = net.asymmetric_load.reindex(range(len(rows)))
        net.asymmetric_load = blank.assign(**columns, scaling=1.0, in_service=True, type="wye")
        pandapower.runpp_3ph(net, numba=False, max_iteration=30, tolerance_mva=1e-9)

    def _results(self, table: str, column: str, index: Any) -> Floats:
        phases = ["a_", "b_", "c_"] if self.by_phase else [""]
        if not len(index):
            return np.zeros((0, len(phases)))
        results = self._net[f"res_{table}" + "_3ph" * self.by_phase]
        return np.asarray(results.loc[index, list(map(column.format, phases))], dtype=np.float64)

    def _own_power(self) -> Any:
        power = np.zeros((len(self._buses), 3), dtype=np.complex128)
        for name, draws in _DRAWS.items():
            table = self.feeder.tables[name]
            table = table[table.in_service & table.bus.isin(self._buses)]
            rows = np.searchsorted(self._buses, table.bus)
            for at, phase in enumerate("abc"):
                if name.startswith("asymmetric"):
                    mva = table[f"p_{phase}_mw"] + 1j * table[f"q_{phase}_mvar"]
                else:
                    mva = (table.p_mw + 1j * table.q_mvar) / 3
                np.add.at(power[:, at], rows, (draws * mva * table.scaling).to_numpy())
        return power


@lru_cache(maxsize=2)
def reference_flow(document: bytes, by_phase: bool) -> ReferenceFlow:
    """Kept between days and audits, as building a network takes longer than solving a day."""
    return ReferenceFlow(Feeder.from_bytes(document, "the feeder"), by_phase)
