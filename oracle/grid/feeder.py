"""A feeder: its buses and branches, its own loads, and the solver that suits it."""

import copy
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from functools import cached_property, lru_cache
from typing import Any, Self

import numpy as np
import pandas as pd

from clearing.errors import InputError, fault_list
from clearing.units import Ints
from oracle.grid.batch_solver import BatchSolver, obstacle
from oracle.grid.document import NetworkFile, Tables, read_network
from oracle.grid.flows import Flows, Loads, Solver
from oracle.grid.schema import PHASE_POWERS, checked_tables
from oracle.grid.topology import (
    Layout,
    closed_branches,
    element_name,
    place_buses,
    source_buses,
    supply_tree,
)

_DRAWS = {"load": 1, "storage": 1, "asymmetric_load": 1, "sgen": -1, "asymmetric_sgen": -1}
_FIRST_FORMAT_READ_AS_IS = (3, 0, 0)


class Feeder:
    """`buses` and `branches` are those that a source supplies, in the order of `Flows`."""

    def __init__(self, document: bytes, source: str) -> None:
        self.document, self.source = document, source
        network = read_network(document)
        if network.format_version < _FIRST_FORMAT_READ_AS_IS:
            network = _upgraded(network)
        self.tables = checked_tables(network.tables)
        """pandapower's tables, with the columns of `schema` present and checked."""
        self._network = replace(network, tables=self.tables)
        self.name, self.frequency_hz = network.name, network.frequency_hz

        self.source_buses = tuple(source_buses(self.tables))
        if not self.source_buses:
            raise InputError("no external grid is in service, so nothing supplies the feeder")
        branches = list(closed_branches(self.tables))
        self._parents = supply_tree(self.source_buses, branches)
        self.buses = tuple(sorted(self._parents))
        self.branches = tuple(branch for branch in branches if branch.from_bus in self._parents)
        if not any(branch.table != "switch" for branch in self.branches):
            raise InputError("no line or transformer is connected to the external grid")
        self._positions = {bus: position for position, bus in enumerate(self.buses)}

        drawn, given = self._own_power(1), self._own_power(-1)
        self.own_demand: Loads = drawn.sum(axis=0)
        self.own_load: Loads = self.own_demand - given.sum(axis=0)
        """What the feeder's own loads draw at each bus, less what its generators give."""
        self.own_load_by_phase: Loads = drawn - given
        """The same in four rows: what is spread over all phases, and what is on A, B and C."""
        self.needs_pandapower_for = obstacle(self.tables)
        self._solver = self._choose_solver()

    @classmethod
    def from_bytes(cls, document: bytes, source: str) -> Self:
        """Read pandapower JSON, which need not be trusted. `source` names it in messages."""
        feeder = cls._read(bytes(document), source)
        # Callers share only the solver, so what one changes reaches no other.
        return copy.deepcopy(feeder, {id(feeder._solver): feeder._solver})

    @classmethod
    @lru_cache(maxsize=4)
    def _read(cls, document: bytes, source: str) -> Self:
        with _blaming(source):
            return cls(document, source)

    @cached_property
    def net(self) -> Any:
        """The pandapower network. Changing it does not change the feeder. Slow to import."""
        return self.new_net(self.tables)

    def new_net(self, tables: Tables) -> Any:
        from oracle.grid.pandapower_solver import build_net

        with _blaming(self.source):
            return build_net(replace(self._network, tables=tables))

    @property
    def solver_name(self) -> str:
        return self._solver.name

    @property
    def has_unbalanced_loads(self) -> bool:
        return any(self.tables[name].in_service.any() for name in _DRAWS if "asym" in name)

    @cached_property
    def connection_buses(self) -> tuple[int, ...]:
        """Where homes are likely to be: the buses with loads on the lowest voltage level."""
        kv = self.tables["bus"].vn_kv.loc[list(self.buses)].to_numpy()
        lowest = kv < 1.5 * kv.min()
        downstream = lowest & ~np.isin(self.buses, self.source_buses)
        choices = (lowest & (self.own_demand != 0), downstream, lowest)
        return tuple(np.array(self.buses)[next(one for one in choices if one.any())].tolist())

    def bus_name(self, bus: int) -> str:
        table = self.tables["bus"]
        return element_name("bus", bus, table["name"][bus] if "name" in table else None)

    def bus_fault(self, bus: int) -> str | None:
        """Why nothing can connect at `bus`, or None if something can."""
        if bus in self._positions:
            return None
        if bus in self.tables["bus"].index:
            return f"bus {bus} is isolated: no closed path in service joins it to the external grid"
        return f"there is no bus {bus}; supplied buses run from {self.buses[0]} to {self.buses[-1]}"

    def require_buses(self, bus_by_name: Mapping[str, int]) -> None:
        faults = [
            f"{self.source}: {name!r}: {fault}"
            for name, bus in bus_by_name.items()
            if (fault := self.bus_fault(bus))
        ]
        if faults:
            raise fault_list(faults)

    def positions(self, buses: Iterable[int]) -> Ints:
        """The column of each bus in `Loads` and `Flows.voltage_pu`."""
        return np.array([self._positions[bus] for bus in buses], dtype=np.int64)

    def layout(self) -> Layout:
        geodata = dict(self.tables["bus"].get("geo", {}))
        return Layout(place_buses(geodata, self._parents), self.branches)

    def solve(self, loads: Loads, solver: Solver | None = None) -> Flows:
        """An AC power flow for each row of `loads`, which take the place of `own_load`."""
        if not len(loads):
            return Flows.blank(0, len(self.buses), len(self.branches))
        loads = np.asarray(loads, dtype=np.complex128)
        first_alike: dict[bytes, int] = {}
        twins = [first_alike.setdefault(row.tobytes(), case) for case, row in enumerate(loads)]
        distinct, position = np.unique(twins, return_inverse=True)
        with _blaming(self.source), np.errstate(all="ignore"):
            flows = (solver or self._solver).solve(loads[distinct])
            failed = ~np.isfinite(sum(array.sum(axis=1) for array in flows.arrays()))
        for array in flows.arrays():
            array[failed] = np.nan
        return flows if len(distinct) == len(loads) else flows.take(position)

    def _own_power(self, direction: int) -> Loads:
        """What the loads draw (1) or the generators give (-1), as in `own_load_by_phase`."""
        total = np.zeros((1 + len(PHASE_POWERS), len(self.buses)), dtype=np.complex128)
        for name in (name for name, draws in _DRAWS.items() if draws == direction):
            table = self.tables[name]
            table = table[table.in_service & table.bus.isin(self.buses)]
            pairs = enumerate(PHASE_POWERS, 1) if "asym" in name else [(0, ("p_mw", "q_mvar"))]
            for phase, (p, q) in pairs:
                kva = 1000 * (table[p].to_numpy() + 1j * table[q].to_numpy())
                np.add.at(total[phase], self.positions(table.bus), kva * table.scaling.to_numpy())
        return total

    def _choose_solver(self) -> Solver:
        if self.needs_pandapower_for is None:
            return BatchSolver(self.tables, self._network.frequency_hz, self.buses, self.branches)
        from oracle.grid.pandapower_solver import PandapowerSolver

        return PandapowerSolver(self._network, self.own_load, self.buses, self.branches)


def _upgraded(network: NetworkFile) -> NetworkFile:
    from oracle.grid.pandapower_solver import build_net

    net = build_net(network)
    tables = {
        name: part for name, part in net.items() if isinstance(part, pd.DataFrame) and len(part)
    }
    version = tuple(int(part) for part in net.format_version.split(".")[:3])
    return replace(network, tables=tables, format_version=version)


@contextmanager
def _blaming(source: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{source}: {error}") from None
    # The solvers have no one class of error for a network that makes no sense to them.
    except Exception as error:
        cause = ascii(f"{type(error).__name__}: {error}".splitlines()[0][:200])[1:-1]
        raise InputError(f"{source}: the power flow cannot use this network ({cause})") from error
