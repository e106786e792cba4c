"""Finding a sheet's meter tables, and what the rows above and below each of them say."""

import re
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise, zip_longest

import numpy as np

from clearing.errors import InputError
from clearing.units import Ints
from peerwatt.files.meters import headings
from peerwatt.files.meters.factors import stated_factors
from peerwatt.files.meters.series import UNITS, Role, Unit
from peerwatt.files.meters.spans import column_times, is_clock, is_moment
from peerwatt.files.meters.values import agree, count_read, holds_numbers, rough_values
from peerwatt.files.meters.words import kinds_in, says_only
from peerwatt.files.options import FileOptions
from peerwatt.files.sheet import HEADER_WITHIN_ROWS, Sheet
from peerwatt.files.table import FileTable, column_key
from peerwatt.files.text import quoted
from peerwatt.notes import note

_NAMES_OF_PLANS = {"solar", "pv", "net", "gc", "cl", "gg", "demand"}
_MOST_FOOTER_ROWS = 10
_DATE_OR_TIME = re.compile(r"\d\d(?:[-/.:]|\d\d)")
_MOST_TABLES = 500
_SAMPLE_CELLS = 30


@dataclass(frozen=True)
class Titles:
    cells: list[str] = field(compare=False)
    role: Role | None
    unit: Unit | None
    is_fuel: bool
    meter: str
    factors: tuple[str, ...]
    is_one_of_several: bool = False
    """Whether other tables of the sheet are titled with another meter."""


def likeness(row: Sequence[str], mapped: Mapping[str, str]) -> float:
    """How like a header a row is; 1 if it has both a time and a value."""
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


def open_tables(
    sheet: Sheet, header: int, options: FileOptions, given: Titles | None = None
) -> Iterator[tuple[FileTable, Titles]]:
    """Tables may lie one under another. Those with the same header and titles are one."""
    if sheet.first_number > 0:
        header = _above_the_data(sheet, header)
        row = sheet.row(header)
        if any(map(is_moment, row[:3])) and any(holds_numbers([it]) for it in row[1:]):
            yield _without_header(sheet, header, options)
            return
    titles = given or read_titles(rows_above(sheet, 0, header))
    blocks, end = _later_tables(sheet, header), len(sheet.widths)
    if not blocks:
        yield _open_table(sheet, header, options, titles)
        return
    alike: dict[tuple[tuple[str, ...], Titles], list[Ints]] = defaultdict(list)
    for (top, at), (until, _) in zip(
        [(header, header), *blocks], [*blocks, (end, end)], strict=True
    ):
        own = read_titles(rows_above(sheet, top, at))
        role = own.role or (titles.role if sheet.row(at) == sheet.row(header) else None)
        # A factor holds until another is given, or another meter is.
        factors = own.factors or (titles.factors if own.meter in ("", titles.meter) else ())
        if top < at and (own.role or own.meter or own.is_fuel or own.unit):
            titles = replace(own, unit=own.unit or titles.unit, meter=own.meter or titles.meter)
        titles, header = replace(titles, role=role, factors=factors), at
        alike[tuple(sheet.row(at)), titles].append(np.arange(at, until))
    if len(alike) > _MOST_TABLES:
        raise InputError(f"{sheet.source} is past the limit of {_MOST_TABLES} tables")
    several = len({titles.meter for _, titles in alike} - {""}) > 1
    for (_, titles), parts in alike.items():
        rows, widths = np.concatenate(parts), np.zeros_like(sheet.widths)
        widths[rows] = sheet.widths[rows]
        own = replace(titles, is_one_of_several=several and bool(titles.meter))
        yield _open_table(replace(sheet, widths=widths), int(rows[0]), options, own)


def rows_above(sheet: Sheet, top: int, header: int) -> list[list[str]]:
    return [sheet.row(at) for at in range(top, header)]


def _later_tables(sheet: Sheet, header: int) -> list[tuple[int, int]]:
    """The first title row and the header of each."""
    timed = [at for at, it in enumerate(sheet.row(header)) if headings.mentions_time(it)]
    if not timed or sheet.first_number < 1:
        return []
    codes = sheet.column(timed[0], np.arange(len(sheet.widths)))
    distinct = np.flatnonzero(np.bincount(codes)).tolist()
    words = [it for it in distinct if it and not _DATE_OR_TIME.search(sheet.texts[it])]
    words = [it for it in words[:_MOST_TABLES] if headings.mentions_time(sheet.texts[it])]

    def is_data(at: int) -> bool:
        return at < len(codes) and (is_moment(cell := sheet.texts[codes[at]]) or is_clock(cell))

    found = []
    for at in np.flatnonzero(np.isin(codes, words)).tolist():
        is_like = sheet.row(at) == sheet.row(header) or likeness(sheet.row(at), {}) >= 0.5
        if at > header + 1 and is_like and (is_data(at + 1) or is_data(at + 2)):
            above = range(at, max(header, at - HEADER_WITHIN_ROWS), -1)
            found.append((next((it for it in above if is_data(it - 1)), at), at))
    return found


