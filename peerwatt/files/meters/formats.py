"""The one path through a meter file: its format gives channels, which get roles and intervals."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import chain
from pathlib import Path
from xml.etree.ElementTree import Element

from clearing.errors import InputError
from peerwatt.files.meters import operators, reports
from peerwatt.files.meters.green_button import read_green_button
from peerwatt.files.meters.nem12 import is_nem_header, read_nem12
from peerwatt.files.meters.roles import settled_series
from peerwatt.files.meters.series import Channel, MeterOptions, Series
from peerwatt.files.meters.tables import read_tables
from peerwatt.files.meters.titles import likeness
from peerwatt.files.options import Ambiguous, naming
from peerwatt.files.sheet import Sheet, Unpacked, read_sheet, unpack
from peerwatt.files.xml import is_xml, parse_xml

_Parsed = Callable[[MeterOptions], list[Series]]
_SAMPLE_ROWS = 8
# By an element that only that format has.
_XML_FORMATS = {
    "IntervalBlock": read_green_button,
    "MeteringData": operators.read_sdat,
    "EnergyData": operators.read_consumption_record,
}


class OpenedFile:
    """For a file that may be read several times, for some of its meters at a time.

    What is wrong whichever meters are wanted, such as its encoding, is raised here.
    """

    def __init__(self, path: Path, options: MeterOptions) -> None:
        files = list(unpack(path))
        self.path, self._rest = path, files[1:]
        # An archive's files would take too much memory if all of them were held parsed.
        self._first = [_parsed(file, options) for file in files[:1]]

    def parsed(self, options: MeterOptions) -> Iterator[_Parsed]:
        return chain(self._first, (_parsed(file, options) for file in self._rest))


def read_series(source: Path | Sheet | OpenedFile, options: MeterOptions) -> list[Series]:
    """The series that have readings."""
    if isinstance(source, OpenedFile):
        name, files = str(source.path), source.parsed(options)
    elif isinstance(source, Sheet):
        name, files = source.source, iter([_parsed(source, options)])
    else:
        name, files = str(source), (_parsed(file, options) for file in unpack(source))
    found = [it for read in files for it in read(options) if len(it.intervals)]
    if not found and options.only is None:
        raise InputError("%(file)s holds no readings by the hour or finer", file=name)
    return found


def _parsed(file: Unpacked | Sheet, options: MeterOptions) -> _Parsed:
    if isinstance(file, Unpacked) and is_xml(file.data):
        root = parse_xml(file.data, file.source)
        return lambda it: settled_series(_of_xml(file, root, it), it)
    if isinstance(file, Unpacked) and operators.is_edifact(file.data):
        return lambda it: settled_series(operators.read_mscons(file, it), it)
    sheet, header = read_sheet(file, options.files, partial(_likeness, options=options))

    def read(options: MeterOptions) -> list[Series]:
        try:
            return settled_series(_of_sheet(file, sheet, header, options), options)
        except Ambiguous as error:
            rows = range(header, min(header + _SAMPLE_ROWS, len(sheet.widths)))
            error.sample = [sheet.row(at) for at in rows]
            raise

    return read


def _of_xml(file: Unpacked, root: Element, options: MeterOptions) -> list[Channel]:
    with naming(file.source):
        for tag, read in _XML_FORMATS.items():
            if next(root.iter(tag), None) is not None:
                return read(root, file.source, options)
        raise InputError("it is XML, but not Green Button, SDAT or a ConsumptionRecord")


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
