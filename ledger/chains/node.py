"""Any EVM node by JSON-RPC, behind the same interface as the embedded chain."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from typing import Any

from requests.auth import AuthBase

from ledger.chains.chain import (
    TRANSACTION_GAS_CAP,
    Block,
    Log,
    Receipt,
    Signer,
    Topics,
    Transaction,
    checksummed,
)
from ledger.chains.rpc import DEFAULT_TIMEOUT, Rpc
from ledger.chains.transactions import GasPrices, PendingTransaction, explained
from ledger.errors import LedgerError, NodeRefused, Reverted
from ledger.hex import from_hex, to_hex

_WIDEST_LOG_RANGE = 10_000
_SUCCESSES_BEFORE_WIDENING = 8
# State can change between the estimate and the block.
_GAS_MARGIN_PERCENT, _GAS_MARGIN = 20, 100_000
_SIMULATION_ETHER = 10**22


class NodeChain:
    """A `Chain`. It reads, and calls a transaction done, only under `confirmations` blocks."""

    def __init__(
        self,
        url: str,
        *,
        chain_id: int | None = None,
        confirmations: int = 0,
        timeout: float = DEFAULT_TIMEOUT,
        max_fee: int | None = None,
        what: str = "the node",
        auth: AuthBase | None = None,
    ) -> None:
        """`url` may be several, joined by commas. `max_fee` is in wei for each unit of gas."""
        self._rpc = Rpc(url, timeout, what, auth)
        self._understood = self._rpc.understood
        self._pricing = GasPrices(self._rpc, max_fee)
        self._confirmations = confirmations
        self._log_range = _WIDEST_LOG_RANGE
        self.last_sent: bytes | None = None
        """The latest transaction that it saw succeed."""
        assert self._rpc.chain_id is not None
        self.chain_id = self._rpc.chain_id
        if chain_id is not None and chain_id != self.chain_id:
            raise LedgerError(
                f"wrong chain id: expected chain {chain_id}, "
                f"and {self._rpc.name} is on chain {self.chain_id}"
            )

    def head(self) -> Block:
        with self._understood():
            head = _block(self._rpc("eth_getBlockByNumber", self._head_tag(), False))
        self._rpc.height = head.number
        return head

    def now(self) -> int:
        """The chain's own time, which is what the contract goes by."""
        with self._understood():
            block = _at_present(lambda tag: self._rpc("eth_getBlockByNumber", tag, False))
            return int(block["timestamp"], 16)

    def block(self, number: int) -> Block | None:
        if not 0 <= number < 2**63:
            return None
        with self._understood():
            found = self._rpc("eth_getBlockByNumber", hex(number), False)
            return _block(found) if found else None

    def height_of(self, block_hash: bytes) -> int | None:
        """None too for a block that the node remembers from before a reorganisation."""
        with self._understood():
            found = self._rpc("eth_getBlockByHash", to_hex(block_hash), False)
            block = self.block(int(found["number"], 16)) if found else None
        return block.number if block and block.hash == block_hash else None

    def transaction(self, transaction: bytes) -> Transaction | None:
        with self._understood():
            found = self._rpc("eth_getTransactionByHash", to_hex(transaction))
            if not found or found["blockNumber"] is None:
                return None
            return Transaction(
                hash=transaction,
                block=int(found["blockNumber"], 16),
                sender=checksummed(found["from"]),
                to=_address(found.get("to")),
                nonce=int(found["nonce"], 16),
                data=from_hex(found["input"]),
            )

    def receipt(self, transaction: bytes) -> Receipt | None:
        with self._understood():
            found = self._rpc("eth_getTransactionReceipt", to_hex(transaction))
            return _receipt(found) if found and found["blockNumber"] else None

    def code(self, address: str) -> bytes:
        with self._understood():
            return from_hex(self._rpc("eth_getCode", address, self._head_tag()))

    def logs(self, address: str, first: int, last: int, topics: Topics = ()) -> Iterator[Log]:
        """Nodes limit a query's blocks or results, each in its own words, so any refusal halves
        the range."""
        wanted = [[to_hex(topic) for topic in any_of] or None for any_of in topics]
        if last > self._rpc.height:
            last = min(last, self.head().number)
        successes = 0
        while first <= last:
            end = min(first + self._log_range - 1, last)
            query = {"address": address, "fromBlock": hex(first), "toBlock": hex(end)}
            try:
                with self._understood():
                    found = self._rpc("eth_getLogs", query | {"topics": wanted})
                    logs = [_log(entry) for entry in found if not entry.get("removed")]
            except NodeRefused:
                if end == first:
                    raise
                self._log_range, successes = (end - first + 1) // 2, 0
                continue
            yield from sorted(logs, key=lambda log: (log.block, log.index))
            first, successes = end + 1, successes + 1
            if successes % _SUCCESSES_BEFORE_WIDENING == 0:
                self._log_range = min(2 * self._log_range, _WIDEST_LOG_RANGE)

    def call(self, to: str, data: bytes, block: int | None = None) -> bytes:
        with self._understood():
            tag = self._head_tag() if block is None else hex(block)
            return from_hex(self._run("eth_call", {"to": to, "data": to_hex(data)}, tag))

    def send(self, signer: Signer, to: str | None, data: bytes) -> Receipt:
        target = {"data": to_hex(data)} | ({"to": to} if to else {})
        call = target | {"from": signer.address}
        with self._understood():
            most = min(TRANSACTION_GAS_CAP, self.head().gas_limit)
            estimate = int(self._estimate(call | {"gas": hex(most)}), 16)
            gas = min(estimate + estimate * _GAS_MARGIN_PERCENT // 100 + _GAS_MARGIN, most)
            fields = target | {"chainId": self.chain_id, "gas": gas}
            sending = PendingTransaction(
                self._rpc, signer, fields, self._confirmations, self._pricing, _receipt
            )
        receipt, succeeded = sending.finish()
        self._rpc.height = receipt.block
        if succeeded:
            self.last_sent = receipt.transaction
            return receipt
        failure = Reverted(b"")
        try:
            # A receipt holds no reason, so ask again as of the block in which it failed.
            self._run("eth_call", call | {"gas": hex(gas)}, hex(receipt.block))
        except LedgerError as error:
            failure = error if isinstance(error, Reverted) else failure
        failure.transaction = receipt.transaction
        raise failure

    def set_time(self, timestamp: int) -> None:
        if timestamp > self.now():
            self._develop("set its clock", "evm_mine", timestamp)

    def provide_gas(self, address: str) -> None:
        with self._understood():
            balance = int(self._rpc("eth_getBalance", address, "latest"), 16)
        if balance < _SIMULATION_ETHER // 2:
            self._develop("hand out ether", "hardhat_setBalance", address, hex(_SIMULATION_ETHER))

    def _develop(self, purpose: str, method: str, *params: object) -> None:
        try:
            self._rpc(method, *params)
        except NodeRefused as refusal:
            raise LedgerError(
                f"a simulation needs a development node, such as anvil, that can {purpose}; "
                f"{refusal}"
            ) from None

    def _estimate(self, call: dict[str, str]) -> Any:
        estimate = partial(self._run, "eth_estimateGas", call)
        count = partial(self._rpc, "eth_getTransactionCount", call["from"])
        with suppress(NodeRefused, Reverted):
            if count("pending") != count("latest"):
                # The pending block may hold the stuck transaction that this one will replace.
                return estimate("latest")
        return _at_present(estimate)

    def _run(self, method: str, call: dict[str, str], tag: str) -> Any:
        try:
            return self._rpc(method, call, tag)
        except NodeRefused as refusal:
            raise explained(refusal, call.get("from")) from None

    def _head_tag(self) -> str:
        if not self._confirmations:
            return "latest"
        return hex(max(int(self._rpc("eth_blockNumber"), 16) - self._confirmations, 0))


def _at_present(ask: Callable[[str], Any]) -> Any:
    """Where blocks come on demand, the latest may be hours old, and a closed gate look open."""
    # Twice, to tell a passing fault from a node that has no pending block.
    for _ in range(2):
        with suppress(NodeRefused):
            if answer := ask("pending"):
                return answer
    return ask("latest")


def _address(text: str | None) -> str | None:
    return checksummed(text) if text else None


def _block(found: Any) -> Block:
    return Block(
        number=int(found["number"], 16),
        hash=from_hex(found["hash"]),
        parent_hash=from_hex(found["parentHash"]),
        state_root=from_hex(found["stateRoot"]),
        timestamp=int(found["timestamp"], 16),
        gas_used=int(found["gasUsed"], 16),
        gas_limit=int(found["gasLimit"], 16),
        transactions=tuple(map(from_hex, found["transactions"])),
    )


def _log(found: Any) -> Log:
    return Log(
        address=checksummed(found["address"]),
        topics=tuple(map(from_hex, found["topics"])),
        data=from_hex(found["data"]),
        block=int(found["blockNumber"], 16),
        block_hash=from_hex(found["blockHash"]),
        transaction=from_hex(found["transactionHash"]),
        index=int(found["logIndex"], 16),
    )


def _receipt(found: Any) -> Receipt:
    return Receipt(
        transaction=from_hex(found["transactionHash"]),
        block=int(found["blockNumber"], 16),
        block_hash=from_hex(found["blockHash"]),
        gas_used=int(found["gasUsed"], 16),
        created=_address(found.get("contractAddress")),
        logs=tuple(map(_log, found["logs"])),
    )
