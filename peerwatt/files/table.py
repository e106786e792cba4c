"""The one reader of tables, CSV or xlsx, with typed columns.

Read the columns, reject rows that break a rule across columns, then call `check`, which reports
every bad row at once. Until then a bad cell holds a placeholder.

    table = read_table(path, ["slot", "rate"], options)
    slot, rate = table.slots("slot", slots), table.fixed("rate", PRICE_PLACES, MAX_PRICE)
    table.reject_repeats(slot, "this slot")
    table.check()
"""

import re
from collections.abc import Callable, Container, Mapping, Sequence
from contextlib import suppress
from datetime import date
from decimal import Decimal
from functools import cache, cached_property
from itertools import compress, islice
from pathlib import Path
from typing import TypeVar

import numpy as np

from clearing.errors import InputError
from clearing.slots import DaySlots
from clearing.units import Bools, Ints, parse_fixed
from peerwatt.files.names import parse_name
from peerwatt.files.numbers import (
    could_be_clock,
    evident_units,
    judge_mark,
    mark_roles,
    plain_number,
)
from peerwatt.files.options import DETECT, Ambiguous, FileOptions
from peerwatt.files.problems import Problems
from peerwatt.files.sheet import Sheet, read_sheet
from peerwatt.files.spreadsheet import unguarded
from peerwatt.files.text import ascii_digits, quoted
from peerwatt.files.times import parse_date, parse_slot, shown_date_order
from peerwatt.notes import note

T = TypeVar("T")
Column = str | int
"""A column's key, or its position."""

MAX_COLUMNS = 5_000
_TOTALS = {"total", "totals", "grand_total", "sum", "summe", "รวม"}
_LARGEST_DECIMAL = Decimal("1e18")


def column_key(heading: str) -> str:
    """
    >>> column_key(" Import (kWh) "), column_key("Grid_Feed-In_kW")
    ('import_kwh', 'grid_feed_in_kw')
    """
    return "_".join(re.findall(r"[\wั-๎]+", ascii_digits(heading).casefold().replace("_", " ")))


def read_table(
    path: Path | Sheet,
    required: Sequence[str],
    options: FileOptions = DETECT,
    optional: Sequence[str] = (),
    note_others: bool = True,
) -> "FileTable":
    """The rows under the first header that has the `required` columns, given as keys."""

    def likeness(row: Sequence[str]) -> float:
        return len(set(required).intersection(map(column_key, row))) / len(required)

    table = FileTable(*read_sheet(path, options, likeness), options)
    if missing := [key for key in required if key not in table]:
        raise table.header_error(
            f"no column {', '.join(missing)}; the header needs {', '.join(required)}"
        )
    known = {*required, *optional, ""}
    others = [quoted(text) for text in table.headings if column_key(text) not in known]
    if others and note_others:
        columns = f"column{'s' * (len(others) > 1)}"
        note(f"{table.source}: not using the {columns} {', '.join(others[:10])}")
    return table


class OtherDay(InputError):
    def __init__(self, source: str, stated: date, wanted: date) -> None:
        super().__init__(
            f"{source} is dated {stated}, and the trading day is {wanted}; "
            f"pass --date {stated}, or change the file's date column"
        )
        self.stated = stated


