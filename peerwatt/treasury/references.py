"""The reference that a payment carries. It names the home, so an old bill's still finds her."""

from stdnum.iso7064 import mod_97_10

from oracle.settings.payee import Payee


def reference_for(market: str, account: int, payee: Payee | None) -> str:
    """An ISO 11649 creditor reference. Four digits of it tell one market's from another's."""
    digits = f"{int(market, 16) % 10_000:04}{account:04}"
    return f"RF{mod_97_10.calc_check_digits(digits + 'RF')}{digits}"
