"""Reaching a market: a ledger folder, a served ledger, or a node."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from clearing.choices import Choice
from clearing.errors import InputError
from ledger.errors import LedgerError, Reverted
from ledger.formats.documents import DocumentFolder, Documents
from ledger.hex import to_hex

if TYPE_CHECKING:
    from ledger.chains.chain import Signer
    from ledger.chains.node import NodeChain
    from ledger.folder import Ledger
    from ledger.market.market import Market
    from peerwatt.roles.session.served import DoorClient, Keys


TIMEOUT_SECONDS = 120
_HIGHEST_FEE = 10**6
_HOST_AND_PORT = re.compile(r"[\w.-]+:\d+/?")


@dataclass(frozen=True)
class MarketLocation:
    """A ledger's folder or URL, or else a node and the contract's address."""

    ledger: str | Path | None = None
    rpc: str | None = None
    """A node's URL, or several joined by commas."""
    address: str | None = None
    """Checked where `ledger` is given."""
    inputs: Path | None = None
    """The folder of the published feeder and inputs, which a node does not keep."""
    chain_id: int | None = None
    """Any other chain is refused."""
    confirmations: int = 0
    timeout: float = TIMEOUT_SECONDS
    max_fee: float | None = None
    """The most to offer a node for each unit of gas, in gwei."""

    def node(self) -> "NodeChain | None":
        if self.rpc is None:
            if self.confirmations:
                raise InputError(
                    f"{Choice('confirmations')} needs {Choice('rpc')}; "
                    "an embedded chain's blocks are final"
                )
            return None
        if self.max_fee is not None and not 0 <= self.max_fee <= _HIGHEST_FEE:
            raise InputError(f"{Choice('max_fee')} must be from 0 to {_HIGHEST_FEE:,} gwei")
        from ledger.chains.node import NodeChain
        from ledger.chains.transactions import GWEI

        return NodeChain(
            self.rpc,
            chain_id=self.chain_id,
            confirmations=self.confirmations,
            timeout=self.timeout,
            max_fee=None if self.max_fee is None else round(self.max_fee * GWEI),
        )


@dataclass(frozen=True)
class MarketConnection:
    market: "Market"
    documents: Documents
    ledger: "Ledger | None" = None
    """Where a folder was given."""
    door: "DoorClient | None" = None
    """Where a served ledger's URL was given."""
    confirmations: int = 0
    """How many blocks behind a node's head it reads."""

    def publisher(self, signer: "Signer") -> Documents:
        """Documents that `signer` can add to."""
        if isinstance(self.documents, _NoDocuments):
            raise _no_documents()
        return self.door.documents(signer) if self.door else self.documents


def is_url(source: object) -> bool:
    return str(source).lower().startswith(("http:/", "https:/"))


def address_in(source: str | Choice, text: str) -> str:
    """`source` tells a person where the text came from."""
    from ledger.formats.stored import parse_address

    try:
        return parse_address(text)
    except InputError as error:
        raise InputError(f"{source}: {error}") from None


@contextmanager
def connect(
    location: MarketLocation, *, write: bool = False, keys: "Keys" = ()
) -> Iterator[MarketConnection]:
    """`write` takes an embedded ledger's one writer's place. Any number may write to a node.

    Where a server asks, the first of `keys` that it accepts signs in.
    """
    with _reached(location, write, keys) as connection:
        try:
            yield connection
        except LedgerError as error:
            if location.rpc or connection.door:
                error.args = (f"{error}{_mined_before(error, connection.market)}",)
            raise


def _mined_before(error: LedgerError, market: "Market") -> str:
    """Otherwise a failure after the work would read as if nothing had happened."""
    from ledger.chains.node import NodeChain

    node = market.chain
    assert isinstance(node, NodeChain)
    if isinstance(error, Reverted):
        return f" (transaction {to_hex(error.transaction)} failed)" if error.transaction else ""
    if node.last_sent is None:
        return ""
    return f". An earlier step did run, as transaction {to_hex(node.last_sent)}"


@contextmanager
def _reached(location: MarketLocation, write: bool, keys: "Keys") -> Iterator[MarketConnection]:
    if location.ledger is None:
        yield _on_node(location)
    elif is_url(location.ledger):
        yield _expected(location, _through_door(location, keys))
    elif _HOST_AND_PORT.fullmatch(str(location.ledger)) and not Path(location.ledger).exists():
        raise InputError(f"{location.ledger} is no folder; a URL starts with http:// or https://")
    else:
        from ledger.folder import open_ledger

        node = location.node()
        with open_ledger(Path(location.ledger), write=write and node is None, node=node) as ledger:
            documents = DocumentFolder(location.inputs) if location.inputs else ledger.documents
            connection = MarketConnection(
                ledger.market, documents, ledger, None, location.confirmations
            )
            yield _expected(location, connection)


def _on_node(location: MarketLocation) -> MarketConnection:
    if location.rpc is None or location.address is None:
        raise InputError(
            f"name the market: {Choice('ledger', 'DIR')} or {Choice('ledger', 'URL')}, "
            f"or else {Choice('rpc', 'URL')} with {Choice('address')}"
        )

    from ledger.market.versions import open_market

    address, node = address_in(Choice("address"), location.address), location.node()
    assert node is not None
    if not node.code(address):
        raise LedgerError(
            f"chain {node.chain_id} has no contract at {address}: a wrong address, "
            "or a node on the wrong chain id"
        )
    market = open_market(node, address)
    try:
        _ = market.created_at
    except Reverted:
        raise LedgerError(f"the contract at {address} is not a Peerwatt market") from None
    documents = DocumentFolder(location.inputs) if location.inputs else _NoDocuments()
    return MarketConnection(market, documents, confirmations=location.confirmations)


def _through_door(location: MarketLocation, keys: "Keys") -> MarketConnection:
    from peerwatt.roles.session.served import DoorClient

    if location.inputs:
        raise InputError(f"a served ledger's URL takes no {Choice('inputs')}")
    door = DoorClient(str(location.ledger), location.timeout, location.node(), keys)
    return MarketConnection(door.market, door.documents(), None, door, location.confirmations)


def _expected(location: MarketLocation, connection: MarketConnection) -> MarketConnection:
    market = connection.market
    if location.chain_id not in (None, market.chain.chain_id):
        raise LedgerError(
            f"wrong chain id: expected chain {location.chain_id}, "
            f"and the ledger is on chain {market.chain.chain_id}"
        )
    if location.address and address_in(Choice("address"), location.address) != market.address:
        raise LedgerError(f"the ledger's market is at {market.address}, not at {location.address}")
    return connection


class _NoDocuments:
    def get(self, digest: bytes) -> bytes | None:
        return None

    def put(self, document: bytes) -> bytes:
        raise _no_documents()


def _no_documents() -> InputError:
    return InputError(
        f"a node keeps no feeder or inputs; give {Choice('inputs', 'DIR')} to hold them"
    )
