"""A participant's signed registration, as the file that it hands to the operator."""

from dataclasses import replace
from typing import Annotated, Self

from pydantic import BeforeValidator, Field, PlainSerializer

from ledger.chains.chain import Signer
from ledger.formats.stored import (
    FORMAT,
    Address,
    DomainFields,
    Fields,
    Signature,
    Stored,
    Whole,
    whole_number,
)
from ledger.hex import from_hex, to_hex
from ledger.market.signing import Domain, FeeTerms, Registration, sign, signer_of
from ledger.market.versions import version_of


class RegistrationFields(Fields):
    participant: Address
    name: Annotated[str, Field(max_length=64)]
    bus: Annotated[Whole, Field(lt=2**32)]
    limitWatts: Annotated[Whole, Field(lt=2**32)]
    sells: bool
    # Written as text, since JavaScript would round it.
    feeNano: Annotated[
        int, Field(ge=0, lt=2**96), BeforeValidator(whole_number), PlainSerializer(str)
    ]
    feeFromDeposit: bool
    feeShareBps: Annotated[Whole, Field(lt=2**16)]


class SignedRegistration(Stored):
    WHAT = "a signed registration"

    domain: DomainFields
    message: RegistrationFields
    signature: Signature

    @classmethod
    def sign(cls, signer: Signer, domain: Domain, form: Registration, fee: FeeTerms) -> Self:
        data = version_of(domain).registration_data(domain, replace(form, fee=fee))
        fields = {"format": FORMAT, "domain": data["domain"], "message": data["message"]}
        return cls.from_dict(fields | {"signature": to_hex(sign(signer, data))}, "the form")

    @property
    def registration(self) -> Registration:
        form, signature = self.message, from_hex(self.signature)
        return Registration(
            form.participant, form.name, form.bus, form.limitWatts, form.sells, signature, self.fee
        )

    @property
    def fee(self) -> FeeTerms:
        return FeeTerms(self.message.feeNano, self.message.feeFromDeposit, self.message.feeShareBps)

    def is_authentic(self) -> bool:
        form = self.registration
        data = version_of(self.domain.value).registration_data(self.domain.value, form)
        return signer_of(data, form.signature) == form.address
