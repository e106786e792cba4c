"""What the auditor knows from elsewhere, which a rewritten or shortened history would lack."""

from collections.abc import Sequence
from dataclasses import dataclass

from ledger.chain import Log
from ledger.signing import Domain
from peerwatt.audit.report import AuditReport, Finding, counted
from peerwatt.audit.scene import hexed


@dataclass
class History:
    expected_head: bytes | None = None
    _head_found_at: int | None = None

    def follow(self, number: int, block_hash: bytes, logs: Sequence[Log]) -> None:
        if block_hash == self.expected_head:
            self._head_found_at = number

    def finish(self, report: AuditReport, domain: Domain) -> None:
        assert report.head is not None and report.head_hash is not None
        if self.expected_head is None:
            return
        report.completed.add("history")
        if self._head_found_at is None:
            message = "the expected head is not in this history, which was rewritten or cut short"
            values = {"expected": hexed(self.expected_head), "found": hexed(report.head_hash)}
            report.add(Finding("history", message, report.head, None, **values))
        elif since := report.head - self._head_found_at:
            report.note(
                f"The expected head is block {self._head_found_at:,}; "
                f"it does not vouch for the {counted(since, 'blocks')} since."
            )
