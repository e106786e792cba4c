"""`peerwatt serve`: the explorer, its API, and the door for wallets and the oracle."""

import argparse
from pathlib import Path

from clearing.errors import InputError
from peerwatt.cli.console import Progress
from peerwatt.cli.options.common import bind
from peerwatt.cli.options.session import add_node_options, location_of


def configure(parser: argparse.ArgumentParser) -> None:
    bind(parser, run)
    parser.add_argument("ledger", type=Path, metavar="DIR", help="a ledger folder")
    add_listening_options(parser)
    parser.add_argument(
        "--public-url",
        metavar="URL",
        help="where people reach it, such as https://pilot.example behind a proxy; "
        "signing in works only there and at the address that it listens on",
    )
    add_node_options(parser.add_argument_group("a market on a node"))
    parser.epilog = (
        "While it runs, it is the ledger's one writer: wallets and the oracle go through it.\n\n"
        "example:\n  peerwatt serve ledger --port 8000"
    )


def add_listening_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--port", type=_port, default=8000, metavar="N", help="default 8000; 0 picks a free one")
    add("--host", default="127.0.0.1", help="default 127.0.0.1, which only this machine can reach")


def run(args: argparse.Namespace) -> None:
    from peerwatt.server.startup import ServedNode, serve

    node = ServedNode.at(location_of(args))
    if node is None and args.chain_id is not None:
        raise InputError("--chain-id needs --rpc")
    serve(
        args.ledger,
        args.host,
        args.port,
        print_url,
        report=Progress(),
        node=node,
        public_url=args.public_url,
    )


def print_url(url: str) -> None:
    print(f"Serving {url}", flush=True)


def _port(text: str) -> int:
    if not (text.isdecimal() and int(text) < 2**16):
        raise argparse.ArgumentTypeError(f"{text!r} is not a port from 0 to 65535")
    return int(text)
