"""A connection's phase: 1, 2 or 3 for A, B or C, and 0 for all three or none given."""

from oracle.grid.flows import Loads

PHASES = {1: "A", 2: "B", 3: "C"}
BALANCE_ASSUMED = (
    "No phases were given, so the check assumed that every order and load is spread evenly over "
    "the three phases. Where homes have one phase, the worst phase can be far worse than shown."
)


def per_phase(loads: Loads) -> Loads:
    """From a block of buses for each of the phases 0 to 3, to cases by buses by A, B and C."""
    blocks = loads.reshape(len(loads), 1 + len(PHASES), -1)
    return (blocks[:, 1:] + blocks[:, :1] / len(PHASES)).transpose(0, 2, 1)
