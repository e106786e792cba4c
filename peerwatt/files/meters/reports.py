"""Operators' reports that are tables, but say elsewhere than in a header what they hold.

The Austrian EDA portal's workbook has a row each for a column's meter, direction and quantity.
The Thai PEA's AMR reports have their unit in the title, and a column for each time-of-use rate.
"""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from clearing.errors import InputError
from peerwatt.files.meters import headings
from peerwatt.files.meters.factors import stated_factors
from peerwatt.files.meters.marks import Marks
from peerwatt.files.meters.series import MOST_CAUSES, UNITS, Channel, Meaning, MeterOptions, Role
from peerwatt.files.meters.spans import is_day_count, is_moment
from peerwatt.files.meters.stamps import read_stamps
from peerwatt.files.meters.tables import Grid, read_tables
from peerwatt.files.meters.titles import read_titles, rows_above
from peerwatt.files.names import parse_meter
from peerwatt.files.sheet import HEADER_WITHIN_ROWS, Sheet, Unpacked, read_sheet
from peerwatt.files.table import FileTable, column_key

_EDA_ROLES: dict[str, Role] = {"CONSUMPTION": "import", "GENERATION": "export"}
_EDA_METERED = re.compile(r"gesamtverbrauch|gesamte gemeinschaftliche erz|G\.01(?!\w)", re.I)
_EDA_QUALITY, _EDA_SUM = "MM", "TOTAL"
_PEA_TITLE = re.compile(r"(?:รายงาน|ข้อมูล).*กิโลวัตต์(ชั่วโมง)?|Custom kW(h)? Report")


def is_eda_header(row: Sequence[str]) -> bool:
    return len(row) > 1 and _label(row) == "meteringpointid" and bool(re.search(r"\d{5}", row[1]))


def read_eda(sheet: Sheet, header: int, options: MeterOptions) -> list[Channel]:
    """Each time starts its interval, and a column `MM` gives the quality of the one before it."""
    said: dict[str, list[str]] = {}
    for last in range(header, min(header + HEADER_WITHIN_ROWS, len(sheet.widths))):
        if any(is_moment(it) or is_day_count(it) for it in sheet.row(last)[:1]):
            break
        said[_label(sheet.row(last))] = sheet.row(last)
    if not {"energydirection", "metercode"} <= said.keys():
        raise InputError(f"{sheet.source}: an EDA report needs rows Energydirection and Metercode")
    meters = sheet.row(header)
    directions, codes = (said[it] + [""] * len(meters) for it in ("energydirection", "metercode"))
    found = {}
    names = ["start", *[""] * (len(meters) - 1)]
    for at, meter in enumerate(meters[1:], 1):
        if _EDA_QUALITY in (meter, codes[at]) or (at - 1 in found and not codes[at]):
            names[at] = "quality"
        elif meter and meter.upper() != _EDA_SUM and options.wants(meter := parse_meter(meter)):
            is_metered = bool(_EDA_METERED.search(codes[at]))
            role = _EDA_ROLES.get(directions[at].upper()) if is_metered else None
            unit = headings.unit_in(codes[at]) or UNITS["kwh"]
            found[at] = Meaning(role, meter, unit=unit, is_derived=not is_metered)
            names[at] = "value"
    table = FileTable(sheet, last - 1, options.files, names)
    table.show_at_most(MOST_CAUSES)
    if not len(table):
        raise table.header_error("a header and no readings")
    marks = Marks(table, options, stated_factors(rows_above(sheet, 0, last)))
    grid = Grid(table, read_stamps(table, options), marks, options)
    rows = np.arange(len(table))
    channels = [grid.channel(codes[at], it, rows, [at]) for at, it in found.items()]
    table.check()
    return channels


def is_pea_header(row: Sequence[str]) -> bool:
    keys = [column_key(cell) for cell in row[:10]] if "RATE A" in map(str.upper, row[:10]) else []
    return {"rate_a", "rate_b", "rate_c"} <= set(keys)


def is_pea(sheet: Sheet, header: int) -> bool:
    if is_pea_header(row := sheet.row(header)):
        return not any(map(headings.has_role, row))
    return bool(_pea_title(rows_above(sheet, 0, header)))


def read_pea(
    file: Unpacked | Sheet, sheet: Sheet, header: int, options: MeterOptions
) -> list[Channel]:
    """It is what the customer drew. Times end their intervals, and the day comes first."""
    rows = rows_above(sheet, 0, header)
    if sheet.delimiter is None and not _pea_title(rows):
        # A workbook has the title and the meter's number on a sheet of their own.
        cover, _ = read_sheet(file, replace(options.files, sheet=None), _title_likeness)
        rows = rows_above(cover, 0, min(HEADER_WITHIN_ROWS, len(cover.widths)))
    if not (title := _pea_title(rows)):
        return read_tables(sheet, header, options)
    unit = UNITS["kwh" if any(title.groups()) else "kw"]
    titles = replace(read_titles(rows), role="import", unit=unit)
    files = replace(options.files, date_order=options.files.date_order or "dmy")
    options = replace(options, stamp=options.stamp or "end", files=files)
    return read_tables(sheet, header, options, titles)


def _pea_title(rows: list[list[str]]) -> re.Match[str] | None:
    return next((found for row in rows for it in row if (found := _PEA_TITLE.search(it))), None)


def _title_likeness(row: Sequence[str]) -> float:
    return 0.5 * any(map(_PEA_TITLE.search, row))


def _label(row: Sequence[str]) -> str:
    return column_key("".join(row[:1])).replace("_", "")
