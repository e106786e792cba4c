"""A day's terms as a file: all that signing an offer needs, with no chain at hand."""

from typing import Annotated, Literal, Self

from eth_abi.exceptions import EncodingError
from eth_utils import keccak
from pydantic import Field, model_validator

from clearing.terms import Terms
from ledger.formats.offer import DayNumber
from ledger.formats.stored import DomainFields, Fields, Hash, Stored, Whole
from ledger.hex import from_hex, to_hex
from ledger.market.market import Day, Market
from ledger.market.packing import day_date, day_number, study_fields, study_terms
from ledger.market.signing import clock_times
from ledger.market.versions import version_of


class PeriodFields(Fields):
    first_slot: Whole
    cap: Whole
    reference: Whole
    retail: Whole


class TermsFields(Fields):
    """As the contract holds them: Unix seconds, and prices in millionths per kWh."""

    day: DayNumber
    start: Whole
    gate: Whole
    settle_by: Whole
    read_by: Whole
    slot_count: Annotated[Whole, Field(le=100)]
    clock_change: Whole
    window_start: Whole
    window_end: Whole
    floor: Whole
    feed_in: Whole
    max_rate: Whole
    buyer_share_bps: Whole
    pricing: Literal["uniform", "pay-as-bid"]
    periods: Annotated[list[PeriodFields], Field(min_length=1)]


class TermsFile(Stored):
    """An offer signs `terms_hash`, which covers the rest, so a doctored file is refused."""

    WHAT = "a day's terms"

    domain: DomainFields
    terms_hash: Hash
    terms: TermsFields
    times: list[str]
    """Each slot's `time`, as an order must state it."""
    settings: str
    """The operator's published settings, exactly as they were hashed."""

    @classmethod
    def of(cls, market: Market, day: Day) -> Self:
        terms = study_fields(day.terms) | {"day": day_number(day.terms.day)}
        return cls(
            format=1,
            domain=DomainFields.of(market.domain),
            terms_hash=to_hex(day.terms_hash),
            terms=TermsFields.model_validate(terms),
            times=clock_times(day.terms),
            settings=market.settings(day).decode(errors="replace"),
        )

    @property
    def value(self) -> Terms:
        return study_terms(self.terms.model_dump() | {"day": day_date(self.terms.day)})

    @model_validator(mode="after")
    def _require_hash(self) -> Self:
        try:
            settings_hash = keccak(self.settings.encode(errors="replace"))
            digest = version_of(self.domain.value).hash_terms(self.value, settings_hash)
        except EncodingError:
            digest = b""
        if digest != from_hex(self.terms_hash) or self.times != clock_times(self.value):
            raise ValueError("its terms do not have the hash that it states, so it was altered")
        return self
