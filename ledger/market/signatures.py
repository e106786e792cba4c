"""The EIP-712 messages that the contract takes, built, signed and recovered."""

from dataclasses import dataclass
from typing import Any

from eth_account import Account
from eth_account.messages import encode_typed_data
from eth_keys.exceptions import BadSignature
from eth_utils import ValidationError, keccak

from clearing.rules import COMMUNITY_2, STUDY, Rules
from clearing.slots import USUAL_SLOT_COUNT
from clearing.tables import ATO, SELL, Orders
from clearing.terms import Terms
from ledger.chains.chain import Signer
from ledger.hex import to_hex
from ledger.market import passkeys
from ledger.market.layouts import day_number

TypedData = dict[str, Any]
"""As `eth_signTypedData_v4` takes it."""

_COMMON = {
    "EIP712Domain": "string name,string version,uint256 chainId,address verifyingContract",
    "Offer": "address participant,uint32 day,bytes32 terms,uint64 nonce,Order[] orders",
    "Order": "uint8 slot,string time,string side,uint32 wattHours,bool atTheOpen,"
    "uint32 limitMicroPerKwh",
    # These are for an embedded ledger's server and host; the contract never sees them.
    "Document": "bytes32 sha256",
    "Clock": "uint64 time",
    "Head": "uint64 block,bytes32 hash,uint64 blockTime,uint64 time,bytes32 covers",
}
_ONCE = "uint64 nonce,uint40 expiry"
_FIELDS = {
    "1": _COMMON
    | {
        "Registration": "address participant,string name,uint32 bus,uint32 limitWatts,bool sells,"
        "uint96 feeNano,bool feeFromDeposit,uint16 feeShareBps",
        "KeyChange": "address currentKey,address newKey",
        "Readings": "uint32 day,bytes32 terms,uint8 slot,Reading[] readings",
        "Reading": "uint16 participant,uint32 importWh,uint32 exportWh",
    },
    "2": _COMMON
    | {
        "Registration": "address participant,string name,uint32 bus,uint8 phase,"
        f"uint24 limitWatts,bool sells,uint96 feeNano,uint16 feeShareBps,{_ONCE}",
        "Withdrawal": f"address holder,address to,uint88 amountNano,{_ONCE}",
        "Leave": f"address participant,{_ONCE}",
        "Delegation": "address participant,address delegate,uint64 dailyLockNano,uint32 lastDay,"
        + _ONCE,
        "KeyChange": f"address currentKey,address newKey,{_ONCE}",
        "Acceptance": "uint16 account,address newKey,uint40 expiry",
        "Recovery": f"uint16 account,address newKey,{_ONCE}",
        # For a server; the contract never sees it.
        "SignIn": "string site,string challenge",
        "StopRecovery": f"address participant,{_ONCE}",
        "Readings": "uint32 day,bytes32 terms,uint8 slot,bytes readings,address relayer",
        "Correction": "uint32 day,bytes32 terms,uint16 participant,uint32 revision,"
        "bytes readings,address relayer",
        # Only a contract that restates takes these, and it takes neither of the last two.
        "Posting": "uint32 day,bytes32 terms,uint64 standingChargeNano,uint32 revision,"
        "SlotReadings[] slots,address relayer",
        "SlotReadings": "uint8 slot,bytes readings",
        "ReachBack": "address participant,uint32 firstDay,uint32 lastDay,uint24 limitWatts,"
        f"bool sells,uint96 feeNano,uint16 feeShareBps,{_ONCE}",
        "Adjustment": "uint16 account,uint8 kind,uint88 amountNano,bytes32 adjustmentReference,"
        f"string reason,{_ONCE}",
    },
}
"""By the domain's version, then by struct."""
_RULES = {"1": STUDY, "2": COMMUNITY_2}
NO_BUS = 2**32 - 1
"""The bus of a participant in a market that has no feeder."""


