"""Gas is free on the embedded chain, so the relay rations what each account may write."""

import time
from collections import OrderedDict
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import TypeVar

from ledger.chains.chain import Chain
from ledger.errors import LedgerError, Reverted

_MOST_REMEMBERED = 100_000

T = TypeVar("T")


class AllowanceSpent(LedgerError):
    def __init__(self, what: str, seconds: int) -> None:
        super().__init__(
            f"this account has used up its allowance of {what}; try again in {seconds:,} seconds"
        )
        self.seconds = seconds


@dataclass
class Allowance:
    """`daily` units a day for each account, which may spend one day's worth at once."""

    what: str
    daily: int
    clock: Callable[[], float] = time.monotonic
    _repaid_at: dict[int, float] = field(default_factory=dict)

    def spend(self, account: int, units: int = 1) -> None:
        now, day = self.clock(), 86_400
        repaid_at = max(self._repaid_at.get(account, now), now) + units * day / self.daily
        # A thousandth of a second absorbs rounding.
        if (early := repaid_at - now - day) > 1e-3:
            raise AllowanceSpent(self.what, int(early) + 1)
        self._repaid_at[account] = repaid_at


class Attempts:
    """Signed messages that were tried, so that sending one again never costs its signer.

    Anyone who saw a refused message can send it again, and it may yet become good.
    """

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
