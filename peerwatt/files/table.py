"""The one reader of tables, CSV or xlsx, with typed columns.

Read the columns, reject rows that break a rule across columns, then call `check`, which reports
every bad row at once. Until then a bad cell holds a placeholder.

    table = read_table(path, ["slot", "rate"], options)
    slot, rate = table.slots("slot", slots), table.fixed("rate", PRICE_PLACES, MAX_PRICE)
    table.reject_repeats(slot, "this slot")
    table.check()
"""

from collections.abc import Callable, Container, Mapping, Sequence
from contextlib import suppress
from datetime import date
from decimal import Decimal
from functools import cache, cached_property
from itertools import compress, islice
from pathlib import Path

import numpy as np

from clearing.choices import Choice
from clearing.errors import InputError, Message
from clearing.slots import DaySlots
from clearing.units import Ints, parse_fixed
from peerwatt.files.names import parse_name
from peerwatt.files.numbers import (
    could_be_clock,
    evident_units,
    judge_mark,
    mark_roles,
    plain_number,
)
from peerwatt.files.options import DETECT, FileOptions
from peerwatt.files.rows import Column, Rows
from peerwatt.files.rows import column_key as column_key
from peerwatt.files.sheet import Sheet, Unpacked, read_sheet
from peerwatt.files.spreadsheet import unguarded
from peerwatt.files.text import quoted
from peerwatt.files.times import clock_reader, parse_date, parse_slot, shown_date_order
from peerwatt.notes import note

_LARGEST_DECIMAL = Decimal("1e18")


def read_table(
    path: Path | Unpacked | Sheet,
    required: Sequence[str],
    options: FileOptions = DETECT,
    optional: Sequence[str] = (),
    note_others: bool = True,
) -> "FileTable":
    """The rows under the first header that has the `required` columns, given as keys."""
    table = FileTable(*read_sheet(path, options, header_likeness(required)), options)
    table.require_columns(required)
    known = {*required, *optional, ""}
    others = [quoted(text) for text in table.headings if column_key(text) not in known]
    if others and note_others:
        columns = f"column{'s' * (len(others) > 1)}"
        note(
            "%(file)s: not using the %(noun)s %(text)s",
            file=table.source,
            noun=columns,
            text=", ".join(others[:10]),
        )
    return table


def header_likeness(
    required: Sequence[str], key: Callable[[str], str] = column_key
) -> Callable[[Sequence[str]], float]:
    """Scores a row by the share of the `required` keys that it has."""
    return lambda row: len(set(required).intersection(map(key, row))) / len(required)


class OtherDay(InputError):
    def __init__(self, source: str, stated: date, wanted: date) -> None:
        super().__init__(
            f"{source} is dated {stated}, and the trading day is {wanted}; "
            f"pass {Choice('date', str(stated))}, or change the file's date column"
        )
        self.stated = stated


class FileTable(Rows):
    """Columns of numbers, by the file's own decimal mark, and of words, slots, names and days."""

    def require_columns(self, keys: Sequence[str]) -> None:
        if missing := [key for key in keys if key not in self]:
            raise self.header_error(
                Message(
                    "no column %(missing)s; the header needs %(needed)s",
                    missing=", ".join(missing),
                    needed=", ".join(keys),
                )
            )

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

    def number_reader(self, column: Column, sample: Sequence[str] = ()) -> Callable[[str], str]:
        """Turns this column's cells into plain decimals, going by the file's decimal mark.

        A `sample` that has every form of number in the column saves looking through all of it.
        """
        is_decimal = self._mark_judge(column, sample)
        return lambda cell: plain_number(cell, is_decimal)

    def choice(self, column: Column, words: Mapping[str, int], empty: int | None = None) -> Ints:
        """One of `words`, which are keys, in any letter case."""

        def parse(cell: str) -> int:
            if column_key(cell) not in words:
                raise InputError(
                    "%(text)s is not %(words)s", text=quoted(cell), words=" or ".join(words)
                )
            return words[column_key(cell)]

        return self.ints(column, parse, empty)

    def slots(self, column: Column, slots: DaySlots) -> Ints:
        order, as_clock = self.date_order(column), clock_reader(self.cells(column))
        return self.ints(column, lambda cell: parse_slot(as_clock(cell), slots, order))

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

    def date_order(self, column: Column) -> str | None:
        return self._options.date_order or shown_date_order(self.cells(column))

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
        untimed = (text for text in self._sheet.texts if ":" not in text)
        return mark_roles(text for text in untimed if not could_be_clock(text))

    @cached_property
    def _rounded(self) -> dict[tuple[bool | None, ...], dict[str, int]]:
        return {}
