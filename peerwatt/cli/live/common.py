"""What the live actions share: the market, common flags, and asking before signing."""

import argparse
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import date
from pathlib import Path
from typing import TYPE_CHECKING

from clearing.errors import InputError
from clearing.units import parse_money
from ledger.formats.stored import Stored
from peerwatt.cli.live.keys import given_key, given_keys
from peerwatt.cli.options.connection import connect
from peerwatt.cli.options.files import file_options
from peerwatt.cli.options.market import flag_date
from peerwatt.roles.connection import is_url
from peerwatt.roles.keys import Key
from peerwatt.roles.money import require_positive
from peerwatt.roles.session import Session, read_stored

if TYPE_CHECKING:
    from oracle.grid.feeder import Feeder

_LONGEST_POLL = 3_600


@contextmanager
def opened(args: argparse.Namespace, *successors: Key, write: bool = True) -> Iterator[Session]:
    """`successors` sign in once the key in --key has handed its account to them."""
    with connect(args, write=write, keys=[*given_keys(args), *successors]) as connection:
        session = Session(connection)
        if session.market.rules.signed_actions and args.key:
            # First, whatever the command. The address is read without asking for a password.
            address = given_key(args).read().address
            if account := address and session.market.account_of(address):
                session.warn_of_recovery(account)
        yield session


def given_feeder(args: argparse.Namespace) -> "Feeder | None":
    if args.feeder is None:
        return None
    from peerwatt.files.feeder import read_feeder

    return read_feeder(args.feeder)


def given_date(args: argparse.Namespace) -> date | None:
    return None if args.date is None else flag_date("--date", args.date, file_options(args))


def given_amount(text: str) -> int:
    try:
        amount = parse_money(text)
    except InputError as error:
        raise InputError(f"the amount {error}") from None
    require_positive(amount)
    return amount


def parsed(flag: str, parse: Callable[[str], int], text: str) -> int:
    try:
        return parse(text)
    except InputError as error:
        raise InputError(f"{flag}: {error}") from None


def require_watchable(args: argparse.Namespace) -> None:
    if not 0 < args.poll <= _LONGEST_POLL:
        raise InputError(f"--poll must be above 0 and at most {_LONGEST_POLL}")
    if args.ledger and not args.rpc and not is_url(args.ledger):
        raise InputError(
            "watching a folder would lock the wallets out of it; "
            f"run `peerwatt serve {args.ledger}` and give its URL in --ledger"
        )


def confirm(args: argparse.Namespace) -> None:
    """Only a person is asked; a script has said what it wants by running the command."""
    if args.yes or not sys.stdin.isatty():
        return
    print("Sign this? [y/N] ", end="", file=sys.stderr, flush=True)
    if sys.stdin.readline().strip().lower() not in ("y", "yes"):
        raise InputError("nothing was signed")


def require_replaceable(path: Path, kind: type[Stored]) -> None:
    """A slip in an output's name must not cost a keystore or the orders themselves."""
    if not path.parent.is_dir():
        raise InputError(f"cannot write {path}: there is no folder {path.parent}")
    if path.exists():
        try:
            read_stored(kind, path)
        except InputError:
            raise InputError(f"{path} exists and is not {kind.WHAT}; give another name") from None
