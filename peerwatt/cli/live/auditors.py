"""`market add-auditor` and `market remove-auditor`."""

import argparse

from peerwatt.cli.live.common import opened
from peerwatt.cli.live.keys import given_key
from peerwatt.roles.auditors import name_auditor, remove_auditor
from peerwatt.roles.connection import address_in


def add(args: argparse.Namespace) -> None:
    address = address_in("the auditor", args.auditor)
    with opened(args) as session:
        is_new = name_auditor(session, given_key(args), address)
    print(
        f"{address} is now an auditor, and can read every member's readings."
        if is_new
        else f"{address} is an auditor already."
    )


def remove(args: argparse.Namespace) -> None:
    address = address_in("the auditor", args.auditor)
    with opened(args) as session:
        remove_auditor(session, given_key(args), address)
    print(f"{address} is no longer an auditor. It keeps whatever it has fetched.")
