"""The columns of a meter table that qualify its values: status, substitute, version and factor."""

import re
from collections.abc import Collection, Sequence
from contextlib import suppress

import numpy as np

from clearing.choices import Choice
from clearing.errors import InputError
from clearing.units import Ints
from peerwatt.files.meters import headings, spans
from peerwatt.files.meters.factors import factors_by_row
from peerwatt.files.meters.series import (
    ABSENT,
    ACTUAL,
    ESTIMATED,
    LARGEST_READING,
    MILLIONTHS,
    MISSING,
    UNUSABLE,
    Meaning,
    MeterOptions,
)
from peerwatt.files.meters.values import holds_numbers, readings
from peerwatt.files.meters.words import folded, kinds_in, says_only
from peerwatt.files.table import FileTable, column_key
from peerwatt.files.text import quoted
from peerwatt.files.times import shown_date_order
from peerwatt.notes import note

# The beginnings of words, without accents. The first that is found holds.
_WORDS = {
    ACTUAL: r"(?:not|non|no|nicht|kein)\W*(?:estim|err|geschatzt|ersatz)",
    UNUSABLE: "invalid|not valid|unusable|ungultig|unbrauchbar|nicht verwendbar|ongeldig|bad$",
    ESTIMATED: "estim|est$|substit|forecast|interpol|extrapol|predict|projected|provis|prelim"
    "|ersatz|geschat|schatz|prognos|vorlaufig|voorlopig|prevision|stimat|arvio|szac|beregnet"
    "|beraknad|uppskatt|ประมาณ",
    ABSENT: "missing|no data|no read|no value|not available|unavailable|error|fault|fehl|gestort"
    "|kein wert|keine daten|manquant|absent|ontbre|geen gegevens|mangl|saknas|puuttu|brak|falta"
    "|sin dato|mancant|ไม่มีข้อมูล",
}
_REAL = "ok|val|actual|real|reel|read|meas|meter|good|final|true|wahr|gemess|gultig|uitgel|malt"
_CODES = {
    **dict.fromkeys(["a", "r", "v", "w", "l1", "220"], ACTUAL),
    **dict.fromkeys(["e", "s", "f", "l2", "l3", "67", "187"], ESTIMATED),
    **dict.fromkeys(["n", "null", "l0"], ABSENT),
}
_YES = {"yes", "y", "true", "1", "x", "ja", "j", "oui", "si", "ใช่"}
_NO = {"no", "n", "false", "0", "nein", "non"}
_MOST_MARKS = 30


def quality_of(cell: str, is_status: bool) -> int | None:
    """None where it says nothing that is known. A lone letter counts only as a status.

    >>> [quality_of(it, True) for it in ("Geschätzt", "not estimated", "L3", "missing", "?")]
    [1, 0, 1, 2, None]
    """
    text = folded(cell).replace("_", " ")
    for quality, words in _WORDS.items():
        if re.search(rf"(?<![a-z])(?:{words})", text):
            return quality
    if not is_status:
        return None
    # NEM12 follows a letter with the number of its method.
    return ACTUAL if re.match(_REAL, text) else _CODES.get(re.sub(r"(?<=^[esf])\d\d$", "", text))


