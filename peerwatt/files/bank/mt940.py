"""SWIFT MT940 statements. The library reads the fields, and the free text is taken apart here."""

import io
import logging
import re
from datetime import date
from typing import Any

import mt940

from clearing.errors import InputError
from peerwatt.files.bank.statement import BankPayment, Statement, whole_cents
from peerwatt.files.text import quoted

# It logs a field that it cannot read, and then raises, which is all that a person needs to see.
logging.getLogger("mt940").addHandler(logging.NullHandler())

_IBAN = re.compile(r"\b[A-Z]{2}\d\d[A-Z0-9]{11,30}\b")


def read_mt940(text: str, source: str) -> Statement:
    statement, row = Statement(source, "MT940"), 1
    text = "\n".join(line.strip() for line in re.split(r"\r*\n|\r", text))
    for block in re.split(r"(?m)^(?=:20:)", text):
        place, row = f"{source}, row {row}", row + block.count("\n")
        # Text after the closing balance is about the statement, and not its last payment.
        block = (
            re.sub(r"(?ms)(^:62[FM]:[^\n]*).*", r"\1", block) if block.count(":62") == 1 else block
        )
        if not (entries := len(re.findall(r"(?m)^:61:", block))) and ":60" not in block:
            continue
        try:
            read = mt940.parse(
                io.StringIO(block),
                processors={"post_transaction_details": []},
                options=mt940.Options.all(),
            )
            account = read.data.get("account_identification") or ""
            payments = [_payment(it.data, account) for it in read]
            opening, closing = (_balance(read.data, it) for it in ("opening", "closing"))
        except Exception as error:  # The library raises whatever its conversions do.
            field = next((it for it in error.args[2:] if isinstance(it, str)), str(error))
            raise InputError(
                "%(file)s: this MT940 statement has a field that cannot be read (%(field)s)",
                file=place,
                field=quoted(field),
            ) from None
        if opening is None or closing is None or len(payments) != entries:
            raise InputError(
                "%(file)s: this MT940 statement is cut short; download it again", file=place
            )
        statement.add(place, payments, opening, closing)
    if statement.closing is None and not statement.payments:
        raise InputError("%(file)s looks like MT940, but holds no statement", file=source)
    return statement


def _balance(data: dict[str, Any], end: str) -> int | None:
    keys = (f"{kind}{end}_balance" for kind in ("final_", "intermediate_", ""))
    return next((whole_cents(f"{data[it].amount.amount:f}") for it in keys if it in data), None)


def _payment(data: dict[str, Any], account: str) -> BankPayment:
    details = data.get("transaction_details") or ""
    joined = details.replace("\n", "")
    if german := re.findall(r"\?(\d\d)([^?]*)", joined):
        # Numbered parts of 27 characters: 20 to 29 and 60 to 63 are one text, cut anywhere.
        parts = dict(german)
        text = "".join(part for code, part in german if code[0] in "26") or parts.get("00", "")
        party, iban = parts.get("32", "") + parts.get("33", ""), parts.get("31", "")
    elif dutch := re.search(r"/CNTP/([^/]*)/[^/]*/([^/]*)|/(?:NAME|ORDP//NAME)/([^/]*)", joined):
        text, party = joined, dutch[2] or dutch[3] or ""
        iban = dutch[1] or joined.partition("/IBAN/")[2] or data.get("extra_details") or ""
    else:
        text, party, iban = details, "", ""
    own = data.get("customer_reference") or ""
    day = data.get("entry_date") or data["date"]
    return BankPayment(
        date(day.year, day.month, day.day),
        whole_cents(f"{data['amount'].amount:f}"),
        data["amount"].currency or "",
        " ".join(party.split()),
        found[0] if (found := _IBAN.match(iban)) else "",
        text=" ".join(
            [*text.split(), *[own] * (own.strip() not in ("", "NONREF", "EREF", "KREF+"))]
        ),
        account=account,
        is_reversal=data["status"].upper().startswith("R"),
    )
