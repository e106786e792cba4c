"""Writing CSV in which users' text stays text when a spreadsheet opens it."""

import codecs
import csv
import io
import re
from collections.abc import Iterable, Sequence
from pathlib import Path

from clearing.errors import InputError
from ledger.disk import write_file

# Apostrophes already in front count too, so that `unguarded` undoes `guarded` exactly.
_FORMULA = re.compile(r"'*(?:\s*[=+\-@＝＋－＠]|[\t\r\n])")
_NEGATIVE_NUMBER = re.compile(r"-\d+(?:\.\d+)?")


def guarded(text: str) -> str:
    """
    >>> guarded("=1+1"), guarded("-3.95"), guarded("B1")
    ("'=1+1", '-3.95', 'B1')
    """
    return f"'{text}" if _FORMULA.match(text) and not _NEGATIVE_NUMBER.fullmatch(text) else text


def unguarded(cell: str) -> str:
    return cell[1:] if cell.startswith("'") and _FORMULA.match(cell) else cell


def csv_text(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    """None is an empty cell."""
    out = io.StringIO()
    writer = csv.writer(out, lineterminator="\n")
    for row in (header, *rows):
        writer.writerow(["" if cell is None else guarded(str(cell)) for cell in row])
    return out.getvalue()


def csv_bytes(header: Sequence[str], rows: Iterable[Sequence[object]]) -> bytes:
    """UTF-8, marked where it is not plain ASCII: Excel would otherwise garble Thai."""
    text = csv_text(header, rows)
    return text.encode("ascii" if text.isascii() else "utf-8-sig")


def write_csv(
    path: Path,
    header: Sequence[str],
    rows: Iterable[Sequence[object]],
    former_header: Sequence[str] | None = None,
) -> None:
    """Replaces only the same kind of table: a slip must not cost a keystore or meter data."""
    known = (csv_text(each, []).strip().encode() for each in (header, former_header or header))
    if path.exists() and not any(_is_replaceable(path, each) for each in known):
        raise InputError(
            f"{path} exists and is not an earlier copy of this table; give another name"
        )
    write_file(path, csv_bytes(header, rows))


def _is_replaceable(path: Path, header: bytes) -> bool:
    if not path.is_file():
        return False
    with path.open("rb") as file:
        first = file.readline(2 * len(header) + len(codecs.BOM_UTF8))
    return not first or first.removeprefix(codecs.BOM_UTF8).strip() == header
