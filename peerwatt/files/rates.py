"""Wheeling rates by slot: `slot,rate`."""

from pathlib import Path

from clearing.errors import InputError
from clearing.slots import SLOT_SECONDS
from clearing.units import MAX_PRICE, PRICE_PLACES
from oracle.settings.values import MINUTES_PER_DAY
from peerwatt.files.options import DETECT, FileOptions
from peerwatt.files.table import read_table
from peerwatt.files.times import parse_clock


def read_rates(path: Path, options: FileOptions = DETECT) -> dict[str, int]:
    """Rates by slot label. They belong to no one day, as a market keeps them for all its days."""
    table = read_table(path, ["slot", "rate"], options)
    index: dict[str, int] = {}
    slots = table.ints("slot", lambda cell: index.setdefault(_slot_label(cell), len(index)))
    rates = table.fixed("rate", PRICE_PLACES, MAX_PRICE)
    table.reject_repeats(slots, "this slot")
    table.check()
    if not index:
        raise InputError(f"{path} has a header and no rates")
    labels = list(index)
    return {labels[slot]: rate for slot, rate in zip(slots.tolist(), rates.tolist(), strict=True)}


def _slot_label(cell: str) -> str:
    clock = parse_clock(cell)
    if clock.minute * 60 % SLOT_SECONDS or clock.minute == MINUTES_PER_DAY:
        raise InputError(f"no 15-minute slot starts at {clock.label}")
    return clock.label
