"""The payee's account: whether a bank takes it, its payment code, and a payment's reference."""

import re
import unicodedata
from typing import Literal

from stdnum import iban, iso11649
from stdnum.ch import esr
from stdnum.iso7064 import mod_97_10
from stdnum.th import tin

from clearing.errors import InputError
from oracle.settings.payee import Payee
from peerwatt.files.text import quoted

Scheme = Literal["swiss", "epc", "promptpay"]

SWISS_LETTERS = re.compile("[ -~\xa0-\u017f\u0218-\u021b€]*")
MOST_LETTERS = {"name": 70, "street": 70, "postcode": 16, "town": 35}
_TYPOGRAPHY = str.maketrans("‘’‚“”„–—", "'''\"\"\"--")
_THAI_BANK_ACCOUNT = re.compile(r"\d{3}-\d-\d{5}-\d")


def one_line(text: str) -> str:
    """A code's fields are lines, so a line break in a name would change the amount."""
    kept = (it for it in text if it.isprintable() or it.isspace())
    return " ".join(unicodedata.normalize("NFC", "".join(kept)).translate(_TYPOGRAPHY).split())


def iban_of(payee: Payee) -> str:
    """Without spaces. Empty where the account is no IBAN."""
    return str(iban.compact(payee.account)) if iban.is_valid(payee.account) else ""


def is_qr_iban(payee: Payee) -> bool:
    return bool(re.match(r"(CH|LI)\d\d3[01]", iban_of(payee)))


def promptpay_of(payee: Payee) -> str:
    """A mobile number's ten digits, or a national or tax number's thirteen. Otherwise empty."""
    digits = re.sub(r"^(\+|00)660?", "0", re.sub(r"[\s-]", "", payee.account))
    if re.fullmatch("0[689][0-9]{8}", digits) and not _THAI_BANK_ACCOUNT.match(payee.account):
        return digits
    return digits if re.fullmatch("[0-9]{13}", digits) and tin.is_valid(digits) else ""


def scheme_of(payee: Payee, currency: str) -> Scheme | None:
    account = iban_of(payee)
    if _is_swiss(payee, currency) and payee.postcode and payee.town:
        return "swiss"
    if account and currency == "EUR":
        return "epc"
    return "promptpay" if promptpay_of(payee) and currency == "THB" else None


def require_payable(payee: Payee, currency: str) -> None:
    account = quoted(payee.account)
    if not (iban_of(payee) or promptpay_of(payee)):
        if re.match(r"\s*[A-Za-z]{2}", payee.account):
            raise InputError(
                "payee.account: %(account)s fails an IBAN's check, so it is mistyped",
                account=account,
            )
        raise InputError(
            "payee.account: %(account)s is no IBAN, and no PromptPay number: a Thai mobile number, "
            "or the 13 digits of a national or tax number",
            account=account,
        )
    if promptpay_of(payee) and currency != "THB":
        raise InputError(
            "payee.account: %(account)s is a PromptPay number, which takes only THB",
            account=account,
        )
    if is_qr_iban(payee) and currency != "CHF":
        raise InputError(
            "payee.account: %(account)s is a QR-IBAN, which takes only CHF; give the ordinary IBAN",
            account=account,
        )
    scheme = scheme_of(payee, currency)
    for key in {"swiss": list(MOST_LETTERS), "epc": ["name"]}.get(scheme or "", []):
        text = one_line(getattr(payee, key) or "")
        if len(text) > MOST_LETTERS[key]:
            raise InputError(
                "payee.%(key)s: a payment code has room for %(most)s letters",
                key=key,
                most=MOST_LETTERS[key],
            )
        if scheme == "swiss" and not SWISS_LETTERS.fullmatch(text):
            raise InputError("payee.%(key)s: a Swiss QR-bill takes only Latin letters", key=key)
        if key != "street" and not text:
            raise InputError(f"payee.{key}: it is blank")
    if scheme == "swiss" and payee.country:
        from iso3166 import countries_by_alpha2

        if payee.country not in countries_by_alpha2:
            raise InputError(
                "payee.country: %(text)s is no country's code", text=quoted(payee.country)
            )


def why_no_code(payee: Payee, currency: str) -> str:
    """Empty where its bills have one."""
    if scheme_of(payee, currency):
        return ""
    if _is_swiss(payee, currency):
        return "a Swiss QR-bill needs the postcode and town in [payee]"
    return "there is one for euros, for francs to a Swiss account, and for baht by PromptPay"


def reference_for(market: str, account: int, payee: Payee | None) -> str:
    """A creditor reference (ISO 11649), or the Swiss one that a QR-IBAN needs.

    It names the home, so an old bill's still finds her. Four digits of it name the market.
    """
    ours = f"{int(market, 16) % 10_000:04}"
    if payee and is_qr_iban(payee):
        digits = f"1{ours}{account:021}"  # Some statements drop leading zeros.
        return f"{digits}{esr.calc_check_digit(digits)}"
    digits = f"{ours}{account:04}"
    return f"RF{mod_97_10.calc_check_digits(digits + 'RF')}{digits}"


def spaced(reference: str) -> str:
    return str(esr.format(reference) if reference.isdecimal() else iso11649.format(reference))


def _is_swiss(payee: Payee, currency: str) -> bool:
    return iban_of(payee).startswith(("CH", "LI")) and currency in ("CHF", "EUR")
