"""The one path through a meter file: its format gives channels, which get roles and intervals."""

from collections.abc import Sequence
from functools import partial
from pathlib import Path

from clearing.errors import InputError
from peerwatt.files.meters import operators, reports
from peerwatt.files.meters.channels import Channel
from peerwatt.files.meters.green_button import read_green_button
from peerwatt.files.meters.nem12 import is_nem_header, read_nem12
from peerwatt.files.meters.roles import settled_series
from peerwatt.files.meters.series import MeterOptions, Series
from peerwatt.files.meters.tables import read_tables
from peerwatt.files.meters.titles import likeness
from peerwatt.files.options import Ambiguous
from peerwatt.files.sheet import Sheet, Unpacked, read_sheet, unpack
from peerwatt.files.xml import is_xml, parse_xml

_SAMPLE_ROWS = 8
# By an element that only that format has.
_XML_FORMATS = {
    "IntervalBlock": read_green_button,
    "MeteringData": operators.read_sdat,
    "EnergyData": operators.read_consumption_record,
}


def read_series(source: Path | Sheet, options: MeterOptions) -> list[Series]:
    """The series that have readings."""
    files = [source] if isinstance(source, Sheet) else unpack(source)
    found = [it for file in files for it in _of_file(file, options) if len(it.intervals)]
    if not found and options.only is None:
        name = source.source if isinstance(source, Sheet) else source
        raise InputError(f"{name} holds no readings by the hour or finer")
    return found


def _of_file(file: Unpacked | Sheet, options: MeterOptions) -> list[Series]:
    if isinstance(file, Unpacked) and is_xml(file.data):
        return settled_series(_of_xml(file, options), options)
    if isinstance(file, Unpacked) and operators.is_edifact(file.data):
        return settled_series(operators.read_mscons(file, options), options)
    sheet, header = read_sheet(file, options.files, partial(_likeness, options=options))
    try:
        return settled_series(_of_sheet(file, sheet, header, options), options)
    except Ambiguous as error:
        rows = range(header, min(header + _SAMPLE_ROWS, len(sheet.widths)))
        error.sample = [sheet.row(at) for at in rows]
        raise


def _of_xml(file: Unpacked, options: MeterOptions) -> list[Channel]:
    root = parse_xml(file.data, file.source)
    try:
        for tag, read in _XML_FORMATS.items():
            if next(root.iter(tag), None) is not None:
                return read(root, file.source, options)
        raise InputError("it is XML, but not Green Button, SDAT or a ConsumptionRecord")
    except InputError as error:
        raise InputError(f"{file.source}: {error}") from None


def _of_sheet(
    file: Unpacked | Sheet, sheet: Sheet, header: int, options: MeterOptions
) -> list[Channel]:
    row = sheet.row(header)
    if is_nem_header(row):
        return read_nem12(sheet, header, options)
    if reports.is_eda_header(row):
        return reports.read_eda(sheet, header, options)
    if reports.is_pea(sheet, header):
        return reports.read_pea(file, sheet, header, options)
    return read_tables(sheet, header, options)


def _likeness(row: Sequence[str], options: MeterOptions) -> float:
    """A format's own header outranks any that only looks like one."""
    if is_nem_header(row) or reports.is_eda_header(row) or reports.is_pea_header(row):
        return 2
    return likeness(row, options.columns)
