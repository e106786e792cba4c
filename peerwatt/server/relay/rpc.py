"""The part of Ethereum's JSON-RPC that wallets and the oracle need, over the embedded chain."""

import json
import re
import secrets
import threading
import time
from collections import OrderedDict
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import rlp

from clearing.errors import InputError, PeerwattError
from ledger.chains.chain import TRANSACTION_GAS_CAP, ZERO_ADDRESS, Block, Log, Topics, checksummed
from ledger.chains.embedded import EmbeddedChain
from ledger.chains.pauses import pausing_with
from ledger.errors import LIMIT_EXCEEDED, NOT_MINED, Reverted
from ledger.hex import from_hex, to_hex
from ledger.market.contract import named_refusal
from peerwatt.server.relay.policy import NotAllowed, Relay
from peerwatt.server.turns import Overloaded

SEND = "eth_sendRawTransaction"
MOST_IN_BATCH = 100
MOST_FILTERS = 1_000
MOST_LOG_BLOCKS = 2_000
MOST_LOG_BYTES = 4 * 2**20
_BATCH_SECONDS = 2.0
_MOST_TOPICS = 32
_MOST_FEE_BLOCKS, _MOST_PERCENTILES = 1_024, 100
# Sending costs nothing and a failure is reported then, so an estimate runs nothing. web3.py adds
# this much to it.
_ESTIMATE = TRANSACTION_GAS_CAP - 100_000
_PARSE, _REQUEST, _METHOD, _PARAMS, _REFUSED, _REVERTED = -32700, -32600, -32601, -32602, -32000, 3
_NO_BLOOM = "0x" + "ff" * 256  # Rules nothing out.

Json = dict[str, Any]


@dataclass
class _Query:
    address: str
    topics: Topics
    first: str
    last: str


@dataclass
class _Filter:
    query: _Query | None
    """None where it follows blocks."""
    told_to: int


class _TooMany(NotAllowed):
    """Fewer blocks would do."""


