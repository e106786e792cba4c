"""A file's cells, with each distinct text stored once so that it is parsed once."""

import csv
import io
import re
import zipfile
from array import array
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import chain, count, islice
from pathlib import Path, PurePosixPath
from typing import NamedTuple

import numpy as np

from clearing.errors import InputError
from clearing.units import Bools, Ints
from peerwatt.files.html import html_rows, is_html
from peerwatt.files.options import FileOptions
from peerwatt.files.text import MAX_FILE_BYTES, all_trimmed, decode, quoted, read_bytes, trimmed
from peerwatt.notes import note
from peerwatt.wording import printable

TextRows = Iterable[Sequence[str]]

ZIP_MARK = b"PK\x03\x04"
MOST_MEMBERS = 5_000
MAX_ROWS = 5_000_000
MAX_CELLS = 25_000_000
HEADER_WITHIN_ROWS = 50

_NO_DATA = {".pdf", ".html", ".htm", ".md", ".png", ".jpg", ".xsl", ".xslt", ".xsd", ".css"}
_DELIMITERS = ",;\t|"
_RULE = "-=_–—─+|` "
_BATCH_ROWS = 250
_HEAD_CHARACTERS = 1_000_000


class Unpacked(NamedTuple):
    source: str
    data: bytes


@dataclass(frozen=True, eq=False)
class Sheet:
    """Ragged rows of codes into `texts`. Code 0 is the empty cell. Rows count from 0."""

    source: str
    delimiter: str | None
    """None for a workbook or a DataFrame."""
    texts: list[str]
    codes: Ints
    starts: Ints
    widths: Ints
    first_number: int = 1
    """What messages call row 0."""
    row_names: Sequence[str] = ()
    """For rows that a person knows by no number: what messages call each, by its number."""

    def row(self, index: int) -> list[str]:
        start = self.starts[index]
        return [self.texts[code] for code in self.codes[start : start + self.widths[index]]]

    def column(self, index: int, rows: Ints) -> Ints:
        codes = self.codes.take(self.starts.take(rows) + index, mode="clip")
        codes[self.widths.take(rows) <= index] = 0
        return codes

    def filled_from(self, column: int) -> Bools:
        """For each row, whether it has any text in this column or a later one."""
        empty = np.flatnonzero(self.codes == 0)
        first, end = self.starts + np.minimum(self.widths, column), self.starts + self.widths
        return np.asarray(end - first > empty.searchsorted(end) - empty.searchsorted(first))


def read_sheet(
    path: Path | Unpacked | Sheet, options: FileOptions, likeness: Callable[[Sequence[str]], float]
) -> tuple[Sheet, int]:
    """A CSV or xlsx file, and the row most like the wanted header (1 is a full match).

    The header also picks the delimiter of a CSV file and the sheet of a workbook. Cells that are
    already a `Sheet`, as a DataFrame's are, have their header first.
    """
    if isinstance(path, Sheet):
        return path, 0

    def best_row(rows: TextRows) -> tuple[float, int]:
        scores = [
            likeness([trimmed(cell) for cell in row]) for row in islice(rows, HEADER_WITHIN_ROWS)
        ]
        return (max(scores), scores.index(max(scores))) if scores else (0, 0)

    def fit(head: str, mark: str) -> tuple[float, bool, float]:
        """With no header to go by, the delimiter is one that every row has, a comma last."""
        score = best_row(_first_rows(head, mark))[0]
        widths = {len(row) for row in islice(_first_rows(head, mark), HEADER_WITHIN_ROWS) if row}
        return (
            score * (score >= 0.1),
            score < 0.1 and mark != "," and min(widths, default=0) > 1,
            score,
        )

    source, data = path if isinstance(path, Unpacked) else (str(path), read_bytes(path))
    delimiter = None
    if data.startswith(ZIP_MARK):
        # openpyxl is slow to load, and most files are CSV.
        from peerwatt.files.workbook import workbook_rows

        rows: TextRows = workbook_rows(data, source, options.sheet, lambda rows: best_row(rows)[0])
    else:
        text = decode(data, source, options.encoding)
        head = text[:_HEAD_CHARACTERS]
        if is_html(head):
            rows = html_rows(text, source)
        else:
            delimiter = max(_DELIMITERS, key=lambda mark: fit(head, mark))
            rows = _csv_rows(text, delimiter, source)
    del data
    sheet = _collect(rows, source, delimiter)
    if not sheet.codes.any():
        raise InputError("%(file)s is empty", file=source)
    score, header = best_row(map(sheet.row, range(len(sheet.widths))))
    return sheet, header if score else int(sheet.filled_from(0).argmax())


