"""Whom a market's bills are paid to. It is never published."""

import re
from dataclasses import dataclass
from typing import Any

from clearing.errors import InputError
from oracle.settings import values


@dataclass(frozen=True)
class Payee:
    """The `[payee]` table of a market file."""

    name: str
    account: str
    """An IBAN or a PromptPay number, as it was written."""
    days_to_pay: int = 30
    street: str | None = None
    postcode: str | None = None
    town: str | None = None
    country: str | None = None
    contact: str | None = None
    tax_number: str | None = None

    def to_dict(self) -> dict[str, Any]:
        return values.write_keys(_KEYS, self)


def _read_postcode(value: object) -> object:
    return values.text(16).read(str(value) if type(value) is int else value)


def _read_country(value: object) -> str:
    if not isinstance(value, str) or not re.fullmatch("[A-Za-z]{2}", value):
        raise InputError(
            'expected two letters such as "CH", not %(text)s', text=values.shown(value)
        )
    return value.upper()


def _read_payee(table: object) -> Payee:
    given = values.read_keys(_KEYS, table)
    if missing := [key for key in ("name", "account") if key not in given]:
        raise values.BadKeys(dict.fromkeys(missing, "missing; a bill cannot be paid without it"))
    return Payee(**given)


# A payment code has room for 70 letters, and a Thai letter takes three bytes.
_LINE = values.text(210)
_KEYS = {
    "name": _LINE,
    "account": values.text(64),
    "days_to_pay": values.whole(1, 365),
    "street": _LINE,
    "postcode": values.Kind(_read_postcode),
    "town": _LINE,
    "country": values.Kind(_read_country),
    "contact": _LINE,
    "tax_number": values.text(64),
}
PAYEE = values.Kind(_read_payee, Payee.to_dict)
