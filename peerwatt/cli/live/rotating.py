"""`rotate`, and `market replace-oracle`."""

import argparse

from ledger.formats.action import SignedAcceptance
from peerwatt.cli.live.common import opened
from peerwatt.cli.live.keys import given_key, key_in
from peerwatt.cli.options.live import NEW_PASSWORD_VARIABLE
from peerwatt.roles import rotating
from peerwatt.roles.connection import address_in
from peerwatt.roles.session import read_stored
from peerwatt.wording import printable


def rotate(args: argparse.Namespace) -> None:
    new = key_in(args.new_key, args.new_password_file, NEW_PASSWORD_VARIABLE)
    new.read()
    with opened(args, new) as session:
        account = rotating.rotate(session, given_key(args), new)
        print(f"The key of {printable(account.name)} is now {new.address}.")


def replace_oracle(args: argparse.Namespace) -> None:
    address = address_in("the new oracle", args.oracle)
    accepted = args.acceptance and read_stored(SignedAcceptance, args.acceptance)
    with opened(args) as session:
        rotating.replace_oracle(session, given_key(args), address, accepted)
        print(f"The key of oracle is now {address}.")
