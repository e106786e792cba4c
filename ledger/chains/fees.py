"""What a transaction offers for its gas: what the node quotes, up to the sender's ceiling."""

from dataclasses import dataclass
from decimal import Decimal

from ledger.chains.rpc import Rpc
from ledger.errors import LedgerError

GWEI = 10**9
# Nodes replace a pending transaction only for at least 10% more.
_RAISE_PERCENT, _LEAST_RAISE_PERCENT = 25, 10

Fees = dict[str, int]
"""A transaction's fields, in wei for each unit of gas."""


@dataclass(frozen=True)
class Pricing:
    rpc: Rpc
    ceiling: int | None

    def first(self) -> Fees:
        price, going = self._quote()
        if self.ceiling is not None and price > self.ceiling:
            raise LedgerError(
                f"{self.rpc.name} asks {_in_gwei(price)} for gas, above {self.limit}, "
                "so the transaction was not sent"
            )
        return {name: self._capped(fee) for name, fee in going.items()}

    def raised(self, fees: Fees) -> Fees | None:
        """None where the ceiling leaves no room, or gas is free and so keys hold no coin."""
        _, going = self._quote()
        higher = {
            name: self._capped(max(going.get(name, 0), _more(fee, _RAISE_PERCENT)))
            for name, fee in fees.items()
        }
        replaces = all(higher[name] >= _more(fees[name], _LEAST_RAISE_PERCENT) for name in fees)
        return higher if replaces and any(going.values()) else None

    @property
    def limit(self) -> str:
        return "what it quotes" if self.ceiling is None else f"--max-fee, {_in_gwei(self.ceiling)}"

    def _quote(self) -> tuple[int, Fees]:
        base = self.rpc("eth_getBlockByNumber", "latest", False).get("baseFeePerGas")
        price = int(self.rpc("eth_gasPrice"), 16)
        if base is None:
            return price, {"gasPrice": price}
        tip = max(price - int(base, 16), 0)
        return price, {"maxFeePerGas": 2 * int(base, 16) + tip, "maxPriorityFeePerGas": tip}

    def _capped(self, fee: int) -> int:
        return fee if self.ceiling is None else min(fee, self.ceiling)


def _more(fee: int, percent: int) -> int:
    return fee + fee * percent // 100 + 1


def _in_gwei(wei: int) -> str:
    return f"{Decimal(wei) / GWEI:f} gwei"
