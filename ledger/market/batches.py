"""Splitting long work into transactions that any node will take."""

from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple, TypeVar

from ledger.chains.chain import TRANSACTION_GAS_CAP, Chain

# geth's pool refuses a transaction over 128 KiB.
_MAX_BYTES = 124_000

T = TypeVar("T")


class Cost(NamedTuple):
    """Upper bounds for one item."""

    gas: int
    size: int


def gas_budget(chain: Chain) -> int:
    return min(TRANSACTION_GAS_CAP, chain.head().gas_limit)


def batches(
    chain: Chain, items: Iterable[T], cost: Callable[[T], Cost], fixed_gas: int
) -> Iterator[list[T]]:
    """Runs of `items`, each within the gas and size of one transaction, and none empty."""
    budget = gas_budget(chain) - fixed_gas
    batch: list[T] = []
    gas = size = 0
    for item in items:
        more = cost(item)
        if batch and (gas + more.gas > budget or size + more.size > _MAX_BYTES):
            yield batch
            batch, gas, size = [], 0, 0
        batch.append(item)
        gas, size = gas + more.gas, size + more.size
    if batch:
        yield batch
