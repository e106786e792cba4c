"""Orders files: `participant,slot,side,kwh,price`."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from clearing.errors import InputError
from clearing.offers import misfits, why_closed
from clearing.slots import DaySlots
from clearing.tables import ATO, BUY, SELL, Orders
from clearing.terms import Terms
from clearing.units import (
    ENERGY_PLACES,
    MAX_PRICE,
    MAX_WH,
    PRICE_PLACES,
    Bools,
    Ints,
    format_kwh,
    format_price,
)
from peerwatt.files.options import DETECT, FileOptions
from peerwatt.files.sheet import Sheet, Unpacked
from peerwatt.files.spreadsheet import csv_bytes
from peerwatt.files.table import FileTable, read_table
from peerwatt.files.text import quoted
from peerwatt.notes import note
from peerwatt.wording import counted

COLUMNS = ("participant", "slot", "side", "kwh", "price")
SIDES = {"buy": BUY, "sell": SELL}


@dataclass(frozen=True, eq=False)
class OrdersFile:
    names: list[str]
    """In order of arrival. Someone whose rows are all 0 kWh is here, with no order."""
    orders: Orders
    """By arrival and then by slot. `participant` indexes `names`."""
    rows: Ints
    """The file's row for each order."""


def read_orders(
    path: Path | Sheet, slots: DaySlots, terms: Terms, options: FileOptions = DETECT
) -> OrdersFile:
    table = read_table(path, COLUMNS, options, optional=["date"])
    return _live_orders(table, *table.names("participant"), slots, terms)


def read_offer(
    path: Path | Unpacked | Sheet, slots: DaySlots, terms: Terms, options: FileOptions = DETECT
) -> OrdersFile:
    """One wallet's orders. A participant column is optional and may hold only one name."""
    table = read_table(path, COLUMNS[1:], options, optional=["participant", "date"])
    names = table.names("participant")[0] if "participant" in table else []
    if len(names) > 1:
        raise InputError(
            f"{table.source} has orders of both {quoted(names[0])} and {quoted(names[1])}; "
            "an offer holds one participant's"
        )
    return _live_orders(table, names or [""], np.zeros(len(table), dtype=np.int64), slots, terms)


def orders_csv(names: Sequence[str], slots: DaySlots, orders: Orders) -> bytes:
    words = {side: word for word, side in SIDES.items()}
    rows = (
        (names[who], slots.labels[slot], words[side], format_kwh(wh), format_limit(price))
        for who, slot, side, wh, price in orders.rows()
    )
    return csv_bytes(COLUMNS, rows)


def format_limit(price: int) -> str:
    return "ATO" if price == ATO else format_price(price)


def _live_orders(
    table: FileTable, names: list[str], owner: Ints, slots: DaySlots, terms: Terms
) -> OrdersFile:
    slot, side, wh, price = _checked_columns(table, slots, terms)

    last_row = np.zeros(len(names), dtype=np.int64)
    np.maximum.at(last_row, owner, np.arange(len(table)))
    arrivals = np.argsort(last_row)
    participant = np.argsort(arrivals)[owner]

    keys = participant * len(slots) + slot
    by_key = np.argsort(keys, kind="stable")
    is_latest = np.diff(keys[by_key], append=-1) != 0
    latest = by_key[is_latest]
    _note_replaced(table, by_key[~is_latest], by_key[np.flatnonzero(~is_latest) + 1], wh)
    live = latest[wh[latest] > 0]
    orders = Orders(participant, slot, side, wh, price).take(live)
    return OrdersFile([names[index] for index in arrivals.tolist()], orders, table.rows[live])


def _note_replaced(table: FileTable, earlier: Ints, later: Ints, wh: Ints) -> None:
    """Someone who writes two steps of a bid would otherwise lose one without knowing."""
    orders = wh[earlier] > 0
    earlier, later = table.rows[earlier[orders]], table.rows[later[orders]]
    if not len(later):
        return
    first, more = later.argmin(), len(later) - 1
    note(
        f"{table.source}: row {later[first]} replaces row {earlier[first]}"
        + f", and {counted(more, 'more row')} likewise" * (more > 0)
        + "; a participant has one order in a slot"
    )


def _checked_columns(table: FileTable, slots: DaySlots, terms: Terms) -> tuple[Ints, ...]:
    slot = table.slots("slot", slots)
    side = table.choice("side", SIDES, empty=BUY)
    wh = table.fixed("kwh", ENERGY_PLACES, MAX_WH)
    price = table.fixed("price", PRICE_PLACES, MAX_PRICE, empty=ATO, word="ATO")
    table.require_day(slots.day)

    # A row of 0 kWh is no order, so it needs no side, no price and no open market.
    ordered: Bools = wh > 0
    table.reject(ordered & table.blank("side"), "side: the cell is empty; write buy or sell")
    table.reject(ordered & table.blank("price"), "price: the cell is empty; write a limit or ATO")
    floors, caps, unfit = terms.floors[slot], terms.caps[slot], misfits(slot, price, terms)
    table.reject(
        ordered & unfit.closed,
        lambda row: (
            f"slot: {slots.labels[slot[row]]} takes no order: {why_closed(terms, slot[row])}"
        ),
    )
    table.reject(
        ordered & unfit.outside_band,
        lambda row: (
            f"price: {format_price(price[row])} is outside the band from the floor "
            f"{format_price(floors[row])} to the cap {format_price(caps[row])}"
        ),
    )
    first, last = slots.labels[terms.window_start], slots.labels[terms.window_end - 1]
    table.reject(
        ordered & unfit.outside_window,
        f"slot: outside the trading window, whose slots start from {first} to {last}",
    )
    table.check()
    return slot, side, wh, price
