"""What a market is asked for and answers with, whatever its contract's version."""

from dataclasses import dataclass
from typing import Any

from clearing.slots import SLOTS_PER_HOUR
from clearing.tables import Readings
from clearing.terms import Terms
from ledger.market.batches import CallCost
from ledger.market.refusals import Stage
from ledger.market.signatures import Delegate, FeeTerms


@dataclass(frozen=True)
class Connection:
    bus: int
    phase: int
    limit_watts: int
    sells: bool

    @property
    def limit_wh(self) -> int:
        return self.limit_watts // SLOTS_PER_HOUR


@dataclass(frozen=True)
class Recovery:
    key: str
    effective_at: int


@dataclass(frozen=True)
class Membership:
    joined_at: int
    ends_at: int | None
    """It is no member of a day that starts from then on."""
    seated: bool
    """It counts towards the most members at a time."""
    nonce: int
    """Of its next signed message, offers aside."""
    delegate: Delegate | None
    recovery: Recovery | None
    unbilled: int
    """What readings will add to the debt when their days pay out."""


@dataclass(frozen=True)
class Account:
    """A participant, or one of the three roles."""

    id: int
    name: str
    key: str
    bus: int
    limit_watts: int
    sells: bool
    free: int
    locked: int
    held: int
    debt: int
    """To the utility; negative where the utility owes a credit."""
    fee_due: int
    fee_from_deposit: bool
    fee_share_bps: int
    suspended: bool = False
    """The operator has stopped it from making offers that sell."""
    fee_agreed: bool = False
    """It has signed for a connection fee, which is due only once."""
    phase: int = 0
    membership: Membership | None = None
    """Only under the community rules, where the connection above may not hold yet."""

    @property
    def limit_wh(self) -> int:
        """The most that one slot's order or reading may be."""
        return self.limit_watts // SLOTS_PER_HOUR

    @property
    def ends_at(self) -> int | None:
        return self.membership.ends_at if self.membership else None

    def has_left(self, now: int) -> bool:
        return self.ends_at is not None and self.ends_at <= now


@dataclass(frozen=True)
class Totals:
    """An account's running totals, where readings are restated."""

    gain: int
    fee: FeeTerms
    """As agreed."""
    fee_paid: int
    payments: int
    """Those that the operator recorded."""
    payments_reversed: int
    credits: int
    credits_taken_back: int
    key_held: bool


@dataclass(frozen=True)
class Postings:
    """Where a day's readings stand, if they are restated. Sets of slots have one bit for each."""

    edition: int = 0
    """How often its rates have been replaced."""
    revision: int = 0
    posted_slots: int = 0
    traded_slots: int = 0
    awaited_slots: int = 0
    """A trader in them has yet to have its reading."""
    staked: int = 0
    """All that is locked or held."""
    changed_at: int = 0
    """The block of its latest event."""


@dataclass(frozen=True)
class Day:
    terms: Terms
    stage: Stage
    voided: bool
    live_offers: int
    arrivals: int
    cursor: int
    participants: int
    slots_read: int
    unsettled_slots: int
    """One bit for each slot."""
    settings_at: int
    opened_at: int
    closed_at: int
    terms_hash: bytes
    postings: Postings = Postings()


@dataclass(frozen=True)
class Stake:
    """A participant's part in one day."""

    locked: int
    held: int
    nonce: int
    live: bool
    """It has an offer with orders, which the oracle has yet to load."""
    by_delegate: bool = False
    revision: int = 0
    """Of its latest correction."""

    @property
    def is_members_own(self) -> bool:
        """The member has offered or cancelled, so its delegate has no more say in the day."""
        return self.nonce > 0 and not self.by_delegate

    def nonce_to_pass(self, by_delegate: bool) -> int:
        """A member's own offer replaces its delegate's whatever their nonces."""
        return 0 if self.by_delegate and not by_delegate else self.nonce


@dataclass(frozen=True)
class Charter:
    """What is fixed when a market is created."""

    token: str
    utility: str
    oracle: str
    metered: bool
    retail_ceiling: int


@dataclass(frozen=True)
class SlotReadings:
    """One slot's readings, rising by participant, under the utility's signature."""

    slot: int
    readings: Readings
    signature: bytes


@dataclass(frozen=True)
class Posting:
    """One slot as a transaction carries it, and the most that it costs there."""

    slot: int
    fields: tuple[Any, ...]
    cost: CallCost


@dataclass(frozen=True)
class Gas:
    """Upper bounds for each participant, which the tests hold against the worst days."""

    registering: int
    settling: int
    reading: int
    closing: int
