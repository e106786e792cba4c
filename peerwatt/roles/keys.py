"""An account's keys: moving it to a new one, naming a delegate, and recovering it.

A delegate is a key that may only make a member's offers. To recover an account whose key is lost,
the new key accepts it, the utility approves, and the operator begins. The old key can then stop
the recovery for 14 days, after which anyone can finish it.
"""

from datetime import date

from clearing.choices import Choice
from clearing.errors import InputError
from ledger.chains.chain import ZERO_ADDRESS
from ledger.formats.action import SignedAcceptance, SignedAction
from ledger.market import actions
from ledger.market.actions import BeginRecovery, Delegation, StopRecovery
from ledger.market.layouts import day_number
from ledger.market.market import OPERATOR, ORACLE, ROLES, UTILITY, Market
from ledger.market.money import hand_over_tokens, is_test_token
from ledger.market.signatures import Acceptance, Delegate
from ledger.market.values import Account, Recovery
from peerwatt.notes import note
from peerwatt.roles.session.connection import address_in
from peerwatt.roles.session.keystore import Key
from peerwatt.roles.session.session import Session, membership_of
from peerwatt.roles.session.signed_actions import (
    FILE_LIFETIME,
    ActionDraft,
    check_acceptance,
    deliver_action,
    draft_action,
    submit_action,
)
from peerwatt.wording import printable

_MOST_DAILY_LOCK = 2**64 - 1


def rotate(session: Session, key: Key, new: Key) -> Account:
    """Returns the account as it stood before."""
    market, account = session.market, session.account(key)
    _require_unused(market, new.address)
    old_signer, new_signer = key.signer, new.signer
    if is_test_token(market):
        # First, because a served ledger takes nothing from a key once it is retired.
        hand_over_tokens(market, old_signer, new.address)
    else:
        note(f"Tokens outside the market stay with the old key, {old_signer.address}.")
    if market.rules.signed_actions:
        draft = prepare_key_change(session, account, accept(session, new, account.id))
        submit_action(session, draft.sign(key), key)
    else:
        market.change_key(old_signer, new_signer)
    return account


def accept(session: Session, new: Key, account: int) -> SignedAcceptance:
    """The new key's agreement to hold an account, without which it is given none."""
    market = session.market
    _require_unused(market, new.address)
    accepted = actions.accept(market, new.signer, account, FILE_LIFETIME)
    return SignedAcceptance.of(market.domain, account, accepted)


def account_wanted(session: Session, new: Key, who: str) -> tuple[int, str]:
    """The number of the account that `who` names, and what to call it."""
    if not session.is_hidden_from(new.address):
        account = session.find("WHO", who)
        return account.id, account.name
    if role := next((number for number, name in ROLES.items() if name == who), None):
        return role, who
    if not who.startswith("0x"):
        raise InputError(
            "this market is private, so a new key cannot look up a name; "
            "give the address of the lost key, which the operator can tell you"
        )
    number = session.market.call("idOf", address_in("WHO", who))
    if not 0 < number <= session.market.participant_count():
        raise InputError(f"WHO: the key {who} holds no member's account")
    return number, who


def prepare_key_change(
    session: Session, account: Account, accepted: SignedAcceptance
) -> ActionDraft:
    """For the account's present key to sign."""
    check_acceptance(session.market, accepted, account.id)
    return draft_action(session, account, actions.KeyChange(account.key, accepted.value), accepted)


def replace_oracle(
    session: Session, key: Key, address: str, accepted: SignedAcceptance | None = None
) -> None:
    market = session.market
    session.account(key, OPERATOR)
    _require_unused(market, address)
    if accepted:
        check_acceptance(market, accepted, ORACLE)
        if accepted.value.key != address:
            raise InputError(f"the acceptance is of the key {accepted.value.key}, not {address}")
    elif market.rules.signed_actions:
        raise InputError(
            "the new key must accept the role: have its holder run `wallet accept oracle`, "
            f"and give that file in {Choice('acceptance')}"
        )
    market.replace_oracle(key.signer, accepted.value if accepted else Acceptance(address, expiry=0))


