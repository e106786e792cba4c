"""`market issue`, `wallet deposit` and `wallet withdraw`."""

import argparse

from clearing.errors import InputError
from clearing.units import (
    parse_money,
)
from ledger.market.market import (
    UTILITY,
    Account,
)
from peerwatt.cli.live.common import opened
from peerwatt.cli.live.keys import given_key
from peerwatt.roles import money
from peerwatt.roles.session import (
    Session,
)
from peerwatt.wording import printable


def issue(args: argparse.Namespace) -> None:
    amount = _amount(args.amount)
    with opened(args) as session:
        account = session.find("--to", args.to)
        money.issue(session, given_key(args), amount, account)
        print(f"Issued {session.money(amount)} to {printable(account.name)}, {account.key}.")


def deposit(args: argparse.Namespace) -> None:
    amount = _amount(args.amount)
    with opened(args) as session:
        key, to = given_key(args), session.find("--to", args.to) if args.to else None
        account = money.deposit(session, key, amount, to)
        print(f"Deposited {session.money(amount)} for {printable(account.name)}.")
        if account.id == UTILITY and (credits := money.pay_credits(session, key)):
            paid, left = map(session.money, credits)
            print(f"Paid {paid} of credits; {left} is still owed.")
        _print_standing(session, session.market.account(account.id))


def withdraw(args: argparse.Namespace) -> None:
    wanted = None if args.amount.lower() == "all" else _amount(args.amount)
    with opened(args) as session:
        key = given_key(args)
        amount = money.withdraw(session, key, wanted)
        print(f"Withdrew {session.money(amount)}." if amount else "Nothing is free to withdraw.")
        _print_standing(session, session.account(key))


def _print_standing(session: Session, account: Account) -> None:
    debt = f", and a debt of {session.money(account.debt)}" * (account.debt > 0)
    print(f"{printable(account.name)} has {session.money(account.free)} free{debt}.")


def _amount(text: str) -> int:
    try:
        amount = parse_money(text)
    except InputError as error:
        raise InputError(f"the amount {error}") from None
    money.require_positive(amount)
    return amount
