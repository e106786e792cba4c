"""Solves one case at a time with pandapower: slow, and right for every element that it has."""

import copy
import logging
import threading
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import cache
from typing import Any

import numpy as np
import pandapower
import pandas as pd

from oracle.grid.document import NetworkFile
from oracle.grid.flows import Flows, Loads
from oracle.grid.topology import Branch

_FROM_SIDE = {"line": "from", "trafo": "hv", "impedance": "from", "tcsc": "from"}
_OLD_OR_OPTIONAL = {
    *("bus_geodata", "line_geodata"),
    *("trafo_characteristic_table", "shunt_characteristic_table"),
}
_NOT_ELECTRICAL = {"controller", "group", "measurement", "poly_cost", "pwl_cost"}


@cache
def _empty_net() -> Any:
    """Copying it is ten times as fast as making another."""
    return pandapower.create_empty_network()


def build_net(network: NetworkFile) -> Any:
    """A pandapower network in the installed version's format."""
    net = copy.deepcopy(_empty_net())
    net.name, net.f_hz, net.sn_mva = network.name, network.frequency_hz, network.base_mva
    for name, table in network.tables.items():
        known = isinstance(net.get(name), pd.DataFrame) or name in _OLD_OR_OPTIONAL
        if known and len(table) and name not in _NOT_ELECTRICAL:
            net[name] = table.copy()
    net.version = net.format_version = ".".join(map(str, network.format_version))
    with quiet():
        pandapower.convert_format(net, drop_invalid_geodata=True)
    return net


@contextmanager
def quiet() -> Iterator[None]:
    """A flow that fails is reported once, by the check, and not by each library on the way."""
    logger = logging.getLogger("pandapower")
    level = logger.level
    logger.setLevel(logging.CRITICAL)
    try:
        with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
            yield
    finally:
        logger.setLevel(level)


class PandapowerSolver:
    name = "pandapower"

    def __init__(
        self,
        network: NetworkFile,
        own_load: Loads,
        buses: Sequence[int],
        branches: Sequence[Branch],
    ) -> None:
        self._net = build_net(network)
        self._own_load, self._buses, self._branches = own_load, list(buses), branches
        # The feeder's elements stay as they are, and these carry the difference from them.
        self._changes = pandapower.create_sgens(self._net, self._buses, p_mw=0.0)
        self._lock = threading.Lock()
        self.solve(own_load[np.newaxis])

    def solve(self, loads: Loads) -> Flows:
        flows = Flows.blank(len(loads), len(self._buses), len(self._branches))
        with self._lock, quiet():
            for case, injected in enumerate((self._own_load - loads) / 1000):
                self._net.sgen.loc[self._changes, "p_mw"] = injected.real
                self._net.sgen.loc[self._changes, "q_mvar"] = injected.imag
                try:
                    pandapower.runpp(self._net, numba=False, max_iteration=30, tolerance_mva=1e-9)
                except pandapower.LoadflowNotConverged:
                    flows.voltage_pu[case] = np.nan
                else:
                    self._record(flows, case)
        return flows

    def _record(self, flows: Flows, case: int) -> None:
        flows.voltage_pu[case] = self._net.res_bus.vm_pu.loc[self._buses]
        for table, side in _FROM_SIDE.items():
            columns = [at for at, branch in enumerate(self._branches) if branch.table == table]
            if columns:
                rows = self._net[f"res_{table}"].loc[[self._branches[at].index for at in columns]]
                flows.loading_percent[case, columns] = rows.get("loading_percent", 0.0)
                flows.flow_kw[case, columns] = 1000 * rows[f"p_{side}_mw"]
                flows.flow_kvar[case, columns] = 1000 * rows[f"q_{side}_mvar"]
                flows.loss_kw[case, columns] = 1000 * rows.pl_mw
        for at, branch in enumerate(self._branches):
            if branch.table == "trafo3w":
                self._record_winding(flows, case, at)

    def _record_winding(self, flows: Flows, case: int, at: int) -> None:
        """Both branches of a three-winding transformer show its worst winding's loading."""
        branch = self._branches[at]
        row = self._net.res_trafo3w.loc[branch.index]
        side = "mv" if self._net.trafo3w.mv_bus[branch.index] == branch.to_bus else "lv"
        windings = sum((b.table, b.index) == ("trafo3w", branch.index) for b in self._branches)
        flows.loading_percent[case, at] = row.loading_percent
        flows.flow_kw[case, at] = -1000 * row[f"p_{side}_mw"]
        flows.flow_kvar[case, at] = -1000 * row[f"q_{side}_mvar"]
        flows.loss_kw[case, at] = 1000 * row.pl_mw / windings
