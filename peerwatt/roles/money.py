"""Issuing test money, depositing and withdrawing."""

from clearing.errors import InputError
from ledger.market import funds
from ledger.market.actions import Withdrawal
from ledger.market.market import OPERATOR, ORACLE
from ledger.market.values import Account
from peerwatt.roles.keys import Key
from peerwatt.roles.relaying import require_destination
from peerwatt.roles.session import Session
from peerwatt.roles.signed_actions import ActionDraft, draft_action, submit_action


def issue(session: Session, key: Key, amount: int, to: Account) -> None:
    """To the account's key, ready to deposit."""
    require_positive(amount)
    session.account(key, OPERATOR)
    if not funds.is_test_token(session.market):
        raise InputError("this market uses a real token, which only its issuer can make")
    _require_holds_funds(to)
    funds.mint(session.market, key.signer, to.key, amount)


def deposit(session: Session, key: Key, amount: int, to: Account | None = None) -> Account:
    """Returns the account that was paid into, as it stood before. By default the key's own."""
    require_positive(amount)
    market = session.market
    if not market.is_released():
        raise InputError(
            f"the code at {market.address} is not a Peerwatt contract that this release "
            "knows, so money is not safe with it"
        )
    account = to or session.account(key)
    _require_holds_funds(account)
    if (held := funds.token_balance(market, key.address)) < amount:
        source = "; the operator issues it" if funds.is_test_token(market) else ""
        raise InputError(f"the key holds {session.money(held)} of the market's token{source}")
    if account.fee_from_deposit and amount < account.fee_due:
        fee = session.money(account.fee_due)
        raise InputError(f"this deposit must cover the connection fee, {fee}")
    funds.deposit(market, key.signer, {account.id: amount})
    return account


def pay_credits(session: Session, key: Key) -> tuple[int, int] | None:
    """From the utility's funds. Returns what was paid and what is left; None if none were owed."""
    market = session.market
    if not (owed := market.credits_owed()):
        return None
    creditors = [account.id for account in market.participants() if account.debt < 0]
    funds.collect(market, key.signer, creditors)
    left = market.credits_owed()
    return owed - left, left


def withdraw(session: Session, key: Key, amount: int | None = None) -> int:
    """To the key. By default all that is free, which may be nothing. Returns the amount."""
    account = session.account(key)
    amount = amount_to_withdraw(session, account, amount)
    if amount and session.market.rules.signed_actions:
        draft = prepare_withdrawal(session, account, amount, account.key)
        submit_action(session, draft.sign(key), key)
    elif amount:
        session.market.withdraw(key.signer, amount)
    return amount


def prepare_withdrawal(
    session: Session, account: Account, amount: int | None, to: str | None
) -> ActionDraft:
    """Without `amount`, all that is free. Without `to`, as a payout to the member's bank."""
    session.market.rules.require("signed_actions", Withdrawal.WISH)
    if not (amount := amount_to_withdraw(session, account, amount)):
        raise InputError("nothing is free to withdraw")
    to = to or bank(session)
    require_destination(session.market, to)
    return draft_action(session, account, Withdrawal(account.key, to, amount))


def bank(session: Session) -> str:
    """A withdrawal to this address asks the operator for a payout to a bank."""
    return session.market.account(OPERATOR).key


def amount_to_withdraw(session: Session, account: Account, amount: int | None) -> int:
    available = funds.withdrawable(session.market, account)
    if amount is None:
        return available
    require_positive(amount)
    if amount > available:
        raise InputError(f"only {session.money(available)} is free to withdraw")
    return amount


def require_positive(amount: int) -> None:
    if amount <= 0:
        raise InputError("the amount must be above 0")


def _require_holds_funds(account: Account) -> None:
    if account.id == ORACLE:
        raise InputError("the oracle's account holds no funds")
