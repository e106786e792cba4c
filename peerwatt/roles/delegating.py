"""A delegate: a key that may only make a member's offers."""

from datetime import date

from clearing.errors import InputError
from ledger.chains.chain import ZERO_ADDRESS
from ledger.market.actions import Delegation
from ledger.market.packing import day_number
from ledger.market.signing import Delegate
from ledger.market.values import Account
from peerwatt.roles.accounts import membership_of
from peerwatt.roles.keys import Key
from peerwatt.roles.session import Session, local_time
from peerwatt.roles.signed_actions import ActionDraft, draft_action
from peerwatt.wording import printable

_MOST_DAILY_LOCK = 2**64 - 1


def prepare_delegation(
    session: Session, account: Account, key: str, daily_lock: int, last_day: date
) -> ActionDraft:
    """In the place of any earlier delegate."""
    membership_of(session.market, account, Delegation.WISH)
    if key in (ZERO_ADDRESS, account.key):
        raise InputError("a delegate needs a key of its own; `wallet create` makes one")
    if not 0 < daily_lock <= _MOST_DAILY_LOCK:
        raise InputError(f"a daily lock is above 0 and at most {session.money(_MOST_DAILY_LOCK)}")
    if last_day <= local_time(session.market.chain.now(), session.settings).date():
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
    account = session.find("--for", who)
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
