"""The files in a zip archive, held in memory."""

import io
import zipfile
from collections.abc import Iterator
from pathlib import Path, PurePosixPath
from typing import NamedTuple

from clearing.errors import InputError
from peerwatt.files.text import MAX_FILE_BYTES, quoted, read_bytes
from peerwatt.notes import note
from peerwatt.wording import printable

ZIP_MARK = b"PK\x03\x04"
MOST_MEMBERS = 5_000
_NO_DATA = {".pdf", ".html", ".htm", ".md", ".png", ".jpg", ".xsl", ".xslt", ".xsd", ".css"}


class Unpacked(NamedTuple):
    source: str
    data: bytes


def unpack(path: Path) -> Iterator[Unpacked]:
    """The file itself, unless it is an archive. A workbook is zipped too, and stays whole."""
    data = read_bytes(path)
    if not data.startswith(ZIP_MARK) or path.suffix.lower() == ".xlsx":
        yield Unpacked(str(path), data)
        return
    try:
        archive = zipfile.ZipFile(io.BytesIO(data))
        members = [it for it in archive.infolist() if not it.is_dir()]
        if "[Content_Types].xml" in archive.namelist():
            yield Unpacked(str(path), data)
            return
        if len(members) > MOST_MEMBERS or sum(it.file_size for it in members) > MAX_FILE_BYTES:
            raise InputError(
                f"{path} unpacks to more than the limit of {MAX_FILE_BYTES / 1e6:g} MB or "
                f"{MOST_MEMBERS:,} files; unpack it first"
            )
        for member in members:
            name = PurePosixPath(member.filename)
            if name.suffix.lower() in _NO_DATA or name.stem.lower() == "readme":
                note(f"{path}: not using {quoted(member.filename)}")
            elif not name.name.startswith("."):
                with archive.open(member) as file:
                    # The size is the archive's own claim, so it bounds the read too.
                    content = file.read(member.file_size + 1)
                yield Unpacked(f"{path}/{printable(member.filename)}", content)
    except InputError:
        raise
    except Exception as error:  # It fails in zipfile, or in one of three decompressors.
        raise InputError(f"{path} is a damaged or locked archive ({quoted(str(error))})") from error