class RpcServer:
    def __init__(self, reader: EmbeddedChain, relay: Relay) -> None:
        """`reader` has its own lock, which no write needs."""
        self._chain = reader
        self._relay = relay
        self._filters: OrderedDict[str, _Filter] = OrderedDict()
        self._filters_lock = threading.Lock()
        self._methods: dict[str, Callable[..., object]] = {
            "web3_clientVersion": lambda: "Peerwatt",
            "net_listening": lambda: True,
            "eth_syncing": lambda: False,
            "eth_accounts": lambda: [],
            "eth_chainId": lambda: hex(reader.chain_id),
            "net_version": lambda: str(reader.chain_id),
            "eth_blockNumber": lambda: hex(reader.head().number),
            "eth_gasPrice": lambda: "0x0",
            "eth_maxPriorityFeePerGas": lambda: "0x0",
            "eth_getBalance": lambda address, block=None: "0x0",
            "eth_estimateGas": lambda call, block=None: hex(_ESTIMATE),
            "eth_feeHistory": self._fee_history,
            "eth_getStorageAt": self._storage,
            "eth_getCode": lambda address, block=None: to_hex(reader.code(_address(address))),
            "eth_getTransactionCount": lambda key, block=None: hex(reader.nonce(_address(key))),
            "eth_getBlockByNumber": self._block,
            "eth_getBlockByHash": self._block_by_hash,
            "eth_getTransactionByHash": self._transaction,
            "eth_getTransactionReceipt": self._receipt,
            "eth_getLogs": lambda query: self._logs_of(self._checked(query)),
            "eth_newFilter": lambda query: self._new_filter(self._checked(query)),
            "eth_newBlockFilter": lambda: self._new_filter(None),
            "eth_getFilterChanges": self._changes,
            "eth_getFilterLogs": self._filter_logs,
            "eth_uninstallFilter": self._uninstall,
            "eth_call": self._call,
            SEND: self._send,
        }

    def answer(self, body: bytes) -> Json | list[Json]:
        try:
            request = json.loads(body)
        except (ValueError, RecursionError):
            return _error(None, _PARSE, "the request is not JSON")
        if not isinstance(request, list):
            return self._answer(request)
        if not 0 < len(request) <= MOST_IN_BATCH:
            return _error(None, _REQUEST, f"a batch holds 1 to {MOST_IN_BATCH} requests")
        deadline = time.monotonic() + _BATCH_SECONDS
        return [self._answer(item, time.monotonic() > deadline) for item in request]

    def _answer(self, request: object, late: bool = False) -> Json:
        if not isinstance(request, dict) or not isinstance(request.get("method"), str):
            return _error(None, _REQUEST, "a request is an object with a method")
        name = request.get("id") if type(request.get("id")) in (int, str) else None
        if request["method"] not in self._methods:
            # ethers looks for these words before it tries another way.
            method = request["method"][:100]
            return _error(name, _METHOD, f"the method {method} does not exist on a served ledger")
        if late:
            return _error(name, _REFUSED, "the batch took too long; send this on its own")
        try:
            result = self._methods[request["method"]](*request.get("params") or [])
        except Reverted as reverted:
            message = f"execution reverted: {named_refusal(reverted.data)}"
            return _error(name, _REVERTED, message, data=to_hex(reverted.data))
        except (TypeError, ValueError, KeyError, AttributeError) as error:
            cause = error if isinstance(error, InputError) else "see the method's specification"
            return _error(name, _PARAMS, f"invalid params: {cause}")
        except Overloaded as error:
            return _error(name, LIMIT_EXCEEDED, str(error))
        except PeerwattError as error:
            final = {"data": NOT_MINED} if request["method"] == SEND else {}
            return _error(name, _REFUSED, str(error), **final)
        return {"jsonrpc": "2.0", "id": name, "result": result}

    def _block(self, tag: str, in_full: bool = False) -> Json | None:
        block = self._chain.block(self._number(tag))
        if block is None:
            return None
        fields = _block_fields(block)
        if tag == "pending":
            next_block = {"number": hex(block.number + 1), "parentHash": fields["hash"]}
            empty: Json = {"hash": None, "gasUsed": "0x0", "transactions": []}
            return fields | next_block | empty | {"timestamp": hex(self._chain.now())}
        if in_full:
            fields["transactions"] = list(map(self._transaction, fields["transactions"]))
        return fields

    def _block_by_hash(self, name: str, in_full: bool = False) -> Json | None:
        number = self._chain.height_of(_data(name, 32))
        return None if number is None else self._block(hex(number), in_full)

    def _fee_history(self, count: str | int, tag: str, percentiles: Any = None) -> Json:
        last = min(self._number(tag), self._chain.head().number)
        count = min(int(count, 16) if isinstance(count, str) else count, _MOST_FEE_BLOCKS, last + 1)
        if count < 0 or len(percentiles or []) > _MOST_PERCENTILES:
            raise InputError(f"give a count of blocks, and at most {_MOST_PERCENTILES} percentiles")
        blocks = filter(None, map(self._chain.block, range(last - count + 1, last + 1)))
        return {
            "oldestBlock": hex(last - count + 1),
            "baseFeePerGas": ["0x0"] * (count + 1),
            "gasUsedRatio": [block.gas_used / block.gas_limit for block in blocks],
            "reward": [["0x0"] * len(percentiles or [])] * count,
        }

    def _storage(self, address: str, slot: str, tag: str = "latest") -> str:
        if not re.fullmatch("0x[0-9a-fA-F]{1,64}", slot):
            raise InputError("a slot is a hexadecimal number of up to 32 bytes")
        word = self._chain.storage(_address(address), int(slot, 16), self._number(tag))
        return to_hex(word.to_bytes(32))

    def _transaction(self, name: str) -> Json | None:
        found = self._chain.transaction(_data(name, 32))
        block = self._chain.block(found.block) if found else None
        if found is None or block is None:
            return None
        return {
            "hash": to_hex(found.hash),
            **_place(block.number, block.hash),
            "from": found.sender,
            "to": found.to,
            "nonce": hex(found.nonce),
            "input": to_hex(found.data),
            "value": "0x0",
            "gasPrice": "0x0",
            "chainId": hex(self._chain.chain_id),
        } | _envelope(*self._chain.raw_transactions(block.number))

    def _receipt(self, name: str) -> Json | None:
        receipt = self._chain.receipt(_data(name, 32))
        sent = self._chain.transaction(_data(name, 32))
        if receipt is None or sent is None:
            return None
        return {
            "transactionHash": to_hex(receipt.transaction),
            **_place(receipt.block, receipt.block_hash),
            "from": sent.sender,
            "to": sent.to,
            "status": "0x1",
            "gasUsed": hex(receipt.gas_used),
            "cumulativeGasUsed": hex(receipt.gas_used),
            "effectiveGasPrice": "0x0",
            "contractAddress": receipt.created,
            "logs": list(map(_log_fields, receipt.logs)),
            "logsBloom": _NO_BLOOM,
        }

    def _checked(self, query: Json) -> _Query:
        given = query.get("address") or []
        addresses = given if isinstance(given, list) else [given]
        topics = [
            [_data(topic, 32) for topic in ([any_of] if isinstance(any_of, str) else any_of or [])]
            for any_of in query.get("topics") or []
        ]
        if len(addresses) != 1 or len(topics) > 4 or sum(map(len, topics)) > _MOST_TOPICS:
            raise InputError(f"give one address, and at most {_MOST_TOPICS} topics")
        first, last = (query.get(end) or "latest" for end in ("fromBlock", "toBlock"))
        if query.get("blockHash"):
            if (number := self._chain.height_of(_data(query["blockHash"], 32))) is None:
                raise NotAllowed("unknown block")
            first = last = hex(number)
        # A filter keeps the query, so nothing that is not a block's name may stay in it.
        self._number(first), self._number(last)
        return _Query(_address(addresses[0]), topics, first, last)

    def _logs_of(self, query: _Query) -> list[Json]:
        return self._logs_between(query, self._number(query.first), self._number(query.last))

    def _logs_between(self, query: _Query, first: int, last: int) -> list[Json]:
        if last - first >= MOST_LOG_BLOCKS:
            raise _TooMany(f"a query may cover at most {MOST_LOG_BLOCKS:,} blocks")
        logs, size = [], 0
        for log in self._chain.logs(query.address, first, last, query.topics):
            size += 200 + len(log.data)
            if size > MOST_LOG_BYTES and first < last:
                raise _TooMany("too many results; ask for fewer blocks")
            logs.append(_log_fields(log))
        return logs

    def _new_filter(self, query: _Query | None) -> str:
        name, made = hex(secrets.randbits(128)), _Filter(query, self._chain.head().number)
        with self._filters_lock:
            self._filters[name] = made
            if len(self._filters) > MOST_FILTERS:
                self._filters.popitem(last=False)
        return name

    def _filter(self, name: str) -> _Filter:
        with self._filters_lock:
            if name not in self._filters:
                raise NotAllowed("filter not found")
            self._filters.move_to_end(name)
            return self._filters[name]

    def _uninstall(self, name: str) -> bool:
        with self._filters_lock:
            return self._filters.pop(name, None) is not None

    def _filter_logs(self, name: str) -> list[Json]:
        if (query := self._filter(name).query) is None:
            raise InputError("that filter follows blocks, and has no logs")
        return self._logs_of(query)

    def _changes(self, name: str) -> list[Json] | list[str]:
        """What does not fit in this answer comes in the next."""
        watch = self._filter(name)
        first = watch.told_to + 1
        last = min(self._chain.head().number, watch.told_to + MOST_LOG_BLOCKS)
        if (query := watch.query) is None:
            blocks = filter(None, map(self._chain.block, range(first, last + 1)))
            hashes, watch.told_to = [to_hex(block.hash) for block in blocks], last
            return hashes
        if query.first.startswith("0x"):
            first = max(first, self._number(query.first))
        while True:
            try:
                logs = self._logs_between(query, first, min(last, self._number(query.last)))
            except _TooMany:
                last = (first + last) // 2
            else:
                watch.told_to = last
                return logs

    def _call(self, call: Json, tag: str = "latest") -> str:
        contract = self._relay.contract(_address(call["to"]))
        data = _data(call.get("data") or call["input"])
        function = contract.artifact.by_hash("function", data)
        if function is None or function["stateMutability"] not in ("view", "pure"):
            raise NotAllowed("only the view functions of the market and its token can be called")
        sender = _address(call.get("from") or ZERO_ADDRESS)
        return to_hex(self._chain.call(contract.address, data[:1024], self._number(tag), sender))

    def _send(self, raw: str) -> str:
        # It may come in a batch of reads.
        with pausing_with(None):
            return to_hex(self._relay.take_transaction(_data(raw)).transaction)

    def _number(self, tag: str) -> int:
        if tag in ("latest", "pending", "safe", "finalized"):
            return self._chain.head().number
        if tag != "earliest" and not re.fullmatch("0x[0-9a-fA-F]{1,16}", tag):
            raise InputError("a block is a hexadecimal number or a tag such as latest")
        return 0 if tag == "earliest" else int(tag, 16)


