"""What every part of the audit of one contract works with."""

from collections import Counter
from dataclasses import dataclass, field
from typing import NamedTuple

from ledger.market.market import Market
from ledger.market.signatures import Domain, FeeTerms
from oracle.settings.published import Published
from peerwatt.audit.grid_caps import Grids
from peerwatt.audit.signatures import Signatures
from peerwatt.audit.table_store import TableStore


class Publication(NamedTuple):
    time: int
    digest: bytes
    fee: FeeTerms
    published: Published | None
    """None where it cannot be read."""


@dataclass(frozen=True)
class Context:
    domain: Domain
    contract: type[Market]
    """For what the domain does not settle, such as how readings are signed."""
    signatures: Signatures
    tables: TableStore
    grids: Grids
    real_clock: bool
    """False in a simulation, which reads meters ahead, and on a node, which may hold one."""
    publications: list[Publication] = field(
        default_factory=lambda: [Publication(0, bytes(32), FeeTerms(), None)]
    )
    """The settings so far, oldest first."""
    remarks: Counter[str] = field(default_factory=Counter)
    """How many days each remark applies to."""
