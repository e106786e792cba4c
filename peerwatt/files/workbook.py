"""The rows of an xlsx workbook, as the text that a CSV file would hold."""

import io
import re
import warnings
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import date, datetime, time, timedelta
from typing import Any

import openpyxl

from clearing.choices import Choice
from clearing.errors import InputError
from peerwatt.files.numbers import stored_number
from peerwatt.files.options import Ambiguous, Question
from peerwatt.files.text import MAX_FILE_BYTES, quoted
from peerwatt.files.xml import MAX_ELEMENTS, require_modest

_MOST_PARTS = 5_000
# By the part's name. openpyxl streams a sheet, and makes a large object of each style.
_MOST_ELEMENTS = {
    r"(?i)(styles|workbook|Types\]|docProps/.*|chart.*)\.xml$|\.rels$": 150_000,
    r"(?i)sharedStrings": MAX_ELEMENTS,
    r"(?i)\.xml$": 15_000_000,
}


def workbook_rows(
    data: bytes, source: str, wanted: str | None, likeness: Callable[[Iterator[list[str]]], float]
) -> Iterator[list[str]]:
    """The sheet named `wanted`, or else the one visible sheet that has the header."""
    with _reading(source):
        _require_within_limits(zipfile.ZipFile(io.BytesIO(data)), source)
        sheets = openpyxl.load_workbook(
            io.BytesIO(data), read_only=True, data_only=True, keep_links=False
        ).worksheets
        named = [sheet for sheet in sheets if wanted and sheet.title.lower() == wanted.lower()]
        if wanted and not named:
            raise InputError(f"{source} has no sheet {quoted(wanted)}, only {_titles(sheets)}")
        sheets = named or [sheet for sheet in sheets if sheet.sheet_state == "visible"]
        scores = [likeness(_rows(sheet)) for sheet in sheets]
        best = max(1, *scores)
        matches = [sheet for sheet, score in zip(sheets, scores, strict=True) if score == best]
        if len(matches) > 1:
            raise Ambiguous(
                f"{source}: the sheets {_titles(matches)} all fit; "
                f"choose one with {Choice('sheet')}",
                [Question("sheet", tuple(sheet.title for sheet in matches))],
            )
        yield from _rows(sheets[scores.index(max(scores))])


def _require_within_limits(archive: zipfile.ZipFile, source: str) -> None:
    parts = archive.infolist()
    if len(parts) > _MOST_PARTS or sum(part.file_size for part in parts) > MAX_FILE_BYTES:
        raise InputError(
            f"{source} unpacks to more than the limit of {MAX_FILE_BYTES / 1e6:g} MB or "
            f"{_MOST_PARTS:,} parts; save it as CSV"
        )
    for part in parts:
        limits = (most for name, most in _MOST_ELEMENTS.items() if re.search(name, part.filename))
        if most := next(limits, None):
            with archive.open(part) as file:
                require_modest(file, f"{source}: its part {quoted(part.filename)}", most)


@contextmanager
def _reading(source: str) -> Iterator[None]:
    try:
        with warnings.catch_warnings():
            # openpyxl warns of styles and extensions, which hold no values.
            warnings.simplefilter("ignore", UserWarning)
            yield
    except InputError:
        raise
    except Exception as error:  # A damaged workbook fails in zipfile, zlib, expat or openpyxl.
        raise InputError(
            "%(file)s is damaged or is not an xlsx workbook (%(error)s)",
            file=source,
            error=quoted(str(error)),
        ) from error


def _titles(sheets: list[Any]) -> str:
    return ", ".join(quoted(sheet.title) for sheet in sheets)


def _rows(sheet: Any) -> Iterator[list[str]]:
    # Some programs record the wrong size, which would hide rows.
    sheet.reset_dimensions()
    for row in sheet.iter_rows():
        yield [_text(cell) for cell in row]


def _text(cell: Any) -> str:
    value = cell.value
    if value is None:
        return ""
    if isinstance(value, time):
        return f"{_to_the_second(datetime.combine(date.min, value)):%H:%M:%S}"
    if isinstance(value, datetime):
        return _to_the_second(value).isoformat(" ")
    if isinstance(value, timedelta):
        minutes, seconds = divmod(round(value.total_seconds()), 60)
        return f"{minutes // 60:02d}:{minutes % 60:02d}:{seconds:02d}"
    if isinstance(value, int | float) and not isinstance(value, bool):
        return _number(value, cell.number_format)
    return str(value)


def _number(value: float, number_format: str) -> str:
    # The time 09.30 and the name 007 are stored as the numbers 9.3 and 7.
    if number_format in ("0.00", "00.00") and round(value, 2) == value:
        return f"{value:.2f}"
    if value % 1 == 0 and abs(value) < 1e16 and set(number_format) == {"0"}:
        return f"{int(value):0{len(number_format)}d}"
    return stored_number(value)


def _to_the_second(moment: datetime) -> datetime:
    """Times are stored as fractions of a day, so 09:15 may come back as 09:14:59.999."""
    return (moment + timedelta(milliseconds=500)).replace(microsecond=0)