class FileTable:
    """The rows under a header, less those that are empty, repeat the header or total it up."""

    def __init__(
        self, sheet: Sheet, header: int, options: FileOptions, headings: list[str] | None = None
    ) -> None:
        """`headings` stand for a header of several rows, of which `header` is the last."""
        self.source = sheet.source
        self.headings = headings or sheet.row(header)
        self._sheet, self._header, self._options = sheet, header, options
        while len(self.headings) > MAX_COLUMNS and not self.headings[-1]:
            self.headings.pop()
        if len(self.headings) > MAX_COLUMNS:
            raise self.header_error(f"more than {MAX_COLUMNS:,} columns")
        self.keys = [column_key(heading) for heading in self.headings]
        self._indexes = self._body()
        self.rows: Ints = self._indexes + sheet.first_number
        """Each row's number, as a spreadsheet shows it."""
        self._problems = Problems(sheet.source)
        self._overlong = np.zeros(len(self), dtype=bool)
        if sheet.delimiter and sheet.widths.max() > len(self.headings):
            self._overlong = sheet.filled_from(len(self.headings))[self._indexes]
        self._unreadable = self._overlong.copy()
        self._rounded: dict[tuple[bool | None, ...], dict[str, int]] = {}

    def __len__(self) -> int:
        return len(self._indexes)

    def __contains__(self, key: str) -> bool:
        return key in self.keys

    def row(self, index: int) -> list[str]:
        return self._sheet.row(int(self._indexes[index]))

    def keep(self, wanted: Bools) -> None:
        """Drop the other rows, before anything is rejected in them."""
        self._indexes, self.rows = self._indexes[wanted], self.rows[wanted]
        self._overlong, self._unreadable = self._overlong[wanted], self._unreadable[wanted]

    def rename(self, headings: list[str]) -> None:
        self.headings, self.keys = headings, [column_key(heading) for heading in headings]

    def show_at_most(self, causes: int) -> None:
        self._problems.most = causes

    def blank(self, column: Column) -> Bools:
        return np.equal(self._codes(column), 0)

    def cells(self, column: Column) -> list[str]:
        """The column's distinct texts."""
        return self._texts(self._distinct(self._codes(column))[0])

    def values(
        self, column: Column, parse: Callable[[str], T], placeholder: T, optional: bool = False
    ) -> list[T]:
        """Each row's cell through `parse`, which raises InputError to refuse it.

        An empty cell is an error, unless the column is `optional`: then it is the placeholder.
        """
        values, positions = self._parsed(column, parse, placeholder, optional)
        return [values[position] for position in positions.tolist()]

    def ints(self, column: Column, parse: Callable[[str], int], empty: int | None = None) -> Ints:
        """Like `values`, as an array. `empty` stands for an empty cell or an absent column."""
        values, positions = self._parsed(column, parse, empty or 0, empty is not None)
        return np.array(values, dtype=np.int64)[positions]

    def texts(self, column: Column, optional: bool = False) -> list[str]:
        return self.values(column, unguarded, "", optional)

    def fixed(
        self, column: Column, places: int, maximum: int, empty: int | None = None, word: str = ""
    ) -> Ints:
        """Exact amounts from 0 to `maximum`, as counts of `places`-digit fractions.

        `word`, in any letter case, means the same as an empty cell.
        """
        distinct, units, others, sample = self._evident(column, places, maximum)
        number = self.number_reader(column, sample)

        def parse(cell: str) -> int:
            if word and cell.upper() == word:
                return empty or 0
            if word and cell[0].isalpha():
                raise InputError(f"{quoted(cell)} is neither a finite number nor {word}")
            return parse_fixed(number(cell), places, maximum)

        units[others] = self._each(column, distinct, others, parse, empty or 0, empty is not None)
        return units[distinct[1]]

    def rounded(
        self,
        column: Column,
        places: int,
        maximum: int,
        convert: Callable[[str], int],
        blanks: Container[str],
        empty: int,
    ) -> Ints:
        """Like `fixed`, but `convert` takes each plain decimal that is signed, long or large."""
        distinct, units, others, sample = self._evident(column, places, maximum)
        is_decimal = self._mark_judge(column, sample)
        # Meters repeat the same numbers from one column to the next.
        seen = self._rounded.setdefault((is_decimal("."), is_decimal(",")), {})

        def parse(cell: str) -> int:
            if cell not in seen:
                is_blank = cell.lower() in blanks
                seen[cell] = empty if is_blank else convert(plain_number(cell, is_decimal))
            return seen[cell]

        units[others] = self._each(column, distinct, others, parse, empty, optional=True)
        return units[distinct[1]]

    def decimals(
        self, column: Column, empty: Decimal | None = None, signed: bool = False
    ) -> list[Decimal]:
        """Finite numbers of any precision, for cost studies and power flow."""
        number = self.number_reader(column)

        def parse(cell: str) -> Decimal:
            value = Decimal(number(cell))
            if value < 0 and not signed:
                raise InputError(f"{cell} is negative")
            if abs(value) > _LARGEST_DECIMAL:
                raise InputError(f"{cell} is too large")
            return value

        return self.values(column, parse, empty or Decimal(0), empty is not None)

    def choice(self, column: Column, words: Mapping[str, int], empty: int | None = None) -> Ints:
        """One of `words`, which are keys, in any letter case."""

        def parse(cell: str) -> int:
            if column_key(cell) not in words:
                raise InputError(f"{quoted(cell)} is not {' or '.join(words)}")
            return words[column_key(cell)]

        return self.ints(column, parse, empty)

    def slots(self, column: Column, slots: DaySlots) -> Ints:
        order = self.date_order(column)
        return self.ints(column, lambda cell: parse_slot(cell, slots, order))

    def names(self, column: Column, tidy: Callable[[str], str] = str) -> tuple[list[str], Ints]:
        """The participants' names, and each row's index into them."""
        index: dict[str, int] = {}
        owners = self.ints(
            column, lambda cell: index.setdefault(parse_name(tidy(unguarded(cell))), len(index))
        )
        spelling: dict[str, str] = {}
        for name in index:
            if (other := spelling.setdefault(name.casefold(), name)) != name:
                note(f"{self.source}: {quoted(other)} and {quoted(name)} are two participants")
                break
        return list(index), owners

    def number_reader(self, column: Column, sample: Sequence[str] = ()) -> Callable[[str], str]:
        """Turns this column's cells into plain decimals, going by the file's decimal mark.

        A `sample` that has every form of number in the column saves looking through all of it.
        """
        is_decimal = self._mark_judge(column, sample)
        return lambda cell: plain_number(cell, is_decimal)

    def date_order(self, column: Column) -> str | None:
        return self._options.date_order or shown_date_order(self.cells(column))

    def reject(
        self,
        bad: Bools | Sequence[bool],
        cause: str | Callable[[int], str],
        flags: Sequence[str] = (),
    ) -> None:
        """Mark rows as bad, skipping those with a placeholder. `cause` may take a row's index."""
        found = np.flatnonzero(np.asarray(bad, dtype=bool) & ~self._unreadable)
        if len(found) and flags:
            self._problems.flags = flags
        if isinstance(cause, str):
            self._problems.add(self.rows[found], np.zeros_like(found), lambda _: cause)
        else:
            self._problems.add(self.rows[found], found, lambda at: cause(int(found[at])))

    def reject_repeats(self, keys: Ints, what: str) -> None:
        """Mark each row whose key an earlier row has."""
        keys = np.where(self._unreadable, keys.min(initial=0) - 1, keys)
        _, firsts, positions = np.unique(keys, return_index=True, return_inverse=True)
        first = firsts[positions]
        self.reject(
            first != np.arange(len(self)),
            lambda index: f"{what} is already in row {self.rows[first[index]]}",
        )

    def reject_other_days(self) -> None:
        """In a file for one day, a `date` column must hold one date, or the days would merge."""
        dates = self.cells("date")
        if len(set(filter(None, dates))) > 1:
            order = self.date_order("date")
            days = self.ints("date", lambda cell: parse_date(cell, order).toordinal(), empty=0)
            first = days[(days > 0).argmax()]
            self.reject((days > 0) & (days != first), "date: a second day; a file holds one day")

    def require_day(self, day: date) -> None:
        """Raises OtherDay where a `date` column holds one date, and it is not `day`."""
        self.reject_other_days()
        cells = set(filter(None, self.cells("date")))
        order = self.date_order("date")
        # The market's own day settles which of the day and the month comes first.
        for each in [order] if order else ["dmy", "mdy"]:
            with suppress(InputError):
                if all(parse_date(cell, each) == day for cell in cells):
                    return
        try:
            stated, *others = {parse_date(cell, order) for cell in cells}
        except InputError as error:
            raise InputError(f"{self.source}: date: {error}") from None
        if not others:
            raise OtherDay(self.source, stated, day)

    def check(self) -> None:
        """Raise one InputError for all that was found wrong so far."""
        if self._overlong.any():
            hint = "; a cell with a comma in it needs quotation marks"
            cause = f"more cells than the header has{hint * (self._sheet.delimiter == ',')}"
            rows = self.rows[self._overlong]
            self._problems.add(rows, np.zeros_like(rows), lambda _: cause)
        self._problems.check()

    def header_error(self, cause: str) -> InputError:
        found = quoted(", ".join(filter(None, self.headings)))
        number = self._header + self._sheet.first_number
        row = f", row {number}" if number >= 0 else ""
        return InputError(f"{self.source}{row} ({found}): {cause}")

    def _body(self) -> Ints:
        filled = self._sheet.filled_from(0)
        filled[: self._header + 1] = False
        repeats = np.flatnonzero(filled)
        for position, heading in enumerate(self.headings):
            codes, positions = self._distinct(self._sheet.column(position, repeats))
            same = [self._sheet.texts[code] == heading for code in codes.tolist()]
            repeats = repeats[np.array(same, dtype=bool)[positions]]
            if not len(repeats):
                break
        filled[repeats] = False
        body = np.flatnonzero(filled)
        return body[:-1] if len(body) > 1 and self._is_total(int(body[-1])) else body

    def _is_total(self, index: int) -> bool:
        """A spreadsheet's closing row, with only a label and numbers. It is left with a note."""
        label, *others = filter(None, self._sheet.row(index))
        if column_key(label) not in _TOTALS or any(
            cell[0].isalpha() or ":" in cell for cell in others
        ):
            return False
        number = index + self._sheet.first_number
        note(f"{self.source}, row {number}: not using the row {quoted(label)}")
        return True

    def _evident(
        self, column: Column, places: int, maximum: int
    ) -> tuple[tuple[Ints, Ints], Ints, Ints, list[str]]:
        """The distinct cells, their amounts, which are still to parse, and a sample of forms."""
        distinct = self._distinct(self._codes(column))
        texts = self._texts(distinct[0])
        units, evident = evident_units(texts, places, maximum)
        # Evident cells all show the same decimal mark, so one of them speaks for the rest.
        pointed = islice((text for text in compress(texts, evident) if "." in text), 1)
        return distinct, units, np.flatnonzero(~evident), [*pointed, *compress(texts, ~evident)]

    def _mark_judge(self, column: Column, sample: Sequence[str]) -> Callable[[str], bool | None]:
        @cache
        def is_decimal(mark: str) -> bool | None:
            if self._options.decimal:
                return mark == {"point": ".", "comma": ","}[self._options.decimal]
            roles = mark_roles(sample or self.cells(column)) or self._mark_roles
            return judge_mark(mark, roles, self._sheet.delimiter)

        return is_decimal

    @cached_property
    def _mark_roles(self) -> set[tuple[str, bool]]:
        return mark_roles(text for text in self._sheet.texts if not could_be_clock(text))

    def _codes(self, column: Column) -> Ints:
        if isinstance(column, str):
            if column not in self:
                return np.zeros(len(self), dtype=np.int64)
            if self.keys.count(column) > 1:
                raise self.header_error(f"there are two columns {column}")
            column = self.keys.index(column)
        return self._sheet.column(column, self._indexes)

    def _distinct(self, codes: Ints) -> tuple[Ints, Ints]:
        """As `np.unique` with its inverse, but codes are small, so it needs no sort."""
        used = np.zeros(len(self._sheet.texts), dtype=bool)
        used[codes] = True
        distinct, place = np.flatnonzero(used), np.empty(len(used), dtype=np.int64)
        place[distinct] = np.arange(len(distinct))
        return distinct, place[codes]

    def _parsed(
        self, column: Column, parse: Callable[[str], T], placeholder: T, optional: bool
    ) -> tuple[list[T], Ints]:
        """The value of each distinct text, and each row's position among them."""
        codes, positions = distinct = self._distinct(self._codes(column))
        every = np.arange(len(codes))
        return self._each(column, distinct, every, parse, placeholder, optional), positions

    def _texts(self, codes: Ints) -> list[str]:
        return list(map(self._sheet.texts.__getitem__, codes.tolist()))

    def _each(
        self,
        column: Column,
        distinct: tuple[Ints, Ints],
        wanted: Ints,
        parse: Callable[[str], T],
        placeholder: T,
        optional: bool,
    ) -> list[T]:
        """Parse the `wanted` ones of a column's distinct texts, and mark the rows that fail."""
        codes, positions = distinct
        values = [placeholder] * len(wanted)
        causes: dict[int, str] = {}
        ambiguous: list[int] = []
        for index, text in enumerate(self._texts(codes[wanted])):
            try:
                if text:
                    values[index] = parse(text)
                elif not optional:
                    raise InputError("the cell is empty")
            except InputError as error:
                position = int(wanted[index])
                causes[position] = str(error)
                if isinstance(error, Ambiguous):
                    ambiguous.append(position)
                    self._problems.flags = error.flags
        if causes:
            label = column if isinstance(column, str) else quoted(self.headings[column])
            bad = np.isin(positions, list(causes))
            kinds = positions[bad]
            if (alike := np.isin(kinds, ambiguous)).any():
                kinds[alike] = kinds[alike.argmax()]
            self._problems.add(self.rows[bad], kinds, lambda at: f"{label}: {causes[kinds[at]]}")
            self._unreadable |= bad
        return values
