"""Stopping a participant from selling, and letting it again."""

import argparse

from clearing.errors import InputError
from ledger.market.market import OPERATOR, ROLES
from peerwatt.roles.session import opened
from peerwatt.wording import printable


def suspend(args: argparse.Namespace) -> None:
    name = _set_suspended(args, True)
    print(f"{name} may not sell in new offers. Its live offers stand, and its funds are its own.")


def resume(args: argparse.Namespace) -> None:
    print(f"{_set_suspended(args, False)} is not suspended.")


def _set_suspended(args: argparse.Namespace, suspended: bool) -> str:
    with opened(args) as session:
        session.account(OPERATOR)
        account = session.find("WHO", args.who)
        if account.id in ROLES:
            raise InputError(f"the {account.name} is not a participant")
        if account.suspended != suspended:
            session.market.send(session.signer, "suspend", account.id, suspended)
    return printable(account.name)
