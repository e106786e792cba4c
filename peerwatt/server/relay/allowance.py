"""Gas is free on the embedded chain, so the door rations what each account may write."""

import time
from collections.abc import Callable
from dataclasses import dataclass, field

from ledger.errors import LedgerError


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