def _without_header(sheet: Sheet, likeliest: int, options: FileOptions) -> tuple[FileTable, Titles]:
    first = next(at for at in range(likeliest + 1) if any(map(is_moment, sheet.row(at)[:3])))
    row = sheet.row(first)
    timed = [is_moment(it) or (":" in it and is_clock(it)) for it in row]
    names = ["time" if it else f"column {at}" for at, it in enumerate(timed, 1)]
    if timed.count(False) == 1:
        names[timed.index(False)] = "value"
    note(f"{sheet.source} has no header, so its columns are called {', '.join(names[:10])}")
    titles = replace(read_titles([]), factors=stated_factors(rows_above(sheet, 0, first)))
    return FileTable(sheet, first - 1, options, names), titles


def _open_table(
    sheet: Sheet, header: int, options: FileOptions, titles: Titles
) -> tuple[FileTable, Titles]:
    names = sheet.row(header)
    if _is_unit_row(under := sheet.row(header + 1) if header + 1 < len(sheet.widths) else []):
        # Inverter portals put the units in a row of their own.
        units = [cell if _is_unit(cell) else "" for cell in under]
        names = [" ".join(pair).strip() for pair in zip_longest(names, units, fillvalue="")]
        header += 1
    table = FileTable(sheet, header, options, names)
    table.rename(_numbered(table))
    remarks = _drop_summaries(table) if len(table) > 1 else []
    return table, replace(titles, factors=titles.factors + stated_factors(remarks))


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


def read_titles(rows: list[list[str]]) -> Titles:
    """A unit or a role counts if a cell says just that, and no cell says another."""
    said = [part.strip() for row in rows for cell in row if cell for part in cell.split(":", 1)]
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
    pairs = pairwise(filter(None, said))
    meters = (it for label, it in pairs if _is_meter(label) and re.search(r"\d", it))
    return Titles(
        said,
        roles.pop() if len(roles) == 1 else None,
        units.pop() if len(units) == 1 else None,
        is_fuel and not any(re.search("ele[ck]tri|strom", it, re.IGNORECASE) for it in said),
        next(meters, ""),
        stated_factors(rows),
    )


def _is_meter(label: str) -> bool:
    return column_key(label) == "meter" or says_only(label, {"meter"})


def _drop_summaries(table: FileTable) -> list[list[str]]:
    """Rows with no time at either end of the table: totals, and remarks."""
    middle = table.row(len(table) // 2 - (len(table) == 2))
    timed = [at for at, cell in enumerate(middle[:_SAMPLE_CELLS]) if is_moment(cell)]
    if not timed:
        return []
    dropped = []
    for edge in (range(len(table) - 1, 0, -1)[:_MOST_FOOTER_ROWS], [0]):
        for at in edge:
            if any(map(is_moment, table.row(at)[timed[0] : timed[-1] + 1])) or not _is_summary(
                table, at
            ):
                break
            dropped.append(at)
    summaries = {table.rows[at]: table.row(at) for at in sorted(dropped)}
    for number, row in summaries.items():
        cells = quoted(", ".join(filter(None, row)))
        note(
            "%(file)s, row %(row)s: not using the summary %(text)s",
            file=table.source,
            row=number,
            text=cells,
        )
    if dropped:
        table.keep(~np.isin(np.arange(len(table)), dropped))
    return list(summaries.values())


def _is_summary(table: FileTable, index: int) -> bool:
    row = table.row(index)
    numbers = [at for at, cell in enumerate(row[: len(table.keys)]) if holds_numbers([cell])]
    label = next(filter(None, row))
    if (
        not label[0].isdigit()
        and not holds_numbers([label])
        and (not numbers or kinds_in(label) & {"sum", "derived", "plain", "factor"})
    ):
        return True
    columns = (rough_values(table, at) for at in numbers)
    return any(it[index] and agree(it.sum() - it[index], it[index]) for it in columns)