_TYPES = {
    (version, named): [
        {"name": name, "type": kind} for kind, name in map(str.split, fields.split(","))
    ]
    for version, structs in _FIELDS.items()
    for named, fields in structs.items()
}


@dataclass(frozen=True)
class Domain:
    """The one market that a signature is good for."""

    chain_id: int
    market: str
    version: str = "1"
    """It settles the rules, the layout of the terms and the members' messages, but not which
    contract takes them: several contracts may share it."""

    @property
    def rules(self) -> Rules:
        return _RULES[self.version]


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
    fee: FeeTerms = FeeTerms()
    """What it agrees to pay, where this makes a seller of it for the first time."""
    phase: int = 0
    """1 to 3 for A to C, or 0 for all three."""
    nonce: int = 0
    expiry: int = 0


@dataclass(frozen=True)
class Consent:
    """A key's agreement to one action. With no signature, the key sent the transaction itself."""

    nonce: int
    expiry: int
    signature: bytes = b""


@dataclass(frozen=True)
class Acceptance:
    """A key's agreement to hold an account."""

    key: str
    expiry: int
    signature: bytes = b""


@dataclass(frozen=True)
class Delegate:
    """A key that may only make a member's offers. The zero address revokes one."""

    key: str
    daily_lock: int
    last_day: int
    """As YYYYMMDD. The contract takes any number, so it may be no date."""


@dataclass(frozen=True)
class Offer:
    """One participant's day. Its orders rise by slot; their participant column is not signed."""

    address: str
    nonce: int
    orders: Orders
    signature: bytes = b""


def offer_data(domain: Domain, terms: Terms, terms_hash: bytes, offer: Offer) -> TypedData:
    orders = [
        struct(
            domain,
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
    values = (offer.address, day_number(terms.day), to_hex(terms_hash), offer.nonce, orders)
    return typed_data(domain, ["Offer", "Order"], *values)


def registration_data(domain: Domain, form: Registration) -> TypedData:
    fee = form.fee
    if domain.version == "1":
        connection: tuple[int, ...] = form.bus, form.limit_watts, form.sells
        terms: tuple[int, ...] = fee.amount, fee.from_deposit, fee.share_bps
    else:
        connection = form.bus, form.phase, form.limit_watts, form.sells
        terms = fee.amount, fee.share_bps, form.nonce, form.expiry
    return typed_data(domain, ["Registration"], form.address, form.name, *connection, *terms)


def sign(signer: Signer, data: TypedData) -> bytes:
    return bytes(signer.sign_message(encode_typed_data(full_message=data)).signature)


def signer_of(data: TypedData, signature: bytes) -> str | None:
    """The address that made the signature, or None where it is not one."""
    try:
        message = encode_typed_data(full_message=data)
        return str(Account.recover_message(message, signature=signature))
    except (BadSignature, ValidationError, ValueError, IndexError):
        return None


def digest_of_data(data: TypedData) -> bytes:
    """The EIP-712 hash, which is a passkey's challenge."""
    message = encode_typed_data(full_message=data)
    return keccak(b"\x19" + message.version + message.header + message.body)


def is_signed_by(key: str, data: TypedData, signature: bytes) -> bool:
    """By an ordinary key or a passkey. Only the chain can speak for a contract wallet."""
    if passkeys.is_from(key, signature):
        return passkeys.verify(digest_of_data(data), signature)
    return signer_of(data, signature) == key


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
            name: [dict(field) for field in _TYPES[domain.version, name]]
            for name in ["EIP712Domain", *structs]
        },
        "primaryType": structs[0],
        "domain": struct(
            domain, "EIP712Domain", "Peerwatt", domain.version, domain.chain_id, domain.market
        ),
        "message": struct(domain, structs[0], *values),
    }


def struct(domain: Domain, name: str, *values: object) -> dict[str, object]:
    return {
        field["name"]: value
        for field, value in zip(_TYPES[domain.version, name], values, strict=True)
    }
