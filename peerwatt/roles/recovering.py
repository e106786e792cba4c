"""Recovering an account whose key is lost.

The new key accepts it, the utility approves, and the operator begins. The old key can then stop
it for 14 days, after which anyone can finish it.
"""

from clearing.errors import InputError
from ledger.formats.action import SignedAcceptance, SignedAction
from ledger.market import actions
from ledger.market.actions import BeginRecovery, StopRecovery
from ledger.market.market import OPERATOR, UTILITY
from ledger.market.values import Account, Recovery
from peerwatt.roles.accounts import membership_of
from peerwatt.roles.keys import Key
from peerwatt.roles.relaying import check_acceptance, deliver_action
from peerwatt.roles.session import Session
from peerwatt.roles.signed_actions import FILE_LIFETIME, ActionDraft, draft_action
from peerwatt.wording import printable


def prepare_approval(session: Session, key: Key, accepted: SignedAcceptance) -> ActionDraft:
    utility = session.account(key, UTILITY)
    market, number = session.market, accepted.message.account
    check_acceptance(market, accepted, number)
    if not 0 < number <= market.participant_count():
        raise InputError("only a member's account can be recovered")
    action = BeginRecovery(number, accepted.value)
    return draft_action(session, utility, action, accepted, FILE_LIFETIME)


def to_be_recovered(session: Session, approved: SignedAction) -> Account:
    approved.domain.require(session.market.domain, "the approval")
    if not isinstance(action := approved.action, BeginRecovery):
        raise InputError("that is not the utility's approval; `meter approve-recovery` writes one")
    return session.market.account(action.participant)


def begin(session: Session, key: Key, approved: SignedAction) -> Recovery:
    """Safe to repeat, and the wait does not start again."""
    session.account(key, OPERATOR)
    account = to_be_recovered(session, approved)
    deliver_action(session.market, key.signer, approved)
    recovery = pending(session, session.market.account(account.id))
    session.provide_gas(recovery.key)
    return recovery


def prepare_stop(session: Session, account: Account) -> ActionDraft:
    pending(session, account)
    return draft_action(session, account, StopRecovery(account.key))


def awaited_by(session: Session, key: str) -> Account:
    """The account that is being recovered to this key, or that it holds by now."""
    session.market.rules.require("signed_actions", BeginRecovery.WISH)
    for account in session.market.participants():
        recovery = account.membership and account.membership.recovery
        if account.key == key or (recovery and recovery.key == key):
            return account
    raise InputError(f"no account is being recovered to {key}: none was begun, or it was stopped")


def finish(session: Session, account: Account, payer: Key | None = None) -> None:
    due = pending(session, account).effective_at
    if session.market.chain.now() < due:
        raise InputError(f"the old key can stop the recovery until {session.time(due)}")
    if door := session.relaying_door:
        door.finish_recovery(account.id)
    else:
        actions.finish_recovery(session.market, session.sender(payer), account.id)


def pending(session: Session, account: Account) -> Recovery:
    recovery = membership_of(session.market, account, BeginRecovery.WISH).recovery
    if recovery is None:
        raise InputError(f"no recovery of {printable(account.name)} is under way")
    return recovery
