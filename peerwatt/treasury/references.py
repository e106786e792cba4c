"""The reference that a payment carries. It names the home, so an old bill's still finds her."""

from stdnum import iso11649
from stdnum.ch import esr
from stdnum.iso7064 import mod_97_10

from oracle.settings.payee import Payee
from peerwatt.treasury.payee import is_qr_iban


def reference_for(market: str, account: int, payee: Payee | None) -> str:
    """A creditor reference (ISO 11649), or the Swiss one that a QR-IBAN needs.

    Four digits of it tell one market's from another's.
    """
    ours = f"{int(market, 16) % 10_000:04}"
    if payee and is_qr_iban(payee):
        digits = f"1{ours}{account:021}"  # Some statements drop leading zeros.
        return f"{digits}{esr.calc_check_digit(digits)}"
    digits = f"{ours}{account:04}"
    return f"RF{mod_97_10.calc_check_digits(digits + 'RF')}{digits}"


def spaced(reference: str) -> str:
    return str(esr.format(reference) if reference.isdecimal() else iso11649.format(reference))
