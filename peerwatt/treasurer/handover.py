"""A backup as one file to take away, and a successor's start from it under a new password."""

import shutil
import zlib
from datetime import date
from pathlib import Path
from zipfile import BadZipFile, ZipFile

from clearing.errors import InputError
from ledger.disk import drafting
from ledger.errors import LedgerDamaged
from peerwatt.notes import note, notes_kept
from peerwatt.roles import backups
from peerwatt.roles.session.keystore import Key, write_keystore
from peerwatt.treasurer.office import Fields, Office, Task, View, Work
from peerwatt.treasury.folder import Treasury

FORMAT = 1
"""Of the downloaded file, whose entry `format` holds it."""
_EXPORT, _BESIDE = "backup.jsonl.gz", "backup.zip"
_DAMAGED = "%(file)s is damaged, or is not a backup from these pages"
_NEWER = "%(file)s is of a later format; upgrade Peerwatt to read it"
_MOST_UNPACKED_BYTES = 4 * 10**9


def page(office: Office, query: Fields) -> View:
    return View("backup", last_taken(office.treasury))


def last_taken(treasury: Treasury) -> dict[str, object]:
    """When a backup was last downloaded, and whether one has been written since."""
    if not (treasury.has_ledger and (mark := _mark(treasury)).exists()):
        return {"taken": None, "is_behind": treasury.has_ledger}
    newest, taken = backups.newest_backup(treasury.ledger, mark.parent), mark.stat().st_mtime
    return {"taken": int(taken), "is_behind": bool(newest and newest.stat().st_mtime > taken)}


def _mark(treasury: Treasury) -> Path:
    return treasury.backup_folder() / "last-downloaded"


def take_away(office: Office, work: Work) -> View:
    office.treasury.require()
    export = office.treasury.back_up(report=work.report)
    file = work.folder / f"peerwatt-backup-{date.today()}.zip"
    with ZipFile(file, "w") as archive:
        archive.writestr("format", f"{FORMAT}\n")
        archive.write(export, _EXPORT)
        archive.write(backups.zip_of(export), _BESIDE)
    return View("done", {"when_taken": _mark(office.treasury).touch}, file=file)


def take_over(office: Office, work: Work) -> View:
    """It is run again, with the folder in place, if the date has to be confirmed."""
    if not office.treasury.has_ledger:
        _restore(office, work)
    elif work.turn == 1:
        raise InputError("this folder has bills of its own; start from a backup in an empty one")
    # No backup holds the host's key. Opening the ledger to write names a new one,
    # with a note that is of no use to her.
    with notes_kept(), office.treasury.writing():
        pass
    office.treasury.back_up(report=work.report)
    return View("/")


def _restore(office: Office, work: Work) -> None:
    """The folder gets its name last, so it is never there with keys under two passwords."""
    ledger, old = office.treasury.ledger, work.form.pop("password", "")
    _unpack(work.only_file(), work.folder)
    _ = Key(work.folder / "operator.json", lambda: old).signer  # Before the long part.
    with drafting(ledger) as (folder, _):
        draft = Treasury(folder / "restored")  # A restore locks its folder, as a draft does.
        try:
            backups.restore(work.folder / _EXPORT, draft.ledger, work.report)
        except LedgerDamaged as error:
            note(str(error))
            raise InputError(_DAMAGED, file=work.only_file()) from None
        for path in sorted(draft.keys.glob("*.json")):
            signer = Key(path, lambda: old).signer
            path.unlink()
            write_keystore(path, office.password, signer)
        for path in list(draft.ledger.iterdir()):
            path.rename(folder / path.name)
        draft.ledger.rmdir()
    office.use(ledger)


def _unpack(file: Path, folder: Path) -> None:
    try:
        _extract(file, "format", folder)
        if (folder / "format").read_bytes().strip() != b"%d" % FORMAT:
            raise InputError(_NEWER, file=file)
        _extract(file, _EXPORT, folder)
        _extract(file, _BESIDE, folder)
        _extract(folder / _BESIDE, f"{backups.TREASURY}/keys/operator.json", folder)
    except (BadZipFile, KeyError, zlib.error, EOFError, RuntimeError):
        raise InputError(_DAMAGED, file=file) from None


def _extract(file: Path, name: str, folder: Path) -> None:
    with ZipFile(file) as archive:
        if sum(it.file_size for it in archive.infolist()) > _MOST_UNPACKED_BYTES:
            raise InputError(_DAMAGED, file=file)
        with archive.open(name) as packed, (folder / Path(name).name).open("wb") as out:
            shutil.copyfileobj(packed, out)


TASKS: dict[str, Task] = {"backup": take_away, "restore": take_over}
