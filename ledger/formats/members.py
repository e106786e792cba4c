"""Joining a market: a participant's signed registration, and a ledger folder's invitations.

Only the hash of an invitation's link is kept, and no export holds the invitations.
"""

import fcntl
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import lru_cache
from hashlib import sha256
from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import Field, ValidationInfo, field_validator, model_validator

from ledger.chains.chain import Signer
from ledger.disk import write_file
from ledger.formats.action import SignedAcceptance
from ledger.formats.stored import (
    Address,
    AnySignature,
    DomainFields,
    Expiry,
    Fields,
    Hash,
    Money,
    Stored,
    Whole,
)
from ledger.hex import from_hex, to_hex
from ledger.market.signatures import (
    Domain,
    FeeTerms,
    Registration,
    TypedData,
    registration_data,
    sign,
)

Name = Annotated[str, Field(max_length=64)]
Bus = Annotated[Whole, Field(lt=2**32)]
FeeAmount = Annotated[Money, Field(lt=2**96)]
Share = Annotated[Whole, Field(lt=2**16)]

INVITATIONS_FILE, _LOCK = "invitations.json", ".invitations.lock"

Purpose = Literal["join", "recover"]


class RegistrationFields(Fields):
    participant: Address
    name: Name
    bus: Bus
    limitWatts: Annotated[Whole, Field(lt=2**32)]
    sells: bool
    feeNano: FeeAmount
    feeFromDeposit: bool
    feeShareBps: Share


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
        return cls.signed(registration_data(domain, form), form.signature, "the form")

    @classmethod
    def sign(cls, signer: Signer, domain: Domain, form: Registration) -> Self:
        data = registration_data(domain, form)
        return cls.of(domain, replace(form, signature=sign(signer, data)))

    @property
    def registration(self) -> Registration:
        given = self.message
        connection = given.bus, given.limitWatts, given.sells
        form = Registration(given.participant, given.name, *connection, from_hex(self.signature))
        if isinstance(given, RegistrationFields):
            fee = FeeTerms(given.feeNano, given.feeFromDeposit, given.feeShareBps)
            return replace(form, fee=fee)
        fee = FeeTerms(given.feeNano, share_bps=given.feeShareBps)
        return replace(form, fee=fee, phase=given.phase, nonce=given.nonce, expiry=given.expiry)

    @property
    def typed_data(self) -> TypedData:
        return registration_data(self.domain.value, self.registration)

    @field_validator("message", mode="before")
    @classmethod
    def _by_format(cls, message: object, info: ValidationInfo) -> object:
        kind = CommunityRegistrationFields if info.data.get("format") == 2 else RegistrationFields
        return kind.model_validate(message)

    @model_validator(mode="after")
    def _format_by_domain(self) -> Self:
        self.domain.require_format(self.format)
        return self


class Invitation(Fields):
    token_hash: Hash
    nickname: Name
    purpose: Purpose
    expires_at: Whole
    """By the chain's clock."""
    registration: SignedRegistration | None = None
    """What was signed through it, to join."""
    acceptance: SignedAcceptance | None = None
    """What a new key signed through it, to recover an account."""

    @property
    def key(self) -> str | None:
        """Whose it is, once it has been used."""
        if self.registration:
            return self.registration.message.participant
        return self.acceptance.message.newKey if self.acceptance else None


class Invitations(Stored):
    WHAT = "a list of invitations"

    invitations: list[Invitation]


def hash_of(token: str) -> str:
    return to_hex(sha256(token.encode(errors="replace")).digest())


def read_invitations(folder: Path) -> list[Invitation]:
    file = folder / INVITATIONS_FILE
    return list(_parsed(file.read_bytes(), str(file)).invitations) if file.exists() else []


@lru_cache(maxsize=1)
def _parsed(content: bytes, source: str) -> Invitations:
    """A full market's take a quarter of a second, and anyone can make the server read them."""
    return Invitations.from_bytes(content, source)


@contextmanager
def changing_invitations(folder: Path) -> Iterator[list[Invitation]]:
    """Change the list in place. The server and the operator's commands take turns."""
    with (folder / _LOCK).open("a") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        before = read_invitations(folder)
        yield (after := list(before))
        if after != before:
            write_invitations(folder, after)


def write_invitations(folder: Path, invitations: list[Invitation]) -> None:
    """Only within `changing_invitations`."""
    content = Invitations(format=1, invitations=invitations).to_bytes()
    write_file(folder / INVITATIONS_FILE, content, mode=0o600)
