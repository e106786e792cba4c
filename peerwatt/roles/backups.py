"""Exports as backups: keeping them, and restoring from one."""

import time
import zlib
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime
from gzip import GzipFile
from itertools import chain
from pathlib import Path
from typing import BinaryIO, cast
from zipfile import ZIP_DEFLATED, BadZipFile, ZipFile

from clearing.errors import InputError, PeerwattError
from clearing.progress import Report, silent
from ledger.chains.chain import Block
from ledger.disk import remove_drafts, replacing, write_file
from ledger.errors import LedgerDamaged, LedgerError
from ledger.folder import Ledger, Manifest, adopt_ledger, open_ledger, read_manifest
from ledger.formats.documents import digest_of
from ledger.formats.export import Header, read_records
from ledger.formats.members import INVITATIONS_FILE
from ledger.market.refusals import Stage
from oracle.settings.published import Published
from peerwatt.audit.history import Expected, History
from peerwatt.audit.replay import Replay
from peerwatt.audit.report import AuditReport
from peerwatt.notes import note
from peerwatt.roles import roster
from peerwatt.roles.exports import write_export

TREASURY = "treasury"
BESIDE = (roster.FILE, INVITATIONS_FILE, f"{TREASURY}/**/[!.]*")
"""What a ledger folder needs that no export holds. The only keys are a treasury's, encrypted."""
TOO_LARGE = "the backups take over ten times the newest"
_PRIVATE = 0o600
_PACKED, _STAMP = ".jsonl.gz", "%Y%m%dT%H%M%S.%f"
_MOST_TIMES_THE_NEWEST, _FINEST_SECONDS = 10, 600
# A treasurer waits for a backup at each command. This takes a quarter of the usual level's time.
_LEVEL = 1


@dataclass(frozen=True)
class Restored:
    manifest: Manifest
    head: Block
    audit: AuditReport
    """It may have findings: a history with a wrong result in it is still the market's history."""
    missing_feeders: list[bytes]
    """The hashes of the feeders that it lacks, and that unsettled and future days need."""
    beside: list[str]
    """The files that were put back beside the chain."""


def write_backup(
    ledger: Path, backups: Path, keep: int | None = None, progress: Report = silent
) -> Path:
    """A new compressed export in the folder `backups`, and a zip of what lies beside the chain.

    The newest `keep` of this ledger's stay, or else they are thinned with age. They are named by
    time, since a restore sets the block number back. A market on a node has only the zip, which
    is then its whole folder.
    """
    if keep is not None and keep < 1:
        raise InputError("at least one backup must be kept")
    manifest = _manifest(ledger)
    backups.mkdir(parents=True, exist_ok=True)
    remove_drafts(backups, f"{_prefix(manifest)}*")
    name = f"{_prefix(manifest)}{datetime.fromtimestamp(time.time(), UTC).strftime(_STAMP)}Z"
    path = backups / f"{name}{_PACKED if manifest.embedded else '.zip'}"
    missing, sizes = list[bytes](), {}
    if manifest.embedded:
        with replacing(path, _PRIVATE) as file, GzipFile("", "wb", _LEVEL, file) as packed:
            write_export(ledger, cast("BinaryIO", packed), progress, missing.append)
            sizes[".jsonl"] = packed.tell()
            # Before the export gets its name, so that none is ever without it.
            _write_zip(ledger, zip_of(path), BESIDE)
    else:
        _write_zip(ledger, path, (*BESIDE, "ledger.json", "inputs/*"))
    if missing:
        note(f"The ledger lacks the document {missing[0].hex()}, so every older backup is kept.")
        return path
    older = [it for it in _all(manifest, backups) if it != path]
    if keep is None:
        # One that is larger holds history that a restore has lost, and may be its only copy.
        sizes[path.suffix] = path.stat().st_size
        thinned = [it for it in older if it.stat().st_size <= sizes[it.suffix] * 1.05]
        spared = [it for it in older if it not in thinned]
        room, taken = (_MOST_TIMES_THE_NEWEST - 1) * _size(path), sum(map(_size, spared))
        surplus = _thin(thinned, room - taken if taken <= room else room)
        if taken > room:
            note(
                f"Warning: {TOO_LARGE}. {spared[0].name} is larger, so it may hold what this "
                f"ledger has lost. If the ledger is right, move the larger ones out of {backups}."
            )
    else:
        surplus = older[keep - 1 :]
    for each in surplus:
        each.unlink()
    left = _all(manifest, backups)
    for zipped in set(backups.glob(f"{_prefix(manifest)}*Z.zip")) - set(map(zip_of, left)):
        zipped.unlink()
    if future := next(filter(_is_future, left), None):
        note(f"Warning: {future.name} is dated in the future. The newest backup is {path.name}.")
    return path


