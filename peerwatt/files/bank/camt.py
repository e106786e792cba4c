"""ISO 20022 statements (camt.053), notifications (camt.054) and reports (camt.052)."""

from dataclasses import replace
from xml.etree.ElementTree import Element

from clearing.errors import InputError, Message
from peerwatt.files.bank.statement import BankPayment, Statement, whole_cents
from peerwatt.files.options import naming
from peerwatt.files.text import quoted
from peerwatt.files.times import parse_date
from peerwatt.files.xml import parse_xml
from peerwatt.wording import counted, rounded_money

_FORMATS = {"Stmt": "camt.053", "Ntfctn": "camt.054", "Rpt": "camt.052"}
_SIGNS = {"CRDT": 1, "DBIT": -1}
_PLACEHOLDERS = {"NOTPROVIDED", "NONREF", "SCHALTEREINZAHLUNG"}


def read_camt(data: bytes, source: str) -> Statement:
    parts = [it for it in parse_xml(data, source).iter() if it.tag in _FORMATS]
    if not parts:
        raise InputError(
            "%(file)s is XML, but holds no camt.053 or camt.054 statement", file=source
        )
    statement, pending, number = Statement(source, _FORMATS[parts[0].tag]), 0, 0
    for part in parts:
        payments, account = [], _text(part, "Acct/Id/IBAN", "Acct/Id/Othr/Id")
        place = f"{source}, statement {quoted(_text(part, 'Id'))}"
        for entry in part.iterfind("Ntry"):
            number += 1
            with naming(f"{source}, entry {number}"):
                status = _text(entry, "Sts/Cd", "Sts")
                if status in ("PDNG", "INFO", "FUTR"):
                    pending += 1
                elif status == "BOOK":
                    payments += _payments(entry, account)
                else:
                    raise InputError(f"its status is {quoted(status)}, neither booked nor pending")
        with naming(f"{place}: a balance"):
            balances = _balance(part, "OPBD", "PRCD"), _balance(part, "CLBD")
        statement.add(place, payments, *balances)
    if pending:
        values = {"rows": counted(pending, "payment"), "count": pending, "cause": "not yet booked"}
        statement.notes.append(Message("left out %(rows)s %(cause)s", **values))
    return statement


def _payments(entry: Element, account: str) -> list[BankPayment]:
    day = parse_date(_text(entry, "BookgDt/*", "ValDt/*")[:10])
    whole = BankPayment(
        day,
        _signed(entry, _text(entry, "Amt")),
        next(entry.iterfind("Amt")).get("Ccy", ""),
        text=_text(entry, "AddtlNtryInf"),
        bank_id=_text(entry, "AcctSvcrRef"),
        account=account,
        is_reversal=_text(entry, "RvslInd") in ("true", "1"),
    )
    details, stated = entry.findall("NtryDtls/TxDtls"), _text(entry, "NtryDtls/Btch/NbOfTxs")
    if len(details) < 2:
        is_batch = stated not in ("", "1") or (
            not details and "camt.054" in _text(entry, "AddtlInfInd/MsgNmId").lower()
        )
        if is_batch:
            return [replace(whole, batch=whole.amount)]
        return [_detailed(whole, details[0]) if details else whole]
    parts = []
    for detail in details:
        # An amount in another currency is what the payer sent, and not what was booked.
        amounts = (it for path in ("Amt", "AmtDtls/*/Amt") for it in detail.iterfind(path))
        booked = {id(it): it for it in amounts if it.get("Ccy") == whole.currency}
        preferred = [detail.find("Amt"), detail.find("AmtDtls/TxAmt/Amt"), *booked.values()]
        text = next((booked[id(it)].text for it in preferred if id(it) in booked), None)
        if text is None:
            raise InputError("one of its payments has no amount in the account's currency")
        amount = _signed(detail if _text(detail, "CdtDbtInd") else entry, text.strip())
        parts.append(_detailed(replace(whole, amount=amount, batch=whole.amount), detail))
    if (total := sum(it.amount for it in parts)) != whole.amount:
        raise InputError(
            f"its payments add up to {rounded_money(total)}, "
            f"and the entry is of {rounded_money(whole.amount)}"
        )
    return [replace(it, batch=0) if it.lacks_details else it for it in parts]


def _detailed(payment: BankPayment, detail: Element) -> BankPayment:
    is_reversal = payment.is_reversal or detail.find("RtrInf") is not None
    sides = ["Dbtr", "Cdtr"] if payment.amount > 0 else ["Cdtr", "Dbtr"]
    # A reversal may name the parties as the first payment did.
    if is_reversal and _text(detail, f"RltdPties/{sides[1]}Acct/Id/IBAN") != payment.account:
        sides.reverse()
    side = f"RltdPties/{sides[0]}"
    paths = ("RmtInf/Ustrd", "RmtInf/Strd/AddtlRmtInf", "Refs/EndToEndId", "AddtlTxInf")
    return replace(
        payment,
        party=_text(detail, f"{side}/Nm", f"{side}/Pty/Nm", f"RltdPties/Ultmt{sides[0]}//Nm"),
        iban=_text(detail, f"{side}Acct/Id/IBAN"),
        reference=_text(detail, "RmtInf/Strd/CdtrRefInf/Ref"),
        text=" ".join(filter(None, (_text(detail, it) for it in paths))) or payment.text,
        bank_id=_text(detail, "Refs/AcctSvcrRef") or payment.bank_id,
        is_reversal=is_reversal,
    )


def _balance(part: Element, *codes: str) -> int | None:
    for balance in part.iterfind("Bal"):
        if _text(balance, "Tp/CdOrPrtry/Cd") in codes:
            return _signed(balance, _text(balance, "Amt"))
    return None


def _signed(element: Element, amount: str) -> int:
    if (sign := _SIGNS.get(_text(element, "CdtDbtInd"))) is None:
        raise InputError("it is marked neither as a credit nor as a debit")
    if not amount[:1].isdigit() and not amount.startswith("."):
        raise InputError(f"{quoted(amount)} is not an amount")
    return sign * whole_cents(amount)


def _text(element: Element, *paths: str) -> str:
    """All that is at the first of these paths to have any text."""
    for path in paths:
        texts = (" ".join((it.text or "").split()) for it in element.iterfind(path))
        if found := " ".join(it for it in texts if it and it not in _PLACEHOLDERS):
            return found
    return ""
