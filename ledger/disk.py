"""Writing a file so that it is either whole or untouched, and saying why a write failed."""

import errno
import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from ledger.errors import DiskFailed

# Where standard output is redirected, /dev/stdout looks like a link to a plain file.
_DEVICE_FOLDERS = (Path("/dev"), Path("/dev/fd"))
FULL = "the disk is full"


def is_full(error: BaseException | None) -> bool:
    """By the system's word or SQLite's, in this error or one that caused it."""
    return error is not None and (
        getattr(error, "errno", None) in (errno.ENOSPC, errno.EDQUOT)
        or getattr(error, "sqlite_errorname", None) == "SQLITE_FULL"
        or is_full(error.__cause__)
    )


def cause_of(error: Exception) -> str:
    """Of an error from the system or from SQLite, in plain words."""
    if is_full(error):
        return FULL
    if getattr(error, "sqlite_errorname", "").startswith("SQLITE_IOERR"):
        return "the disk failed, is full or is over a size limit"
    return getattr(error, "strerror", None) or str(error)


def explained(error: OSError) -> str:
    return f"{error.filename}: {cause_of(error)}" if error.filename else cause_of(error)


@contextmanager
def replacing(path: Path, mode: int = 0o666) -> Iterator[BinaryIO]:
    """A file that takes the place of `path` only once all of it is on disk.

    A link is followed. A pipe or a device, such as /dev/stdout, is written to as it is.
    """
    try:
        if path.exists() and (path.parent in _DEVICE_FOLDERS or not path.is_file()):
            with path.open("ab") as file:
                yield file
        else:
            with _draft_of(Path(os.path.realpath(path)), mode) as file:
                yield file
    except OSError as error:
        raise DiskFailed(f"cannot write {path}: {cause_of(error)}") from error


def write_file(path: Path, content: bytes, mode: int = 0o666) -> None:
    with replacing(path, mode) as file:
        file.write(content)


def remove_drafts(folder: Path, names: str) -> None:
    """Those that a kill left of files that match `names`, which nobody may be writing now."""
    for draft in folder.glob(f".{names}.*.tmp"):
        draft.unlink()


@contextmanager
def _draft_of(path: Path, mode: int) -> Iterator[BinaryIO]:
    draft = path.with_name(f".{path.name}.{secrets.token_hex(4)}.tmp")
    try:
        with os.fdopen(os.open(draft, os.O_WRONLY | os.O_CREAT | os.O_EXCL, mode), "wb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
        _sync_folder(path.parent)
    finally:
        if draft.exists():
            draft.unlink()


def _sync_folder(path: Path) -> None:
    """Until then, a power cut can undo the rename. Not every file system offers it."""
    with suppress(OSError):
        folder = os.open(path, os.O_RDONLY)
        try:
            os.fsync(folder)
        finally:
            os.close(folder)
