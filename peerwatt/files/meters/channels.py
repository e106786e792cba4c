"""What every format supplies: the numbers under one label, with what the file says of them."""

from collections import defaultdict
from dataclasses import dataclass
from typing import Literal

import numpy as np

from clearing.tables import Table
from clearing.units import Ints
from peerwatt.files.meters.series import Role, Stamp, Unit, Values

MISSING = -(2**63)
"""In place of a value."""
ACTUAL, ESTIMATED, ABSENT, UNUSABLE = range(4)
"""A value's quality. A zero marked absent is a gap, and any other number there is an estimate."""


@dataclass(frozen=True)
class Meaning:
    role: Role | None
    """None where the file does not settle it."""
    participant: str = ""
    """From a heading, it is empty where no word could be a name."""
    part: str = ""
    unit: Unit | None = None
    split: Literal["", "tariff", "phase", "sum"] = ""
    """How the heading divides up its role."""
    running: bool = False
    """Whether it is headed as a running total."""
    mapped: bool = False
    doubt: str = ""
    """Why it has no role, where no sum of the other channels can settle that."""
    answers: tuple[str, ...] = ()
    """Where the doubt is whose it is: what it may be mapped to."""
    is_derived: bool = False
    """Whether the format defines it as worked out from the metered flow."""


@dataclass(frozen=True, eq=False)
class Cells(Table):
    stamp: Ints
    """As `clocks.day_stamp` counts them."""
    minutes: Ints
    """The interval's length, or 0 where the file does not give it."""
    value: Ints
    """In millionths of the channel's unit."""
    row: Ints
    quality: Ints
    issued: Ints
    """In seconds since 1970, or 0."""
    ragged: Ints
    """Whether the time is not on a whole minute."""


@dataclass(frozen=True, eq=False)
class Channel:
    source: str
    label: str
    """What the file calls it, and so what a person maps."""
    meaning: Meaning
    cells: Cells
    """In the file's order."""
    stamp: Stamp | None = "start"
    values: Values | None = None
    """Where the format says which they are. Its intervals are then taken as they are, too."""
    in_utc: bool = False
    in_rows: bool = False
    """Whether a cell of each row labels it, and not a heading."""
    serial: str | None = None


class Records:
    """Gathers the readings of a format that gives each its own start and length."""

    def __init__(self, source: str) -> None:
        self._source = source
        self._rows: dict[tuple[str, Meaning], list[tuple[int, ...]]] = defaultdict(list)

    def add(
        self,
        channel: tuple[str, Meaning],
        span: tuple[int, int],
        value: int,
        row: int,
        quality: int = ACTUAL,
        issued: int = 0,
    ) -> None:
        """`channel` is a label and its meaning, and `span` is in UTC minutes."""
        start, end = span
        self._rows[channel].append((2 * start + 1, end - start, value, row, quality, issued, 0))

    def channels(self) -> list[Channel]:
        return [
            Channel(self._source, label, meaning, Cells.from_rows(rows), values="interval")
            for (label, meaning), rows in self._rows.items()
        ]


def filled(count: int, value: int = 0) -> Ints:
    """A column of one value, which takes no memory."""
    return np.broadcast_to(np.int64(value), count)
