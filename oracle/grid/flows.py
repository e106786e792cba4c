"""What a power flow takes and gives back, whichever solver runs it."""

from dataclasses import dataclass, fields
from typing import Protocol, Self

import numpy as np
from numpy.typing import NDArray

from clearing.units import Bools, Floats, Ints

Loads = NDArray[np.complex128]
"""kW + j·kvar drawn at each of `Feeder.buses`, one row for each case. Generation is negative."""

PHASES = {1: "A", 2: "B", 3: "C"}
"""A connection's phase is one of these, or 0 for all three or none given."""
BALANCE_ASSUMED = (
    "No phases were given, so the check assumed that every order and load is spread evenly over "
    "the three phases. Where homes have one phase, the worst phase can be far worse than shown."
)


@dataclass(frozen=True, eq=False)
class Flows:
    """One row for each case, all NaN where it has no solution.

    The columns of `voltage_pu` follow `Feeder.buses`, and the others `Feeder.branches`.
    """

    voltage_pu: Floats
    loading_percent: Floats
    flow_kw: Floats
    """Into the branch at its `from_bus`. Zero for a switch."""
    flow_kvar: Floats
    loss_kw: Floats

    @classmethod
    def blank(cls, cases: int, buses: int, branches: int) -> Self:
        return cls(np.zeros((cases, buses)), *np.zeros((4, cases, branches)))

    @property
    def solved(self) -> Bools:
        return ~np.isnan(self.voltage_pu[:, 0])

    def arrays(self) -> list[Floats]:
        return [getattr(self, field.name) for field in fields(self)]

    def take(self, cases: Ints) -> Self:
        return type(self)(*(array[cases] for array in self.arrays()))

    def put(self, cases: Ints, other: Self) -> None:
        for array, replacement in zip(self.arrays(), other.arrays(), strict=True):
            array[cases] = replacement


class Solver(Protocol):
    name: str

    def solve(self, loads: Loads) -> Flows:
        """A case with no solution has a NaN somewhere in its row."""


def per_phase(loads: Loads) -> Loads:
    """From a block of buses for each of the phases 0 to 3, to cases by buses by A, B and C."""
    blocks = loads.reshape(len(loads), 1 + len(PHASES), -1)
    return (blocks[:, 1:] + blocks[:, :1] / len(PHASES)).transpose(0, 2, 1)
