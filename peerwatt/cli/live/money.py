"""`market issue`, `wallet deposit` and `wallet withdraw`."""

import argparse
from collections.abc import Iterator
from contextlib import contextmanager

from ledger.errors import LedgerError
from ledger.market.market import UTILITY
from peerwatt.cli.live.acting import carry_out
from peerwatt.cli.live.common import given_amount, opened
from peerwatt.cli.live.keys import given_key
from peerwatt.notes import note
from peerwatt.roles import money
from peerwatt.roles.connection import address_in
from peerwatt.roles.session import Session
from peerwatt.wording import printable


def issue(args: argparse.Namespace) -> None:
    amount = given_amount(args.amount)
    with _moving_money(args) as session:
        account = session.find("--to", args.to)
        money.issue(session, given_key(args), amount, account)
        print(f"Issued {session.money(amount)} to {printable(account.name)}, {account.key}.")


def deposit(args: argparse.Namespace) -> None:
    amount = given_amount(args.amount)
    with _moving_money(args) as session:
        key, to = given_key(args), session.find("--to", args.to) if args.to else None
        account = money.deposit(session, key, amount, to)
        print(f"Deposited {session.money(amount)} for {printable(account.name)}.")
        if account.id == UTILITY:
            with _afterwards("`meter status` shows any credits left unpaid"):
                if credits := money.pay_credits(session, key):
                    paid, left = map(session.money, credits)
                    print(f"Paid {paid} of credits; {left} is still owed.")
        _print_standing(session, account.key)


def withdraw(args: argparse.Namespace) -> None:
    wanted = None if args.amount.lower() == "all" else given_amount(args.amount)
    with _moving_money(args) as session:
        key = given_key(args)
        to = money.bank(session) if args.bank else args.to and address_in("--to", args.to)
        if to or args.out:
            account = session.account(key)
            draft = money.prepare_withdrawal(session, account, wanted, to or account.key)
            carry_out(args, session, key, draft)
        elif amount := money.withdraw(session, key, wanted):
            print(f"Withdrew {session.money(amount)}.")
        else:
            print("Nothing is free to withdraw.")
        _print_standing(session, key.address)


def _print_standing(session: Session, key: str) -> None:
    with _afterwards("`wallet balance` shows the balance"):
        if account := session.market.account_of(key):
            debt = f", and a debt of {session.money(account.debt)}" * (account.debt > 0)
            print(f"{printable(account.name)} has {session.money(account.free)} free{debt}.")


@contextmanager
def _moving_money(args: argparse.Namespace) -> Iterator[Session]:
    with opened(args) as session:
        # Read now: once the money has moved, no failure may keep the command from saying so.
        _ = session.settings
        yield session


@contextmanager
def _afterwards(advice: str) -> Iterator[None]:
    """The money has moved, and a failing exit status would have it moved again."""
    try:
        yield
    except LedgerError as error:
        note(f"That is done, but then {error}; {advice}.")
