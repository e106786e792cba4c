"""The market's events as typed records. Money is in billionths and energy in Wh."""

from collections.abc import Callable, Mapping
from dataclasses import KW_ONLY, dataclass, fields
from datetime import date
from functools import cache
from typing import Any, NamedTuple, dataclass_transform

import eth_abi
from eth_utils.abi import collapse_if_tuple
from pydantic.alias_generators import to_camel

from clearing.tables import Deviations, Orders, PostedReadings, Roll, Trades
from clearing.terms import Terms
from ledger.chains.chain import ZERO_ADDRESS, Log, checksummed
from ledger.market.contract import text_as_bytes
from ledger.market.layouts import Changes, day_date, unpack_orders
from ledger.market.refusals import AdjustmentKind, Rejection, Stage
from ledger.market.signatures import Acceptance, Consent, Delegate, FeeTerms, Registration

NO_REFERENCE = bytes(32)


@dataclass_transform(frozen_default=True)
@dataclass(frozen=True)
class Event:
    """Each subclass is a frozen dataclass, named as its event is in Solidity."""

    log: Log

    def __init_subclass__(cls) -> None:
        dataclass(frozen=True)(cls)


class SettingsPublished(Event):
    settings: bytes
    fee: FeeTerms


class Registered(Event):
    """Also where a participant changes its connection or starts to sell."""

    participant: int
    registration: Registration
    joins: bool | None = None
    """Whether it is the first. None under the study's rules, where each holds at once."""
    time: int = 0
    """A first one holds for days whose gate is after this, and others for days starting from it."""

    @property
    def fee(self) -> FeeTerms:
        return self.registration.fee


class MembershipEnds(Event):
    participant: int
    ends_at: int
    """It is no member of a day that starts from then on, unless it registers again."""


class Left(MembershipEnds):
    consent: Consent


class NoticeGiven(MembershipEnds):
    pass


class SeatVacated(Event):
    participant: int


class Delegated(Event):
    participant: int
    delegate: Delegate
    consent: Consent


class KeyAccepted(Event):
    account: int
    acceptance: Acceptance


class KeyHandedOver(Event):
    """The old key's agreement. `KeyChanged` follows, and ends any delegation and recovery."""

    account: int
    key: str
    consent: Consent


class RecoveryBegun(Event):
    participant: int
    key: str
    effective_at: int
    consent: Consent
    """The utility's."""


class RecoveryStopped(Event):
    participant: int
    consent: Consent


class KeyChanged(Event):
    account: int
    key: str


class Suspended(Event):
    """While it is suspended, a participant's new offers may not sell."""

    participant: int
    suspended: bool
    time: int = 0
    """Where readings are restated, it holds for days that start from then on."""


class ReachedBack(Event):
    """After `key`, its fields are those of `actions.ReachBack`. It counts for readings alone."""

    participant: int
    key: str
    first_day: int
    """As YYYYMMDD. The contract only compares the numbers, so they may be no dates."""
    last_day: int
    limit_watts: int
    sells: bool
    fee: FeeTerms
    consent: Consent
    fee_returned: int
    """It lowers the debt."""


class KeyHeld(Event):
    """The operator holds the member's key, until its next `KeyChanged`."""

    participant: int
    key: str


class Adjusted(Event):
    """A reversed payment also becomes a credit of the operator's, and may name the utility."""

    participant: int
    kind: AdjustmentKind
    amount: int
    reference: bytes
    reason: str
    consent: Consent
    """The utility's."""

    @property
    def owed(self) -> int:
        """What it adds to a member's debt."""
        return -self.amount if self.kind.is_credit else self.amount


class Deposited(Event):
    account: int
    amount: int
    payment_reference: bytes = NO_REFERENCE


class Withdrawn(Event):
    account: int
    amount: int
    to: str | None = None
    """None under the study's rules, where it goes to the account's key."""
    consent: Consent | None = None


class FeeCollected(Event):
    day: date | None
    """None where it came from a deposit."""
    participant: int
    amount: int


class DebtPaid(Event):
    participant: int
    amount: int


class CreditPaid(Event):
    participant: int
    amount: int


class CreditSetOff(CreditPaid):
    """Paid so that the connection fee can follow at once, whatever funds the utility has."""


class DayEvent(Event):
    day: date


class DayOpened(DayEvent):
    terms_hash: bytes
    terms: Terms


class RatesReplaced(DayEvent):
    """They take effect as each slot is posted again."""

    terms_hash: bytes
    terms: Terms
    edition: int
    """A day opens with edition 0."""


class OfferAccepted(DayEvent):
    participant: int
    nonce: int
    arrival: int
    locked: int
    """In place of what the participant's earlier offer for the day locked."""
    orders: Orders
    signature: bytes
    by_delegate: bool = False


