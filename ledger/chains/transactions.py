"""Pricing one transaction and seeing it through a node's pool, until it is final or cannot be."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from decimal import Decimal
from typing import Any

from eth_typing import HexStr
from web3.exceptions import BlockNotFound, TransactionNotFound

from clearing.choices import Choice
from ledger.chains.chain import Receipt, Signer
from ledger.chains.rpc import Nodes
from ledger.errors import NOT_MINED, LedgerError, NodeRefused, OutcomeUnknown, Reverted
from ledger.hex import from_hex, to_hex

GWEI = 10**9
# Nodes replace a pending transaction only for at least 10% more.
_RAISE_PERCENT, _LEAST_RAISE_PERCENT = 25, 10

Fees = dict[str, int]
"""A transaction's fields, in wei for each unit of gas."""

_FIRST_POLL, _SLOWEST_POLL = 0.01, 1.0
_RAISES_WHILE_WAITING = 5
_MOST_RAISES = 12
_TOO_CHEAP = (
    *("underpriced", "less than block base fee", "fee too low", "gas price too low"),
    *("below minimum", "below configured minimum", "too low for the next block"),
    "below current base fee",
)
_NO_COIN = ("insufficient funds", "insufficientfunds", "upfront", "enough funds")
# Nodes have too many ways to say "I have it already", so it is the true refusals that are listed.
_TURNED_AWAY = (
    *_NO_COIN,
    *("revert", "not authorized", "gas limit", "intrinsic gas", "pool not enabled"),
    *("fee cap exceeded", "exceeds the configured cap", "size exceeds the maximum"),
)


