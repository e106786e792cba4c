"""How `v2` has registrations and readings signed."""

from datetime import date

from clearing.tables import Readings
from ledger.hex import to_hex
from ledger.market.packing import day_number, pack_readings
from ledger.market.signing import Domain, Registration, TypedData, typed_data


def registration_data(domain: Domain, registration: Registration) -> TypedData:
    form = registration
    connection = form.bus, form.phase, form.limit_watts, form.sells
    terms = form.fee.amount, form.fee.share_bps, form.nonce, form.expiry
    return typed_data(domain, ["Registration"], form.address, form.name, *connection, *terms)


def readings_data(
    domain: Domain, day: date, terms_hash: bytes, slot: int, readings: Readings, relayer: str
) -> TypedData:
    """Packed, as no person reads them in a wallet and each word hashed costs gas."""
    packed = to_hex(pack_readings(readings))
    values = day_number(day), to_hex(terms_hash), slot, packed, relayer
    return typed_data(domain, ["Readings"], *values)
