"""The market's events as typed records. Money is in billionths and energy in Wh."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, fields
from datetime import date
from functools import cache
from typing import Any, NamedTuple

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


@dataclass(frozen=True)
class Event:
    log: Log


@dataclass(frozen=True)
class SettingsPublished(Event):
    settings: bytes
    fee: FeeTerms


@dataclass(frozen=True)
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


@dataclass(frozen=True)
class MembershipEnds(Event):
    participant: int
    ends_at: int
    """It is no member of a day that starts from then on, unless it registers again."""


@dataclass(frozen=True)
class Left(MembershipEnds):
    consent: Consent


@dataclass(frozen=True)
class NoticeGiven(MembershipEnds):
    pass


@dataclass(frozen=True)
class SeatVacated(Event):
    participant: int


@dataclass(frozen=True)
class Delegated(Event):
    participant: int
    delegate: Delegate
    consent: Consent


@dataclass(frozen=True)
class KeyAccepted(Event):
    account: int
    acceptance: Acceptance


@dataclass(frozen=True)
class KeyHandedOver(Event):
    """The old key's agreement. `KeyChanged` follows, and ends any delegation and recovery."""

    account: int
    key: str
    consent: Consent


@dataclass(frozen=True)
class RecoveryBegun(Event):
    participant: int
    key: str
    effective_at: int
    consent: Consent
    """The utility's."""


@dataclass(frozen=True)
class RecoveryStopped(Event):
    participant: int
    consent: Consent


@dataclass(frozen=True)
class KeyChanged(Event):
    account: int
    key: str


@dataclass(frozen=True)
class Suspended(Event):
    """While it is suspended, a participant's new offers may not sell."""

    participant: int
    suspended: bool
    time: int = 0
    """Where readings are restated, it holds for days that start from then on."""


@dataclass(frozen=True)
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


@dataclass(frozen=True)
class KeyHeld(Event):
    """The operator holds the member's key, until its next `KeyChanged`."""

    participant: int
    key: str


@dataclass(frozen=True)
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


@dataclass(frozen=True)
class Deposited(Event):
    account: int
    amount: int
    payment_reference: bytes = NO_REFERENCE


@dataclass(frozen=True)
class Withdrawn(Event):
    account: int
    amount: int
    to: str | None = None
    """None under the study's rules, where it goes to the account's key."""
    consent: Consent | None = None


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
class CreditSetOff(CreditPaid):
    """Paid so that the connection fee can follow at once, whatever funds the utility has."""


@dataclass(frozen=True)
class DayEvent(Event):
    day: date


@dataclass(frozen=True)
class DayOpened(DayEvent):
    terms_hash: bytes
    terms: Terms


@dataclass(frozen=True)
class RatesReplaced(DayEvent):
    """They take effect as each slot is posted again."""

    terms_hash: bytes
    terms: Terms
    edition: int
    """A day opens with edition 0."""


@dataclass(frozen=True)
class OfferAccepted(DayEvent):
    participant: int
    nonce: int
    arrival: int
    locked: int
    """In place of what the participant's earlier offer for the day locked."""
    orders: Orders
    signature: bytes
    by_delegate: bool = False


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
    relayer: str = ZERO_ADDRESS
    price: int | None = None
    """At which `wh` was shared."""
    wh: int = 0


@dataclass(frozen=True, kw_only=True)
class SlotPosted(SlotMetered):
    """It replaces the slot's earlier one whole. The `ReadingsPosted` after it has the signature."""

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


@dataclass(frozen=True)
class ReadingsPosted(DayEvent):
    """It ends a batch of `SlotPosted`, and gives their net effect on each account."""

    revision: int
    accounts: tuple[AccountChange, ...]
    signature: bytes
    relayer: str


@dataclass(frozen=True)
class SlotHashesKept(DayEvent):
    """The contract's own bookkeeping, which the day's next step hands back to it."""

    hashes: tuple[int, ...]


@dataclass(frozen=True)
class RollTaken(DayEvent):
    """Who takes part in the day's sharing, among the participants that one step dealt with."""

    members: Roll


@dataclass(frozen=True)
class Billed(DayEvent):
    """The sum of the day's readings joins the debt. Under the study's rules each does at once."""

    participant: int
    amount: int


@dataclass(frozen=True)
class ReadingsCorrected(DayEvent):
    """It comes after its day has closed, and changes the debt at once."""

    participant: int
    revision: int
    changes: Changes
    signature: bytes
    relayer: str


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


def _family(kind: type[Event]) -> list[type[Event]]:
    return [kind, *(member for child in kind.__subclasses__() for member in _family(child))]


EVENT_TYPES = {
    kind.__name__: kind for kind in _family(Event) if kind not in (Event, DayEvent, MembershipEnds)
}

Conversions = Mapping[str, Callable[[dict[str, Any]], object]]
"""By a field's name in Solidity: its Python value, from all the event's raw values."""
Expansions = Mapping[str, Callable[[dict[str, Any]], dict[str, Any]]]
"""By an event's name: the Python fields into which its structs and packed bytes are spread."""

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


def decode(log: Log, entry: Any, conversions: Conversions, expansions: Expansions) -> Event:
    """`entry` is the event's in the ABI. A field that it lacks keeps its default."""
    indexed = [field["name"] for field in entry["inputs"] if field["indexed"]]
    plain = [field for field in entry["inputs"] if not field["indexed"]]
    raw: dict[str, Any] = dict(zip(indexed, map(int.from_bytes, log.topics[1:]), strict=True))
    values = eth_abi.decode([text_as_bytes(collapse_if_tuple(field)) for field in plain], log.data)
    raw |= zip((field["name"] for field in plain), values, strict=True)
    given = {
        attribute: conversions[name](raw) if name in conversions else raw[name]
        for attribute, name in _solidity_names(entry["name"])
        if name in raw
    }
    if expand := expansions.get(entry["name"]):
        given |= expand(raw)
    return EVENT_TYPES[entry["name"]](log, **given)


@cache
def _solidity_names(event: str) -> list[tuple[str, str]]:
    return [(field.name, to_camel(field.name)) for field in fields(EVENT_TYPES[event])]
