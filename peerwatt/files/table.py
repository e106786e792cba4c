"""The one reader of tables, CSV or xlsx, with typed columns.

Read the columns, reject rows that break a rule across columns, then call `check`, which reports
every bad row at once. Until then a bad cell holds a placeholder.

    table = read_table(path, ["slot", "rate"], options)
    slot, rate = table.slots("slot", slots), table.fixed("rate", PRICE_PLACES, MAX_PRICE)
    table.reject_repeats(slot, "this slot")
    table.check()
"""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from datetime import date
from pathlib import Path

from clearing.choices import Choice
from clearing.errors import InputError
from clearing.slots import DaySlots
from clearing.units import Ints
from peerwatt.files.amounts import Amounts
from peerwatt.files.archive import Unpacked
from peerwatt.files.names import parse_name
from peerwatt.files.options import DETECT, FileOptions
from peerwatt.files.rows import Column
from peerwatt.files.rows import column_key as column_key
from peerwatt.files.sheet import Sheet, read_sheet
from peerwatt.files.spreadsheet import unguarded
from peerwatt.files.text import quoted
from peerwatt.files.times import parse_date, parse_slot, shown_date_order
from peerwatt.notes import note


def read_table(
    path: Path | Unpacked | Sheet,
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
            f"pass {Choice('date', str(stated))}, or change the file's date column"
        )
        self.stated = stated


class FileTable(Amounts):
    """Adds the market's own kinds of column: words, slots, participants and the day."""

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
