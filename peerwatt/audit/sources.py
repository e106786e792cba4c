"""The ways in to an audit: a ledger folder, an export, or a market on a node."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

from clearing.progress import Report, silent
from ledger.errors import LedgerDamaged
from ledger.export import read_records, require_size
from ledger.folder import open_ledger
from peerwatt.audit.exporting import ledger_records
from peerwatt.audit.history import History
from peerwatt.audit.replay import Replay
from peerwatt.audit.report import AuditReport, Finding


def audit_folder(
    path: Path, history: History | None = None, progress: Report = silent
) -> AuditReport:
    """An embedded ledger, up to the head seen at the start. Nothing is written to it."""
    report = AuditReport()
    try:
        with open_ledger(path) as ledger, _scratch() as scratch:
            blocks = ledger.market.chain.head().number
            replay = Replay(report, ledger_records(ledger), history or History(), scratch)
            replay.run(lambda step, done=0, total=0: progress(step, done, blocks), ledger.market)
    except LedgerDamaged as error:
        report.add(Finding("chain", str(error)))
    return report


def audit_export(
    path: Path, history: History | None = None, progress: Report = silent
) -> AuditReport:
    report, size = AuditReport(), path.stat().st_size
    require_size(size, str(path))
    with path.open("rb") as file, _scratch() as scratch:

        def by_bytes(step: str, done: int = 0, total: int = 0) -> None:
            progress(f"{step} (kB)", file.tell() // 1000 if size else 0, size // 1000)

        Replay(report, read_records(file, str(path)), history or History(), scratch).run(by_bytes)
    return report


@contextmanager
def _scratch() -> Iterator[Path]:
    with TemporaryDirectory(prefix="peerwatt-audit-") as folder:
        yield Path(folder)
