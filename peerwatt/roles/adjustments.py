"""Adjusting an account: the utility signs for it, and the operator carries it out."""

from clearing.errors import InputError
from ledger.formats.action import SignedAction
from ledger.market import money as ledger_money
from ledger.market.actions import Adjustment
from ledger.market.events import NO_REFERENCE, Deposited
from ledger.market.market import OPERATOR, ROLES, UTILITY, Market
from ledger.market.members import totals
from ledger.market.refusals import AdjustmentKind
from ledger.market.values import Account, Totals
from peerwatt.roles.money import collect, require_positive
from peerwatt.roles.session.keystore import Key
from peerwatt.roles.session.session import Session
from peerwatt.roles.session.signed_actions import (
    FILE_LIFETIME,
    ActionDraft,
    check_action,
    draft_action,
    send_action,
)
from peerwatt.wording import printable

MOST_REASON_LETTERS = 200
_MOST_TOTAL = 2**72 - 1


def plan_adjustment(
    session: Session,
    account: Account,
    kind: AdjustmentKind,
    amount: int,
    reason: str,
    reference: bytes = NO_REFERENCE,
) -> ActionDraft:
    """For the utility to sign. A reference is good once, whatever is signed again."""
    market, reason = session.market, " ".join(reason.split())
    market.rules.require("restates", Adjustment.WISH)
    require_positive(amount)
    if account.id in ROLES and (account.id, kind) != (UTILITY, AdjustmentKind.PAYMENT_REVERSED):
        raise InputError(f"the {account.name} is not a member")
    if not 0 < len(reason) <= MOST_REASON_LETTERS or printable(reason) != reason:
        raise InputError(f"give a reason of up to {MOST_REASON_LETTERS} printable characters")
    if amount > (most := _most(totals(market, account.id), kind)):
        raise InputError(
            f"for {printable(account.name)}, an adjustment of this kind ({kind.words}) can be at "
            f"most {session.money(most)}"
        )
    action = Adjustment(account.id, kind, amount, reference, reason)
    return draft_action(session, market.account(UTILITY), action, lifetime=FILE_LIFETIME)


def _most(so_far: Totals, kind: AdjustmentKind) -> int:
    """A charge can only take back what the operator recorded, or what was credited."""
    if kind == AdjustmentKind.PAYMENT_REVERSED:
        return min(so_far.payments, _MOST_TOTAL) - so_far.payments_reversed
    if kind == AdjustmentKind.CREDIT_TAKEN_BACK:
        return so_far.credits - so_far.credits_taken_back
    return _MOST_TOTAL - so_far.credits


def reference_to_reverse(market: Market, account: Account, amount: int) -> bytes:
    """That of the one payment of this amount, so that the right amount can take its place."""
    found = [
        reference
        for paid in market.events([Deposited])
        if (paid.account, paid.amount) == (account.id, amount)
        and (reference := paid.payment_reference) != NO_REFERENCE
        and not ledger_money.is_adjustment_used(market, reference)
    ]
    return found[0] if len(found) == 1 else NO_REFERENCE


def adjustment_in(session: Session, signed: SignedAction) -> Adjustment:
    signed.domain.require(session.market.domain, "the adjustment")
    if not isinstance(action := signed.action, Adjustment):
        raise InputError("that is not an adjustment; `meter approve-adjustment` writes one")
    return action


def adjust(session: Session, key: Key, signed: SignedAction) -> bool:
    """False where its signature or its reference has been used already."""
    market, reference = session.market, adjustment_in(session, signed).reference
    session.account(key, OPERATOR)
    is_new = reference == NO_REFERENCE or not ledger_money.is_adjustment_used(market, reference)
    if is_new := is_new and not check_action(market, signed)[1]:
        send_action(market, key.signer, signed, UTILITY)
    collect(session, key)
    return is_new
