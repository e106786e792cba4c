"""A table's rows as text, and what is wrong in them. One message reports every bad row."""

import re
from collections.abc import Callable, Sequence
from copy import copy
from functools import partial
from typing import Self, TypeVar

import numpy as np

from clearing.errors import InputError, Message, joined
from clearing.units import Bools, Ints
from peerwatt.files.options import Ambiguous, FileOptions, Question
from peerwatt.files.sheet import Sheet
from peerwatt.files.spreadsheet import unguarded
from peerwatt.files.text import ascii_digits, quoted
from peerwatt.notes import note
from peerwatt.wording import counted

T = TypeVar("T")
Column = str | int
"""A column's key, or its position."""

MAX_COLUMNS = 5_000
MOST_CAUSES = 200
_MOST_RANGES = 20
_TOTALS = {"total", "totals", "grand_total", "sum", "summe", "รวม"}


class Problems:
    """Rows with the same cause share a line. Past `most` lines, rows are only counted."""

    def __init__(self, source: str, most: int = MOST_CAUSES, row_names: Sequence[str] = ()) -> None:
        self.most, self._row_names = most, row_names
        self.questions: Sequence[Question] = ()
        self._source = source
        self._causes: list[tuple[int, str]] = []
        self._rows: list[Ints] = []
        self._cut_short = False

    def add(self, rows: Ints, kinds: Ints, cause: Callable[[int], str]) -> None:
        """Rows of one kind have one cause, which `cause` gives from a position in `rows`."""
        firsts = np.sort(np.unique(kinds, return_index=True)[1])
        self._cut_short |= len(firsts) > self.most
        for first in firsts[: self.most].tolist():
            ranges = row_ranges(rows[kinds == kinds[first]], self._row_names)
            line = Message("%(rows)s: %(cause)s", rows=ranges, cause=cause(first))
            self._causes.append((int(rows[first]), line))
        self._rows.append(rows)

    def reject(self, rows: Ints, cause: str) -> None:
        self.add(rows, np.zeros_like(rows), lambda _: cause)

    def check(self) -> None:
        if not self._causes:
            return
        # Several columns of one row can fail for one cause.
        causes = sorted(dict.fromkeys(self._causes), key=lambda cause: cause[0])
        lines, file = [line for _, line in causes], self._source
        if len(lines) == 1:
            raise self._error(Message("%(file)s, %(cause)s", file=file, cause=lines[0]))
        if self._cut_short or len(lines) > self.most:
            lines[self.most :] = [f"and more; these are the first {self.most} causes"]
        count = len(np.unique(np.concatenate(self._rows)))
        noun = "bad order" if self._row_names else "bad row"
        values = {"file": file, "count": counted(count, noun), "cause": joined(lines, "\n  ")}
        raise self._error(Message("%(file)s has %(count)s:\n  %(cause)s", **values))

    def _error(self, message: str) -> InputError:
        return Ambiguous(message, self.questions) if self.questions else InputError(message)


def row_ranges(rows: Ints, names: Sequence[str] = ()) -> str:
    """
    >>> row_ranges(np.array([2, 3, 4, 9]))
    'rows 2-4, 9'
    >>> row_ranges(np.array([0, 1]), ["09:00", "09:15"])
    'at 09:00 to 09:15'
    """
    rows = np.unique(rows)
    breaks = np.flatnonzero(np.diff(rows) > 1) + 1
    runs = np.split(rows, breaks[:_MOST_RANGES])
    ends = (run[[0, -1]] if len(run) > 1 else run for run in runs[:_MOST_RANGES])
    more = f" and {len(runs[-1]):,} more" if len(runs) > _MOST_RANGES else ""
    if names:
        return f"at {', '.join(' to '.join(names[row] for row in pair) for pair in ends)}{more}"
    text = ", ".join("-".join(map(str, pair)) for pair in ends)
    return Message("rows %(rows)s" if len(rows) > 1 else "row %(rows)s", rows=text + more)


def column_key(heading: str) -> str:
    """
    >>> column_key(" Import (kWh) "), column_key("Grid_Feed-In_kW")
    ('import_kwh', 'grid_feed_in_kw')
    """
    return "_".join(re.findall(r"[\wั-๎]+", ascii_digits(heading).casefold().replace("_", " ")))


class Rows:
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
        self._problems = Problems(sheet.source, row_names=sheet.row_names)
        self._overlong = np.zeros(len(self), dtype=bool)
        if sheet.delimiter and sheet.widths.max() > len(self.headings):
            self._overlong = sheet.filled_from(len(self.headings))[self._indexes]
        self._unreadable = self._overlong.copy()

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

    def sample(self, most: int) -> Self:
        """Rows from all over the table."""
        some = copy(self)
        some.keep(np.arange(len(self)) % (len(self) // most | 1) == 0)
        return some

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

    def reject(self, bad: Bools | Sequence[bool], cause: str | Callable[[int], str]) -> None:
        """Mark rows as bad, skipping those with a placeholder. `cause` may take a row's index."""
        found = np.flatnonzero(np.asarray(bad, dtype=bool) & ~self._unreadable)
        if isinstance(cause, str):
            self._problems.reject(self.rows[found], cause)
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

    def check(self) -> None:
        """Raise one InputError for all that was found wrong so far."""
        if self._overlong.any():
            hint = "; a cell with a comma in it needs quotation marks"
            cause = Message(
                "more cells than the header has%(hint)s", hint=hint * (self._sheet.delimiter == ",")
            )
            self._problems.reject(self.rows[self._overlong], cause)
        self._problems.check()

    def header_error(self, cause: str) -> InputError:
        found = quoted(", ".join(filter(None, self.headings)))
        number = self._header + self._sheet.first_number
        row = f", row {number}" if min(number, self._header) >= 0 else ""
        return InputError(
            "%(file)s%(row)s (%(found)s): %(cause)s",
            file=self.source,
            row=row,
            found=found,
            cause=cause,
        )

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
        note(
            "%(file)s, row %(row)s: not using the row %(text)s",
            file=self.source,
            row=number,
            text=quoted(label),
        )
        return True

    def _codes(self, column: Column) -> Ints:
        if isinstance(column, str):
            if column not in self:
                return np.zeros(len(self), dtype=np.int64)
            if self.keys.count(column) > 1:
                raise self.header_error(Message("there are two columns %(column)s", column=column))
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
                    self._problems.questions = error.questions
        if causes:
            label = column if isinstance(column, str) else quoted(self.headings[column])
            bad = np.isin(positions, list(causes))
            kinds = positions[bad]
            if (alike := np.isin(kinds, ambiguous)).any():
                kinds[alike] = kinds[alike.argmax()]
            line = partial(Message, "%(key)s: %(cause)s", key=label)
            self._problems.add(self.rows[bad], kinds, lambda at: line(cause=causes[kinds[at]]))
            self._unreadable |= bad
        return values
