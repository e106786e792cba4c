"""A meter table's numbers, and which of them cannot be right."""

import math
import re
from collections.abc import Sequence

import numpy as np

from clearing.errors import InputError
from clearing.units import Ints
from peerwatt.files.meters.series import LARGEST_READING, MILLIONTHS, Series, millionths
from peerwatt.files.problems import row_ranges
from peerwatt.files.table import FileTable
from peerwatt.files.text import ascii_digits, quoted

MISSING = -(2**63)
NO_READING = {"na", "n/a", "#n/a", "nan", "null", "none", "-", "--", "unavailable", "unknown"}
MOST_KW = 2_500
"""More than the largest transformer of a low-voltage feeder carries."""

LARGE_KW = 70
"""What three phases of 100 A carry."""
_HOME_KW = 45
"""What three phases of 63 A carry. Nothing below it is doubted."""
_FAR_ABOVE_USUAL = 50
_NUMBER = re.compile(r"[+-]?[\d.,' ]*\d[\d.,]*(?:[eE][+-]?\d+)?")
_SAMPLE_CELLS = 200


def readings(table: FileTable, column: int) -> Ints:
    """In millionths of the column's unit."""
    largest = LARGEST_READING * 10**MILLIONTHS
    return table.rounded(column, MILLIONTHS, largest, millionths, NO_READING, MISSING)


def holds_numbers(cells: Sequence[str]) -> bool:
    filled = [it for it in cells[:_SAMPLE_CELLS] if it and it.lower() not in NO_READING]
    return 2 * sum(bool(_NUMBER.fullmatch(ascii_digits(cell))) for cell in filled) > len(filled)


def is_zero(cell: str) -> bool:
    return not re.search("[1-9]", ascii_digits(cell))


def is_empty(table: FileTable, column: int) -> bool:
    return all(not cell or cell.lower() in NO_READING for cell in table.cells(column))


def count_read(table: FileTable, column: int) -> int:
    return sum(table.values(column, lambda cell: cell.lower() not in NO_READING, False, True))


def rough_values(table: FileTable, column: int) -> list[float]:
    """For comparing sums. What is not a number counts as 0, and is not reported."""
    number = table.number_reader(column)

    def parse(cell: str) -> float:
        try:
            return float(number(cell))
        except InputError:
            return 0

    return table.values(column, parse, 0.0, optional=True)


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
    limit = most_kw or limit
    if not (bad := kw > limit).any():
        return
    worst = f"{kw.max() / 1000:,.1f} MW" if kw.max() >= 1000 else f"{kw.max():,.1f} kW"
    beside = f", where {usual:,.3g} kW is usual" if usual else ""
    raise InputError(
        f"{series.source}, {row_ranges(series.intervals.row[bad])}: {quoted(series.heading)} of "
        f"{quoted(series.participant)} is {worst}, above the most that is believed{beside}. "
        "Check the unit, or empty the cell if it is an error code. If it is true, raise the limit "
        "with --max-kw."
    )