@dataclass(frozen=True)
class GasPrices:
    """What a transaction offers for gas: what the node quotes, up to the sender's ceiling."""

    nodes: Nodes
    ceiling: int | None

    def first(self) -> Fees:
        price, going = self._quote()
        if self.ceiling is not None and price > self.ceiling:
            raise LedgerError(
                f"{self.nodes.name} asks {_in_gwei(price)} for gas, above {self.limit}, "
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
        if self.ceiling is None:
            return "what it quotes"
        return f"{Choice('max_fee')}, {_in_gwei(self.ceiling)}"

    def _quote(self) -> tuple[int, Fees]:
        eth = self.nodes.web3.eth
        base, price = eth.get_block("latest").get("baseFeePerGas"), eth.gas_price
        if base is None:
            return price, {"gasPrice": price}
        tip = max(price - base, 0)
        return price, {"maxFeePerGas": 2 * base + tip, "maxPriorityFeePerGas": tip}

    def _capped(self, fee: int) -> int:
        return fee if self.ceiling is None else min(fee, self.ceiling)


def _more(fee: int, percent: int) -> int:
    return fee + fee * percent // 100 + 1


def _in_gwei(wei: int) -> str:
    return f"{Decimal(wei) / GWEI:f} gwei"


class _DidNotRun(LedgerError):
    """Another transaction used its nonce, so there is nothing left to wait for."""


@dataclass
class PendingTransaction:
    """Every version of the transaction has one nonce, so at most one of them can ever run.

    That nonce is the first one not mined. A transaction that an earlier, interrupted command
    left stuck in the pool is therefore replaced, and not run as well.
    """

    nodes: Nodes
    signer: Signer
    fields: dict[str, Any]
    confirmations: int
    pricing: GasPrices
    read_receipt: Callable[[Any], Receipt]

    def __post_init__(self) -> None:
        self._eth = self.nodes.web3.eth
        self._searched_to: int = self._eth.block_number
        self._nonce = self._mined_count()
        self._fees = self.pricing.first()
        self._hashes: list[str] = []
        """The versions that a node may hold."""
        self._state = "not seen"
        self._trouble: LedgerError | None = None

    def finish(self) -> tuple[Receipt, bool]:
        """Its receipt, once enough blocks lie on it, and whether it succeeded."""
        try:
            return self._follow()
        except KeyboardInterrupt:
            if not self._hashes:
                raise
            raise KeyboardInterrupt(self._warning()) from None

    def _follow(self) -> tuple[Receipt, bool]:
        """No failure of a node ends this: only a receipt, proof of a refusal, or time."""
        patience, pause, deepest = self.nodes.timeout, _FIRST_POLL, -1
        raised_at = progressed_at = time.monotonic()
        while True:
            try:
                with self.nodes.understood():
                    if not self._hashes:
                        self._broadcast()
                    if found := self._receipt():
                        self._state, depth = "short of its confirmations", self._depth(found)
                        if depth >= self.confirmations:
                            return self.read_receipt(found), bool(found["status"])
                        raised_at = time.monotonic()
                        if depth > deepest:
                            deepest, progressed_at = depth, raised_at
                    elif self._mined_count() > self._nonce:
                        self._state = "without a receipt"
                        self._require_no_rival()
                    elif time.monotonic() - raised_at > patience / (_RAISES_WHILE_WAITING + 1):
                        raised_at = time.monotonic()
                        self._fees = self.pricing.raised(self._fees) or self._fees
                        self._broadcast()
                    elif self._look_up(self._eth.get_transaction, self._hashes[-1]) is None:
                        # Dropped from the pool, or lost with its block in a reorganisation.
                        self._broadcast()
            except LedgerError as error:
                if isinstance(error, _DidNotRun) or not self._hashes:
                    raise
                self._trouble = error
            if time.monotonic() - progressed_at > patience:
                cause = f"; {self._trouble}" if self._trouble else ""
                raise OutcomeUnknown(
                    f"timed out: still {self._state} after {patience:g} seconds{cause}. "
                    f"{self._warning()}"
                )
            time.sleep(pause)
            pause = min(2 * pause, _SLOWEST_POLL, patience / 20)

    def _broadcast(self) -> None:
        for _ in range(_MOST_RAISES):
            signed = self.signer.sign_transaction(self.fields | self._fees | {"nonce": self._nonce})
            name, earlier = to_hex(bytes(signed.hash)), self._hashes
            self._hashes = earlier if name in earlier else [*earlier, name]
            try:
                self._eth.send_raw_transaction(signed.raw_transaction)
            except NodeRefused as refusal:
                too_cheap = _says(refusal, _TOO_CHEAP)
                if not (too_cheap or refusal.data == NOT_MINED or _says(refusal, _TURNED_AWAY)):
                    raise
                # This copy was turned away, which says nothing of an earlier one.
                self._hashes = earlier
                if not too_cheap:
                    raise explained(refusal, self.signer.address) from None
                if (raised := self.pricing.raised(self._fees)) is None:
                    break
                self._fees = raised
            else:
                self._state, self._trouble = "pending", None
                return
        raise LedgerError(f"{self.nodes.name} wants a higher fee than {self.pricing.limit}")

    def _require_no_rival(self) -> None:
        """A missing receipt proves nothing, since nodes lag. The block that used the nonce does."""
        for number in range(self._searched_to + 1, self._eth.block_number - self.confirmations + 1):
            block: Any = self._eth.get_block(number, full_transactions=True)
            for mined in block["transactions"]:
                if (mined["from"], mined["nonce"]) == (self.signer.address, self._nonce):
                    if (name := mined["hash"].to_0x_hex()) in self._hashes:
                        return
                    raise _DidNotRun(
                        f"transaction {self._hashes[-1]} did not run: {name}, also from "
                        f"{self.signer.address}, took this one's place; check what that one did, "
                        "then try again"
                    )
            self._searched_to = number

    def _warning(self) -> str:
        *cheaper, last = self._hashes
        others = f" (or, at a lower fee, {', '.join(cheaper)})" if cheaper else ""
        return (
            f"Transaction {last}{others} may have run, or may yet, "
            "so check before you send it again"
        )

    def _receipt(self) -> Any:
        receipts = (self._look_up(self._eth.get_transaction_receipt, name) for name in self._hashes)
        return next((found for found in receipts if found and found["blockNumber"]), None)

    def _look_up(self, get: Callable[[HexStr], Any], name: str) -> Any:
        try:
            return if_known(get, name)
        except NodeRefused as refusal:
            # Some nodes say "not found" with an error, each in its own words.
            self._trouble = refusal
            return None

    def _depth(self, receipt: Any) -> int:
        """How many blocks lie on the receipt's, or -1 where it is no longer in the chain."""
        if not self.confirmations:
            return 0
        height = self._eth.block_number
        block = if_known(self._eth.get_block, receipt["blockNumber"])
        if block is None or block["hash"] != receipt["blockHash"]:
            return -1
        return height - int(receipt["blockNumber"])

    def _mined_count(self) -> int:
        return self._eth.get_transaction_count(self.signer.address, "latest")


def if_known(get: Callable[..., Any], *arguments: object) -> Any:
    """A block, transaction or receipt, or None where the node has none."""
    try:
        return get(*arguments)
    except (BlockNotFound, TransactionNotFound):
        return None


def explained(refusal: NodeRefused, sender: str | None = None) -> LedgerError:
    """A node's error as a revert or a lack of ether, where it is one."""
    data = refusal.data.get("data") if isinstance(refusal.data, dict) else refusal.data
    # Nethermind says so only in the data.
    if "revert" in refusal.reason or refusal.code == 3 or str(data).startswith("Reverted"):
        try:
            return Reverted(
                from_hex(data.removeprefix("Reverted ")) if isinstance(data, str) else b""
            )
        except ValueError:
            return Reverted(b"")
    if sender and _says(refusal, _NO_COIN):
        return LedgerError(f"the key {sender} has too little of the chain's coin to pay for gas")
    return refusal


def _says(refusal: NodeRefused, phrases: tuple[str, ...]) -> bool:
    return any(phrase in refusal.reason for phrase in phrases)
