"""`market record-payment` and `payouts`."""

import argparse

from peerwatt.cli.console import print_json
from peerwatt.cli.live.common import given_amount, opened
from peerwatt.cli.live.keys import given_key
from peerwatt.cli.options.files import file_options
from peerwatt.cli.options.market import flag_date
from peerwatt.reports.live.banking import payouts_json, payouts_text
from peerwatt.roles import banking
from peerwatt.wording import printable


def record_payment(args: argparse.Namespace) -> None:
    amount = given_amount(args.amount)
    with opened(args) as session:
        key, account = given_key(args), session.find("--from", args.payer)
        paid = f"{session.money(amount)} from {printable(account.name)}"
        if banking.record_payment(
            session, key, account, amount, args.reference, known_new=args.new
        ):
            print(f"Recorded {paid}.")
        else:
            print(f"This payment of {paid} was recorded already.")


def payouts(args: argparse.Namespace) -> None:
    first, last = (
        None if text is None else flag_date(flag, text, file_options(args))
        for flag, text in (("--from", args.first), ("--to", args.last))
    )
    with opened(args, write=False) as session:
        found = banking.payouts(session, first, last)
        if args.json:
            print_json(payouts_json(found, session.settings))
        else:
            print(payouts_text(found, session.settings))
