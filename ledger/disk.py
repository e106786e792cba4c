"""Writing a file so that it is either whole or untouched."""

import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from ledger.errors import DiskFailed

# Where standard output is redirected, /dev/stdout looks like a link to a plain file.
_DEVICE_FOLDERS = (Path("/dev"), Path("/dev/fd"))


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
        raise DiskFailed(f"cannot write {path}: {error.strerror or error}") from error


def write_file(path: Path, content: bytes, mode: int = 0o666) -> None:
    with replacing(path, mode) as file:
        file.write(content)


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
