"""A participant's signed registration, as the file that it hands to the operator."""

from dataclasses import replace
from typing import Annotated, Literal, Self

from pydantic import Field, ValidationInfo, field_validator, model_validator

from ledger.chains.chain import Signer
from ledger.formats.stored import (
    Address,
    AnySignature,
    DomainFields,
    Expiry,
    Fields,
    Money,
    Stored,
    Whole,
    signed_fields,
)
from ledger.hex import from_hex
from ledger.market.signing import Domain, FeeTerms, Registration, TypedData, is_signed_by, sign
from ledger.market.versions import version_of

Name = Annotated[str, Field(max_length=64)]
Bus = Annotated[Whole, Field(lt=2**32)]
FeeAmount = Annotated[Money, Field(lt=2**96)]
Share = Annotated[Whole, Field(lt=2**16)]


class RegistrationFields(Fields):
    participant: Address
    name: Name
    bus: Bus
    limitWatts: Annotated[Whole, Field(lt=2**32)]
    sells: bool
    feeNano: FeeAmount
    feeFromDeposit: bool
    feeShareBps: Share

    def value(self, signature: bytes) -> Registration:
        fee = FeeTerms(self.feeNano, self.feeFromDeposit, self.feeShareBps)
        return Registration(
            self.participant, self.name, self.bus, self.limitWatts, self.sells, signature, fee
        )


class CommunityRegistrationFields(Fields):
    participant: Address
    name: Name
    bus: Bus
    phase: Annotated[Whole, Field(le=3)]
    limitWatts: Annotated[Whole, Field(lt=2**24)]
    sells: bool
    feeNano: FeeAmount
    feeShareBps: Share
    nonce: Whole
    expiry: Expiry

    def value(self, signature: bytes) -> Registration:
        fee = FeeTerms(self.feeNano, share_bps=self.feeShareBps)
        form = Registration(
            self.participant, self.name, self.bus, self.limitWatts, self.sells, signature, fee
        )
        return replace(form, phase=self.phase, nonce=self.nonce, expiry=self.expiry)


class SignedRegistration(Stored):
    WHAT = "a signed registration"
    NEWEST = 2

    format: Literal[1, 2]  # type: ignore[assignment]
    domain: DomainFields
    message: RegistrationFields | CommunityRegistrationFields
    signature: AnySignature

    @classmethod
    def of(cls, domain: Domain, form: Registration) -> Self:
        """`form` holds its signature."""
        data = version_of(domain).registration_data(domain, form)
        return cls.from_dict(signed_fields(data, form.signature), "the form")

    @classmethod
    def sign(cls, signer: Signer, domain: Domain, form: Registration) -> Self:
        data = version_of(domain).registration_data(domain, form)
        return cls.of(domain, replace(form, signature=sign(signer, data)))

    @property
    def registration(self) -> Registration:
        return self.message.value(from_hex(self.signature))

    @property
    def fee(self) -> FeeTerms:
        return self.registration.fee

    @property
    def typed_data(self) -> TypedData:
        domain = self.domain.value
        return version_of(domain).registration_data(domain, self.registration)

    def is_authentic(self) -> bool:
        """By an ordinary key or a passkey. Only the market can ask a contract wallet."""
        return is_signed_by(self.message.participant, self.typed_data, from_hex(self.signature))

    @field_validator("message", mode="before")
    @classmethod
    def _by_format(cls, message: object, info: ValidationInfo) -> object:
        kind = CommunityRegistrationFields if info.data.get("format") == 2 else RegistrationFields
        return kind.model_validate(message)

    @model_validator(mode="after")
    def _format_by_domain(self) -> Self:
        self.domain.require_format(self.format)
        return self
