"""Widening a member's connection on past days, or lowering its fee, if the operator agrees."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import date, timedelta
from typing import cast

from clearing.choices import Choice
from clearing.errors import InputError
from clearing.slots import SLOTS_PER_HOUR
from ledger.formats.action import SignedAction
from ledger.market import members as ledger_members
from ledger.market.actions import ReachBack
from ledger.market.events import Event, MembershipEnds, ReachedBack, Registered
from ledger.market.layouts import day_number
from ledger.market.market import OPERATOR
from ledger.market.signatures import FeeTerms, Registration
from ledger.market.values import Account
from peerwatt.roles.days import days_between
from peerwatt.roles.members import require_limit, require_lower_fee
from peerwatt.roles.session.keystore import Key
from peerwatt.roles.session.session import Session, membership_of
from peerwatt.roles.session.signed_actions import (
    FILE_LIFETIME,
    ActionDraft,
    check_action,
    draft_action,
)
from peerwatt.wording import printable

# A new member's own connection holds from the first day whose gate is ahead.
_DAYS_AHEAD = timedelta(days=2)


def plan_reach_back(
    session: Session,
    account: Account,
    first: date,
    last: date,
    limit_watts: int,
    sells: bool,
    fee: int | None = None,
) -> ActionDraft | None:
    """None where each of those days has that much already, and `fee` lowers nothing.

    Days that are too long ago, or too far ahead, are left out.
    """
    market = session.market
    market.rules.require("restates", ReachBack.WISH)
    membership_of(market, account, ReachBack.WISH)
    require_limit(market, limit_watts)
    due = fee_due(session, account, sells)
    if fee is not None:
        require_lower_fee(session, fee, due)
    agreed = due if fee is None else replace(due, amount=fee)
    first, last = max(first, session.oldest_day()), min(last, latest_day(session))
    if _lacks(session, account, first, last, limit_watts, sells):
        action = ReachBack(
            account.key, day_number(first), day_number(last), limit_watts, sells, agreed
        )
    elif account.fee_agreed and agreed != due:
        action = ReachBack(account.key, 0, 0, 0, False, agreed)
    else:
        return None
    return draft_action(session, account, action, lifetime=FILE_LIFETIME)


def latest_day(session: Session) -> date:
    """The last that a member can reach."""
    soon = session.day_at(session.market.chain.now()) + _DAYS_AHEAD
    return max(session.market.last_day() or soon, soon)


def fee_due(session: Session, account: Account, sells: bool) -> FeeTerms:
    """The whole fee that it has agreed, or else that it would have to."""
    if account.fee_agreed:
        return ledger_members.totals(session.market, account.id).fee
    return session.market.fee_terms() if sells else FeeTerms()


def check_reach_back(session: Session, signed: SignedAction, *, lower_fee: bool = True) -> bool:
    """False where it has been carried out already."""
    if not isinstance(action := signed.action, ReachBack):
        raise InputError("that is not a reach back; `wallet reach-back` writes one")
    number, receipt = check_action(session.market, signed)
    account = session.market.account(number)
    due = fee_due(session, account, action.sells).amount
    if not receipt and action.fee.amount < due and not lower_fee:
        raise InputError(
            f"{printable(account.name)} has signed for a connection fee of "
            f"{session.money(action.fee.amount)}, where {session.money(due)} is due; "
            f"to agree, give {Choice('lower_fee')}"
        )
    return not receipt


def reach_back(session: Session, key: Key, signed: Sequence[SignedAction]) -> None:
    """Safe to repeat. It takes effect as the utility posts each of those days again."""
    session.account(key, OPERATOR)
    new = {one.signature: one for one in signed if check_reach_back(session, one)}
    reaches = [(cast("ReachBack", one.action), one.consent) for one in new.values()]
    if len({action.participant for action, _ in reaches}) < len(reaches):
        raise InputError("two of these are one member's; give only the newest")
    ledger_members.reach_back(session.market, key.signer, reaches)


def _lacks(
    session: Session, account: Account, first: date, last: date, limit_watts: int, sells: bool
) -> bool:
    """From the member's events, since the days need not be open."""
    kinds: list[type[Event]] = [Registered, MembershipEnds, ReachedBack]
    own = list(session.market.events(kinds, participant=account.id))
    reaches = [it for it in own if isinstance(it, ReachedBack)]
    for day in days_between(first, last):
        held: list[ReachedBack | Registration] = [*filter(None, [_registered(session, own, day)])]
        held += [it for it in reaches if it.first_day <= day_number(day) <= it.last_day]
        limit_wh = max((it.limit_watts // SLOTS_PER_HOUR for it in held), default=0)
        if limit_wh < limit_watts // SLOTS_PER_HOUR or sells > any(it.sells for it in held):
            return True
    return False


def _registered(session: Session, own: list[Event], day: date) -> Registration | None:
    start, gate = session.settings.slots(day).start, session.settings.gate_time(day)
    held = None
    for event in own:
        if isinstance(event, MembershipEnds) and start >= event.ends_at:
            held = None
        elif isinstance(event, Registered):
            has_begun = gate > event.time if event.joins else start >= event.time
            held = event.registration if has_begun else held
    return held
