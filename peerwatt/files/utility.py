"""A utility's own figures, for the tariff studies: its assets, its plants and its system's load."""

import re
from decimal import Decimal
from pathlib import Path

import numpy as np

from clearing.errors import InputError
from clearing.slots import SLOTS_PER_HOUR, DaySlots
from clearing.units import Floats
from oracle.tariff.assets import GROUPS, Asset
from oracle.tariff.curves import Plant
from peerwatt.files.options import DETECT, FileOptions
from peerwatt.files.sheet import read_sheet
from peerwatt.files.table import FileTable, column_key, header_likeness, read_table

_MONEY = re.compile(r"(acquisition|depreciation|book)(?:_([a-z]{3}))?")
_ASSET_COLUMNS = ("group", "acquisition", "book")
# Registers that are rounded to whole units can be out by one in each column.
_ROUNDING = Decimal("1.5")
MAX_PLANTS = 5_000


def read_assets(path: Path, options: FileOptions = DETECT) -> list[Asset]:
    """`group,acquisition,book` and, optionally, `depreciation`.

    The money columns may end in a currency, as in `book_thb`.
    """
    likeness = header_likeness(_ASSET_COLUMNS, lambda cell: _without_currency(column_key(cell)))
    table = FileTable(*read_sheet(path, options, likeness), options)
    currencies = {found[2] for key in table.keys if (found := _MONEY.fullmatch(key)) and found[2]}
    if len(currencies) > 1:
        raise table.header_error("the money columns name different currencies")
    table.keys = [_without_currency(key) for key in table.keys]
    table.require_columns(_ASSET_COLUMNS)
    groups = table.choice("group", {group: index for index, group in enumerate(GROUPS)})
    acquired, book = table.decimals("acquisition"), table.decimals("book")
    number = table.number_reader("depreciation")
    written_off: list[Decimal | None] = table.values(
        "depreciation", lambda cell: Decimal(number(_unsigned(cell))), None, optional=True
    )
    gaps = [
        Decimal(0) if less is None else abs(new - less - now)
        for new, less, now in zip(acquired, written_off, book, strict=True)
    ]
    table.reject(
        [gap > _ROUNDING for gap in gaps],
        lambda row: f"acquisition less depreciation differs from book by {gaps[row]:,f}",
    )
    table.check()
    if not len(table):
        raise InputError(f"{path} lists no assets")
    rows = zip(groups.tolist(), acquired, book, strict=True)
    return [Asset(GROUPS[group], float(new), float(now)) for group, new, now in rows]


def _unsigned(cell: str) -> str:
    """Accounts write a deduction as -5, 5-, (5) or 5, and none as a dash."""
    return cell.strip("()-−– ") or "0"


def _without_currency(key: str) -> str:
    return found[1] if (found := _MONEY.fullmatch(key)) else key


def read_plants(path: Path, options: FileOptions = DETECT) -> list[Plant]:
    """`plant,max_mw,cost_per_kwh` and, optionally, `min_mw` and `full_cost_per_kwh`."""
    required = ["plant", "max_mw", "cost_per_kwh"]
    table = read_table(path, required, options, optional=["min_mw", "full_cost_per_kwh"])
    if not 0 < len(table) <= MAX_PLANTS:
        raise InputError(f"{path} lists {len(table):,} plants; give from 1 to {MAX_PLANTS:,}")
    table.reject_repeats(table.names("plant")[1], "this plant")
    least, most = table.decimals("min_mw", empty=Decimal(0)), table.decimals("max_mw")
    cost, full = table.decimals("cost_per_kwh"), table.decimals("full_cost_per_kwh", Decimal(-1))
    plants = [
        Plant(float(low), float(high), float(first), float(first if last < 0 else last))
        for low, high, first, last in zip(least, most, cost, full, strict=True)
    ]
    table.reject([plant.min_mw > plant.max_mw for plant in plants], "min_mw is above max_mw")
    table.reject(
        [plant.full_cost < plant.cost for plant in plants],
        "full_cost_per_kwh is below cost_per_kwh; marginal cost may not fall as output rises",
    )
    table.check()
    return plants


def read_system_load(path: Path, slots: DaySlots, options: FileOptions = DETECT) -> Floats:
    """`slot,mw` for the whole day, every 15, 30 or 60 minutes. Returns the MW of each slot."""
    table = read_table(path, ["slot", "mw"], options)
    slot, mw = table.slots("slot", slots), np.array(table.decimals("mw"), dtype=np.float64)
    table.reject_repeats(slot, "this slot")
    table.reject(mw == 0, "mw: the baseline must be above 0")
    table.check()
    step = int(np.gcd.reduce(slot, initial=SLOTS_PER_HOUR))
    if missing := sorted(set(range(0, len(slots), step)) - set(slot.tolist())):
        listed = ", ".join(slots.labels[gap] for gap in missing[:8]) + ", …" * (len(missing) > 8)
        raise InputError(f"{path} has no row for {listed}; the load must cover the whole day")
    return np.repeat(mw[np.argsort(slot)], step)
