"""What a home is asked to pay, to whom and by when, and the code that a banking app scans.

The code is SVG: a Swiss QR-bill, an EPC code or PromptPay.
"""

import io
import re
from binascii import crc_hqx
from dataclasses import dataclass
from decimal import Decimal
from typing import Self

import segno
from qrbill import QRBill
from segno.helpers import make_epc_qr
from stdnum import iban

from oracle.settings.payee import Payee
from peerwatt.language import Words
from peerwatt.treasury.issued import Addressee, IssuedBill
from peerwatt.treasury.payee import (
    MOST_LETTERS,
    SWISS_LETTERS,
    iban_of,
    one_line,
    promptpay_of,
    scheme_of,
    spaced,
)
from peerwatt.wording import CENT, plain_money

_MOST_CENTS = 99_999_999_999
_SWISS_ADDRESS = re.compile(
    r"(?:.*, )??(?:(?P<street>[^,]+), )?(?:(?:CH|LI|FL)-)?(?P<postcode>[1-9]\d{3}) (?P<town>[^,]+)"
    r"(?:, (?:CH|Schweiz|Suisse|Svizzera|Switzerland|Liechtenstein))?"
)
_LIECHTENSTEIN = range(9485, 9499)
_SWISS_CROSS = (  # In millimetres, on a code of 46.
    '<path fill="#fff" d="M-3.5-3.5h7v7h-7z"/><path d="M-3-3h6v6h-6z"/>'
    '<path fill="#fff" d="M-.6-2h1.2v4h-1.2zM-2-.6h4v1.2h-4z"/>'
)


@dataclass(frozen=True)
class Payable:
    bill: IssuedBill
    payee: Payee
    amount: int
    is_late: bool

    @classmethod
    def of(cls, bill: IssuedBill, amount: int, *, is_late: bool = False) -> Self | None:
        return cls(bill, bill.payee, amount, is_late) if bill.payee and amount > 0 else None

    @property
    def is_promptpay(self) -> bool:
        return not iban_of(self.payee)

    @property
    def account(self) -> str:
        return promptpay_of(self.payee) or str(iban.format(self.payee.account))

    @property
    def reference(self) -> str:
        return spaced(self.bill.reference)

    def request(self, words: Words) -> str:
        amount, due = words.money(self.amount), self.bill.due_on
        if self.is_late or due is None:
            return words.say("Please pay %(amount)s now.", amount=amount)
        return words.say("Please pay %(amount)s by %(day)s.", amount=amount, day=words.day(due))

    def code(self, language: str) -> dict[str, str] | None:
        """Its `scheme`, its `svg` for paper, and the `square` alone. None where no code fits."""
        bill, payee, figure = self.bill, self.payee, plain_money(self.amount)
        scheme = scheme_of(payee, bill.figures.currency)
        if not (scheme and 0 < self.amount // CENT <= _MOST_CENTS):
            return None
        if scheme == "swiss":
            (slip := _slip(bill, payee, figure, language)).as_svg(picture := io.StringIO())
            return {"scheme": scheme, "svg": picture.getvalue(), "square": _swiss_square(slip)}
        if scheme == "epc":
            to = one_line(payee.name), iban_of(payee)
            code = make_epc_qr(*to, Decimal(figure), reference=bill.reference, encoding="utf-8")
        else:
            code = segno.make_qr(promptpay_text(promptpay_of(payee), figure), error="m")
        return {"scheme": scheme, "svg": _square(code), "square": _square(code)}


class _Slip(QRBill):  # type: ignore[misc]
    font_family = "Liberation Sans"


def _square(code: segno.QRCode) -> str:
    code.save(picture := io.BytesIO(), kind="svg", light="white", omitsize=True, xmldecl=False)
    return picture.getvalue().decode()


def _swiss_square(slip: _Slip) -> str:
    code = segno.make_qr(slip.qr_data(), error="m", encoding="utf-8", boost_error=False)
    middle, mm = code.symbol_size()[0] / 2, code.symbol_size(border=0)[0] / 46
    cross = f'<g transform="translate({middle} {middle}) scale({mm})">{_SWISS_CROSS}</g>'
    return _square(code).replace("</svg>", f"{cross}</svg>")


def promptpay_text(number: str, amount: str) -> str:
    """EMV's tags for a transfer to a person. They have no place for a reference."""

    def field(tag: int, value: str) -> str:
        return f"{tag:02}{len(value):02}{value}"

    payee = field(1, f"0066{number[1:]}") if len(number) == 10 else field(2, number)
    account = field(0, "A000000677010111") + payee
    fields = {0: "01", 1: "12", 29: account, 58: "TH", 53: "764", 54: amount}
    text = "".join(field(*it) for it in fields.items()) + "6304"
    return f"{text}{crc_hqx(text.encode(), 0xFFFF):04X}"


def _slip(bill: IssuedBill, payee: Payee, amount: str, language: str) -> _Slip:
    account = iban_of(payee)
    parts = {key: one_line(getattr(payee, key) or "") for key in MOST_LETTERS}
    return _Slip(
        account=account,
        creditor=_address(parts, payee.country or account[:2]),
        debtor=_payer(bill.to),
        amount=amount,
        currency=bill.figures.currency,
        reference_number=bill.reference,
        language="de" if language == "de" else "en",  # The standard has no Thai.
    )


def _payer(to: Addressee) -> dict[str, str] | None:
    """None where a bank would refuse her name or address. The slip then has a box to fill in."""
    lines = (one_line(it) for it in re.split("[,\n]", to.address[:1_000]))
    if not (found := _SWISS_ADDRESS.fullmatch(", ".join(filter(None, lines)))):
        return None
    parts = {"name": one_line(to.real_name), **found.groupdict("")}
    fits = (
        SWISS_LETTERS.fullmatch(it) and len(it) <= MOST_LETTERS[key] for key, it in parts.items()
    )
    if not (parts["name"] and all(fits)):
        return None
    return _address(parts, "LI" if int(parts["postcode"]) in _LIECHTENSTEIN else "CH")


def _address(parts: dict[str, str], country: str) -> dict[str, str]:
    numbered = re.fullmatch(r"(.+) (\d\S{0,15})", parts["street"])
    street, number = numbered.groups() if numbered else (parts["street"], "")
    place = {"pcode": parts["postcode"], "city": parts["town"], "country": country}
    return {"name": parts["name"], "street": street, "house_num": number, **place}
