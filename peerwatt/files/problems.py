"""Collecting what is wrong with a file, so that one message reports every bad row."""

from collections.abc import Callable, Sequence

import numpy as np

from clearing.choices import Choice
from clearing.errors import InputError
from clearing.units import Ints
from peerwatt.files.options import Ambiguous
from peerwatt.wording import counted

MOST_CAUSES = 200
_MOST_RANGES = 20


class Problems:
    """Rows with the same cause share a line. Past `most` lines, rows are only counted."""

    def __init__(self, source: str, most: int = MOST_CAUSES, row_names: Sequence[str] = ()) -> None:
        self.most, self._row_names = most, row_names
        self.guesses: Sequence[Choice] = ()
        """What is likeliest to settle one of the causes."""
        self._source = source
        self._causes: list[tuple[int, str]] = []
        self._rows: list[Ints] = []
        self._cut_short = False

    def add(self, rows: Ints, kinds: Ints, cause: Callable[[int], str]) -> None:
        """Rows of one kind have one cause, which `cause` gives from a position in `rows`."""
        firsts = np.sort(np.unique(kinds, return_index=True)[1])
        self._cut_short |= len(firsts) > self.most
        for first in firsts[: self.most].tolist():
            line = f"{row_ranges(rows[kinds == kinds[first]], self._row_names)}: {cause(first)}"
            self._causes.append((int(rows[first]), line))
        self._rows.append(rows)

    def check(self) -> None:
        if not self._causes:
            return
        # Several columns of one row can fail for one cause.
        causes = sorted(dict.fromkeys(self._causes), key=lambda cause: cause[0])
        lines = [line for _, line in causes]
        if len(lines) == 1:
            raise self._error(f"{self._source}, {lines[0]}")
        if self._cut_short or len(lines) > self.most:
            lines[self.most :] = [f"and more; these are the first {self.most} causes"]
        count = len(np.unique(np.concatenate(self._rows)))
        heading = f"{self._source} has {counted(count, 'bad row')}:"
        raise self._error("\n  ".join([heading, *lines]))

    def _error(self, message: str) -> InputError:
        return Ambiguous(message, self.guesses) if self.guesses else InputError(message)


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
    return f"row{'s' * (len(rows) > 1)} {text}{more}"
