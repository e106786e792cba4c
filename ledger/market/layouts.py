"""Tables to and from the packed bytes that the contract takes and emits."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass
from datetime import date
from functools import cache
from typing import Any

import numpy as np

from clearing.tables import ATO, MarkedReadings, Orders, Readings, Trades
from clearing.terms import Period, Terms
from clearing.units import Ints
from ledger.errors import LedgerError

# Field widths in bytes.
_ORDER = (1, 1, 4, 3)
_POSTED_TRADE = (2, 2, 3, 4)
_SETTLED_TRADE = (2, 2, 4, 8, 8, 8)
_READING = (2, 3, 3)
ESTIMATED_BIT, SELLS_BIT = 15, 14
"""Of a participant's number in a posting, which needs only the bits below them."""

STUDY_TERMS = (
    *("day", "start", "gate", "settle_by", "read_by", "slot_count", "clock_change"),
    *("window_start", "window_end", "floor", "feed_in", "max_rate", "buyer_share_bps"),
    *("pricing", "periods"),
)
STUDY_PERIOD = ("first_slot", "cap", "reference", "retail")


@dataclass(frozen=True, eq=False)
class Changes(Readings):
    """Corrected readings. The two nets are within the limit."""

    old_net_wh: Ints
    net_wh: Ints
    owed: Ints
    """What it adds to the debt."""


def day_number(day: date) -> int:
    """
    >>> day_number(date(2026, 3, 9))
    20260309
    """
    return day.year * 10_000 + day.month * 100 + day.day


def day_date(number: int) -> date:
    try:
        return date(number // 10_000, number // 100 % 100, number % 100)
    except ValueError:
        raise LedgerError(f"the market has a day numbered {number}, which is no date") from None


def study_fields(terms: Terms) -> dict[str, Any]:
    """Terms under the study's rules as released, with one floor and feed-in rate for the day."""
    fields = asdict(terms)
    fields |= {key: fields["periods"][0][key] for key in ("floor", "feed_in")}
    fields["periods"] = [{key: one[key] for key in STUDY_PERIOD} for one in fields["periods"]]
    return {key: fields[key] for key in STUDY_TERMS}


def study_terms(fields: dict[str, Any]) -> Terms:
    """The reverse of `study_fields`."""
    fields = dict(fields)
    all_day = {key: fields.pop(key) for key in ("floor", "feed_in")}
    periods = tuple(Period(**period, **all_day) for period in fields.pop("periods"))
    return Terms(**fields, periods=periods)


def pack_orders(orders: Orders) -> bytes:
    """One participant's orders, which must rise by slot."""
    return pack(_ORDER, [orders.slot, *kinds_and_limits(orders), orders.wh])


def unpack_orders(packed: bytes, participant: int) -> Orders:
    slot, kind, limit, wh = unpack(_ORDER, packed)
    price = np.where(kind & 1, limit, ATO)
    return Orders(np.full_like(slot, participant), slot, kind >> 1, wh, price)


def pack_trades(trades: Trades) -> bytes:
    """One slot's trades as the oracle posts them."""
    rates = trades.wheeling // trades.wh
    return pack(_POSTED_TRADE, [trades.buyer, trades.seller, trades.wh, rates])


def unpack_trades(packed: bytes, slot: int) -> Trades:
    columns = unpack(_SETTLED_TRADE, packed)
    return Trades(np.full_like(columns[0], slot), *columns)


def pack_readings(readings: Readings) -> bytes:
    """One slot's readings, which must rise by participant."""
    return pack(_READING, [readings.participant, readings.import_wh, readings.export_wh])


def pack_marked(readings: MarkedReadings) -> bytes:
    marked = readings.participant | readings.estimated << ESTIMATED_BIT
    return pack(_READING, [marked, readings.import_wh, readings.export_wh])


def kinds_and_limits(orders: Orders) -> tuple[Ints, Ints]:
    return orders.side * 2 + (orders.price != ATO), np.maximum(orders.price, 0)


def joined(words: Sequence[int]) -> bytes:
    return b"".join(word.to_bytes(32) for word in words)


def signed(column: Ints, width: int) -> Ints:
    """An unpacked field of fewer than 8 bytes, read as two's complement."""
    spare_bits = 64 - 8 * width
    return column << spare_bits >> spare_bits


def pack(widths: tuple[int, ...], columns: Sequence[Ints]) -> bytes:
    rows = np.stack(columns, axis=1)
    if len(unfit := (rows >> 8 * np.array(widths)).nonzero()[1]):
        raise ValueError(f"a value does not fit {widths[unfit[0]]} bytes")
    return rows.astype(">u8").view(np.uint8)[:, _places(widths)].tobytes()


def unpack(widths: tuple[int, ...], packed: bytes) -> list[Ints]:
    """Fields of 8 bytes are signed, and narrower ones unsigned."""
    rows = np.frombuffer(packed, np.uint8).reshape(-1, sum(widths))
    padded = np.zeros((len(rows), 8 * len(widths)), np.uint8)
    padded[:, _places(widths)] = rows
    return list(padded.view(">i8").T.astype(np.int64, order="C"))


@cache
def _places(widths: tuple[int, ...]) -> Ints:
    """Where each byte of a row goes when every field is widened to 8 bytes."""
    return np.flatnonzero([byte >= 8 - width for width in widths for byte in range(8)])
