"""What the door and its client say to each other, beside offers and JSON-RPC."""

from urllib.parse import urlsplit

from pydantic import BaseModel, Field

from ledger.formats.stored import DomainFields, Fields, Signature, Whole
from ledger.hex import to_hex
from ledger.market.signatures import Domain, TypedData, typed_data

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
    private: bool = Field(default=False, exclude_if=lambda private: not private)
    """Reading the ledger needs a session."""


class ClockChange(Fields):
    time: Whole
    signature: Signature


class Refusal(BaseModel):
    detail: str


def document_data(domain: Domain, digest: bytes) -> TypedData:
    return typed_data(domain, ["Document"], to_hex(digest))


def clock_data(domain: Domain, time: int) -> TypedData:
    return typed_data(domain, ["Clock"], time)


def sign_in_data(domain: Domain, site: str, challenge: str) -> TypedData:
    return typed_data(domain, ["SignIn"], site, challenge)


def site_of(url: str) -> str:
    """Its origin, as a browser writes it.

    >>> site_of("HTTPS://Pilot.Example:443/api"), site_of("http://[::1]:8000")
    ('https://pilot.example', 'http://[::1]:8000')
    """
    parts = urlsplit(url)
    host = (parts.hostname or "").encode("idna").decode()
    usual = parts.port in (None, 443 if parts.scheme == "https" else 80)
    name = f"[{host}]" if ":" in host else host
    return f"{parts.scheme}://{name}" + ("" if usual else f":{parts.port}")
