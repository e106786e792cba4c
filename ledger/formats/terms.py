"""A day's terms as a file: all that signing an offer needs, with no chain at hand."""

from dataclasses import asdict
from typing import Annotated, Literal, Self

from eth_abi.exceptions import EncodingError
from eth_utils import keccak
from pydantic import Field, ValidationInfo, field_validator, model_validator

from clearing.rules import COMMUNITY
from clearing.terms import Period, SharingPrice, Terms
from ledger.formats.offer import DayNumber
from ledger.formats.stored import DomainFields, Fields, Hash, Stored, Whole
from ledger.hex import from_hex, to_hex
from ledger.market.market import Market
from ledger.market.packing import day_date, day_number, study_fields, study_terms
from ledger.market.signing import clock_times
from ledger.market.values import Day
from ledger.market.versions import version_of

Rate = Annotated[int, Field(ge=-(2**39), lt=2**39)]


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
    slot_count: Annotated[Whole, Field(le=100)]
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
            day_date(self.day), **fields, periods=periods, pricing="uniform", rules=COMMUNITY
        )


_FIELDS: dict[int, type[TermsFields | CommunityTermsFields]] = {
    1: TermsFields,
    2: CommunityTermsFields,
}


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
            digest = version_of(self.domain.value).hash_terms(self.value, settings_hash)
        except EncodingError:
            digest = b""
        if digest != from_hex(self.terms_hash) or self.times != clock_times(self.value):
            raise ValueError("its terms do not have the hash that it states, so it was altered")
        return self
