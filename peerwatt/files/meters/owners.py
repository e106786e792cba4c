"""Whose each row of a meter table is."""

import re
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from clearing.errors import InputError
from clearing.units import Ints
from peerwatt.files.meters.series import MeterOptions
from peerwatt.files.meters.titles import Titles
from peerwatt.files.meters.words import says_only
from peerwatt.files.names import parse_meter, unwrapped
from peerwatt.files.table import FileTable

_PARTICIPANT = re.compile(
    r"(?:participant|member|customer|household|house|site|meter|nmi)(?:_?(?:id|name|no|number))?"
    r"|name|id"
)


@dataclass(frozen=True)
class Owners:
    columns: list[int]
    """Every column that identifies a participant or a meter."""
    column: int | None
    name: str
    """Of the only participant, where no column gives it."""
    tidy: Callable[[str], str] = unwrapped

    def of_rows(self, table: FileTable) -> tuple[list[str], Ints]:
        if self.column is None:
            return [self.name], np.zeros(len(table), dtype=np.int64)
        return table.names(self.column, self.tidy)


def find_owners(table: FileTable, titles: Titles, options: MeterOptions) -> Owners:
    """With `options.only`, the rows of every other meter are dropped from the table."""
    named, meters = _columns(table, options.columns)
    columns, stem = [*named, *meters], Path(table.source).stem
    if options.only is None and options.known is None:
        # One meter's file is named after the file, so that its owner can choose the name.
        points = [at for at in meters if len(set(table.cells(at)) - {""}) > 1]
        serials = all("serial" in table.keys[at] for at in points) and len(meters) > len(points)
        column = next(iter(named or ([] if serials else points)), None)
        return Owners(columns, column, titles.meter if titles.is_one_of_several else stem)
    listed = options.listed
    for at in columns:
        if listed.intersection(map(_number, table.cells(at))):
            table.keep(
                table.ints(at, lambda cell: options.wants(_number(cell)), options.wants("")) > 0
            )
            return Owners(columns, at, stem, parse_meter)
    if columns and options.only is not None:
        table.keep(np.zeros(len(table), dtype=bool))
    elif columns and (stem not in listed or len(table.cells(columns[0])) > 1):
        return Owners(columns, (meters or named)[0], stem, parse_meter)
    said = [*map(_number, [titles.meter] if titles.is_one_of_several else titles.cells), stem]
    return Owners(columns, None, next((it for it in said if it in listed), titles.meter or stem))


def _number(cell: str) -> str:
    with suppress(InputError):
        return parse_meter(cell)
    return cell


def _columns(table: FileTable, mapped: Mapping[str, str]) -> tuple[list[int], list[int]]:
    """Those that name a participant, and those that hold a meter's number."""
    free = [at for at, key in enumerate(table.keys) if key not in mapped]
    named = [at for at, key in enumerate(table.keys) if mapped.get(key) == "participant"]
    named += [at for at in free if _PARTICIPANT.fullmatch(table.keys[at])]
    named.sort(key=lambda at: table.keys[at] != "participant" and table.keys[at] not in mapped)
    meters = [at for at in free if at not in named and says_only(table.headings[at], {"meter"})]
    return named, meters
