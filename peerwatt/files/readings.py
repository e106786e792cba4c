"""One day's meter readings: `participant,slot,import_kwh,export_kwh`."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from clearing.errors import InputError
from clearing.slots import DaySlots
from clearing.tables import Readings
from clearing.units import ENERGY_PLACES, MAX_WH, Ints, format_kwh
from peerwatt.files.options import DETECT, FileOptions
from peerwatt.files.sheet import read_sheet
from peerwatt.files.spreadsheet import csv_bytes
from peerwatt.files.table import column_key, header_likeness, read_table
from peerwatt.notes import notes_sent_to

COLUMNS = ("participant", "slot", "import_kwh", "export_kwh")


@dataclass(frozen=True, eq=False)
class ReadingsFile:
    names: list[str]
    readings: Readings
    """In the file's order. `participant` indexes `names`."""
    rows: Ints


def is_readings_file(path: Path, options: FileOptions = DETECT) -> bool:
    """Rather than a meter file. One with a faulty header is, so that it is told what it lacks."""
    if not path.is_file():
        return True  # A pipe can be read only once.
    try:
        with notes_sent_to(lambda _: None):
            sheet, header = read_sheet(path, options, header_likeness(COLUMNS))
    except InputError:
        return False
    return "slot" in map(column_key, sheet.row(header))


def read_readings(path: Path, slots: DaySlots, options: FileOptions = DETECT) -> ReadingsFile:
    table = read_table(path, COLUMNS, options, optional=["date"])
    names, owners = table.names("participant")
    slot = table.slots("slot", slots)
    imported, exported = (table.fixed(column, ENERGY_PLACES, MAX_WH) for column in COLUMNS[2:])
    table.require_day(slots.day)
    table.reject_repeats(owners * len(slots) + slot, "this participant's reading for this slot")
    table.check()
    return ReadingsFile(names, Readings(owners, slot, imported, exported), table.rows)


def readings_csv(names: Sequence[str], slots: DaySlots, readings: Readings) -> bytes:
    rows = (
        (names[who], slots.labels[slot], format_kwh(imported), format_kwh(exported))
        for who, slot, imported, exported in readings.rows()
    )
    return csv_bytes(COLUMNS, rows)
