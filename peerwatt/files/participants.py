"""Participants files: `participant,bus` and, optionally, `limit_kw` and `phase`."""

from dataclasses import dataclass
from pathlib import Path

from clearing.errors import InputError
from clearing.slots import SLOTS_PER_HOUR
from clearing.units import ENERGY_PLACES, MAX_WH, parse_fixed
from peerwatt.files.options import DETECT, FileOptions
from peerwatt.files.sheet import Sheet
from peerwatt.files.table import read_table
from peerwatt.files.text import ascii_digits, quoted

MAX_BUS = 2**32 - 1
MAX_LIMIT_WATTS = MAX_WH * SLOTS_PER_HOUR
_NO_LIMIT = -1
# No bare digits: 3 could be phase C or three phases, and 1 phase A or any single phase.
_PHASES = {"a": 1, "b": 2, "c": 3, "l1": 1, "l2": 2, "l3": 3, "abc": 0, "none": 0}


@dataclass(frozen=True)
class ParticipantRow:
    name: str
    bus: int
    limit_watts: int | None
    row: int
    phase: int = 0
    """1, 2 or 3 for A, B or C; 0 for all three, or not given."""


def read_participants(path: Path | Sheet, options: FileOptions = DETECT) -> list[ParticipantRow]:
    table = read_table(path, ["participant", "bus"], options, optional=["limit_kw", "phase"])
    names, owners = table.names("participant")
    buses = table.ints("bus", parse_bus)
    limits = table.fixed("limit_kw", ENERGY_PLACES, MAX_LIMIT_WATTS, empty=_NO_LIMIT)
    phases = table.ints("phase", parse_phase, empty=0)
    table.reject(limits == 0, "limit_kw: 0 would allow no order; leave it empty for no set limit")
    table.reject_repeats(owners, "this participant")
    table.check()
    columns = (column.tolist() for column in (owners, buses, limits, table.rows, phases))
    return [
        ParticipantRow(names[owner], bus, None if limit == _NO_LIMIT else limit, row, phase)
        for owner, bus, limit, row, phase in zip(*columns, strict=True)
    ]


def parse_phase(cell: str) -> int:
    if (phase := _PHASES.get(cell.strip().lower())) is None:
        raise InputError(f"{quoted(cell)} is not A, B or C; leave it empty for three phases")
    return phase


def parse_bus(cell: str) -> int:
    try:
        return parse_fixed(ascii_digits(cell).replace(",", "."), 0, MAX_BUS)
    except InputError:
        raise InputError(f"{quoted(cell)} is not a bus index, a whole number from 0") from None
