"""The layouts that only `v1` has."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from clearing.auction import priority_order
from clearing.tables import Deviations, Orders
from clearing.terms import Terms
from clearing.units import Ints
from ledger.market.packing import (
    STUDY_PERIOD,
    STUDY_TERMS,
    day_date,
    day_number,
    joined,
    kinds_and_limits,
    pack,
    study_fields,
    study_terms,
    unpack,
)

_BOOK_ENTRY = (1, 4, 4, 2, 3, 3)
_DEVIATION = (4, 4, 4, 4, 8, 8)


def pack_terms(terms: Terms) -> tuple[Any, ...]:
    day, *numbers, pricing, periods = study_fields(terms).values()
    rows = tuple(tuple(period.values()) for period in periods)
    return (day_number(day), *numbers, pricing == "pay-as-bid", rows)


def unpack_terms(values: Sequence[Any]) -> Terms:
    day, *numbers, pay_as_bid, rows = values
    pricing = "pay-as-bid" if pay_as_bid else "uniform"
    periods = [dict(zip(STUDY_PERIOD, row, strict=True)) for row in rows]
    fields = [day_date(day), *numbers, pricing, periods]
    return study_terms(dict(zip(STUDY_TERMS, fields, strict=True)))


def pack_book(book: Orders, arrivals: Ints, allowed_wh: Ints) -> bytes:
    """One slot's orders, given in order of arrival, sorted into priority."""
    columns = [*kinds_and_limits(book), arrivals, book.participant, book.wh, book.wh - allowed_wh]
    queue = priority_order(book.side, book.price)
    return pack(_BOOK_ENTRY, [column[queue] for column in columns])


def unpack_deviations(words: Sequence[int], slot: int) -> Deviations:
    participant, imported, exported, wh, _, owed = unpack(_DEVIATION, joined(words))
    signed_wh = wh.astype(np.int32).astype(np.int64)
    metered = (participant, np.full_like(wh, slot), imported, exported)
    unshared = np.zeros_like(wh)
    return Deviations(*metered, signed_wh, owed, imported - exported, unshared, unshared)
