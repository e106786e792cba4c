"""The files of an offer: the day's terms, the signed offer and its receipt."""

import json
from dataclasses import asdict
from datetime import date
from typing import Annotated, Literal, Self

from eth_abi.exceptions import EncodingError
from eth_utils import keccak
from pydantic import AfterValidator, Field, ValidationInfo, field_validator, model_validator

from clearing.rules import COMMUNITY_2
from clearing.tables import ATO, BUY, SELL, Orders
from clearing.terms import Period, SharingPrice, Terms
from clearing.units import MAX_PRICE, MAX_WH, format_money
from ledger.errors import LedgerError
from ledger.formats.documents import digest_of
from ledger.formats.head import SignedHead
from ledger.formats.stored import (
    ORDINARY_SIGNATURE_LENGTH,
    Address,
    AnySignature,
    Decimals,
    DomainFields,
    Fields,
    Hash,
    Stored,
    Whole,
)
from ledger.hex import from_hex, to_hex
from ledger.market.events import OfferAccepted
from ledger.market.layouts import day_date, day_number, pack_orders, study_fields, study_terms
from ledger.market.market import Market
from ledger.market.signatures import (
    Domain,
    Offer,
    TypedData,
    clock_times,
    is_signed_by,
    offer_data,
    typed_data,
)
from ledger.market.values import Day
from ledger.market.versions import hash_terms

_MAX_SLOTS = 100

Rate = Annotated[int, Field(ge=-(2**39), lt=2**39)]


def _real_day(number: int) -> int:
    try:
        day_date(number)
    except LedgerError:
        raise ValueError(f"{number} is not a date written as YYYYMMDD") from None
    return number


DayNumber = Annotated[Whole, Field(le=9999_12_31), AfterValidator(_real_day)]


class PeriodFields(Fields):
    first_slot: Whole
    cap: Whole
    reference: Whole
    retail: Whole


class CommunityPeriodFields(Fields):
    first_slot: Whole
    retail: Rate
    feed_in: Rate
    floor: Rate
    cap: Rate
    reference: Whole
    sharing_rate: Whole


class _Schedule(Fields):
    day: DayNumber
    start: Whole
    gate: Whole
    settle_by: Whole
    read_by: Whole
    slot_count: Annotated[Whole, Field(le=_MAX_SLOTS)]
    clock_change: Whole
    window_start: Whole
    window_end: Whole


class TermsFields(_Schedule):
    """As the contract holds them: Unix seconds, and prices in millionths per kWh."""

    floor: Whole
    feed_in: Whole
    max_rate: Whole
    buyer_share_bps: Whole
    pricing: Literal["uniform", "pay-as-bid"]
    periods: Annotated[list[PeriodFields], Field(min_length=1)]

    @classmethod
    def of(cls, terms: Terms) -> Self:
        return cls.model_validate(study_fields(terms) | {"day": day_number(terms.day)})

    @property
    def value(self) -> Terms:
        return study_terms(self.model_dump() | {"day": day_date(self.day)})


class CommunityTermsFields(_Schedule):
    """The same under the community rules, where each period has all its own prices."""

    max_rate: Whole
    buyer_share_bps: Whole
    sharing_price: SharingPrice
    periods: Annotated[list[CommunityPeriodFields], Field(min_length=1)]

    @classmethod
    def of(cls, terms: Terms) -> Self:
        fields = {name: getattr(terms, name) for name in cls.model_fields}
        more = {"day": day_number(terms.day), "periods": list(map(asdict, terms.periods))}
        return cls.model_validate(fields | more)

    @property
    def value(self) -> Terms:
        periods = tuple(Period(**period.model_dump()) for period in self.periods)
        fields = self.model_dump(exclude={"day", "periods"})
        return Terms(
            day_date(self.day), **fields, periods=periods, pricing="uniform", rules=COMMUNITY_2
        )


_FIELDS: dict[int, type[TermsFields | CommunityTermsFields]] = {
    1: TermsFields,
    2: CommunityTermsFields,
}


# All that signing an offer needs, with no chain at hand.
class TermsFile(Stored):
    """An offer signs `terms_hash`, which covers the rest, so a doctored file is refused."""

    WHAT = "a day's terms"
    NEWEST = 2

    format: Literal[1, 2]  # type: ignore[assignment]
    domain: DomainFields
    terms_hash: Hash
    terms: TermsFields | CommunityTermsFields
    times: list[str]
    """Each slot's `time`, as an order must state it."""
    settings: str
    """The operator's published settings, exactly as they were hashed."""

    @classmethod
    def of(cls, market: Market, day: Day) -> Self:
        domain = DomainFields.of(market.domain)
        return cls(
            format=domain.format,
            domain=domain,
            terms_hash=to_hex(day.terms_hash),
            terms=_FIELDS[domain.format].of(day.terms),
            times=clock_times(day.terms),
            settings=market.settings(day).decode(errors="replace"),
        )

    @property
    def value(self) -> Terms:
        return self.terms.value

    @field_validator("terms", mode="before")
    @classmethod
    def _by_format(cls, terms: object, info: ValidationInfo) -> object:
        return _FIELDS[info.data.get("format", 1)].model_validate(terms)

    @model_validator(mode="after")
    def _require_hash(self) -> Self:
        self.domain.require_format(self.format)
        try:
            settings_hash = keccak(self.settings.encode(errors="replace"))
            digest = hash_terms(self.domain.value, self.value, settings_hash)
        except EncodingError:
            digest = b""
        if digest != from_hex(self.terms_hash) or self.times != clock_times(self.value):
            raise ValueError("its terms do not have the hash that it states, so it was altered")
        return self


