"""The flags that say where a market is and whose key is used, and the session that they open.

No password or private key is ever an argument.
"""

from __future__ import annotations

import argparse
import getpass
import os
import sys
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import fields
from pathlib import Path
from typing import TYPE_CHECKING

from clearing.errors import InputError
from peerwatt.files.text import read_bytes
from peerwatt.roles.session import connection
from peerwatt.roles.session.connection import TIMEOUT_SECONDS, MarketConnection, MarketLocation

if TYPE_CHECKING:
    from peerwatt.roles.session.keystore import Key
    from peerwatt.roles.session.served import Keys
    from peerwatt.roles.session.session import Session


PASSWORD_VARIABLE, NEW_PASSWORD_VARIABLE = "PEERWATT_PASSWORD", "PEERWATT_NEW_PASSWORD"
_SOURCES = "give the password in a file (see --help) or in $"


def add_connection_options(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group(
        "the market", "a ledger folder or its URL; or else --rpc with --address"
    )
    add = group.add_argument
    add("--ledger", metavar="DIR|URL", help="a ledger folder, or the URL that serves it")
    add("--address", metavar="0x...", help="the market's contract; checked where --ledger is given")
    add("--inputs", type=Path, metavar="DIR", help="with --rpc: the published feeder and inputs")
    add_node_options(group)


def add_node_options(group: argparse._ActionsContainer) -> None:
    add = group.add_argument
    add(
        "--rpc",
        metavar="URL",
        help="an EVM node's JSON-RPC endpoint, or several joined by commas, tried in turn",
    )
    add(
        "--max-fee",
        type=float,
        metavar="GWEI",
        help="with --rpc: never offer more for a unit of gas (default: no ceiling)",
    )
    add("--chain-id", type=_count, metavar="N", help="refuse any other chain")
    add(
        "--confirmations",
        type=_count,
        default=0,
        metavar="N",
        help="with --rpc: rely on a block only once N more lie on it (default: 0)",
    )
    add(
        "--timeout",
        type=_seconds,
        default=TIMEOUT_SECONDS,
        metavar="SECONDS",
        help=f"how long to wait for an answer or a transaction (default: {TIMEOUT_SECONDS})",
    )


def _count(text: str) -> int:
    if not text.isdecimal() or len(text) > 20:
        raise argparse.ArgumentTypeError(f"{text!r} is not a whole number")
    return int(text)


def _seconds(text: str) -> int:
    if not 0 < (seconds := _count(text)) <= 86_400:
        raise argparse.ArgumentTypeError("it must be from 1 to 86400 seconds")
    return seconds


def add_sign_in(parser: argparse.ArgumentParser) -> None:
    meaning = "for a private market's URL: the keystore of a member, a role or a named auditor"
    parser.add_argument("--key", type=Path, metavar="FILE", help=meaning)
    add_password(parser, "--password-file", PASSWORD_VARIABLE)


def add_password(parser: argparse.ArgumentParser, flag: str, variable: str) -> None:
    meaning = f"its password, on the first line (default: ${variable}, or else a prompt)"
    parser.add_argument(flag, type=Path, metavar="FILE", help=meaning)


def location_of(args: argparse.Namespace) -> MarketLocation:
    names = {field.name for field in fields(MarketLocation)}
    return MarketLocation(**{name: value for name, value in vars(args).items() if name in names})


def connect(
    args: argparse.Namespace, *, write: bool = False, keys: Keys = ()
) -> AbstractContextManager[MarketConnection]:
    return connection.connect(location_of(args), write=write, keys=keys)


@contextmanager
def opened(args: argparse.Namespace, *successors: Key, write: bool = True) -> Iterator[Session]:
    """`successors` sign in once the key in --key has handed its account to them."""
    from peerwatt.roles.session.session import Session

    with connect(args, write=write, keys=[*given_keys(args), *successors]) as connection:
        session = Session(connection)
        if session.market.rules.signed_actions and args.key:
            # Every command warns of a recovery first. Reading the address needs no password.
            address = given_key(args).read().address
            if account := address and session.market.account_of(address):
                session.warn_of_recovery(account)
        yield session


def given_key(args: argparse.Namespace) -> Key:
    """The same one each time, so that its password is asked for once."""
    if "keystore" not in args:
        args.keystore = key_in(args.key, args.password_file, PASSWORD_VARIABLE)
    key: Key = args.keystore
    return key


def given_keys(args: argparse.Namespace) -> list[Key]:
    """To sign in with, where --key is optional."""
    return [given_key(args)] if args.key else []


def key_in(path: Path, password_file: Path | None, variable: str) -> Key:
    from peerwatt.roles.session.keystore import Key

    return Key(path, lambda: password_for(path, password_file, variable))


def password_for(path: Path, password_file: Path | None, variable: str) -> str:
    given = _given_password(password_file, variable)
    return ask_secret(f"Password for {path}: ", _SOURCES + variable) if given is None else given


def new_password(args: argparse.Namespace) -> str:
    password = _given_password(args.password_file, PASSWORD_VARIABLE)
    if password is None:
        sources = _SOURCES + PASSWORD_VARIABLE
        password = ask_secret("New password: ", sources)
        if password != ask_secret("The same again: ", sources):
            raise InputError("the two passwords differ")
    return password


def given_secret(args: argparse.Namespace) -> str:
    if args.secret_file:
        return _first_line(args.secret_file)
    return ask_secret("Private key: ", "give --secret-file")


def _given_password(file: Path | None, variable: str) -> str | None:
    return _first_line(file) if file else os.environ.get(variable)


def _first_line(path: Path) -> str:
    from peerwatt.roles.session.keystore import MOST_KEY_BYTES

    text = read_bytes(path, MOST_KEY_BYTES).decode("utf-8-sig", "surrogateescape")
    return text.partition("\n")[0].removesuffix("\r")


def ask_secret(prompt: str, otherwise: str) -> str:
    if not sys.stdin.isatty():
        raise InputError(f"there is no terminal to ask at; {otherwise}")
    try:
        return getpass.getpass(prompt)
    except EOFError:
        raise InputError(f"nothing was typed; {otherwise}") from None
