"""Seeing one transaction through a node's pool, until it is final or cannot be."""

import time
from dataclasses import dataclass
from typing import Any

from ledger.chains.chain import Signer
from ledger.chains.rpc import Rpc
from ledger.errors import LedgerError, NodeRefused, NodeUnreachable, Reverted
from ledger.hex import from_hex, to_hex

_FIRST_POLL, _SLOWEST_POLL = 0.01, 1.0
# Nodes replace a pending transaction only for at least 10% more.
_RAISE_PERCENT = 25
_RAISES_WHILE_WAITING = 5
_MOST_RAISES = 12
# A node can count a transaction's nonce a moment before it serves the receipt.
_SECONDS_TO_INDEX = 2.0
_HAS_IT = ("already known", "already imported", "known transaction", "nonce too low")
_TOO_CHEAP = ("underpriced", "less than block base fee", "fee too low", "below configured minimum")


@dataclass
class Sending:
    """Every version of the transaction has one nonce, so at most one of them can ever run.

    That nonce is the first one not mined. A transaction that an earlier, interrupted command
    left stuck in the pool is therefore replaced, and not run as well.
    """

    rpc: Rpc
    signer: Signer
    fields: dict[str, Any]
    confirmations: int

    def __post_init__(self) -> None:
        self._nonce = self._mined_count()
        self._fees = self._going_fees()
        self._hashes: list[str] = []

    def finish(self) -> Any:
        """The node's receipt, once enough blocks lie on it. Its status may be a failure."""
        try:
            self._broadcast()
            return self._wait()
        except NodeUnreachable as error:
            raise NodeUnreachable(
                f"{error}. Transaction {self._hashes[-1]} may have run, or may yet, "
                "so check before you send it again"
            ) from None

    def _wait(self) -> Any:
        patience = self.rpc.timeout
        raised_at = progressed_at = time.monotonic()
        pause, deepest, passed_at = _FIRST_POLL, -1, None
        while True:
            receipt, now = self._receipt(), time.monotonic()
            if receipt is not None:
                depth = self._depth(receipt)
                if depth >= self.confirmations:
                    return receipt
                if depth > deepest:
                    deepest, progressed_at = depth, now
                passed_at, raised_at = None, now
            elif self._mined_count() > self._nonce:
                if passed_at is not None and now - passed_at > _SECONDS_TO_INDEX:
                    raise LedgerError(
                        f"another transaction from {self.signer.address} took this one's place, "
                        "so it did not run; check what that one did, then try again"
                    )
                passed_at = passed_at or now
            elif now - raised_at > patience / (_RAISES_WHILE_WAITING + 1):
                self._raise_fees()
                self._broadcast()
                raised_at = now
            elif self._look_up("eth_getTransactionByHash", self._hashes[-1]) is None:
                # Dropped from the pool, or lost with its block in a reorganisation.
                self._broadcast()
            if now - progressed_at > patience:
                state = "pending" if receipt is None else "short of its confirmations"
                raise NodeUnreachable(f"timed out: still {state} after {patience:g} seconds")
            time.sleep(pause)
            pause = min(2 * pause, _SLOWEST_POLL, patience / 20)

    def _broadcast(self) -> None:
        for _ in range(_MOST_RAISES):
            signed = self.signer.sign_transaction(self.fields | self._fees | {"nonce": self._nonce})
            if (name := to_hex(bytes(signed.hash))) not in self._hashes:
                self._hashes.append(name)
            try:
                self.rpc("eth_sendRawTransaction", to_hex(bytes(signed.raw_transaction)))
            except NodeRefused as refusal:
                if any(words in refusal.reason for words in _TOO_CHEAP):
                    self._raise_fees()
                    continue
                if not any(words in refusal.reason for words in _HAS_IT) and not self._receipt():
                    raise explained(refusal, self.signer.address) from None
            return
        raise LedgerError(f"{self.rpc.name} wants a far higher fee than it quotes")

    def _receipt(self) -> Any:
        receipts = (self._look_up("eth_getTransactionReceipt", name) for name in self._hashes)
        return next((found for found in receipts if found and found["blockNumber"]), None)

    def _look_up(self, method: str, name: str) -> Any:
        try:
            return self.rpc(method, name)
        except NodeRefused as refusal:
            # How geth says "not found" for a while after it starts.
            if "indexing is in progress" in refusal.reason:
                return None
            raise

    def _depth(self, receipt: Any) -> int:
        """How many blocks lie on the receipt's, or -1 where it is no longer in the chain."""
        if not self.confirmations:
            return 0
        height = int(self.rpc("eth_blockNumber"), 16)
        block = self.rpc("eth_getBlockByNumber", receipt["blockNumber"], False)
        if block is None or block["hash"] != receipt["blockHash"]:
            return -1
        return height - int(receipt["blockNumber"], 16)

    def _mined_count(self) -> int:
        return int(self.rpc("eth_getTransactionCount", self.signer.address, "latest"), 16)

    def _going_fees(self) -> dict[str, int]:
        base = self.rpc("eth_getBlockByNumber", "latest", False).get("baseFeePerGas")
        price = int(self.rpc("eth_gasPrice"), 16)
        if base is None:
            return {"gasPrice": price}
        tip = max(price - int(base, 16), 0)
        return {"maxFeePerGas": 2 * int(base, 16) + tip, "maxPriorityFeePerGas": tip}

    def _raise_fees(self) -> None:
        going = self._going_fees()
        # Where gas is free, keys hold no ether, and any fee would make the transaction invalid.
        if any(going.values()):
            self._fees = {
                name: max(going.get(name, 0), fee + fee * _RAISE_PERCENT // 100 + 1)
                for name, fee in self._fees.items()
            }


def explained(refusal: NodeRefused, sender: str | None = None) -> LedgerError:
    """A node's error as a revert or a lack of ether, where it is one."""
    data = refusal.data.get("data") if isinstance(refusal.data, dict) else refusal.data
    if "revert" in refusal.reason or refusal.code == 3:
        try:
            return Reverted(
                from_hex(data.removeprefix("Reverted ")) if isinstance(data, str) else b""
            )
        except ValueError:
            return Reverted(b"")
    if sender and any(words in refusal.reason for words in ("insufficient funds", "upfront cost")):
        return LedgerError(f"the key {sender} has too little of the chain's coin to pay for gas")
    return refusal
