"""The inputs of a critical peak design: a list of plants, and a day's baseline load."""

from decimal import Decimal
from pathlib import Path

import numpy as np

from clearing.errors import InputError
from clearing.slots import SLOTS_PER_HOUR, DaySlots
from clearing.units import Floats
from oracle.tariff.supply import Plant
from peerwatt.files.options import DETECT, FileOptions
from peerwatt.files.table import read_table

MAX_PLANTS = 5_000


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
