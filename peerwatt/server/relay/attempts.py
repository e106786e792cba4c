"""Signed messages that were tried, so that sending one again never costs its signer."""

from collections import OrderedDict
from collections.abc import Callable
from typing import TypeVar

from ledger.chains.chain import Chain
from ledger.errors import Reverted

_MOST_REMEMBERED = 100_000

T = TypeVar("T")


class Attempts:
    """Anyone who saw a refused message can send it again, and it may yet become good."""

    def __init__(self, chain: Chain) -> None:
        self._chain = chain
        self._tried: OrderedDict[bytes, tuple[int, Reverted | None]] = OrderedDict()

    def make(self, digest: bytes, charge: Callable[[], None], send: Callable[[], T]) -> T:
        """A message is charged for once, and tried once a block. One that burnt gas is final."""
        block, refusal = self._tried.get(digest, (None, None))
        head = self._chain.head().number
        if refusal and (block == head or refusal.transaction):
            raise refusal.with_traceback(None)
        if block is None:
            charge()
        self._tried[digest] = head, None
        if len(self._tried) > _MOST_REMEMBERED:
            self._tried.popitem(last=False)
        try:
            return send()
        except Reverted as error:
            kept = Reverted(error.data, str(error), error.name, error.values)
            kept.transaction = error.transaction
            self._tried[digest] = head, kept
            raise
