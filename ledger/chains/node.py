"""An EVM node through web3.py, behind the same interface as the embedded chain."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from copy import copy
from functools import lru_cache, partial
from typing import Any

from requests.auth import AuthBase
from web3 import Web3
from web3.exceptions import BlockNotFound
from web3.middleware import ExtraDataToPOAMiddleware, SignAndSendRawMiddlewareBuilder

from ledger.chains.chain import (
    TRANSACTION_GAS_CAP,
    Block,
    Log,
    Receipt,
    Signer,
    Topics,
    Transaction,
    checksummed,
    may_hold,
)
from ledger.chains.rpc import DEFAULT_TIMEOUT, Nodes, Passing, retried
from ledger.chains.transactions import GasPrices, PendingTransaction, explained, if_known
from ledger.errors import LedgerError, NodeRefused, Reverted
from ledger.hex import from_hex, to_hex

_WIDEST_LOG_RANGE = 10_000
_SUCCESSES_BEFORE_WIDENING = 8
# How far a node behind a load balancer may lag, and the logs that it lacks still be found.
_RECENT_BLOCKS = 64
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
        may_lag: bool = True,
    ) -> None:
        """`url` may be several, joined by commas. `max_fee` is in wei for each unit of gas.

        Only a URL with one process behind it, such as a served ledger's, never lags.
        """
        self._nodes = Nodes(url, timeout, what, auth)
        self._eth: Any = self._nodes.web3.eth
        self._recent = _RECENT_BLOCKS if may_lag else 0
        self._highest = -1
        self._header = lru_cache(maxsize=2 * _RECENT_BLOCKS)(self._eth.get_block)
        self._understood = self._nodes.understood
        self._pricing = GasPrices(self._nodes, max_fee)
        self._confirmations = confirmations
        self._log_range = _WIDEST_LOG_RANGE
        self.last_sent: bytes | None = None
        """The latest transaction that it saw succeed."""
        assert self._nodes.chain_id is not None
        self.chain_id = self._nodes.chain_id
        if chain_id is not None and chain_id != self.chain_id:
            raise LedgerError(
                f"wrong chain id: expected chain {chain_id}, "
                f"and {self._nodes.name} is on chain {self.chain_id}"
            )

    def web3(self, signer: Signer | None) -> Web3:
        """For other people's code: web3.py as it comes, on these nodes, sending as `signer`."""
        # A provider caches the middleware of one `Web3` at a time.
        web3 = Web3(copy(self._nodes))
        web3.middleware_onion.inject(ExtraDataToPOAMiddleware, layer=0)
        if signer:
            web3.middleware_onion.inject(SignAndSendRawMiddlewareBuilder.build(signer), layer=0)
            web3.eth.default_account = signer.address
        return web3

    def head(self) -> Block:
        with self._understood():
            head = _block(self._eth.get_block(self._head_tag()))
        self._note_height(head.number)
        return head

    def now(self) -> int:
        """The chain's own time, which is what the contract goes by."""
        with self._understood():
            return int(_at_present(partial(if_known, self._eth.get_block))["timestamp"])

    def block(self, number: int) -> Block | None:
        if not 0 <= number < 2**63:
            return None
        with self._understood():
            found = if_known(self._eth.get_block, number)
            return _block(found) if found else None

    def height_of(self, block_hash: bytes) -> int | None:
        """None too for a block that the node remembers from before a reorganisation."""
        with self._understood():
            found = if_known(self._eth.get_block, block_hash)
            block = self.block(found["number"]) if found else None
        return block.number if block and block.hash == block_hash else None

    def transaction(self, transaction: bytes, block: int | None = None) -> Transaction | None:
        with self._understood():
            found = self._by_hash(self._eth.get_transaction, transaction, block)
            if not found and block is not None:
                whole = if_known(self._eth.get_block, block, True)
                mined = whole["transactions"] if whole else []
                found = next((each for each in mined if each["hash"] == transaction), None)
            return _transaction(found) if found and found["blockNumber"] is not None else None

    def receipt(self, transaction: bytes, block: int | None = None) -> Receipt | None:
        with self._understood():
            found = self._by_hash(self._eth.get_transaction_receipt, transaction, block)
            if not found and block is not None:
                mined = if_known(self._eth.get_block_receipts, block) or []
                found = next((it for it in mined if it["transactionHash"] == transaction), None)
            return _receipt(found) if found and found["blockNumber"] else None

    def code(self, address: str) -> bytes:
        with self._understood():
            return bytes(self._eth.get_code(checksummed(address), self._head_tag()))

    def logs(self, address: str, first: int, last: int, topics: Topics = ()) -> Iterator[Log]:
        """Nodes limit a query's blocks or results, each in its own words, so any refusal halves
        the range."""
        if last > self._highest:
            last = min(last, self.head().number)
        successes = 0
        while first <= last:
            end = min(first + self._log_range - 1, last)
            try:
                logs = self._logs_in(address, topics, fromBlock=hex(first), toBlock=hex(end))
            except NodeRefused:
                if end == first:
                    raise
                self._log_range, successes = (end - first + 1) // 2, 0
                continue
            yield from logs
            # A node that lags leaves out its newest blocks, and says nothing.
            sure_to = max(logs[-1].block if logs else first - 1, self._highest - self._recent)
            if sure_to < end:
                missed = partial(self._logs_by_block, address, topics, sure_to + 1, end)
                yield from retried(missed, self._nodes.timeout)
            first, successes = end + 1, successes + 1
            if successes % _SUCCESSES_BEFORE_WIDENING == 0:
                self._log_range = min(2 * self._log_range, _WIDEST_LOG_RANGE)

    def call(self, to: str, data: bytes, block: int | None = None) -> bytes:
        with self._understood():
            tag = self._head_tag() if block is None else block
            return bytes(_run(self._eth.call, {"to": checksummed(to), "data": data}, tag))

    def send(self, signer: Signer, to: str | None, data: bytes) -> Receipt:
        target: dict[str, Any] = {"data": data} | ({"to": checksummed(to)} if to else {})
        call = target | {"from": signer.address}
        with self._understood():
            most = min(TRANSACTION_GAS_CAP, self.head().gas_limit)
            estimate = self._estimate(call | {"gas": most})
            gas = min(estimate + estimate * _GAS_MARGIN_PERCENT // 100 + _GAS_MARGIN, most)
            fields = target | {"chainId": self.chain_id, "gas": gas}
            sending = PendingTransaction(
                self._nodes, signer, fields, self._confirmations, self._pricing, _receipt
            )
        receipt, succeeded = sending.finish()
        self._note_height(receipt.block)
        if succeeded:
            self.last_sent = receipt.transaction
            return receipt
        failure = Reverted(b"")
        try:
            # A receipt holds no reason, so ask again as of the block in which it failed.
            with self._understood():
                _run(self._eth.call, call | {"gas": gas}, receipt.block)
        except LedgerError as error:
            failure = error if isinstance(error, Reverted) else failure
        failure.transaction = receipt.transaction
        raise failure

    def set_time(self, timestamp: int) -> None:
        if timestamp > self.now():
            self._develop("set its clock", "evm_mine", timestamp)

    def provide_gas(self, address: str) -> None:
        with self._understood():
            balance = int(self._eth.get_balance(checksummed(address)))
        if balance < _SIMULATION_ETHER // 2:
            self._develop("hand out ether", "hardhat_setBalance", address, hex(_SIMULATION_ETHER))

    def _develop(self, purpose: str, method: str, *params: object) -> None:
        try:
            self._nodes.unformatted(method, *params)
        except NodeRefused as refusal:
            raise LedgerError(
                f"a simulation needs a development node, such as anvil, that can {purpose}; "
                f"{refusal}"
            ) from None

    def _note_height(self, number: int) -> None:
        self._nodes.height, self._highest = number, max(number, self._highest)

    def _by_hash(self, get: Callable[[bytes], Any], transaction: bytes, block: int | None) -> Any:
        """A node forgets where old transactions are, and may say so with an error."""
        try:
            return if_known(get, transaction)
        except NodeRefused:
            if block is None:
                raise
            return None

    def _logs_in(self, address: str, topics: Topics, **blocks: str) -> list[Log]:
        """Past web3.py's formatters, which are slow for logs in bulk."""
        wanted = [[to_hex(topic) for topic in any_of] or None for any_of in topics]
        with self._understood():
            query = {"address": address, "topics": wanted} | blocks
            found = self._nodes.unformatted("eth_getLogs", query)
            logs = [_log(entry) for entry in found if not entry.get("removed")]
        return sorted(logs, key=lambda log: (log.block, log.index))

    def _logs_by_block(self, address: str, topics: Topics, first: int, last: int) -> list[Log]:
        """Asked for a block by its hash, a node that lacks it must say so."""
        logs: list[Log] = []
        with self._understood():
            try:
                header = self._eth.get_block(last)
                while True:
                    bloom = header.get("logsBloom")
                    if not bloom or may_hold(int.from_bytes(bloom), address, topics):
                        logs[:0] = self._logs_in(address, topics, blockHash=to_hex(header["hash"]))
                    if header["number"] <= first:
                        return logs
                    header = self._header(header["parentHash"])
            except (BlockNotFound, NodeRefused) as error:
                cause = f"; {error}" if isinstance(error, NodeRefused) else ""
                raise Passing(f"{self._nodes.name} has not reached block {last}{cause}") from None

    def _estimate(self, call: dict[str, Any]) -> int:
        estimate = partial(_run, self._eth.estimate_gas, call)
        count = partial(self._eth.get_transaction_count, call["from"])
        with suppress(NodeRefused, Reverted):
            if count("pending") != count("latest"):
                # The pending block may hold the stuck transaction that this one will replace.
                return int(estimate("latest"))
        return int(_at_present(estimate))

    def _head_tag(self) -> str | int:
        if not self._confirmations:
            return "latest"
        return max(int(self._eth.block_number) - self._confirmations, 0)


def _run(method: Callable[..., Any], call: dict[str, Any], tag: str | int) -> Any:
    try:
        return method(call, tag)
    except NodeRefused as refusal:
        raise explained(refusal, call.get("from")) from None


def _at_present(ask: Callable[[str], Any]) -> Any:
    """Where blocks come on demand, the latest may be hours old, and a closed gate look open."""
    # Twice, to tell a passing fault from a node that has no pending block.
    for _ in range(2):
        with suppress(NodeRefused):
            if answer := ask("pending"):
                return answer
    return ask("latest")


def _block(found: Any) -> Block:
    return Block(
        number=found["number"],
        hash=bytes(found["hash"]),
        parent_hash=bytes(found["parentHash"]),
        state_root=bytes(found["stateRoot"]),
        timestamp=found["timestamp"],
        gas_used=found["gasUsed"],
        gas_limit=found["gasLimit"],
        transactions=tuple(map(bytes, found["transactions"])),
    )


def _transaction(found: Any) -> Transaction:
    return Transaction(
        hash=bytes(found["hash"]),
        block=found["blockNumber"],
        sender=found["from"],
        to=found.get("to") or None,
        nonce=found["nonce"],
        data=bytes(found["input"]),
    )


def _receipt(found: Any) -> Receipt:
    place = found["blockNumber"], bytes(found["blockHash"])
    name = bytes(found["transactionHash"])
    logs = tuple(
        Log(
            log["address"],
            tuple(map(bytes, log["topics"])),
            bytes(log["data"]),
            *place,
            name,
            log["logIndex"],
        )
        for log in found["logs"]
    )
    return Receipt(name, *place, found["gasUsed"], found.get("contractAddress"), logs)


def _log(found: Any) -> Log:
    """From JSON as the node sent it."""
    return Log(
        address=checksummed(found["address"]),
        topics=tuple(map(from_hex, found["topics"])),
        data=from_hex(found["data"]),
        block=int(found["blockNumber"], 16),
        block_hash=from_hex(found["blockHash"]),
        transaction=from_hex(found["transactionHash"]),
        index=int(found["logIndex"], 16),
    )
