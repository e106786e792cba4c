"""A payment's 32 bytes on the ledger, which carry the bank's date and the payment's number."""

from datetime import date

SECRET_BYTES = 20
_MARK = b"bank"


def dated_reference(day: date, number: int, secret: bytes) -> bytes:
    """`secret` tells it from every other, and says nothing of the payer. Number 0 is none."""
    return _MARK + day.toordinal().to_bytes(4) + number.to_bytes(4) + secret[-SECRET_BYTES:]


def bank_entry(reference: bytes) -> tuple[date, int] | None:
    """
    >>> bank_entry(dated_reference(date(2026, 11, 3), 17, bytes(20))), bank_entry(bytes(32))
    ((datetime.date(2026, 11, 3), 17), None)
    """
    ordinal = int.from_bytes(reference[4:8])
    if not reference.startswith(_MARK) or not 0 < ordinal <= date.max.toordinal():
        return None
    return date.fromordinal(ordinal), int.from_bytes(reference[8:12])
