"""The EIP-712 messages that the contract takes, built, signed and recovered."""

from dataclasses import dataclass
from datetime import date
from typing import Any

import eth_abi
from eth_account import Account
from eth_account.messages import encode_typed_data
from eth_keys.exceptions import BadSignature
from eth_utils import ValidationError, encode_hex, keccak
from eth_utils.abi import get_abi_input_types

from clearing.slots import USUAL_SLOT_COUNT
from clearing.tables import ATO, SELL, Orders, Readings
from clearing.terms import Terms
from ledger.chains.chain import Signer
from ledger.market.contract import artifact
from ledger.market.packing import day_number, pack_terms

TypedData = dict[str, Any]
"""As `eth_signTypedData_v4` takes it."""

_FIELDS = {
    "EIP712Domain": "string name,string version,uint256 chainId,address verifyingContract",
    "Offer": "address participant,uint32 day,bytes32 terms,uint64 nonce,Order[] orders",
    "Order": "uint8 slot,string time,string side,uint32 wattHours,bool atTheOpen,"
    "uint32 limitMicroPerKwh",
    "Registration": "address participant,string name,uint32 bus,uint32 limitWatts,bool sells,"
    "uint96 feeNano,bool feeFromDeposit,uint16 feeShareBps",
    "KeyChange": "address currentKey,address newKey",
    "Readings": "uint32 day,bytes32 terms,uint8 slot,Reading[] readings",
    "Reading": "uint16 participant,uint32 importWh,uint32 exportWh",
    # These two are for a served ledger's door; the contract never sees them.
    "Document": "bytes32 sha256",
    "Clock": "uint64 time",
}
NO_BUS = 2**32 - 1
"""The bus of a participant in a market that has no feeder."""


@dataclass(frozen=True)
class Domain:
    """The one market that a signature is good for."""

    chain_id: int
    market: str


@dataclass(frozen=True)
class FeeTerms:
    amount: int = 0
    from_deposit: bool = False
    share_bps: int = 0


@dataclass(frozen=True)
class Registration:
    address: str
    name: str
    bus: int
    limit_watts: int
    sells: bool
    signature: bytes = b""


@dataclass(frozen=True)
class Offer:
    """One participant's day. Its orders rise by slot; their participant column is not signed."""

    address: str
    nonce: int
    orders: Orders
    signature: bytes = b""


def hash_terms(terms: Terms, settings_hash: bytes) -> bytes:
    """What an offer signs of its day, as the contract works it out when the day opens."""
    (terms_type,) = get_abi_input_types(artifact("Market").entry("function", "openDay"))
    return keccak(eth_abi.encode([terms_type, "bytes32"], [pack_terms(terms), settings_hash]))


def offer_data(domain: Domain, terms: Terms, terms_hash: bytes, offer: Offer) -> TypedData:
    orders = [
        _struct(
            "Order",
            slot,
            clock_time(terms, slot),
            "sell" if side == SELL else "buy",
            wh,
            price == ATO,
            max(price, 0),
        )
        for _, slot, side, wh, price in offer.orders.rows()
    ]
    values = (offer.address, day_number(terms.day), encode_hex(terms_hash), offer.nonce, orders)
    return typed_data(domain, ["Offer", "Order"], *values)


def registration_data(domain: Domain, registration: Registration, fee: FeeTerms) -> TypedData:
    """`fee` is the market's where this makes a seller of the participant, and else all zero."""
    return typed_data(
        domain,
        ["Registration"],
        registration.address,
        registration.name,
        registration.bus,
        registration.limit_watts,
        registration.sells,
        fee.amount,
        fee.from_deposit,
        fee.share_bps,
    )


def key_change_data(domain: Domain, current_key: str, new_key: str) -> TypedData:
    """Signed by the new key."""
    return typed_data(domain, ["KeyChange"], current_key, new_key)


def readings_data(
    domain: Domain, day: date, terms_hash: bytes, slot: int, readings: Readings
) -> TypedData:
    """One slot's readings, rising by participant."""
    rows = [
        _struct("Reading", participant, imported, exported)
        for participant, _, imported, exported, *_ in readings.rows()
    ]
    return typed_data(
        domain, ["Readings", "Reading"], day_number(day), encode_hex(terms_hash), slot, rows
    )


def sign(signer: Signer, data: TypedData) -> bytes:
    return bytes(signer.sign_message(encode_typed_data(full_message=data)).signature)


def signer_of(data: TypedData, signature: bytes) -> str | None:
    """The address that made the signature, or None where it is not one."""
    try:
        message = encode_typed_data(full_message=data)
        return str(Account.recover_message(message, signature=signature))
    except (BadSignature, ValidationError, ValueError, IndexError):
        return None


def clock_time(terms: Terms, slot: int) -> str:
    """The slot's start on the local clock, as the contract works it out from the terms."""
    quarter = slot if slot < terms.clock_change else slot + USUAL_SLOT_COUNT - terms.slot_count
    return f"{quarter // 4:02d}:{quarter % 4 * 15:02d}"


def clock_times(terms: Terms) -> list[str]:
    return [clock_time(terms, slot) for slot in range(terms.slot_count)]


def typed_data(domain: Domain, structs: list[str], *values: object) -> TypedData:
    """A message of the first of `structs`, whose fields take `values` in order."""
    return {
        "types": {
            name: [dict(field) for field in _TYPES[name]] for name in ["EIP712Domain", *structs]
        },
        "primaryType": structs[0],
        "domain": _struct("EIP712Domain", "Peerwatt", "1", domain.chain_id, domain.market),
        "message": _struct(structs[0], *values),
    }


def _struct(name: str, *values: object) -> dict[str, object]:
    return {field["name"]: value for field, value in zip(_TYPES[name], values, strict=True)}


_TYPES = {
    struct: [{"name": name, "type": kind} for kind, name in map(str.split, fields.split(","))]
    for struct, fields in _FIELDS.items()
}
