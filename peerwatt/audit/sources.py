"""The ways in to an audit: a ledger folder, an export, or a market on a node."""

import sqlite3
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING

from clearing.errors import PeerwattError
from clearing.progress import Report, silent
from ledger.errors import LedgerDamaged
from ledger.formats.documents import Documents
from ledger.formats.export import read_records, require_size
from ledger.formats.folder import open_ledger
from peerwatt.audit.exporting import ledger_records, reading_stored
from peerwatt.audit.history import Expected, History
from peerwatt.audit.on_node import check_on_node
from peerwatt.audit.replay import Replay
from peerwatt.audit.report import AuditReport, Finding

if TYPE_CHECKING:
    from ledger.chains.node import NodeChain

_NOTHING = Expected()


def audit_folder(
    path: Path, expected: Expected = _NOTHING, progress: Report = silent
) -> AuditReport:
    """An embedded ledger, up to the head seen at the start. Nothing is written to it."""
    report = AuditReport()
    with ExitStack() as stack:
        try:
            with reading_stored():
                ledger = stack.enter_context(open_ledger(path))
                head = ledger.market.chain.head()
        except LedgerDamaged as error:
            report.add(Finding("chain", str(error)))
            return report
        history, scratch = History(report, expected), stack.enter_context(_scratch())
        replay = Replay(report, ledger_records(ledger, head), history, scratch, ledger.market)
        replay.run(lambda block: progress("Replaying blocks", block, head.number))
    return report


def audit_export(
    path: Path, expected: Expected = _NOTHING, progress: Report = silent
) -> AuditReport:
    report, size = AuditReport(), path.stat().st_size
    require_size(size, str(path))
    with path.open("rb") as file, _scratch() as scratch:
        replay = Replay(report, read_records(file, str(path)), History(report, expected), scratch)
        # A pipe has no size and no position.
        replay.run(
            lambda _: progress(
                "Replaying the export, in kB", size and file.tell() // 1000, size // 1000
            )
        )
    return report


def audit_node(
    node: "NodeChain",
    address: str,
    documents: Documents,
    expected: Expected = _NOTHING,
    progress: Report = silent,
) -> AuditReport:
    report = AuditReport()
    with _scratch() as scratch:
        history = History(report, expected)
        check_on_node(report, node, address, documents, history, scratch, progress)
    return report


@contextmanager
def _scratch() -> Iterator[Path]:
    with TemporaryDirectory(prefix="peerwatt-audit-") as folder:
        try:
            yield Path(folder)
        except sqlite3.OperationalError as error:
            raise PeerwattError(f"cannot use {folder}: {error}; set TMPDIR to another") from error
