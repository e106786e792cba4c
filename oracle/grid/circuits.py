"""A feeder as the search for caps sees it: balanced, or with each phase apart."""

from collections.abc import Mapping
from dataclasses import replace
from functools import lru_cache

import numpy as np

from clearing.errors import InputError
from clearing.units import Ints
from oracle.grid.feeder import Feeder
from oracle.grid.flows import BALANCE_ASSUMED, PHASES, Flows, Loads, per_phase
from oracle.grid.limits import GridLimits
from oracle.grid.phase_solver import PhaseSolver
from oracle.grid.zero_sequence import assumptions, phase_obstacle


class Circuit:
    """The balanced flow. A point is where a voltage is taken: here, a bus."""

    by_phase = False

    def __init__(self, feeder: Feeder, assumed: str = BALANCE_ASSUMED) -> None:
        self.feeder, self.assumed = feeder, assumed
        self.branches, self.own_load = feeder.branches, feeder.own_load
        self.point_count = len(feeder.buses)
        self.from_points = feeder.positions(branch.from_bus for branch in feeder.branches)

    def point_name(self, point: int) -> str:
        return self.feeder.bus_name(self.feeder.buses[point])

    def columns(self, positions: Ints, phases: Ints) -> Ints:
        """The column in `Loads` of each connection."""
        return positions

    def with_background(self, positions: Ints, drawn: Loads) -> Loads:
        """A row for each row of `drawn`, which takes the place of the own load at `positions`."""
        loads = np.tile(self.own_load, (len(drawn), 1))
        loads[:, positions] = drawn
        return loads

    def solve(self, loads: Loads) -> Flows:
        return self.feeder.solve(loads)

    def worst(self, flows: Flows, limits: GridLimits) -> Flows:
        """One column for each of the feeder's buses and branches."""
        return flows


class PhaseCircuit(Circuit):
    """Each bus and branch three times over: all those of phase A, then of B, then of C.

    A transformer is one branch for each side, as a delta winding mixes the phases. `Loads` has a
    block of buses for each phase, after one for what is spread over all three.
    """

    by_phase = True

    def __init__(self, feeder: Feeder) -> None:
        words = "Each phase was checked, and figures are those of the worst."
        super().__init__(feeder, f"{words} {assumptions(feeder.tables)}")
        self._solver = PhaseSolver(feeder.tables, feeder.frequency_hz, feeder.buses, self.branches)
        self._transformers = [at for at, it in enumerate(self.branches) if it.is_transformer]
        sides = [
            replace(it, name=f"the high side of {it.name}") if it.is_transformer else it
            for it in self.branches
        ]
        sides += [
            replace(it, from_bus=it.to_bus, to_bus=it.from_bus)
            for it in self.branches
            if it.is_transformer
        ]
        self.branches = tuple(
            replace(side, name=f"{side.name} on phase {letter}")
            for letter in PHASES.values()
            for side in sides
        )
        starts = feeder.positions(side.from_bus for side in sides)
        self.from_points = (len(feeder.buses) * np.arange(len(PHASES))[:, None] + starts).ravel()
        self.point_count *= len(PHASES)
        self.own_load = feeder.own_load_by_phase.ravel()

    def point_name(self, point: int) -> str:
        phase, position = divmod(point, len(self.feeder.buses))
        return f"{super().point_name(position)} on phase {PHASES[1 + phase]}"

    def columns(self, positions: Ints, phases: Ints) -> Ints:
        return phases * len(self.feeder.buses) + positions

    def with_background(self, positions: Ints, drawn: Loads) -> Loads:
        """It is split between the phases as the feeder's own load at that bus is."""
        own = abs(per_phase(self.own_load[np.newaxis])[0, positions].real).T
        own[:, ~own.any(axis=0)] = 1
        loads = np.tile(self.feeder.own_load_by_phase, (len(drawn), 1, 1))
        loads[:, 0, positions] = 0
        loads[:, 1:, positions] = drawn[:, np.newaxis] * own / own.sum(axis=0)
        return loads.reshape(len(drawn), -1)

    def solve(self, loads: Loads) -> Flows:
        if not len(loads):
            return Flows.blank(0, self.point_count, len(self.branches))
        return self.feeder.solve(loads, self._solver)

    def worst(self, flows: Flows, limits: GridLimits) -> Flows:
        """The voltage nearest to a limit, the highest loading, and power in all phases."""
        voltage, loading, *powers = (
            array.reshape(len(array), len(PHASES), -1) for array in flows.arrays()
        )
        middle_pu = (limits.min_voltage_pu + limits.max_voltage_pu) / 2
        furthest = abs(voltage - middle_pu).argmax(axis=1, keepdims=True)
        count, highest = len(self.feeder.branches), loading.max(axis=1)
        both_sides = np.maximum(highest[:, self._transformers], highest[:, count:])
        highest[:, self._transformers] = both_sides
        return Flows(
            np.take_along_axis(voltage, furthest, axis=1)[:, 0],
            highest[:, :count],
            *(power.sum(axis=1)[:, :count] for power in powers),
        )


def circuit_for(feeder: Feeder, phase_of: Mapping[int, int]) -> Circuit:
    """By phase if anyone has one. A registered phase must never stop a day from settling."""
    if not any(phase_of.values()):
        return Circuit(feeder)
    if fault := _phase_fault(feeder):
        return Circuit(feeder, f"Phases were given, but the check assumed balance: {fault}.")
    return _by_phase(feeder)


def require_phases(feeder: Feeder) -> None:
    """For those who give phases in a file, and can still change it or the feeder."""
    if fault := _phase_fault(feeder):
        raise InputError(
            f"{feeder.source}: {fault}; change the feeder, or leave out the phases to check it "
            "as balanced"
        )


def _phase_fault(feeder: Feeder) -> str | None:
    obstacle = feeder.needs_pandapower_for or phase_obstacle(feeder.tables)
    return obstacle and f"a feeder with {obstacle} cannot be checked phase by phase"


_by_phase = lru_cache(maxsize=2)(PhaseCircuit)
