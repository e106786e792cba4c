"""The signed messages that only `v1` has."""

from datetime import date

from clearing.tables import Readings
from ledger.hex import to_hex
from ledger.market.packing import day_number
from ledger.market.signing import Domain, Registration, TypedData, struct, typed_data


def registration_data(domain: Domain, registration: Registration) -> TypedData:
    fee = registration.fee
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
    domain: Domain, day: date, terms_hash: bytes, slot: int, readings: Readings, relayer: str
) -> TypedData:
    """One slot's readings, rising by participant. Anyone may relay them, so none is named."""
    rows = [
        struct(domain, "Reading", participant, imported, exported)
        for participant, _, imported, exported, *_ in readings.rows()
    ]
    return typed_data(
        domain, ["Readings", "Reading"], day_number(day), to_hex(terms_hash), slot, rows
    )