class OrderFields(Fields):
    slot: Annotated[Whole, Field(lt=_MAX_SLOTS)]
    time: Annotated[str, Field(pattern="^[0-9]{2}:[0-9]{2}$")]
    side: Literal["buy", "sell"]
    wattHours: Annotated[Whole, Field(le=MAX_WH)]
    atTheOpen: bool
    limitMicroPerKwh: Annotated[Whole, Field(le=MAX_PRICE)]

    @model_validator(mode="after")
    def _no_limit_at_the_open(self) -> Self:
        if self.atTheOpen and self.limitMicroPerKwh:
            raise ValueError("an order at the open has a limit of 0")
        return self


class OfferFields(Fields):
    participant: Address
    day: DayNumber
    terms: Hash
    nonce: Whole
    orders: Annotated[list[OrderFields], Field(max_length=_MAX_SLOTS)]


class SignedOffer(Stored):
    # The domain and the message are as EIP-712 has them.
    WHAT = "a signed offer"
    NEWEST = 2

    format: Literal[1, 2]  # type: ignore[assignment]
    domain: DomainFields
    message: OfferFields
    signature: AnySignature

    @model_validator(mode="after")
    def _signature_by_format(self) -> Self:
        """A program that writes format 1 can serve a market under either rules."""
        if self.format > self.domain.format:
            raise ValueError("an offer under the study's rules has format 1")
        if self.format == 1 and len(self.signature) != ORDINARY_SIGNATURE_LENGTH:
            raise ValueError("in format 1 a signature has 65 bytes")
        return self

    @classmethod
    def of(cls, domain: Domain, terms: Terms, terms_hash: bytes, offer: Offer) -> Self:
        data = offer_data(domain, terms, terms_hash, offer)
        return cls.signed(data, offer.signature, "the offer")

    @property
    def day(self) -> date:
        return day_date(self.message.day)

    @property
    def terms_hash(self) -> bytes:
        return from_hex(self.message.terms)

    @property
    def offer(self) -> Offer:
        rows = (
            (
                0,
                order.slot,
                SELL if order.side == "sell" else BUY,
                order.wattHours,
                ATO if order.atTheOpen else order.limitMicroPerKwh,
            )
            for order in self.message.orders
        )
        message, signature = self.message, from_hex(self.signature)
        return Offer(message.participant, message.nonce, Orders.from_rows(rows), signature)

    @property
    def typed_data(self) -> TypedData:
        values = self.message.model_dump().values()
        return typed_data(self.domain.value, ["Offer", "Order"], *values)

    def is_authentic(self) -> bool:
        """Whether the participant that it names signed it, with an ordinary key or a passkey."""
        return is_signed_by(self.message.participant, self.typed_data, self.offer.signature)

    def is_forged(self) -> bool:
        """As far as the file tells. Only the market knows delegates and contract wallets."""
        return not (self.domain.value.rules.signed_actions or self.is_authentic())

    def is_in(self, event: OfferAccepted) -> bool:
        """Whether `event` is the acceptance of this very offer."""
        offer = self.offer
        ours = (self.day, offer.nonce, offer.signature, pack_orders(offer.orders))
        return ours == (event.day, event.nonce, event.signature, pack_orders(event.orders))


class OfferReceipt(Stored):
    """Where an offer was accepted. The block's hash also fixes every block before it."""

    WHAT = "an offer's receipt"
    NEWEST = 2

    format: Literal[1, 2]  # type: ignore[assignment]
    offer: SignedOffer
    block: Whole
    block_hash: Hash
    transaction: Hash
    participant: Whole
    arrival: Whole
    locked: Decimals
    head: SignedHead | None = Field(default=None, exclude_if=lambda head: head is None)
    """The host's countersignature, which makes it format 2."""

    @model_validator(mode="after")
    def _head_by_format(self) -> Self:
        if (self.format == 2) != (self.head is not None):
            raise ValueError("format 2 has a head, and format 1 has none")
        return self

    @classmethod
    def of(cls, offer: SignedOffer, accepted: OfferAccepted) -> Self:
        return cls(
            format=1,
            offer=offer,
            block=accepted.log.block,
            block_hash=to_hex(accepted.log.block_hash),
            transaction=to_hex(accepted.log.transaction),
            participant=accepted.participant,
            arrival=accepted.arrival,
            locked=format_money(accepted.locked),
        )

    @property
    def digest(self) -> bytes:
        """What a host's head covers."""
        fields = self.model_dump(mode="json", exclude={"format", "head"})
        return digest_of(json.dumps(fields, sort_keys=True, separators=(",", ":")).encode())

    def with_head(self, head: SignedHead) -> Self:
        return self.model_copy(update={"format": 2, "head": head})

    def is_countersigned(self) -> bool:
        """Whether the key that its head names signed this very receipt."""
        return (
            self.head is not None
            and self.head.domain == self.offer.domain
            and self.head.vouches_for(self.block, self.block_hash, self.digest)
        )