def _thin(backups: Sequence[Path], room: int) -> list[Path]:
    """Those to delete so that the rest fit, with gaps that grow in step with their age."""
    now = time.time()
    ages = {it: abs(now - written_at(it)) + _FINEST_SECONDS for it in backups}
    left, sizes = list(backups), {it: _size(it) for it in backups}
    while sum(sizes[it] for it in left) > room:
        # The one before the last run stays for as long as it can, and so does the oldest.
        gaps = {at: ages[left[at + 1]] / ages[left[at - 1]] for at in range(1, len(left) - 1)}
        del left[min(gaps, key=gaps.__getitem__, default=-1)]
    return [it for it in backups if it not in left]


def newest_backup(ledger: Path, backups: Path) -> Path | None:
    """One that a wrong clock dated in the future does not count."""
    return next((it for it in _all(_manifest(ledger), backups) if not _is_future(it)), None)


def are_too_large(ledger: Path, backups: Path) -> bool:
    sizes = list(map(_size, _all(_manifest(ledger), backups)))
    return sum(sizes) > _MOST_TIMES_THE_NEWEST * sum(sizes[:1])


def zip_of(backup: Path) -> Path:
    return backup.with_name(backup.name.removesuffix(".gz")).with_suffix(".zip")


def written_at(backup: Path) -> float:
    """By its name or by the file's time, whichever is earlier, as a copy is given a new time."""
    changed = backup.stat().st_mtime
    with suppress(ValueError):
        named = datetime.strptime(backup.name.rpartition("-")[2].partition("Z")[0], _STAMP)
        return min(changed, named.replace(tzinfo=UTC).timestamp())
    return changed


def _is_future(backup: Path) -> bool:
    return written_at(backup) > time.time() + 60


def _all(manifest: Manifest, backups: Path) -> list[Path]:
    """This ledger's backups, the nearest to now first. Earlier releases did not compress them."""
    suffixes, now = (_PACKED, ".jsonl") if manifest.embedded else (".zip",), time.time()
    found = (it for end in suffixes for it in backups.glob(f"{_prefix(manifest)}*Z{end}"))
    return sorted(found, key=lambda it: abs(now - written_at(it)))


def _size(backup: Path) -> int:
    return sum(it.stat().st_size for it in {backup, zip_of(backup)} if it.exists())


def _manifest(ledger: Path) -> Manifest:
    if (manifest := read_manifest(ledger)) is None:
        raise LedgerError(f"{ledger} is not a ledger folder")
    return manifest


def _prefix(manifest: Manifest) -> str:
    return f"backup-{manifest.chain_id if manifest.embedded else manifest.market}-"


def _write_zip(ledger: Path, path: Path, patterns: Sequence[str]) -> None:
    with (
        replacing(path, _PRIVATE) as file,
        ZipFile(file, "w", ZIP_DEFLATED) as archive,
    ):
        for found in (it for pattern in patterns for it in sorted(ledger.glob(pattern))):
            if found.is_file():
                name = str(found.relative_to(ledger))
                archive.writestr(name, found.read_bytes(), compresslevel=_LEVEL)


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
    """Into a new or empty folder, which holds no ledger until all of it is there.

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

    def complete(draft: Ledger) -> list[str]:
        for name, content in beside.items():
            for parent in reversed(Path(name).parents):
                (draft.path / parent).mkdir(0o700, exist_ok=True)
            write_file(draft.path / name, content, _PRIVATE)
        lacking.extend(_lacking(draft))
        return names

    if export.is_dir():
        raise InputError(f"{export} is a folder; give the export first, and then the new folder")
    beside = _read_zip(zip_of(export)) if export.name.endswith((".jsonl", _PACKED)) else {}
    names, lacking = list(dict.fromkeys(it.partition("/")[0] for it in beside)), list[bytes]()
    try:
        adopt_ledger(folder, replay, complete)
    except LedgerDamaged as error:
        raise LedgerDamaged(f"nothing was restored from {export}: {error}") from None
    with open_ledger(folder) as ledger:
        return Restored(ledger.manifest, ledger.market.chain.head(), report, lacking, names)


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
