"""Exports as backups: fetching one from a server, keeping them, and restoring from one."""

import shutil
import zlib
from collections import deque
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime
from itertools import chain
from pathlib import Path
from tempfile import TemporaryFile
from typing import BinaryIO
from zipfile import ZIP_DEFLATED, BadZipFile, ZipFile

from clearing.errors import InputError, PeerwattError
from clearing.progress import Report, silent
from ledger.chains.chain import Block
from ledger.disk import replacing, write_file
from ledger.errors import LedgerDamaged, LedgerError
from ledger.folder import Ledger, Manifest, adopt_ledger, open_ledger, read_manifest
from ledger.formats.documents import digest_of
from ledger.formats.export import End, Header, read_records
from ledger.formats.members import INVITATIONS_FILE
from ledger.market.refusals import Stage
from oracle.settings.published import Published
from peerwatt.audit.history import Expected, History
from peerwatt.audit.replay import Replay
from peerwatt.audit.report import AuditReport
from peerwatt.notes import note
from peerwatt.roles import roster
from peerwatt.roles.exports import write_export
from peerwatt.roles.session.connection import TIMEOUT_SECONDS
from peerwatt.roles.session.served import DoorClient, Keys

TREASURY = "treasury"
BESIDE = (roster.FILE, INVITATIONS_FILE, f"{TREASURY}/**/[!.]*")
"""What a ledger folder needs that no export holds. The only keys are a treasury's, encrypted."""
_PRIVATE = 0o600


@dataclass(frozen=True)
class Restored:
    manifest: Manifest
    head: Block
    audit: AuditReport
    """It may have findings: a history with a wrong result in it is still the market's history."""
    missing_feeders: list[bytes]
    """Those that unsettled and future days need, by hash."""
    beside: list[str]
    """The files that were put back beside the chain."""


def fetch_export(url: str, keys: Keys, file: BinaryIO) -> End:
    """Writes nothing unless it came whole. Only an audit says whether it is true."""
    with TemporaryFile() as fetched:
        DoorClient(url, TIMEOUT_SECONDS, keys=keys).download_export(fetched)
        fetched.seek(0)
        (end,) = deque(read_records(fetched, "the server's export"), maxlen=1)
        if not isinstance(end, End):
            raise LedgerDamaged("the server's export was cut short")
        fetched.seek(0)
        shutil.copyfileobj(fetched, file)
    return end


def write_backup(
    ledger: Path, backups: Path, keep: int | None = None, progress: Report = silent
) -> Path:
    """A new export in the folder `backups`, and a zip of what lies beside the chain.

    Only the newest `keep` of this ledger's stay. They are named by time, since a restore sets
    the block number back. A market on a node has only the zip, which is then its whole folder.
    """
    if keep is not None and keep < 1:
        raise InputError("at least one backup must be kept")
    manifest = _manifest(ledger)
    backups.mkdir(parents=True, exist_ok=True)
    prefix, suffix = _naming(manifest)
    for draft in backups.glob(f".{prefix}*.tmp"):
        draft.unlink()
    path = backups / f"{prefix}{datetime.now(UTC):%Y%m%dT%H%M%S.%fZ}{suffix}"
    missing = list[bytes]()
    if manifest.embedded:
        with replacing(path, _PRIVATE) as file:
            write_export(ledger, file, progress, missing.append)
            # Before the export gets its name, so that none is ever without it.
            _write_zip(ledger, path.with_suffix(".zip"), BESIDE)
    else:
        _write_zip(ledger, path, (*BESIDE, "ledger.json", "inputs/*"))
    if missing:
        note(f"The ledger lacks the document {missing[0].hex()}, so every older backup is kept.")
    elif keep is not None:
        older = sorted(set(backups.glob(f"{prefix}*Z{suffix}")) - {path}, reverse=True)
        for surplus in older[keep - 1 :]:
            surplus.unlink()
        for zipped in backups.glob(f"{prefix}*Z.zip"):
            if not zipped.with_suffix(suffix).exists():
                zipped.unlink()
    return path


def newest_backup(ledger: Path, backups: Path) -> Path | None:
    return max(backups.glob("{}*Z{}".format(*_naming(_manifest(ledger)))), default=None)


def _manifest(ledger: Path) -> Manifest:
    if (manifest := read_manifest(ledger)) is None:
        raise LedgerError(f"{ledger} is not a ledger folder")
    return manifest


def _naming(manifest: Manifest) -> tuple[str, str]:
    if manifest.embedded:
        return f"backup-{manifest.chain_id}-", ".jsonl"
    return f"backup-{manifest.market}-", ".zip"


def _write_zip(ledger: Path, path: Path, patterns: Sequence[str]) -> None:
    with replacing(path, _PRIVATE) as file, ZipFile(file, "w", ZIP_DEFLATED) as archive:
        for found in (it for pattern in patterns for it in sorted(ledger.glob(pattern))):
            if found.is_file():
                archive.writestr(str(found.relative_to(ledger)), found.read_bytes())


def _read_zip(path: Path) -> dict[str, bytes]:
    if not path.is_file():
        return {}
    try:
        with ZipFile(path) as archive:
            return {name: archive.read(name) for name in archive.namelist() if _is_beside(name)}
    except (BadZipFile, zlib.error, EOFError, NotImplementedError) as error:
        raise LedgerDamaged(
            f"nothing was restored, as {path} is damaged ({error}); "
            "move it away to restore the ledger without its roster"
        ) from None


def _is_beside(name: str) -> bool:
    first, *rest = name.split("/")
    return name in BESIDE or (first == TREASURY and bool(rest) and not {"", ".."} & set(rest))


def restore(export: Path, folder: Path, progress: Report = silent) -> Restored:
    """Into a new or empty folder, which holds no ledger until every block has replayed.

    What `write_backup` kept in a zip beside the export is put back too.
    """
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
    beside = _read_zip(export.with_suffix(".zip")) if export.suffix == ".jsonl" else {}
    try:
        adopt_ledger(folder, replay)
    except LedgerDamaged as error:
        raise LedgerDamaged(f"nothing was restored from {export}: {error}") from None
    for name, content in beside.items():
        (folder / name).parent.mkdir(0o700, parents=True, exist_ok=True)
        write_file(folder / name, content, _PRIVATE)
    with open_ledger(folder) as ledger:
        head = ledger.market.chain.head()
        names = list(dict.fromkeys(name.partition("/")[0] for name in beside))
        return Restored(ledger.manifest, head, report, _lacking(ledger), names)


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
