"""Ending a membership: the member leaves, or the operator gives it notice."""

from datetime import date

from clearing.errors import InputError
from ledger.market import operating
from ledger.market.actions import Leave
from ledger.market.market import OPERATOR
from ledger.market.values import Account
from oracle.settings.settings import Settings
from peerwatt.roles.accounts import membership_of
from peerwatt.roles.keys import Key
from peerwatt.roles.session import Session, local_time
from peerwatt.roles.signed_actions import ActionDraft, draft_action
from peerwatt.wording import printable


def prepare_leave(session: Session, account: Account) -> ActionDraft:
    """It holds from the first day not yet opened, so `Market.last_day` is the member's last."""
    ends_at = membership_of(session.market, account, Leave.WISH).ends_at
    last = session.market.last_day()
    if ends_at and (last is None or last_day_before(ends_at, session.settings) <= last):
        end = ending(account, session.settings)
        raise InputError(f"the membership of {printable(account.name)} {end} already")
    return draft_action(session, account, Leave(account.key))


def give_notice(session: Session, key: Key, account: Account) -> Account:
    """Returns the account as it then stands. One whose end is fixed already is left as it is."""
    session.account(key, OPERATOR)
    if membership_of(session.market, account, "end a membership").ends_at is None:
        operating.give_notice(session.market, key.signer, account.id)
    return session.market.account(account.id)


def last_day_before(ends_at: int, settings: Settings) -> date:
    """The last that starts before a membership's end."""
    return local_time(ends_at - 1, settings).date()


def ending(account: Account, settings: Settings) -> str:
    """Empty where no end is fixed."""
    held = account.membership
    if held is None or held.ends_at is None:
        return ""
    if held.ends_at <= held.joined_at:
        return "ended before its first day"
    return f"has {last_day_before(held.ends_at, settings)} as its last day"
