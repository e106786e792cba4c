"""A meter table's numbers, and which of them cannot be right.

A power is impossible above 70 kW and 50 times the column's usual power, above 45 kW and 200 times,
or above 2,500 kW. Up to 250 kW and for two intervals or more it is a shop or a pump, and is used
with a note. Above 45 kW and 20 times the usual power, the digits of 999..., 65535 or 32767 are an
error code however long they last.
"""

import math
import re
from collections.abc import Sequence
from contextlib import suppress
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from clearing.choices import Choice
from clearing.errors import InputError
from clearing.units import Bools, Ints
from peerwatt.files.meters.series import LARGEST_READING, MILLIONTHS, MISSING, Series, millionths
from peerwatt.files.numbers import plain_number
from peerwatt.files.rows import row_ranges
from peerwatt.files.table import FileTable
from peerwatt.files.text import ascii_digits, quoted
from peerwatt.notes import note

NO_READING = {"na", "n/a", "#n/a", "nan", "null", "none", "-", "--", "unavailable", "unknown"}
MOST_KW = 2_500
"""More than the largest transformer of a low-voltage feeder carries."""

LARGE_KW = 70
"""What three phases of 100 A carry."""
_HOME_KW = 45
"""What three phases of 63 A carry. Nothing below it is doubted."""
_SHOP_KW = 250
_ABOVE_USUAL, _FAR_ABOVE_USUAL = 20, 50
_CODE = re.compile(r"9{3,}|6553[45]|3276[78]")
_NUMBER = re.compile(r"[+-]?[\d.,' ]*\d[\d.,]*(?:[eE][+-]?\d+)?")
_SAMPLE_CELLS = 200


def readings(table: FileTable, column: int) -> Ints:
    """In millionths of the column's unit."""
    largest = LARGEST_READING * 10**MILLIONTHS
    return table.rounded(column, MILLIONTHS, largest, millionths, NO_READING, MISSING)


def loose_readings(table: FileTable, column: int) -> Ints:
    """For a column that may not be used. What is not a number is missing, and is not reported."""
    number = table.number_reader(column)

    def parse(cell: str) -> int:
        with suppress(InputError):
            return millionths(number(cell))
        with suppress(InputError):
            return reading(cell)
        return MISSING

    return table.ints(column, parse, empty=MISSING)


@lru_cache(maxsize=2**16)
def reading(cell: str) -> int:
    """In a format that has no thousands separator."""
    return millionths(plain_number(cell, lambda mark: True)) if cell else MISSING


def holds_numbers(cells: Sequence[str]) -> bool:
    filled = [it for it in cells[:_SAMPLE_CELLS] if it and it.lower() not in NO_READING]
    return 2 * sum(bool(_NUMBER.fullmatch(ascii_digits(cell))) for cell in filled) > len(filled)


def is_zero(cell: str) -> bool:
    return not re.search("[1-9]", ascii_digits(cell))


def is_empty(table: FileTable, column: int) -> bool:
    return all(not cell or cell.lower() in NO_READING for cell in table.cells(column))


def count_read(table: FileTable, column: int) -> int:
    return sum(table.values(column, lambda cell: cell.lower() not in NO_READING, False, True))


def rough_values(table: FileTable, column: int, most: int = 0) -> NDArray[np.float64]:
    """With 0 for what is not a number. `most` takes a sample of the rows."""
    values = loose_readings(table.sample(most) if most else table, column)
    return np.where(values == MISSING, 0, values) / 1e6


def agree(one: float, other: float) -> bool:
    """Whether two sums are of the same readings, give or take their rounding."""
    return math.isclose(one, other, rel_tol=0.01)


def require_possible(series: Series, most_kw: float | None) -> None:
    """Meters write error codes such as 65535 or 16777.215 in place of a reading."""
    kw = np.abs(series.intervals.milliwatts) / 1e6
    if kw.max() <= (most_kw or _HOME_KW):
        return
    modest = kw[(kw > 0) & (kw <= LARGE_KW)]
    limit, usual = float(MOST_KW), 0.0
    if len(modest):
        usual = float(np.quantile(modest, 0.75, method="lower"))
        floor = _HOME_KW if 4 * _FAR_ABOVE_USUAL * usual < kw.max() <= LARGE_KW else LARGE_KW
        limit = min(max(floor, _FAR_ABOVE_USUAL * usual), limit)
    elif (kw > 0).mean() < 0.1:
        limit = LARGE_KW
    bad = kw > (most_kw or limit)
    if not most_kw:
        codes = _codes(kw, series.intervals.minutes, max(_HOME_KW, _ABOVE_USUAL * usual))
        # A shop or a pump draws its power for a while, which a stray number does not.
        high = kw > _HOME_KW
        lasts = np.append(high[1:], False) | np.append(False, high[:-1])
        believed = bad & lasts & (kw <= _SHOP_KW) & ~codes
        bad = (bad & ~believed) | (codes & (usual > 0))
        if believed.any() and not bad.any():
            note(
                "%(file)s, %(rows)s: %(column)s reaches %(kw)s kW, far above its usual power; it "
                "lasts, and so is believed",
                file=series.source,
                rows=row_ranges(series.intervals.row[believed]),
                column=quoted(series.heading),
                kw=f"{kw.max():,.1f}",
            )
    if not bad.any():
        return
    kw = kw[bad]
    worst = f"{kw.max() / 1000:,.1f} MW" if kw.max() >= 1000 else f"{kw.max():,.1f} kW"
    beside = f", where {usual:,.3g} kW is usual" if usual else ""
    raise InputError(
        "%(file)s, %(rows)s: %(column)s of %(meter)s is %(kw)s, above the most that is "
        "believed%(beside)s. Check the unit, or empty the cell if it is an error code. If it is "
        "true, raise the limit with %(choice)s.",
        file=series.source,
        rows=row_ranges(series.intervals.row[bad]),
        column=quoted(series.heading),
        meter=quoted(series.participant),
        kw=worst,
        beside=beside,
        choice=Choice("max_kw"),
    )


def _codes(kw: NDArray[np.float64], minutes: Ints, above: float) -> Bools:
    """The large readings that have an error code's digits, as power or as energy."""
    found = kw > above
    for at in np.flatnonzero(found).tolist():
        written = (f"{it:.6g}".replace(".", "") for it in (kw[at], kw[at] * minutes[at] / 60))
        found[at] = any(map(_CODE.fullmatch, written))
    return found