def is_send(body: bytes) -> bool:
    """Whether a request is one transaction and nothing else."""
    try:
        return SEND.encode() in body and json.loads(body)["method"] == SEND
    except (ValueError, RecursionError, TypeError, KeyError):
        return False


def _data(text: str, size: int | None = None) -> bytes:
    data = from_hex(text)
    if size not in (None, len(data)):
        raise InputError(f"expected {size} bytes in hexadecimal")
    return data


def _address(text: str) -> str:
    return checksummed(_data(text, 20))


def _envelope(raw: bytes) -> Json:
    """The type, gas limit and signature, which libraries insist on."""
    kind = raw[0] if raw[0] < 0x80 else 0
    fields = [
        hex(int.from_bytes(field)) if isinstance(field, bytes) else None
        for field in rlp.decode(raw[1:] if kind else raw)
    ]
    return {"type": hex(kind), "gas": fields[2 + kind]} | dict(zip("vrs", fields[-3:], strict=True))


def _place(number: int, block_hash: bytes) -> Json:
    return {"blockNumber": hex(number), "blockHash": to_hex(block_hash), "transactionIndex": "0x0"}


def _block_fields(block: Block) -> Json:
    return {
        "number": hex(block.number),
        "hash": to_hex(block.hash),
        "parentHash": to_hex(block.parent_hash),
        "stateRoot": to_hex(block.state_root),
        "timestamp": hex(block.timestamp),
        "gasUsed": hex(block.gas_used),
        "gasLimit": hex(block.gas_limit),
        "baseFeePerGas": "0x0",
        "difficulty": "0x0",
        "extraData": "0x",
        "miner": ZERO_ADDRESS,
        "transactions": list(map(to_hex, block.transactions)),
    }


def _log_fields(log: Log) -> Json:
    return {
        "address": log.address,
        "topics": list(map(to_hex, log.topics)),
        "data": to_hex(log.data),
        **_place(log.block, log.block_hash),
        "transactionHash": to_hex(log.transaction),
        "logIndex": hex(log.index),
        "removed": False,
    }


def _error(name: object, code: int, message: str, **more: str) -> Json:
    return {"jsonrpc": "2.0", "id": name, "error": {"code": code, "message": message, **more}}
