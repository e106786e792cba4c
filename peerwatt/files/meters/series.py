"""What every layout of meter file is read into: one quantity of one participant over time."""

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
        columns = (column.astype(np.int64) for column in self.intervals.columns())
        return replace(self, intervals=Intervals(*columns))


def _narrowest(values: Ints) -> Ints:
    """
    >>> [_narrowest(np.array(it)).dtype.name for it in ([15], [-1, 128], [35_040], [2**40])]
    ['uint8', 'int16', 'uint16', 'int64']
    """
    least, most = values.min(), values.max()
    kinds = (np.iinfo(name) for name in ("uint8", "int16", "uint16", "int32", "int64"))
    return values.astype(next(it.dtype for it in kinds if it.min <= least and most <= it.max))


def millionths(number: str) -> int:
    """Meters print more digits than a Wh, so unlike an order a reading may be rounded."""
    value = Decimal(number)
    if abs(value) > LARGEST_READING:
        raise InputError(f"{number} is too large for a reading")
    return round(value.scaleb(MILLIONTHS))