def _require_unused(market: Market, address: str) -> None:
    if address == ZERO_ADDRESS or market.has_known(address):
        raise InputError(f"the key {address} holds, or once held, an account; make a new one")


def prepare_delegation(
    session: Session, account: Account, key: str, daily_lock: int, last_day: date
) -> ActionDraft:
    """In the place of any earlier delegate."""
    membership_of(session.market, account, Delegation.WISH)
    if key in (ZERO_ADDRESS, account.key):
        raise InputError("a delegate needs a key of its own; `wallet create` makes one")
    if not 0 < daily_lock <= _MOST_DAILY_LOCK:
        raise InputError(f"a daily lock is above 0 and at most {session.money(_MOST_DAILY_LOCK)}")
    if last_day <= session.day_at(session.market.chain.now()):
        raise InputError(f"offers for {last_day} have closed; give a later last day")
    delegate = Delegate(key, daily_lock, day_number(last_day))
    return draft_action(session, account, Delegation(account.key, delegate))


def prepare_revocation(session: Session, account: Account) -> ActionDraft:
    """The delegate's live offers stand until the member replaces or cancels them."""
    if membership_of(session.market, account, Delegation.WISH).delegate is None:
        raise InputError(f"{printable(account.name)} has no delegate")
    return draft_action(session, account, Delegation(account.key, Delegate(ZERO_ADDRESS, 0, 0)))


def represented(session: Session, key: Key, who: str) -> Account:
    """The member, by name or address, whose delegate this key is."""
    account = session.find(str(Choice("for")), who, session.within_reach())
    session.warn_of_recovery(account)
    require_delegate(session, key, account)
    return account


def require_delegate(session: Session, key: Key, account: Account) -> None:
    if delegate_of(session, account).key != key.address:
        raise InputError(
            f"the key in {key.path}, {key.address}, is not the delegate of "
            f"{printable(account.name)}"
        )


def require_in_time(session: Session, account: Account, day: date) -> None:
    delegate, name = delegate_of(session, account), printable(account.name)
    if day_number(day) > delegate.last_day:
        raise InputError(f"the delegate of {name} may offer only up to {last_day_text(delegate)}")


def delegate_of(session: Session, account: Account) -> Delegate:
    delegate = membership_of(session.market, account, Delegation.WISH).delegate
    if delegate is None:
        raise InputError(f"{printable(account.name)} has no delegate; `wallet delegate` names one")
    return delegate


def last_day_text(delegate: Delegate) -> str:
    """The contract takes any number, so it may be no date."""
    day = delegate.last_day
    return f"{day // 10_000:04}-{day // 100 % 100:02}-{day % 100:02}"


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


def begin_recovery(session: Session, key: Key, approved: SignedAction) -> Recovery:
    """Safe to repeat, and the wait does not start again."""
    session.account(key, OPERATOR)
    account = to_be_recovered(session, approved)
    deliver_action(session.market, key.signer, approved)
    recovery = pending_recovery(session, session.market.account(account.id))
    session.provide_gas(recovery.key)
    return recovery


def prepare_stop(session: Session, account: Account) -> ActionDraft:
    pending_recovery(session, account)
    return draft_action(session, account, StopRecovery(account.key))


def awaited_by(session: Session, key: str) -> Account:
    """The account that is being recovered to this key, or that it holds by now."""
    session.market.rules.require("signed_actions", BeginRecovery.WISH)
    for account in session.within_reach():
        recovery = account.membership and account.membership.recovery
        if account.key == key or (recovery and recovery.key == key):
            return account
    raise InputError(f"no account is being recovered to {key}: none was begun, or it was stopped")


def finish_recovery(session: Session, account: Account, payer: Key | None = None) -> None:
    due = pending_recovery(session, account).effective_at
    if session.market.chain.now() < due:
        raise InputError(f"the old key can stop the recovery until {session.time(due)}")
    if door := session.relaying_door:
        door.finish_recovery(account.id)
    else:
        actions.finish_recovery(session.market, session.sender(payer), account.id)


def pending_recovery(session: Session, account: Account) -> Recovery:
    recovery = membership_of(session.market, account, BeginRecovery.WISH).recovery
    if recovery is None:
        raise InputError(f"no recovery of {printable(account.name)} is under way")
    return recovery
