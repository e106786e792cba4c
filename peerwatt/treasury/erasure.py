"""Erasing a home from the roster, its links and the bank book. Amounts and dates stay."""

from contextlib import nullcontext
from dataclasses import replace

from clearing.errors import InputError
from ledger.disk import remove_drafts
from peerwatt.roles import roster
from peerwatt.roles.session.session import Session
from peerwatt.treasury.folder import Treasury
from peerwatt.treasury.payments.book import ERASED, FILE
from peerwatt.treasury.payments.desk import Desk
from peerwatt.treasury.payments.payers import squeezed, words


def erase(treasury: Treasury, session: Session, nickname: str) -> None:
    """The roster goes last, as it says which payers are the home's. A repeat finishes the job."""
    account = next((it.id for it in session.market.participants() if it.name == nickname), None)
    with treasury.locked() if treasury.exists else nullcontext():
        remove_drafts(treasury.path, FILE)
        if account is not None and (treasury.path / FILE).exists():
            _forget_payers(Desk(treasury, session), account)
        roster.erase(treasury.ledger, nickname, is_member=account is not None)


def _forget_payers(desk: Desk, account: int) -> None:
    """In the home's own lines, and in those of the same payers that are booked to nobody."""
    book, home = desk.book, desk.roster.get(desk.accounts[account].name)
    own = [it.payment for it in book.lines if it.account == account and it.state == "booked"]
    payers = [(it.party, it.iban) for it in own] + ([(home.real_name, home.iban)] if home else [])
    names, ibans = [words(it) for it, _ in payers if words(it)], {squeezed(it) for _, it in payers}
    for line in book.lines:
        paid = line.payment
        is_same = words(paid.party) in names or squeezed(paid.iban) in ibans - {""}
        if line.account == account or (is_same and line.state != "booked"):
            line.payment = replace(paid, party="", iban="", text=ERASED)
    payouts = {it.id for it in desk.payouts if it.account == account}
    for order in (it for it in book.orders if payouts & set(it.payouts)):
        if not order.is_written:
            raise InputError("a payout file for it is unfinished; run `peerwatt payments payout`")
        order.xml = ""
    desk.save()
