"""Stopping a participant from selling, and letting it again."""

from clearing.errors import InputError
from ledger.market import operating
from ledger.market.arrears import Arrears
from ledger.market.market import OPERATOR, ROLES
from ledger.market.values import Account
from peerwatt.roles.keys import Key
from peerwatt.roles.session import Session
from peerwatt.wording import printable


def set_suspended(session: Session, key: Key, account: Account, suspended: bool) -> None:
    session.account(key, OPERATOR)
    if account.id in ROLES:
        raise InputError(f"the {account.name} is not a participant")
    if session.market.account(account.id).suspended != suspended:
        operating.suspend(session.market, key.signer, account.id, suspended)


def arrears_warning(arrears: Arrears) -> str:
    name = printable(arrears.account.name)
    return f"Warning: {name}: {arrears.words}. `market suspend` stops it from selling."
