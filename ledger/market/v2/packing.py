"""The layouts that only `v2` has."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from clearing.levels import priority_order
from clearing.rules import COMMUNITY
from clearing.tables import Deviations, Orders
from clearing.terms import Period, Terms
from clearing.units import Ints
from ledger.chains.chain import checksummed
from ledger.market.packing import (
    Changes,
    Roll,
    day_date,
    day_number,
    joined,
    kinds_and_limits,
    pack,
    signed,
    unpack,
)
from ledger.market.signing import Consent, Delegate, FeeTerms, Registration

_BOOK_ENTRY = (1, 4, 2, 3, 3)
_DEVIATION = (2, 3, 3, 3, 3, 3, 7, 8)
_CHANGE = (8, 2, 3, 3, 4, 4, 8)
# In the contract's order.
_TERMS = (
    *("start", "gate", "settle_by", "read_by", "slot_count", "clock_change"),
    *("window_start", "window_end", "max_rate", "buyer_share_bps"),
)
_PERIOD = ("first_slot", "retail", "feed_in", "floor", "cap", "reference", "sharing_rate")


def pack_terms(terms: Terms) -> tuple[Any, ...]:
    periods = [tuple(getattr(period, name) for name in _PERIOD) for period in terms.periods]
    numbers = (getattr(terms, name) for name in _TERMS)
    return (day_number(terms.day), *numbers, terms.sharing_price == "ratio", periods)


def unpack_terms(values: Sequence[Any]) -> Terms:
    day, *numbers, ratio, periods = values
    return Terms(
        day=day_date(day),
        **dict(zip(_TERMS, numbers, strict=True)),
        pricing="uniform",
        periods=tuple(Period(**dict(zip(_PERIOD, row, strict=True))) for row in periods),
        rules=COMMUNITY,
        sharing_price="ratio" if ratio else "reference",
    )


def pack_fee(fee: FeeTerms) -> tuple[Any, ...]:
    return fee.amount, fee.share_bps


def unpack_fee(values: Sequence[Any]) -> FeeTerms:
    return FeeTerms(amount=values[0], share_bps=values[1])


def pack_registration(form: Registration) -> tuple[Any, ...]:
    connection = form.bus, form.phase, form.limit_watts, form.sells
    consent = form.nonce, form.expiry, form.signature
    return form.address, form.name, connection, pack_fee(form.fee), consent


def unpack_registration(values: Sequence[Any]) -> Registration:
    address, name, (bus, phase, limit_watts, sells), fee, given = values
    who, consent = (checksummed(address), name.decode(errors="replace")), Consent(*given)
    signed_for: Any = unpack_fee(fee), phase, consent.nonce, consent.expiry
    return Registration(*who, bus, limit_watts, sells, consent.signature, *signed_for)


def unpack_delegate(values: Sequence[Any]) -> Delegate:
    key, daily_lock, last_day = values
    return Delegate(checksummed(key), daily_lock, last_day)


def pack_book(book: Orders, allowed_wh: Ints) -> bytes:
    """One slot's orders, sorted by level and then by participant."""
    columns = [*kinds_and_limits(book), book.participant, book.wh, book.wh - allowed_wh]
    queue = priority_order(book.side, book.price, book.participant)
    return pack(_BOOK_ENTRY, [column[queue] for column in columns])


def unpack_roll(words: Sequence[int], first: int) -> Roll:
    members = np.array(words, dtype=np.int64)
    return Roll(first + np.arange(len(members)), members >> 1, members & 1).take(members != 0)


def unpack_deviations(packed: bytes, slot: int) -> Deviations:
    who, imported, exported, net, deviation, shared, amount, owed = unpack(_DEVIATION, packed)
    return Deviations(
        participant=who,
        slot=np.full_like(who, slot),
        import_wh=imported,
        export_wh=exported,
        deviation_wh=signed(deviation, 3),
        owed=owed,
        net_wh=signed(net, 3),
        shared_wh=signed(shared, 3),
        shared_amount=signed(amount, 7),
    )


def unpack_changes(words: Sequence[int], participant: int) -> Changes:
    _, slot, imported, exported, before, net, owed = unpack(_CHANGE, joined(words))
    who = np.full_like(slot, participant)
    return Changes(who, slot, imported, exported, signed(before, 4), signed(net, 4), owed)
