"""Balances, deposits and withdrawals, test tokens, and payments through the operator's bank."""

from __future__ import annotations

import argparse
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

from clearing.errors import InputError
from ledger.errors import LedgerError
from peerwatt.cli.console import print_result
from peerwatt.cli.live.actions import (
    AS_MEMBER,
    AS_OPERATOR,
    URL,
    Actions,
    add_signing,
    carry_out,
    given_amount,
)
from peerwatt.cli.options.common import add_json, given_date, given_days
from peerwatt.cli.options.session import given_key, opened
from peerwatt.notes import note
from peerwatt.roles.session.connection import address_in
from peerwatt.wording import printable, to_cents

if TYPE_CHECKING:
    from peerwatt.roles.session.session import Session


def add_funds(actions: Actions) -> None:
    summary = "show your funds, debt, connection fee and live offers; needs no password"
    add_json(actions.add("balance", show_balance, summary, key=AS_MEMBER))

    summary = "pay tokens from your key into the market"
    add = actions.add("deposit", deposit, summary, "500", key=AS_MEMBER).add_argument
    add("amount", metavar="AMOUNT")
    add("--to", metavar="WHO", help="another account: a name, an address or `utility`")

    summary = "take free funds out of the market, to your key"
    parser = actions.add("withdraw", withdraw, summary, "all", key=AS_MEMBER)
    parser.add_argument("amount", metavar="AMOUNT", help="or `all`")
    add = parser.add_mutually_exclusive_group().add_argument
    add("--to", metavar="0x...", help="another address")
    add("--bank", action="store_true", help="to the operator, for it to pay into your bank")
    add_signing(parser)


def show_balance(args: argparse.Namespace) -> None:
    from peerwatt.reports.live.money import balance_json, balance_text
    from peerwatt.roles.money import balance

    with opened(args, write=False) as session:
        found = balance(session, session.account(given_key(args)).id)
        print_result(args.json, balance_json, balance_text, found, session.settings)


def deposit(args: argparse.Namespace) -> None:
    from ledger.market.market import UTILITY
    from peerwatt.roles import money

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
    from peerwatt.roles import money

    wanted = None if args.amount.lower() == "all" else given_amount(args.amount)
    with _moving_money(args) as session:
        key = given_key(args)
        to = money.bank(session) if args.bank else args.to and address_in("--to", args.to)
        if to or args.out:
            account = session.account(key) if args.out else money.prepare_funds(session, key)
            draft = money.prepare_withdrawal(session, account, wanted, to or account.key)
            carry_out(args, session, draft)
        elif amount := money.withdraw(session, key, wanted):
            print(f"Withdrew {session.money(amount)}.")
        else:
            print("Nothing is free to withdraw.")
        _print_standing(session, key.address)


def add_issue(actions: Actions) -> None:
    summary = "issue the market's test token to an account's key, ready to deposit"
    add = actions.add("issue", issue, summary, "500 --to Mali", key=AS_OPERATOR).add_argument
    add("amount", metavar="AMOUNT")
    add("--to", metavar="WHO", required=True, help="a name, an address, `utility` or `operator`")


def issue(args: argparse.Namespace) -> None:
    from peerwatt.roles import money

    amount = given_amount(args.amount)
    with _moving_money(args) as session:
        account = session.find("--to", args.to)
        money.issue(session, given_key(args), amount, account)
        print(f"Issued {session.money(amount)} to {printable(account.name)}, {account.key}.")


def add_bank(actions: Actions) -> None:
    summary = "credit a member with a payment into the operator's bank, once for each reference"
    example = "500 --from Mali --reference TX-20270301-17"
    add = actions.add(
        "record-payment", record_payment, summary, example, key=AS_OPERATOR
    ).add_argument
    add("amount", metavar="AMOUNT")
    payer = "a name, an address or `utility`"
    add("--from", dest="payer", metavar="WHO", required=True, help=payer)
    add("--reference", required=True, help="the bank's; only a keyed hash goes on the chain")
    add("--date", metavar="YYYY-MM-DD", help="the bank's (default: today)")
    add("--new", action="store_true", help="it is not one that an earlier key of yours recorded")

    summary = "list the payouts to a bank that members have asked for"
    parser = actions.add("payouts", payouts, summary, f"--from 2027-03-01 {URL}")
    parser.add_argument("--from", dest="first", metavar="YYYY-MM-DD", help="the first day to list")
    parser.add_argument("--to", dest="last", metavar="YYYY-MM-DD", help="the last day to list")
    add_json(parser)


def record_payment(args: argparse.Namespace) -> None:
    from peerwatt.roles import money

    amount = given_amount(args.amount)
    with opened(args) as session:
        key, account = given_key(args), session.find("--from", args.payer)
        paid = f"{session.money(amount)} from {printable(account.name)}"
        owed, day = to_cents(account.debt - account.free), given_date(args)
        if day and day > session.day_at(session.market.chain.now()):
            raise InputError(f"--date: {day} has not come yet")
        payment = account, amount, args.reference
        if money.record_payment(session, key, *payment, known_new=args.new, day=day):
            print(f"Recorded {paid}.")
            if owed > 0 and money.is_far_from(amount, owed):
                note(f"Check the amount: the debt was {session.money(owed)}.")
        else:
            print(f"This payment of {paid} was recorded already.")


def payouts(args: argparse.Namespace) -> None:
    from peerwatt.reports.live.money import payouts_json, payouts_text
    from peerwatt.roles import money

    first, last = given_days(args)
    with opened(args, write=False) as session:
        found = money.payouts(session, first, last)
        print_result(args.json, payouts_json, payouts_text, found, session.settings)


def _print_standing(session: Session, key: str) -> None:
    with _afterwards("`wallet balance` shows the balance"):
        if account := session.market.account_of(key):
            owed = to_cents(account.debt)
            debt = f", and a debt of {session.money(owed)}" * (owed > 0)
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
