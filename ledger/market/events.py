"""The market's events as typed records. Money is in billionths and energy in Wh."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from datetime import date
from typing import Any

import eth_abi
from eth_utils import to_checksum_address
from eth_utils.abi import collapse_if_tuple

from clearing.tables import Deviations, Orders, Trades
from clearing.terms import Terms
from ledger.chains.chain import Log
from ledger.market import packing
from ledger.market.contract import text_as_bytes
from ledger.market.refusals import Rejection, Stage
from ledger.market.signing import FeeTerms, Registration


@dataclass(frozen=True)
class Event:
    log: Log


@dataclass(frozen=True)
class SettingsPublished(Event):
    settings: bytes
    fee: FeeTerms


@dataclass(frozen=True)
class Registered(Event):
    """Also where a participant raises its limit or starts to sell."""

    participant: int
    registration: Registration
    fee: FeeTerms


@dataclass(frozen=True)
class KeyChanged(Event):
    account: int
    key: str


@dataclass(frozen=True)
class Suspended(Event):
    """While it is suspended, a participant's new offers may not sell."""

    participant: int
    suspended: bool


@dataclass(frozen=True)
class Deposited(Event):
    account: int
    amount: int


@dataclass(frozen=True)
class Withdrawn(Event):
    account: int
    amount: int


@dataclass(frozen=True)
class FeeCollected(Event):
    day: date | None
    """None where it came from a deposit."""
    participant: int
    amount: int


@dataclass(frozen=True)
class DebtPaid(Event):
    participant: int
    amount: int


@dataclass(frozen=True)
class CreditPaid(Event):
    participant: int
    amount: int


@dataclass(frozen=True)
class DayEvent(Event):
    day: date


@dataclass(frozen=True)
class DayOpened(DayEvent):
    terms_hash: bytes
    terms: Terms


@dataclass(frozen=True)
class OfferAccepted(DayEvent):
    participant: int
    nonce: int
    arrival: int
    locked: int
    """In place of what the participant's earlier offer for the day locked."""
    orders: Orders
    signature: bytes


@dataclass(frozen=True)
class OfferRejected(DayEvent):
    position: int
    reason: Rejection


@dataclass(frozen=True)
class StageChanged(DayEvent):
    stage: Stage


@dataclass(frozen=True)
class Advanced(DayEvent):
    cursor: int


@dataclass(frozen=True)
class OrderCapped(DayEvent):
    participant: int
    slot: int
    wh: int
    """What is left of the order."""


@dataclass(frozen=True)
class SlotSettled(DayEvent):
    """Payments leave the buyers' locks and are held for the sellers until `ProceedsPaid`."""

    slot: int
    price: int | None
    wh: int
    inputs: bytes
    trades: Trades


@dataclass(frozen=True)
class SlotMetered(DayEvent):
    slot: int
    deviations: Deviations
    signature: bytes


@dataclass(frozen=True)
class DayVoided(DayEvent):
    pass


@dataclass(frozen=True)
class LockReleased(DayEvent):
    participant: int
    amount: int


@dataclass(frozen=True)
class ProceedsPaid(DayEvent):
    participant: int
    amount: int


EVENT_TYPES: dict[str, type[Event]] = {
    kind.__name__: kind
    for kind in (*Event.__subclasses__(), *DayEvent.__subclasses__())
    if kind is not DayEvent
}

Conversions = Mapping[str, Callable[[dict[str, Any]], object]]
"""By a field's name in Solidity: its Python value, from all the event's raw values."""

CONVERSIONS: Conversions = {
    "day": lambda raw: packing.day_date(raw["day"]) if raw["day"] else None,
    "fee": lambda raw: FeeTerms(*raw["fee"]),
    "key": lambda raw: to_checksum_address(raw["key"]),
    "orders": lambda raw: packing.unpack_orders(raw["orders"], raw["participant"]),
    "price": lambda raw: raw["price"] if raw["wh"] else None,
    "reason": lambda raw: Rejection(raw["reason"]),
    "stage": lambda raw: Stage(raw["stage"]),
    "trades": lambda raw: packing.unpack_trades(raw["trades"], raw["slot"]),
}


def decode(log: Log, entry: Any, conversions: Conversions) -> Event:
    """`entry` is the event's in the ABI. Its fields come in the order of the record's."""
    indexed = [field["name"] for field in entry["inputs"] if field["indexed"]]
    plain = [field for field in entry["inputs"] if not field["indexed"]]
    raw: dict[str, Any] = dict(zip(indexed, map(int.from_bytes, log.topics[1:]), strict=True))
    values = eth_abi.decode([text_as_bytes(collapse_if_tuple(field)) for field in plain], log.data)
    raw |= zip((field["name"] for field in plain), values, strict=True)
    names = [field["name"] for field in entry["inputs"]]
    fields = [conversions[name](raw) if name in conversions else raw[name] for name in names]
    return EVENT_TYPES[entry["name"]](log, *fields)