class Marks:
    def __init__(
        self,
        table: FileTable,
        options: MeterOptions,
        titled: Sequence[str],
        taken: Collection[int] = (),
    ) -> None:
        """`titled` are the factors that the table's titles give."""
        self._table, self._options = table, options
        mapped = [options.columns.get(key) for key in table.keys]
        free = [at for at, it in enumerate(mapped) if it is None]

        def headed(kind: str, *beside: str) -> list[int]:
            found = [at for at in free if says_only(table.headings[at], {kind}, *beside)]
            return [at for at, it in enumerate(mapped) if it == kind] + found

        self._statuses = {
            at: found for at in free if at not in taken and (found := self._status(at)) is not None
        }
        versions, factors = headed("version", "time"), headed("factor", "circuit")
        self._version = self._versions(versions[0]) if versions else None
        self.has_versions = bool(versions)
        self._factor = factors_by_row(table, factors, titled, options.factors)
        self._substitutes = [
            at
            for at in free
            if quality_of(table.headings[at], False) == ESTIMATED
            and not (at in self._statuses or headings.has_role(table.headings[at]))
            and holds_numbers(table.cells(at))
            and not (~table.blank(at) & ~table.blank(max(at - 1, 0))).any()
        ]
        self.columns = [
            *versions,
            *factors,
            *self._substitutes,
            *filter(self._is_no_label, self._statuses),
        ]

    def quality(self, column: int, meaning: Meaning) -> Ints | None:
        """By row. Where a table has several columns of status, each follows its values."""
        table = self._table
        own = [
            at
            for at in self._statuses
            if not headings.has_role(table.headings[at])
            or meaning.role in kinds_in(table.headings[at])
        ]
        run = [at for at in own if at > column][:1]
        while run and run[-1] + 1 in own:
            run.append(run[-1] + 1)
        marks = [self._statuses[at] for at in run or own]
        if column + 1 in self._substitutes:
            marks.append(ESTIMATED * ~table.blank(column + 1))
        return np.max(marks, axis=0) if marks else None

    def with_substitutes(self, column: int, values: Ints) -> Ints:
        """Some portals leave a value's cell empty, and give an estimate in the next."""
        if column + 1 not in self._substitutes:
            return values
        return np.where(values == MISSING, readings(self._table, column + 1), values)

    def scaled(self, values: Ints, rows: Ints, meter: str) -> Ints:
        if self._factor is None:
            return values
        if meter in self._options.factored and (self._factor[rows] != 1).any():
            raise InputError(
                "%(file)s: the roster has a factor for %(meter)s too, so its readings would be "
                "multiplied twice; pass %(choice)s, or take the factor off the roster",
                file=self._table.source,
                meter=quoted(meter),
                choice=Choice("factors", "applied"),
            )
        product = np.where(values == MISSING, 0, values) * self._factor[rows]
        if np.abs(product).max() > LARGEST_READING * 10**MILLIONTHS:
            raise InputError(f"{self._table.source}: a factor makes a reading too large")
        return np.where(values == MISSING, MISSING, product.round().astype(np.int64))

    def latest(self, rows: Ints, stamps: Ints) -> Ints:
        """Of the rows for one time, the highest version's, in the place of the first."""
        if self._version is None:
            return rows
        _, firsts, time = np.unique(stamps[rows], return_index=True, return_inverse=True)
        highest = np.full(len(firsts), -1)
        np.maximum.at(highest, time, self._version[rows])
        kept = self._version[rows] == highest[time]
        if kept.all():
            return rows
        note(f"{self._table.source}: {np.count_nonzero(~kept):,} rows give way to a later version")
        return np.take(rows[kept], np.argsort(firsts[time][kept], kind="stable"))

    def _status(self, at: int) -> Ints | None:
        table, heading = self._table, self._table.headings[at]
        if headings.unit_in(heading) or len(cells := table.cells(at)) > _MOST_MARKS:
            return None
        asked = quality_of(heading, False)
        is_status = "status" in kinds_in(heading) or bool(asked and not holds_numbers(cells))
        said = {cell: quality_of(cell, is_status) for cell in cells if cell}
        is_answer = {*map(folded, said)} <= _YES | _NO
        if is_answer and asked:
            said = {cell: asked * (folded(cell) in _YES) for cell in said}
        elif is_answer and re.fullmatch("(is_)?valid|gultig", folded(table.keys[at])):
            said = {cell: ABSENT * (folded(cell) in _NO) for cell in said}
        elif is_status and ACTUAL in said.values():
            # Beside the code of a true reading, another code is none.
            said |= {cell: ABSENT for cell, it in said.items() if it is None and len(cell) < 3}
        elif not is_status and not any(said.values()):
            return None
        unknown = [quoted(cell) for cell, it in said.items() if it is None]
        if is_status and unknown and len(cells) > 1:
            note(f"{table.source}: rows whose {quoted(heading)} is {unknown[0]} count as read")
        return table.ints(at, lambda cell: said[cell] or ACTUAL, empty=ACTUAL)

    def _is_no_label(self, at: int) -> bool:
        cells = self._table.cells(at)
        return not any(
            headings.has_role(it) or column_key(it) in self._options.columns for it in cells
        )

    def _versions(self, at: int) -> Ints:
        """Numbers, or the times at which the rows were issued."""
        order = self._options.files.date_order or shown_date_order(self._table.cells(at))

        def rank(cell: str) -> int:
            if found := re.fullmatch(r"[vV]?([0-9]{1,18})", cell):
                return int(found[1])
            with suppress(InputError):
                return spans.moment(cell, order)[0]
            return 0

        return self._table.ints(at, rank, empty=0)