class OfferRejected(DayEvent):
    position: int
    reason: Rejection


class StageChanged(DayEvent):
    stage: Stage


class Advanced(DayEvent):
    cursor: int


class OrderCapped(DayEvent):
    participant: int
    slot: int
    wh: int
    """What is left of the order."""


class SlotSettled(DayEvent):
    """Payments leave the buyers' locks and are held for the sellers until `ProceedsPaid`."""

    slot: int
    price: int | None
    wh: int
    inputs: bytes
    trades: Trades


class SlotMetered(DayEvent):
    slot: int
    deviations: Deviations
    signature: bytes
    relayer: str = ZERO_ADDRESS
    price: int | None = None
    """At which `wh` was shared."""
    wh: int = 0


class SlotPosted(SlotMetered):
    """It replaces the slot's earlier one whole. The `ReadingsPosted` after it has the signature."""

    _: KW_ONLY
    deviations: PostedReadings
    posting: bytes
    """As emitted, for the slot's next posting to hand back."""
    revision: int
    edition: int
    """Of the rates that it was posted under."""
    sharing_price: int
    """Also where nothing was shared."""
    taken_gain: int
    given_gain: int
    slot_charge: int


class AccountChange(NamedTuple):
    """The debt moves by `owed` + `fee`."""

    participant: int
    owed: int
    gain: int
    fee: int


class ReadingsPosted(DayEvent):
    """It ends a batch of `SlotPosted`, and gives their net effect on each account."""

    revision: int
    accounts: tuple[AccountChange, ...]
    signature: bytes
    relayer: str


class SlotHashesKept(DayEvent):
    """The contract's own bookkeeping, which the day's next step hands back to it."""

    hashes: tuple[int, ...]


class RollTaken(DayEvent):
    """Who takes part in the day's sharing, among the participants that one step dealt with."""

    members: Roll


class Billed(DayEvent):
    """The sum of the day's readings joins the debt. Under the study's rules each does at once."""

    participant: int
    amount: int


class ReadingsCorrected(DayEvent):
    """It comes after its day has closed, and changes the debt at once."""

    participant: int
    revision: int
    changes: Changes
    signature: bytes
    relayer: str


class DayVoided(DayEvent):
    pass


class LockReleased(DayEvent):
    participant: int
    amount: int


class ProceedsPaid(DayEvent):
    participant: int
    amount: int


def _family(kind: type[Event]) -> list[type[Event]]:
    return [kind, *(member for child in kind.__subclasses__() for member in _family(child))]


EVENT_TYPES = {
    kind.__name__: kind for kind in _family(Event) if kind not in (Event, DayEvent, MembershipEnds)
}

Conversions = Mapping[str, Callable[[dict[str, Any]], object]]
"""By a field's name in Solidity: its Python value, from all the event's raw values.

A struct or packed bytes may give a dict, which is spread into fields of those names.
"""

CONVERSIONS: Conversions = {
    "day": lambda raw: day_date(raw["day"]) if raw["day"] else None,
    "key": lambda raw: checksummed(raw["key"]),
    "orders": lambda raw: unpack_orders(raw["orders"], raw["participant"]),
    "relayer": lambda raw: checksummed(raw["relayer"]),
    "to": lambda raw: checksummed(raw["to"]),
    "price": lambda raw: raw["price"] if raw["wh"] else None,
    "reason": lambda raw: Rejection(raw["reason"]),
    "stage": lambda raw: Stage(raw["stage"]),
}


def decode(log: Log, entry: Any, conversions: Conversions) -> Event:
    """`entry` is the event's in the ABI. A field that it lacks keeps its default."""
    indexed = [field["name"] for field in entry["inputs"] if field["indexed"]]
    plain = [field for field in entry["inputs"] if not field["indexed"]]
    raw: dict[str, Any] = dict(zip(indexed, map(int.from_bytes, log.topics[1:]), strict=True))
    values = eth_abi.decode([text_as_bytes(collapse_if_tuple(field)) for field in plain], log.data)
    raw |= zip((field["name"] for field in plain), values, strict=True)
    given: dict[str, Any] = {}
    attributes = _attributes(entry["name"])
    for name in raw:
        value = conversions[name](raw) if name in conversions else raw[name]
        if isinstance(value, dict):
            given |= value
        elif name in attributes:
            given[attributes[name]] = value
    return EVENT_TYPES[entry["name"]](log, **given)


@cache
def _attributes(event: str) -> dict[str, str]:
    """By their names in Solidity."""
    return {to_camel(field.name): field.name for field in fields(EVENT_TYPES[event])}
