"""What a power flow gives back, whichever solver ran it."""

from dataclasses import dataclass, fields
from typing import Protocol, Self

import numpy as np
from numpy.typing import NDArray

from clearing.units import Bools, Floats, Ints

Loads = NDArray[np.complex128]
"""kW + j·kvar drawn at each of `Feeder.buses`, one row for each case. Generation is negative."""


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
