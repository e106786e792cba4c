"""Splitting long work into transactions that any node will take."""

from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple, TypeVar

from ledger.chains.chain import TRANSACTION_GAS_CAP, Chain
from ledger.market.passkeys import ECDSA_BYTES

# geth's pool refuses a transaction over 128 KiB.
_MAX_BYTES = 124_000

T = TypeVar("T")


class CallCost(NamedTuple):
    """Upper bounds for one item."""

    gas: int
    size: int


def signature_cost(signature: bytes) -> CallCost:
    """Beyond that of an ordinary key's: a passkey's is checked in the EVM's own code."""
    return CallCost(0, 0) if len(signature) == ECDSA_BYTES else CallCost(500_000, len(signature))


def gas_budget(chain: Chain) -> int:
    return min(TRANSACTION_GAS_CAP, chain.head().gas_limit)


def batches(
    chain: Chain,
    items: Iterable[T],
    cost: Callable[[T], CallCost],
    fixed_gas: int,
    fixed_size: int = 0,
) -> Iterator[list[T]]:
    """Runs of `items`, each within the gas and size of one transaction, and none empty."""
    budget = gas_budget(chain) - fixed_gas
    batch: list[T] = []
    gas = size = 0
    for item in items:
        more = cost(item)
        if batch and (gas + more.gas > budget or size + more.size > _MAX_BYTES - fixed_size):
            yield batch
            batch, gas, size = [], 0, 0
        batch.append(item)
        gas, size = gas + more.gas, size + more.size
    if batch:
        yield batch
