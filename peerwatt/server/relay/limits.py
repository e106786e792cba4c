"""Gas is free on the embedded chain, so the relay rations what each account may write."""

import time
from collections import OrderedDict
from collections.abc import Callable
from typing import TypeVar

from ledger.chains.chain import Chain
from ledger.errors import LedgerError, Reverted

_MOST_REMEMBERED = 100_000

T = TypeVar("T")
Clock = Callable[[], float]


class AllowanceSpent(LedgerError):
    def __init__(self, what: str, seconds: int) -> None:
        super().__init__(
            f"this account has used up its allowance of {what}; try again in {seconds:,} seconds"
        )
        self.seconds = seconds


class RateLimiter:
    """Each spender may use `burst` units at once, and gets them all back in `seconds`."""

    def __init__(self, burst: int, seconds: float, clock: Clock = time.monotonic) -> None:
        self._burst, self._seconds, self._clock = burst, seconds, clock
        self._repaid_at: OrderedDict[object, float] = OrderedDict()

    def spend(self, spender: object, units: int = 1) -> float:
        """Returns 0, or else spends nothing and returns the seconds to wait."""
        now, cost = self._clock(), units * self._seconds / self._burst
        repaid_at = max(self._repaid_at.get(spender, now), now) + cost
        # A thousandth of a second absorbs rounding.
        if (early := repaid_at - now - self._seconds) > 1e-3:
            return early
        self._repaid_at[spender] = repaid_at
        self._repaid_at.move_to_end(spender)
        if len(self._repaid_at) > _MOST_REMEMBERED:
            self._repaid_at.popitem(last=False)
        return 0


class Allowance:
    """`daily` units a day for each account, which may spend one day's worth at once."""

    def __init__(self, what: str, daily: int, clock: Clock = time.monotonic) -> None:
        self._what, self._limiter = what, RateLimiter(daily, 86_400, clock)

    def spend(self, account: int, units: int = 1) -> None:
        if wait := self._limiter.spend(account, units):
            raise AllowanceSpent(self._what, int(wait) + 1)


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
