"""What every meter file is read into: its channels as it gives them, and then as series.

A series is one quantity of one participant over time.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from decimal import Decimal
from typing import Literal, NamedTuple

import numpy as np

from clearing.errors import InputError
from clearing.tables import Table
from clearing.units import Ints
from peerwatt.files.options import DETECT, FileOptions

Role = Literal["import", "export", "load", "generation", "net", "charge", "discharge"]
ROLE_SETS: tuple[set[Role], ...] = ({"import", "export"}, {"net"}, {"load", "generation"})
"""In order of preference: what the connection's own meter saw is what a market settles."""
Values = Literal["interval", "total"]
Stamp = Literal["start", "end"]
Factors = Literal["apply", "applied"]
INTERVALS = (1, 2, 3, 4, 5, 6, 10, 12, 15, 20, 30, 60)
"""In minutes: those that divide an hour."""

MOST_CAUSES = 10
"""A meter file's faults tend to repeat, so a message lists only the first."""
MOST_CHANNELS = 5_000
MILLIONTHS = 6
LARGEST_READING = 10**9
MISSING = -(2**63)
"""In place of a value."""
ACTUAL, ESTIMATED, ABSENT, UNUSABLE = range(4)
"""A value's quality. A zero marked absent is a gap, and any other number there is an estimate."""


class Unit(NamedTuple):
    name: str
    watts: int
    is_energy: bool

    def milliwatts(self, millionths: Ints, minutes: int | Ints) -> Ints:
        """Mean power, from readings in millionths of this unit."""
        power = millionths * 60 // minutes if self.is_energy else millionths
        if self.watts < 1000:
            return (power + 500) // 1000
        # Far above any slot's limit, and low enough not to overflow.
        bounded: Ints = power.clip(-(10**13), 10**13)
        return bounded * (self.watts // 1000)


UNITS = {
    f"{prefix}w{hours}".lower(): Unit(f"{prefix}W{hours}", watts, bool(hours))
    for prefix, watts in (("k", 1_000), ("", 1), ("M", 1_000_000))
    for hours in ("h", "")
}


@dataclass(frozen=True)
class MeterOptions:
    """What the files may leave open. Whatever a file states for itself holds over these."""

    clock: str
    """The time zone of stamps that have no offset."""
    unit: Unit | None = None
    stamp: Stamp | None = None
    interval: int | None = None
    columns: Mapping[str, str] = field(default_factory=dict)
    """Heading to `[participant:]role` or `ignore`."""
    files: FileOptions = DETECT
    values: Values | None = None
    """Whether energy is per interval or a running total. This one holds over the file."""
    max_kw: float | None = None
    """The most that a reading may be, in place of the usual test for impossible ones."""
    only: frozenset[str] | None = None
    """The meters wanted, by their own identifiers. No other meter's rows are read."""
    known: frozenset[str] | None = None
    """As `only`, but the other meters are read too, and are named by their own identifiers."""
    factors: Factors | None = None
    """Whether a transformer factor that the file gives is still to be applied to its readings."""
    factored: frozenset[str] = frozenset()
    """The meters whose factor is on the roster, and so must not be applied here too."""

    @property
    def listed(self) -> frozenset[str]:
        return self.only or self.known or frozenset()

    def wants(self, meter: str) -> bool:
        return self.only is None or meter in self.only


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


@dataclass(frozen=True, eq=False)
class Intervals(Table):
    start: Ints
    """Minutes since 1970 in UTC."""
    minutes: Ints
    milliwatts: Ints
    row: Ints
    estimated: Ints
    issued: Ints
    """In seconds since 1970, or 0 where the file does not say."""


class ChannelRead(NamedTuple):
    role: Role
    label: str
    source: str


@dataclass(frozen=True, eq=False)
class Series:
    participant: str
    role: Role
    part: str
    """Parts of one role add up, as do two circuits. Series of one part continue each other."""
    source: str
    heading: str
    """What the file calls it."""
    label: str
    """How it was read."""
    intervals: Intervals
    mapped: bool = False
    """Whether the user gave its role."""
    is_share: bool = False
    """Whether it is one tariff or one phase of its role."""
    serial: str | None = None
    """Of the device, in a format that issues each part of a role by itself, as NEM12 does."""

    @property
    def how_read(self) -> ChannelRead:
        return ChannelRead(self.role, self.label, self.source)

    @property
    def minutes_spanned(self) -> tuple[int, int]:
        read = self.widened().intervals
        return int(read.start.min()), int((read.start + read.minutes).max())

    def narrowed(self) -> "Series":
        """In a third of the memory, while other files are read. Widen it before any sum."""
        return replace(self, intervals=Intervals(*map(_narrowest, self.intervals.columns())))

    def widened(self) -> "Series":
        columns = (column.astype(np.int64, copy=False) for column in self.intervals.columns())
        return replace(self, intervals=Intervals(*columns))


def _narrowest(values: Ints) -> Ints:
    """
    >>> [_narrowest(np.array(it)).dtype.name for it in ([5, 15], [-1, 128], [2, 35_040])]
    ['uint8', 'int16', 'uint16']
    >>> _narrowest(np.array([0, 2**40])).dtype.name, _narrowest(np.array([15, 15])).strides
    ('int64', (0,))
    """
    least, most = values.min(), values.max()
    if least == most:
        return filled(len(values), int(least))
    kinds = (np.iinfo(name) for name in ("uint8", "int16", "uint16", "int32", "int64"))
    return values.astype(next(it.dtype for it in kinds if it.min <= least and most <= it.max))


def millionths(number: str) -> int:
    """Meters print more digits than a Wh, so unlike an order a reading may be rounded."""
    value = Decimal(number)
    if abs(value) > LARGEST_READING:
        raise InputError(f"{number} is too large for a reading")
    return round(value.scaleb(MILLIONTHS))


def filled(count: int, value: int = 0) -> Ints:
    """A column of one value, which takes no memory."""
    return np.broadcast_to(np.int64(value), count)
