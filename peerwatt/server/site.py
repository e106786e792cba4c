"""What every route works from."""

import time
from dataclasses import dataclass

from ledger.folder import Ledger
from peerwatt.books.cache import Index
from peerwatt.books.snapshot import Snapshot
from peerwatt.server.audits import AuditRunner, Exports
from peerwatt.server.auth.gate import Gate


@dataclass(frozen=True)
class Site:
    ledger: Ledger
    """Opened for reading, so that no page waits for the writer."""
    index: Index
    auditor: AuditRunner
    exports: Exports
    metered: bool
    demo: bool
    gate: Gate

    def now(self, snapshot: Snapshot) -> int:
        """The market's clock, without a call to the chain."""
        return max(snapshot.timestamp, 0 if self.ledger.manifest.simulated else int(time.time()))
