"""A feeder, and the background load on it.

A background file has `bus,slot,load_kw` and, optionally, `generation_kw` and `kvar`.
"""

from pathlib import Path

import numpy as np

from clearing.errors import InputError
from clearing.slots import DaySlots
from clearing.units import Floats, Ints
from oracle.grid.background import MAX_WATTS, POWER_PLACES, Background, parse_signed_power
from oracle.grid.builtin import builtin_feeder
from oracle.grid.document import MAX_BYTES
from oracle.grid.feeder import Feeder
from oracle.grid.flows import Loads
from oracle.plan import Grid
from peerwatt.files.options import DETECT, FileOptions
from peerwatt.files.participants import parse_bus
from peerwatt.files.sheet import Sheet
from peerwatt.files.table import FileTable, read_table
from peerwatt.files.text import read_bytes
from peerwatt.notes import note


def read_feeder(value: str) -> Feeder:
    """From a pandapower JSON file, or the word `builtin`."""
    if value == "builtin":
        return builtin_feeder()
    return Feeder.from_bytes(read_bytes(Path(value), MAX_BYTES), value)


def read_grid(
    feeder_file: str, background: Path | None, slots: DaySlots, options: FileOptions = DETECT
) -> Grid:
    feeder = read_feeder(feeder_file)
    return Grid(feeder, read_background(background, slots, feeder, options) if background else None)


def read_background(
    path: Path | Sheet, slots: DaySlots, feeder: Feeder, options: FileOptions = DETECT
) -> Background:
    """A slot that the file leaves out keeps the feeder's own load, with a note."""
    optional = ["generation_kw", "kvar", "date"]
    table = read_table(path, ["bus", "slot", "load_kw"], options, optional)
    bus = table.ints("bus", lambda cell: _supplied_bus(cell, feeder))
    slot = table.slots("slot", slots)
    load = table.fixed("load_kw", POWER_PLACES, MAX_WATTS)
    generation = table.fixed("generation_kw", POWER_PLACES, MAX_WATTS, empty=0)
    number = table.number_reader("kvar")
    reactive = table.ints("kvar", lambda cell: parse_signed_power(number(cell)), empty=0)
    table.reject_other_days()
    table.reject_repeats(bus * len(slots) + slot, "this bus's load for this slot")
    table.check()
    if not len(table):
        raise InputError(f"{table.source} has no rows under its header")

    buses, column = np.unique(bus, return_inverse=True)
    positions = feeder.positions(buses.tolist())
    own = np.tile(1000 * feeder.own_load[positions], (len(slots), 1))
    watts, reactives = _whole(own.real), _whole(own.imag)
    watts[slot, column] = load - generation
    usual = _whole(load * _vars_per_watt(feeder.own_demand[positions])[column])
    reactives[slot, column] = np.where(table.blank("kvar"), usual, reactive)
    _note_gaps(table, slots, buses, slot, column)
    return Background(tuple(buses.tolist()), watts, reactives)


def _supplied_bus(cell: str, feeder: Feeder) -> int:
    bus = parse_bus(cell)
    if fault := feeder.bus_fault(bus):
        raise InputError(fault)
    return bus


def _whole(values: Floats) -> Ints:
    return np.array(np.rint(values.clip(-MAX_WATTS, MAX_WATTS)), dtype=np.int64)


def _vars_per_watt(demand: Loads) -> Floats:
    return np.divide(demand.imag, demand.real, out=np.zeros(len(demand)), where=demand.real > 0)


def _note_gaps(table: FileTable, slots: DaySlots, buses: Ints, slot: Ints, column: Ints) -> None:
    missing = np.ones((len(buses), len(slots)), dtype=bool)
    missing[column, slot] = False
    if missing.any():
        first_bus, first_slot = np.argwhere(missing)[0]
        more = f" and {missing.sum() - 1:,} more" if missing.sum() > 1 else ""
        note(
            f"{table.source}: no row for bus {buses[first_bus]} at {slots.labels[first_slot]}"
            f"{more}; the feeder's own load stands there"
        )
