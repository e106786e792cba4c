"""Issuing test money, depositing and withdrawing."""

import argparse

from clearing.errors import InputError
from clearing.units import parse_money
from ledger.market import funds
from ledger.market.market import OPERATOR, ORACLE, UTILITY, Account
from peerwatt.roles.session import Session, opened
from peerwatt.wording import printable


def issue(args: argparse.Namespace) -> None:
    amount = _amount(args.amount)
    with opened(args) as session:
        session.account(OPERATOR)
        if not funds.is_test_token(session.market):
            raise InputError("this market uses a real token, which only its issuer can make")
        account = _funded(session.find("--to", args.to))
        funds.mint(session.market, session.signer, account.key, amount)
        print(f"Issued {session.money(amount)} to {printable(account.name)}, {account.key}.")


def deposit(args: argparse.Namespace) -> None:
    amount = _amount(args.amount)
    with opened(args) as session:
        market = session.market
        if not market.is_released():
            raise InputError(
                f"the code at {market.address} is not a Peerwatt contract that this release "
                "knows, so money is not safe with it"
            )
        account = _funded(session.find("--to", args.to) if args.to else session.account())
        if (held := funds.token_balance(market, session.key.address)) < amount:
            source = "; the operator issues it" if funds.is_test_token(market) else ""
            raise InputError(f"the key holds {session.money(held)} of the market's token{source}")
        if account.fee_from_deposit and amount < account.fee_due:
            fee = session.money(account.fee_due)
            raise InputError(f"this deposit must cover the connection fee, {fee}")
        funds.deposit(market, session.signer, {account.id: amount})
        print(f"Deposited {session.money(amount)} for {printable(account.name)}.")
        if account.id == UTILITY:
            _pay_credits(session)
        _print_standing(session, market.account(account.id))


def withdraw(args: argparse.Namespace) -> None:
    wanted = None if args.amount.lower() == "all" else _amount(args.amount)
    with opened(args) as session:
        market, account = session.market, session.account()
        available = funds.withdrawable(market, account)
        amount = available if wanted is None else wanted
        if amount > available:
            raise InputError(f"only {session.money(available)} is free to withdraw")
        if amount:
            market.withdraw(session.signer, amount)
        print(f"Withdrew {session.money(amount)}." if amount else "Nothing is free to withdraw.")
        _print_standing(session, market.account(account.id))


def _pay_credits(session: Session) -> None:
    market = session.market
    if owed := market.credits_owed():
        creditors = [account.id for account in market.participants() if account.debt < 0]
        funds.collect(market, session.signer, creditors)
        left = market.credits_owed()
        print(f"Paid {session.money(owed - left)} of credits; {session.money(left)} is still owed.")


def _print_standing(session: Session, account: Account) -> None:
    debt = f", and a debt of {session.money(account.debt)}" * (account.debt > 0)
    print(f"{printable(account.name)} has {session.money(account.free)} free{debt}.")


def _funded(account: Account) -> Account:
    if account.id == ORACLE:
        raise InputError("the oracle's account holds no funds")
    return account


def _amount(text: str) -> int:
    try:
        amount = parse_money(text)
    except InputError as error:
        raise InputError(f"the amount {error}") from None
    if not amount:
        raise InputError("the amount must be above 0")
    return amount
