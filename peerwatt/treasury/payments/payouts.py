"""Paying homes their credit: the withdrawals, the bank's order file, and marking them paid."""

import re
import unicodedata
from collections.abc import Sequence
from datetime import UTC, date, datetime
from hashlib import sha256
from pathlib import Path
from xml.etree.ElementTree import Element, SubElement, indent, tostring

from stdnum import iban

from clearing.errors import InputError
from ledger.disk import write_file
from oracle.settings.payee import Payee
from peerwatt.files.bank.statement import BankPayment
from peerwatt.files.text import quoted
from peerwatt.treasury.folder import Treasury
from peerwatt.treasury.payments.book import BY_HAND, Order
from peerwatt.treasury.payments.desk import Desk, OpenPayout, desk_of
from peerwatt.treasury.payments.plan import Plan
from peerwatt.wording import plain_money, printable, to_cents

_SPELT = str.maketrans({"ä": "ae", "ö": "oe", "ü": "ue", "ß": "ss", "ø": "o", "ł": "l", "&": "+"})


def open_payouts(treasury: Treasury) -> list[OpenPayout]:
    with desk_of(treasury) as desk:
        return desk.open_payouts()


def plan_payouts(treasury: Treasury, homes: Sequence[str] = ()) -> Plan:
    """For these homes, or for all that are in credit and whose key she holds."""
    with desk_of(treasury) as desk:
        plan = Plan(desk)
        named = {it.id: it for it in map(desk.find, homes)}
        for account in (named or desk.accounts).values():
            # What a home has paid in since its bill is refunded only where she names it.
            amount = desk.payable(account)
            if amount and (named or to_cents(desk.bills[account.id][0].figures.closing) > 0):
                plan.show(None, "withdrawal", account.id, -amount)
            elif named and all(it.account != account.id for it in desk.open_payouts()):
                raise InputError(
                    "%(name)s has no billed credit, or holds its own key and asks for payouts on "
                    "its page",
                    name=printable(account.name),
                )
        return plan


def plan_paid(treasury: Treasury, ids: Sequence[str], day: date | None) -> Plan:
    """Each is a payout's id, a pain.001 file's, or a home's nickname."""
    with desk_of(treasury) as desk:
        plan = Plan(desk)
        for id in ids:
            if all(id not in (it.id, it.order, it.home) for it in desk.payouts):
                raise InputError(f"{quoted(id)} is no payout, payout file or home with a payout")
            for it in (it for it in desk.open_payouts() if id in (it.id, it.order, it.home)):
                paid = BankPayment(day or desk.today, -it.amount, plan.currency, reference=it.id)
                plan.book(desk.book.add(paid, BY_HAND), "payout", it.account, paid.amount, it.id)
        return plan


def require_orders(treasury: Treasury, currency: str, path: Path) -> Payee:
    payee = treasury.payee()
    if currency != "EUR" or payee is None or not iban.is_valid(payee.account):
        raise InputError("a pain.001 file needs a market in euros whose [payee] has an IBAN")
    if not path.absolute().parent.is_dir():
        raise InputError(f"there is no folder {path.parent}")
    return payee


def write_order(treasury: Treasury, path: Path, again: bool = False) -> Order | None:
    """For the open payouts that have an IBAN and are in no file yet. None where there are none.

    One that a killed run began is finished instead. `again` writes the last one once more.
    """
    with treasury.writing() as session:
        desk = Desk(treasury, session)
        payee, orders = require_orders(treasury, session.settings.currency, path), desk.book.orders
        if not (orders and (again or not orders[-1].is_written)):
            payouts = [it for it in desk.open_payouts() if it.iban and not it.order]
            if again or not payouts:
                return None
            ids = [it.id for it in payouts]
            id = f"PW{sha256(' '.join(ids).encode()).hexdigest()[:16].upper()}"
            orders.append(Order(id, desk.today, ids, _pain_001(id, desk.today, payee, payouts)))
        order = orders[-1]
        if not order.xml:
            raise InputError("the last payout file is not kept, as one of its homes was erased")
        if path.exists() and (not path.is_file() or path.read_bytes() != order.xml.encode()):
            raise InputError(f"{path} exists, and may not have gone to the bank; give another name")
        treasury.begin()
        desk.save()
        write_file(path, order.xml.encode(), mode=0o600)
        order.is_written = True
        desk.save()
    treasury.back_up()
    return order


def _pain_001(id: str, day: date, payee: Payee, payouts: list[OpenPayout]) -> str:
    """Not by `sepaxml`, which has no way to say that the bank's BIC is not provided."""

    def add(parent: Element, fields: dict[str, str]) -> Element:
        for path, text in fields.items():
            element = parent
            for tag in path.split("/"):
                is_open = len(element) and element[-1].tag == tag
                element = element[-1] if is_open else SubElement(element, tag)
            element.text = text
        return parent

    root = Element("Document", xmlns="urn:iso:std:iso:20022:tech:xsd:pain.001.001.09")
    body, name = SubElement(root, "CstmrCdtTrfInitn"), _sepa_name(payee.name) or id
    sums = {"NbOfTxs": str(len(payouts)), "CtrlSum": plain_money(sum(it.amount for it in payouts))}
    now = datetime.now(UTC).isoformat(timespec="seconds")
    add(SubElement(body, "GrpHdr"), {"MsgId": id, "CreDtTm": now, **sums, "InitgPty/Nm": name})
    debtor = {
        "PmtTpInf/SvcLvl/Cd": "SEPA",
        "ReqdExctnDt/Dt": str(day),
        "Dbtr/Nm": name,
        "DbtrAcct/Id/IBAN": iban.compact(payee.account),
        "DbtrAgt/FinInstnId/Othr/Id": "NOTPROVIDED",
        "ChrgBr": "SLEV",
    }
    head = {"PmtInfId": id, "PmtMtd": "TRF", "BtchBookg": "false"}
    batch = add(SubElement(body, "PmtInf"), head | sums | debtor)
    for it in payouts:
        transfer = {
            "PmtId/EndToEndId": it.id,
            "Amt/InstdAmt": plain_money(it.amount),
            "Cdtr/Nm": _sepa_name(it.name) or _sepa_name(it.home) or it.id,
            "CdtrAcct/Id/IBAN": it.iban,
            "RmtInf/Ustrd": f"{it.id} {name}",
        }
        add(SubElement(batch, "CdtTrfTxInf"), transfer)[1][0].set("Ccy", "EUR")
    indent(root)
    return f'<?xml version="1.0" encoding="UTF-8"?>\n{tostring(root, encoding="unicode")}\n'


def _sepa_name(text: str) -> str:
    """In the characters that every SEPA bank takes.

    >>> _sepa_name("Zoë <b>Müller</b> & Söhne\\n")
    'Zoe b Mueller /b + Soehne'
    """
    spelt = unicodedata.normalize("NFKD", unicodedata.normalize("NFC", text).translate(_SPELT))
    bare = "".join(it for it in spelt if not unicodedata.combining(it))
    return " ".join(re.sub(r"[^A-Za-z0-9/?:().,'+-]|/(?=/)", " ", bare).split())[:70].strip("/ ")
