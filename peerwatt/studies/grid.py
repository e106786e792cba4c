"""The oracle's grid check on a day's files, with no chain."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from pathlib import Path

import numpy as np

from clearing.errors import InputError, PeerwattError
from clearing.progress import Report, silent
from clearing.slots import SLOTS_PER_HOUR, DaySlots
from clearing.tables import Orders
from ledger.disk import write_file
from oracle.grid.background import Background
from oracle.grid.builtin import builtin_feeder
from oracle.grid.check import check_grid
from oracle.grid.circuits import require_phases
from oracle.grid.feeder import Feeder
from oracle.grid.limits import GridLimits
from oracle.grid.results import GridCheck
from oracle.plan import Grid
from oracle.settings.settings import Settings
from peerwatt.files.feeder import read_background
from peerwatt.files.options import DETECT, FileOptions
from peerwatt.files.orders import OrdersFile, read_orders
from peerwatt.files.participants import ParticipantRow, read_participants
from peerwatt.files.rows import row_ranges
from peerwatt.files.sheet import Sheet
from peerwatt.files.text import quoted
from peerwatt.notes import note


@dataclass(frozen=True)
class PlacedOrders:
    """An orders file, and the file that gives each of its participants a bus."""

    orders: Path | Sheet
    participants: Path | Sheet


@dataclass(frozen=True)
class CheckedDay:
    feeder: Feeder
    slots: DaySlots
    limits: GridLimits
    orders: Orders
    names: Sequence[str]
    bus_of: Mapping[int, int]
    background: Background | None
    check: GridCheck


def check_files(
    settings: Settings,
    day: date,
    feeder: Feeder,
    placed: PlacedOrders | None = None,
    background: Path | Sheet | None = None,
    options: FileOptions = DETECT,
    progress: Report = silent,
) -> CheckedDay:
    """With no orders, this checks the feeder under its background load alone."""
    slots = settings.slots(day)
    grid = Grid(feeder, read_background(background, slots, feeder, options) if background else None)
    orders, names, rows = Orders.from_rows([]), [], {}
    if placed:
        file = read_orders(placed.orders, slots, settings.terms(day), options)
        orders, names, rows = file.orders, file.names, _listings(file, feeder, placed, options)
    return check_orders(settings, slots, grid, orders, names, rows, progress)


def check_orders(
    settings: Settings,
    slots: DaySlots,
    grid: Grid,
    orders: Orders,
    names: Sequence[str],
    rows: Mapping[int, ParticipantRow],
    progress: Report,
) -> CheckedDay:
    """`rows` give each participant's bus and phase, by its index in `names`."""
    feeder, background = grid.feeder, grid.background
    bus_of = {owner: row.bus for owner, row in rows.items()}
    phase_of = {owner: row.phase for owner, row in rows.items()}
    if any(phase_of.values()):
        require_phases(feeder)
    check = check_grid(
        feeder, orders, bus_of, len(slots), settings.limits, background, progress, phase_of=phase_of
    )
    return CheckedDay(feeder, slots, settings.limits, orders, names, bus_of, background, check)


def write_builtin_feeder(path: Path) -> None:
    document = builtin_feeder().document
    if path.is_file() and path.read_bytes() != document:
        raise PeerwattError(f"{path} exists and holds something else; choose another name")
    write_file(path, document)


def _listings(
    file: OrdersFile, feeder: Feeder, placed: PlacedOrders, options: FileOptions
) -> dict[int, ParticipantRow]:
    listed = {row.name: row for row in read_participants(placed.participants, options)}
    orders, participants = (
        it.source if isinstance(it, Sheet) else it for it in (placed.orders, placed.participants)
    )
    faults = [
        f"{participants}, row {row.row}: {fault}"
        for row in listed.values()
        if (fault := feeder.bus_fault(row.bus))
    ]
    rows = {}
    for participant in np.unique(file.orders.participant).tolist():
        name, own = file.names[participant], file.orders.participant == participant
        if name not in listed:
            place = f"{orders}, {row_ranges(file.rows[own])}"
            faults.append(f"{place}: {quoted(name)} is not in {participants}")
            continue
        rows[participant], limit = listed[name], listed[name].limit_watts
        if limit and (over := own & (file.orders.wh * SLOTS_PER_HOUR > limit)).any():
            place = f"{orders}, {row_ranges(file.rows[over])}"
            note(f"{place}: above the limit_kw of {quoted(name)}, so a ledger would refuse it")
    if faults:
        raise InputError("\n".join(faults))
    return rows
