"""What the door and its client say to each other, beside offers and JSON-RPC."""

from pydantic import BaseModel, Field

from ledger.formats.stored import DomainFields, Fields, Signature, Whole
from ledger.hex import to_hex
from ledger.market.signing import Domain, TypedData, typed_data

PREFIX = "/api/v1"
SIGNATURE_HEADER = "Peerwatt-Signature"


class About(BaseModel):
    """Later releases may add fields."""

    domain: DomainFields
    embedded: bool
    simulated: bool
    time: int
    relays: bool = Field(default=False, exclude_if=lambda relays: not relays)
    """The market is on a node, and the server pays the gas for members' signed messages."""


class ClockChange(Fields):
    time: Whole
    signature: Signature


class Refusal(BaseModel):
    detail: str


def document_data(domain: Domain, digest: bytes) -> TypedData:
    return typed_data(domain, ["Document"], to_hex(digest))


def clock_data(domain: Domain, time: int) -> TypedData:
    return typed_data(domain, ["Clock"], time)
