"""The one interface to a chain, which the embedded one and any JSON-RPC node both have.

Addresses are checksummed text. Hashes and data are bytes.
"""

import sys
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache
from typing import Protocol

from eth_account.signers.local import LocalAccount
from eth_bloom import BloomFilter
from eth_hash.auto import keccak
from eth_utils import to_checksum_address

# Importing eth_account raises the limit to 100,000, where deeply nested JSON overflows the stack
# and kills the process instead of raising RecursionError. This much is what py-evm needs.
sys.setrecursionlimit(12 * 1024)

# eth_hash would choose a library that takes several times as long over the EVM's short inputs.
# This one has wheels for Linux alone.
with suppress(ImportError):
    from eth_hash.backends.pysha3 import keccak256

    keccak.hasher = keccak256  # type: ignore[assignment]

Signer = LocalAccount
Topics = Sequence[Sequence[bytes]]
"""The values allowed at each position; an empty entry allows any."""

TRANSACTION_GAS_CAP = 2**24
FIRST_EMBEDDED_CHAIN_ID = 2**32
ZERO_ADDRESS = "0x" + "00" * 20


@lru_cache(maxsize=4096)
def checksummed(address: str | bytes) -> str:
    """Every log and every account repeats a few addresses, and each costs a hash."""
    return to_checksum_address(address)


def may_hold(bloom: int, address: str, topics: Topics) -> bool:
    """Whether a block with this bloom filter could have such a log."""
    wanted = [[bytes.fromhex(address[2:])], *filter(None, topics)]
    return all(any(bloom & bits == bits for bits in map(_bloom_of, values)) for values in wanted)


@lru_cache(maxsize=256)
def _bloom_of(value: bytes) -> int:
    return int(BloomFilter.from_iterable([value]))


@dataclass(frozen=True)
class Block:
    number: int
    hash: bytes
    parent_hash: bytes
    state_root: bytes
    timestamp: int
    gas_used: int
    gas_limit: int
    transactions: tuple[bytes, ...]
    """Their hashes."""


@dataclass(frozen=True)
class Transaction:
    hash: bytes
    block: int
    sender: str
    to: str | None
    """None where it deploys a contract."""
    nonce: int
    data: bytes


@dataclass(frozen=True)
class Log:
    address: str
    topics: tuple[bytes, ...]
    data: bytes
    block: int
    block_hash: bytes
    transaction: bytes
    index: int
    """Its position in the block."""


@dataclass(frozen=True)
class Receipt:
    transaction: bytes
    block: int
    block_hash: bytes
    gas_used: int
    created: str | None
    """The address of the contract that it deployed."""
    logs: tuple[Log, ...]


class Chain(Protocol):
    @property
    def chain_id(self) -> int: ...

    def head(self) -> Block:
        """The latest block that can be relied on."""

    def now(self) -> int:
        """The time, in Unix seconds, that a transaction sent now would see."""

    def block(self, number: int) -> Block | None: ...

    def transaction(self, transaction: bytes, block: int | None = None) -> Transaction | None:
        """Give its `block` where that is known, as a node forgets old transactions by hash."""

    def receipt(self, transaction: bytes, block: int | None = None) -> Receipt | None: ...

    def code(self, address: str) -> bytes: ...

    def logs(self, address: str, first: int, last: int, topics: Topics = ()) -> Iterator[Log]:
        """A contract's logs in order, from block `first` to block `last` inclusive."""

    def call(self, to: str, data: bytes, block: int | None = None) -> bytes:
        """Read from a contract as of `block`, by default the head. Raises `Reverted`."""

    def send(self, signer: Signer, to: str | None, data: bytes) -> Receipt:
        """Returns once the transaction has succeeded for good. Raises `Reverted` if it fails."""

    def set_time(self, timestamp: int) -> None:
        """Move a simulated clock forward to `timestamp`, unless it is there already."""

    def provide_gas(self, address: str) -> None:
        """Let a simulation's key pay for transactions, where the chain charges for them."""
