"""The flags that say where a market is."""

import argparse
from contextlib import AbstractContextManager
from dataclasses import fields
from pathlib import Path
from typing import TYPE_CHECKING

from peerwatt.roles import connection
from peerwatt.roles.connection import TIMEOUT_SECONDS, Connection, Location

if TYPE_CHECKING:
    from peerwatt.roles.signing_in import Keys


def add_connection_options(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group(
        "the market", "a ledger folder or its URL; or else --rpc with --address"
    )
    add = group.add_argument
    add("--ledger", metavar="DIR|URL", help="a ledger folder, or the URL that serves it")
    add("--address", metavar="0x...", help="the market's contract; checked where --ledger is given")
    add("--inputs", type=Path, metavar="DIR", help="with --rpc: the published feeder and inputs")
    add_node_options(group)


def add_node_options(group: "argparse._ActionsContainer") -> None:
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


def location_of(args: argparse.Namespace) -> Location:
    names = {field.name for field in fields(Location)}
    return Location(**{name: value for name, value in vars(args).items() if name in names})


def connect(
    args: argparse.Namespace, *, write: bool = False, keys: "Keys" = ()
) -> AbstractContextManager[Connection]:
    return connection.connect(location_of(args), write=write, keys=keys)


def _count(text: str) -> int:
    if not text.isdecimal() or len(text) > 20:
        raise argparse.ArgumentTypeError(f"{text!r} is not a whole number")
    return int(text)


def _seconds(text: str) -> int:
    if not 0 < (seconds := _count(text)) <= 86_400:
        raise argparse.ArgumentTypeError("it must be from 1 to 86400 seconds")
    return seconds
