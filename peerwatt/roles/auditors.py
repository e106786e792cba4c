"""The keys that the operator lets read a private market. They are published, so members know."""

from dataclasses import replace

from clearing.errors import InputError
from ledger.market.market import OPERATOR
from peerwatt.roles.keys import Key
from peerwatt.roles.session import Session


def name_auditor(session: Session, key: Key, address: str) -> bool:
    """False where it is named already."""
    named = _auditors(session, key)
    if address in named:
        return False
    if session.market.has_known(address):
        raise InputError(f"the key {address} holds, or once held, an account; use a new one")
    _publish(session, key, (*named, address))
    return True


def remove_auditor(session: Session, key: Key, address: str) -> None:
    named = _auditors(session, key)
    if address not in named:
        raise InputError(
            f"{address} is not an auditor; the market has {', '.join(named) or 'none'}"
        )
    _publish(session, key, tuple(other for other in named if other != address))


def _auditors(session: Session, key: Key) -> tuple[str, ...]:
    session.market.rules.require("signed_actions", "name an auditor, as its ledger is open to all")
    session.account(key, OPERATOR)
    return session.published.auditors


def _publish(session: Session, key: Key, auditors: tuple[str, ...]) -> None:
    published = replace(session.published, auditors=auditors)
    published.publish(session.market, key.signer)
    session.published = published
