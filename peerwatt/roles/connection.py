"""How any command reaches a market: a ledger folder, a served ledger, or a node."""

import argparse
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from clearing.errors import InputError
from ledger.errors import LedgerError, Reverted
from ledger.formats.documents import DocumentFolder, Documents

if TYPE_CHECKING:
    from ledger.chains.chain import Signer
    from ledger.chains.node import NodeChain
    from ledger.formats.folder import Ledger
    from ledger.market.market import Market
    from peerwatt.roles.served import DoorClient


_TIMEOUT_SECONDS = 120
_HOST_AND_PORT = re.compile(r"[\w.-]+:\d+/?")


@dataclass(frozen=True)
class Connection:
    market: "Market"
    documents: Documents
    ledger: "Ledger | None" = None
    """Where a folder was given."""
    door: "DoorClient | None" = None
    """Where a served ledger's URL was given."""

    def publisher(self, signer: "Signer") -> Documents:
        """Documents that `signer` can add to."""
        if isinstance(self.documents, _NoDocuments):
            raise InputError("a node keeps no feeder or inputs; give --inputs DIR to hold them")
        return self.door.documents(signer) if self.door else self.documents


def add_connection_options(parser: argparse.ArgumentParser, *, ledger_flag: bool = True) -> None:
    """Without `ledger_flag` the command has its own argument, stored as `args.ledger`."""
    group = parser.add_argument_group(
        "the market", "a ledger folder or its URL; or else --rpc with --address"
    )
    add = group.add_argument
    if ledger_flag:
        add("--ledger", metavar="DIR|URL", help="a ledger folder, or the URL that serves it")
    add("--address", metavar="0x...", help="the market's contract; checked where --ledger is given")
    add("--inputs", type=Path, metavar="DIR", help="with --rpc: the published feeder and inputs")
    add_node_options(group)


def add_node_options(group: "argparse._ActionsContainer") -> None:
    add = group.add_argument
    add("--rpc", metavar="URL", help="an EVM node's JSON-RPC endpoint")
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
        default=_TIMEOUT_SECONDS,
        metavar="SECONDS",
        help=f"how long to wait for an answer or a transaction (default: {_TIMEOUT_SECONDS})",
    )


def node_of(args: argparse.Namespace) -> "NodeChain | None":
    if args.rpc is None:
        if args.confirmations:
            raise InputError("--confirmations needs --rpc; an embedded chain's blocks are final")
        return None
    from ledger.chains.node import NodeChain

    return NodeChain(
        args.rpc, chain_id=args.chain_id, confirmations=args.confirmations, timeout=args.timeout
    )


def is_url(source: object) -> bool:
    return str(source).lower().startswith(("http:/", "https:/"))


@contextmanager
def connect(args: argparse.Namespace, *, write: bool = False) -> Iterator[Connection]:
    """`write` takes an embedded ledger's one writer's place. Any number may write to a node."""
    if args.ledger is None:
        yield _on_node(args)
    elif is_url(args.ledger):
        yield _expected(args, _through_door(args))
    elif _HOST_AND_PORT.fullmatch(str(args.ledger)) and not Path(args.ledger).exists():
        raise InputError(f"{args.ledger} is no folder; a URL starts with http:// or https://")
    else:
        from ledger.formats.folder import open_ledger

        node = node_of(args)
        with open_ledger(Path(args.ledger), write=write and node is None, node=node) as ledger:
            documents = DocumentFolder(args.inputs) if args.inputs else ledger.documents
            yield _expected(args, Connection(ledger.market, documents, ledger))


def flag_address(flag: str, text: str) -> str:
    from ledger.formats.stored import parse_address

    try:
        return parse_address(text)
    except InputError as error:
        raise InputError(f"{flag}: {error}") from None


def _on_node(args: argparse.Namespace) -> Connection:
    if args.rpc is None or args.address is None:
        raise InputError(
            "name the market: --ledger DIR or --ledger URL, or else --rpc URL with --address"
        )
    from ledger.market.market import Market

    address, node = flag_address("--address", args.address), node_of(args)
    assert node is not None
    if not node.code(address):
        raise LedgerError(
            f"chain {node.chain_id} has no contract at {address}: a wrong address, "
            "or a node on the wrong chain id"
        )
    market = Market(node, address)
    try:
        market.call("createdAt")
    except Reverted:
        raise LedgerError(f"the contract at {address} is not a Peerwatt market") from None
    return Connection(market, DocumentFolder(args.inputs) if args.inputs else _NoDocuments())


def _through_door(args: argparse.Namespace) -> Connection:
    from peerwatt.roles.served import DoorClient

    if args.rpc or args.inputs or args.confirmations:
        raise InputError("a served ledger's URL takes no --rpc, --inputs or --confirmations")
    door = DoorClient(args.ledger, args.timeout)
    return Connection(door.market, door.documents(), door=door)


def _expected(args: argparse.Namespace, connection: Connection) -> Connection:
    market = connection.market
    if args.chain_id not in (None, market.chain.chain_id):
        raise LedgerError(
            f"wrong chain id: expected chain {args.chain_id}, "
            f"and the ledger is on chain {market.chain.chain_id}"
        )
    if args.address and flag_address("--address", args.address) != market.address:
        raise LedgerError(f"the ledger's market is at {market.address}, not at {args.address}")
    return connection


class _NoDocuments:
    def get(self, digest: bytes) -> bytes | None:
        return None

    def put(self, document: bytes) -> bytes:
        raise InputError("give --inputs DIR")


def _count(text: str) -> int:
    if not text.isdecimal() or len(text) > 20:
        raise argparse.ArgumentTypeError(f"{text!r} is not a whole number")
    return int(text)


def _seconds(text: str) -> int:
    if not 0 < (seconds := _count(text)) <= 86_400:
        raise argparse.ArgumentTypeError("it must be from 1 to 86400 seconds")
    return seconds
