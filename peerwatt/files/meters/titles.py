"""Finding a meter table's header, and what the rows above and below the table say."""

import re
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import zip_longest

import numpy as np

from clearing.errors import InputError
from peerwatt.files.meters import headings
from peerwatt.files.meters.nem12 import is_nem_header
from peerwatt.files.meters.series import UNITS, Role, Unit
from peerwatt.files.meters.spans import column_times, is_moment
from peerwatt.files.meters.values import agree, count_read, holds_numbers, rough_values
from peerwatt.files.meters.words import kinds_in, says_only
from peerwatt.files.options import FileOptions
from peerwatt.files.sheet import HEADER_WITHIN_ROWS, Sheet
from peerwatt.files.table import FileTable, column_key
from peerwatt.files.text import quoted
from peerwatt.notes import note

_NAMES_OF_PLANS = {"solar", "pv", "net", "gc", "cl", "gg", "demand"}
_MOST_FOOTER_ROWS = 10
_SAMPLE_CELLS = 30


@dataclass(frozen=True)
class Titles:
    cells: list[str]
    role: Role | None
    unit: Unit | None
    is_fuel: bool


def likeness(row: Sequence[str], mapped: Mapping[str, str]) -> float:
    """How like a header a row is; 1 if it has both a time and a value."""
    if is_nem_header(row):
        return 1
    words = [cell for cell in row[:_SAMPLE_CELLS] if re.search(r"[^\W\d_]{2}", cell)]
    targets = [mapped.get(column_key(cell)) for cell in words]
    timed = "time" in targets or any(map(headings.is_time, words))
    valued = any(target not in (None, "time") for target in targets) or any(
        headings.is_plain_value(cell) or headings.has_role(cell) for cell in words
    )
    across = column_times(row) if len(row) > 3 and words else None
    if across and (timed or across.dated):
        return 1
    if timed and valued:
        return 1
    # A title may have one such word too, but the header is the wider row.
    return (0.9 if timed or valued else 0.1) * len(words) / (len(words) + 1)


def open_table(sheet: Sheet, header: int, options: FileOptions) -> tuple[FileTable, Titles]:
    header = _above_the_data(sheet, header) if sheet.first_number > 0 else header
    titles = _titles([cell for at in range(header) for cell in sheet.row(at) if cell])
    names = sheet.row(header)
    if any(map(is_moment, names[:2])) and holds_numbers(names[-1:]):
        raise InputError(f"{sheet.source} has no header; add a first row such as start,import_kwh")
    if _is_unit_row(under := sheet.row(header + 1) if header + 1 < len(sheet.widths) else []):
        # Inverter portals put the units in a row of their own.
        units = [cell if _is_unit(cell) else "" for cell in under]
        names = [" ".join(pair).strip() for pair in zip_longest(names, units, fillvalue="")]
        header += 1
    table = FileTable(sheet, header, options, names)
    table.rename(_numbered(table))
    if len(table) > 1:
        _drop_summaries(table)
    return table, titles


def _above_the_data(sheet: Sheet, likeliest: int) -> int:
    """A header is followed by dated rows, which a title that looks like one is not."""
    count = min(len(sheet.widths), HEADER_WITHIN_ROWS + 3)
    rows = {at: row for at in range(count) if any(row := sheet.row(at)) and not _is_unit_row(row)}
    dated = {at: any(map(is_moment, row[:_SAMPLE_CELLS])) for at, row in rows.items()}

    def heads_data(at: int) -> bool:
        below = [other for other in rows if other > at][:3]
        width = len(list(filter(None, rows[at])))
        return not dated[at] and width > 0 and bool(below) and all(dated[it] for it in below)

    if likeliest not in rows or heads_data(likeliest) or column_times(rows[likeliest]):
        return likeliest
    later = (
        at for at in rows if heads_data(at) and not any(holds_numbers([it]) for it in rows[at])
    )
    return next(
        (at for at in later if len(rows[at]) > 1 and rows[at] != rows[likeliest]), likeliest
    )


def _is_unit(cell: str) -> bool:
    return column_key(cell) in UNITS or says_only(cell, {"other", "fuel"})


def _is_unit_row(row: Sequence[str]) -> bool:
    units = sum(column_key(cell) in UNITS for cell in row)
    is_pair = len(list(filter(None, row))) == 2 and any("unit" in kinds_in(it) for it in row[:1])
    headed = any(map(headings.is_time, row[:2]))
    return bool(units) and not (is_pair or headed or any(cell[:1].isdigit() for cell in row))


def _numbered(table: FileTable) -> list[str]:
    """Of the columns with one heading, the fullest keeps it, and the others get their number."""
    alike = defaultdict(list)
    for at, key in enumerate(table.keys):
        alike[key].append(at)
    names = list(table.headings)
    for columns in (it for key, it in alike.items() if key and len(it) > 1):
        fullest = max(columns, key=lambda at: count_read(table, at))
        for at in set(columns) - {fullest}:
            names[at] += f" (column {at + 1})"
    return names


def _titles(cells: list[str]) -> Titles:
    """A unit or a role counts if a cell says just that, and no cell says another."""
    said = [part.strip() for cell in cells for part in cell.split(":", 1)]
    # The kW of a plant's size is not the table's unit, so some cell must speak of a unit.
    is_labelled = any(says_only(it, {"unit"}) for it in said)
    units = {UNITS[key] for key in map(column_key, said) if key in UNITS and is_labelled}
    telling = [it for it in said if column_key(it) not in _NAMES_OF_PLANS]
    roles = {
        role for role in headings.ROLES[:5] for it in telling if says_only(it, {role}, "value")
    }
    # "Total usage" labels a figure, and does not say what the table holds.
    labels = {role for role in roles for it in said if {role, "sum"} <= kinds_in(it)}
    roles = roles - labels or roles
    is_fuel = any(says_only(it, {"fuel"}) for it in said)
    return Titles(
        said,
        roles.pop() if len(roles) == 1 else None,
        units.pop() if len(units) == 1 else None,
        is_fuel and not any(re.search("ele[ck]tri|strom", it, re.IGNORECASE) for it in said),
    )


def _drop_summaries(table: FileTable) -> None:
    """Rows with no time at either end of the table: totals, and remarks."""
    middle = table.row(len(table) // 2 - (len(table) == 2))
    if not any(map(is_moment, middle[:_SAMPLE_CELLS])):
        return
    dropped = []
    for edge in (range(len(table) - 1, 0, -1)[:_MOST_FOOTER_ROWS], [0]):
        for at in edge:
            if any(map(is_moment, table.row(at)[:_SAMPLE_CELLS])) or not _is_summary(table, at):
                break
            dropped.append(at)
    for at in sorted(dropped):
        cells = quoted(", ".join(filter(None, table.row(at))))
        note(f"{table.source}, row {table.rows[at]}: not using the summary {cells}")
    if dropped:
        table.keep(~np.isin(np.arange(len(table)), dropped))


def _is_summary(table: FileTable, index: int) -> bool:
    row = table.row(index)
    numbers = [at for at, cell in enumerate(row[: len(table.keys)]) if holds_numbers([cell])]
    label = next(filter(None, row))
    if label[:1].isalpha() and (not numbers or kinds_in(label) & {"sum", "derived", "plain"}):
        return True
    columns = (rough_values(table, at) for at in numbers)
    return any(it[index] and agree(sum(it) - it[index], it[index]) for it in columns)
