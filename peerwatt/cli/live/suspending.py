"""`market suspend` and `resume`."""

import argparse

from peerwatt.cli.live.common import opened
from peerwatt.cli.live.keys import given_key
from peerwatt.roles.suspending import set_suspended
from peerwatt.wording import printable


def suspend(args: argparse.Namespace) -> None:
    name = _set_suspended(args, True)
    print(f"{name} may not sell in new offers. Its live offers stand, and its funds are its own.")


def resume(args: argparse.Namespace) -> None:
    print(f"{_set_suspended(args, False)} is not suspended.")


def _set_suspended(args: argparse.Namespace, suspended: bool) -> str:
    with opened(args) as session:
        account = session.find("WHO", args.who)
        set_suspended(session, given_key(args), account, suspended)
    return printable(account.name)
