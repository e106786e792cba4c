"""Keeping exports as backups, and rebuilding a ledger folder from one."""

from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime
from itertools import chain
from pathlib import Path

from clearing.errors import InputError, PeerwattError
from clearing.progress import Report, silent
from ledger.chains.chain import Block
from ledger.disk import replacing
from ledger.errors import LedgerDamaged, LedgerError
from ledger.formats.documents import digest_of
from ledger.formats.export import Header, read_records
from ledger.formats.folder import Ledger, Manifest, adopt_ledger, open_ledger, read_manifest
from ledger.market.refusals import Stage
from oracle.settings.publishing import Published
from peerwatt.audit.exporting import write_export
from peerwatt.audit.history import Expected, History
from peerwatt.audit.replay import Replay
from peerwatt.audit.report import AuditReport
from peerwatt.notes import note


@dataclass(frozen=True)
class Restored:
    manifest: Manifest
    head: Block
    audit: AuditReport
    """It may have findings: a history with a wrong result in it is still the market's history."""
    missing_feeders: list[bytes]
    """Those that unsettled and future days need, by hash."""


def write_backup(ledger: Path, backups: Path, keep: int | None = None) -> Path:
    """A new export in the folder `backups`. Only the newest `keep` of this ledger's stay.

    They are named by time, since a restore sets the block number back.
    """
    if keep is not None and keep < 1:
        raise InputError("at least one backup must be kept")
    if (manifest := read_manifest(ledger)) is None:
        raise LedgerError(f"{ledger} is not a ledger folder")
    backups.mkdir(parents=True, exist_ok=True)
    prefix, missing = f"backup-{manifest.chain_id}-", list[bytes]()
    path = backups / f"{prefix}{datetime.now(UTC):%Y%m%dT%H%M%S.%fZ}.jsonl"
    with replacing(path) as file:
        write_export(ledger, file, on_missing=missing.append)
    if missing:
        note(f"The ledger lacks the document {missing[0].hex()}, so every older backup is kept.")
    elif keep is not None:
        older = sorted(set(backups.glob(f"{prefix}*Z.jsonl")) - {path}, reverse=True)
        for surplus in older[keep - 1 :]:
            surplus.unlink()
    return path


def restore(export: Path, folder: Path, progress: Report = silent) -> Restored:
    """Into a new or empty folder, which holds no ledger until every block has replayed."""
    report = AuditReport()

    def replay(scratch: Path) -> Manifest:
        size = export.stat().st_size
        with export.open("rb") as file:
            records = read_records(file, str(export))
            header = next(records)
            Replay(report, chain([header], records), History(report, Expected()), scratch).run(
                # A pipe has no size and no position.
                lambda _: progress("Restoring, in kB", size and file.tell() // 1000, size // 1000)
            )
        _require_whole(report)
        assert isinstance(header, Header)
        return Manifest(header.chain_id, header.market, embedded=True, simulated=header.simulated)

    if export.is_dir():
        raise InputError(f"{export} is a folder; give the export first, and then the new folder")
    try:
        adopt_ledger(folder, replay)
    except LedgerDamaged as error:
        raise LedgerDamaged(f"nothing was restored from {export}: {error}") from None
    with open_ledger(folder) as ledger:
        return Restored(ledger.manifest, ledger.market.chain.head(), report, _lacking(ledger))


def _require_whole(report: AuditReport) -> None:
    for check in ("chain", "history"):
        if report.failures[check]:
            causes = (it.lines()[0] for it in report.findings if it.check == check)
            raise LedgerDamaged(next(causes, "`peerwatt audit` finds that it is not whole"))


def _lacking(ledger: Ledger) -> list[bytes]:
    """The first release's exports hold a feeder only once a settled day has named it."""
    market, needed = ledger.market, set()
    days = [day for day in map(market.day, market.active_days()) if day.stage <= Stage.CLEARING]
    for day in [*days, None]:
        # The audit has reported settings that cannot be read.
        with suppress(PeerwattError):
            needed.add(Published.read(market, day).feeder)
    lacking = {digest for digest in needed if digest and ledger.documents.get(digest) is None}
    if lacking:
        from oracle.grid.builtin import builtin_feeder

        if digest_of(builtin := builtin_feeder().document) in lacking:
            lacking.remove(ledger.documents.put(builtin))
    return sorted(lacking)