def typed_sheet(source: str, header: Sequence[str], rows: Sequence[Sequence[str]]) -> Sheet:
    """Orders typed into a form, read as a CSV file is. Messages name each by its first cell."""
    cells = [header, *rows]
    return replace(_collect(cells, source, ","), first_number=0, row_names=[it[0] for it in cells])


def _first_rows(head: str, delimiter: str) -> Iterator[list[str]]:
    try:
        yield from csv.reader(
            io.StringIO(head, newline=""), delimiter=delimiter, skipinitialspace=True
        )
    except csv.Error:
        return  # The full read reports it, with its row.


def _csv_rows(text: str, delimiter: str, source: str) -> TextRows:
    require_size(source, text.count("\n") or text.count("\r"), text.count(delimiter))
    if "\r" in text:
        # What writing CRLF to a file in text mode leaves on Windows.
        text = text.replace("\r\r\n", "\n")
    if '"' in text and '" ' in text:
        # Strict reading catches a quote left open, but refuses padding after a closed one.
        text = re.sub(f'(?<!")" +(?=[{delimiter}\r\n]|$)', '"', text)
    lines = io.TextIOWrapper(io.BytesIO(text.encode(errors="replace")), "utf-8", newline="")
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=True)


def _collect(rows: TextRows, source: str, delimiter: str | None) -> Sheet:
    code_of: dict[str, int] = defaultdict(count(1).__next__, {"": 0})
    codes = array("i")
    widths: list[int] = []
    remaining = iter(rows)
    batch: list[Sequence[str]] = []
    try:
        # `extend` keeps the rows before a bad one, which gives its number.
        batch.extend(islice(remaining, _BATCH_ROWS))
        while batch:
            widths += map(len, batch)
            cells = map(code_of.__getitem__, chain.from_iterable(batch))
            codes.frombytes(np.fromiter(cells, np.intc).tobytes())
            require_size(source, len(widths), len(codes))
            batch.clear()
            batch.extend(islice(remaining, _BATCH_ROWS))
    except csv.Error as error:
        raise InputError(
            "%(file)s, row %(row)s: a quotation mark is left open or misplaced, or a cell is too "
            "long (%(error)s)",
            file=source,
            row=len(widths) + len(batch) + 1,
            error=error,
        ) from None
    texts = all_trimmed(code_of)
    unless_blank = np.arange(len(texts)) * np.fromiter(map(bool, texts), bool, len(texts))
    sizes = np.array(widths, dtype=np.int64)
    flat = unless_blank[np.frombuffer(codes, np.intc)]
    starts = np.cumsum(sizes) - sizes
    # A row of dashes counts as empty.
    if rules := [at for at, it in enumerate(texts) if it and not it.strip(_RULE)]:
        others = np.append(0, np.cumsum(~np.isin(flat, [0, *rules])))
        flat = flat * np.repeat(others[starts + sizes] > others[starts], sizes)
    return Sheet(source, delimiter, texts, flat, starts, sizes)


def require_size(source: str, rows: int, cells: int) -> None:
    if rows > MAX_ROWS or cells > MAX_CELLS:
        raise InputError(f"{source} is past the limit of {MAX_ROWS:,} rows or {MAX_CELLS:,} cells")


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
                note("%(file)s: not using %(text)s", file=path, text=quoted(member.filename))
            elif not name.name.startswith("."):
                with archive.open(member) as file:
                    # The size is the archive's own claim, so it bounds the read too.
                    content = file.read(member.file_size + 1)
                yield Unpacked(f"{path}/{printable(member.filename)}", content)
    except InputError:
        raise
    except Exception as error:  # It fails in zipfile, or in one of three decompressors.
        raise InputError(
            "%(file)s is a damaged or locked archive (%(error)s)",
            file=path,
            error=quoted(str(error)),
        ) from error
