"""Writing a file so that it is either whole or untouched, and saying why a write failed."""

import errno
import fcntl
import glob
import os
import secrets
import shutil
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
            real = Path(os.path.realpath(path))
            with drafting(real, mode) as (_, held), open(held, "wb", closefd=False) as file:
                yield file
    except OSError as error:
        raise DiskFailed(f"cannot write {path}: {cause_of(error)}") from error


def write_file(path: Path, content: bytes, mode: int = 0o666) -> None:
    with replacing(path, mode) as file:
        file.write(content)


def remove_drafts(folder: Path, names: str) -> None:
    """Those that a kill left of what matches `names`. One that is in use is locked, or empty."""
    for draft in folder.glob(f".{names}.{'[0-9a-f]' * 8}.tmp"):
        with suppress(OSError), _opened(draft) as held:
            if os.fstat(held).st_size:
                fcntl.flock(held, fcntl.LOCK_EX | fcntl.LOCK_NB)
                remove(draft)


def remove(path: Path) -> None:
    if path.is_dir():
        shutil.rmtree(path)
    elif path.exists():
        path.unlink()


@contextmanager
def drafting(path: Path, mode: int | None = None) -> Iterator[tuple[Path, int]]:
    """A hidden file, or with no `mode` a folder, and its descriptor. In the end it is `path`."""
    remove_drafts(path.parent, glob.escape(path.name))
    draft = path.with_name(f".{path.name}.{secrets.token_hex(4)}.tmp")
    try:
        if mode is None:
            draft.mkdir(parents=True)
        with _opened(draft, mode) as held:
            with suppress(OSError):  # Not every file system has locks.
                fcntl.flock(held, fcntl.LOCK_EX)
            yield draft, held
            if mode is not None:
                os.fsync(held)
            draft.replace(path)
        # Until then, a power cut can undo the rename. Not every file system offers it.
        with suppress(OSError), _opened(path.parent) as folder:
            os.fsync(folder)
    finally:
        remove(draft)


@contextmanager
def _opened(path: Path, mode: int | None = None) -> Iterator[int]:
    """With a `mode`, it is a new file."""
    flags = os.O_NONBLOCK | os.O_NOFOLLOW if mode is None else os.O_WRONLY | os.O_CREAT | os.O_EXCL
    held = os.open(path, flags, mode or 0)
    try:
        yield held
    finally:
        os.close(held)
