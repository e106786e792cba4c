"""What every part of an audit works with."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field

from ledger.market.signing import Domain
from peerwatt.audit.grid_inputs import Grids
from peerwatt.audit.shelf import Shelf


@dataclass(frozen=True)
class Desk:
    domain: Domain
    shelf: Shelf
    grids: Grids
    real_clock: bool
    """False in a simulation, which reads meters ahead, and on a node, which may hold one."""
    code_at: Callable[[str], bytes]
    remarks: Counter[str] = field(default_factory=Counter)
    """How many days each remark applies to."""
