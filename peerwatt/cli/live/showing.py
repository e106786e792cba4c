"""`market show` and `wallet balance`."""

import argparse

from peerwatt.cli.console import print_json
from peerwatt.cli.live.common import opened
from peerwatt.cli.live.keys import given_key
from peerwatt.reports.live.showing import balance_json, balance_text, overview_json, overview_text
from peerwatt.roles.session import Session
from peerwatt.roles.showing import balance, overview


def show_market(args: argparse.Namespace) -> None:
    with opened(args, write=False) as session:
        print_market(session, args.json)


def print_market(session: Session, as_json: bool) -> None:
    if as_json:
        print_json(overview_json(overview(session)))
    else:
        print(overview_text(overview(session)))


def show_balance(args: argparse.Namespace) -> None:
    with opened(args, write=False) as session:
        found = balance(session, session.account(given_key(args)).id)
        if args.json:
            print_json(balance_json(found, session.settings))
        else:
            print(balance_text(found, session.settings))
