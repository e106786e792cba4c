"""The part of Ethereum's JSON-RPC that wallets and the oracle need, over the embedded chain."""

import json
import re
import time
from collections.abc import Callable
from typing import Any

import rlp

from clearing.errors import InputError, PeerwattError
from ledger.chains.chain import TRANSACTION_GAS_CAP, ZERO_ADDRESS, Block, Log, checksummed
from ledger.chains.embedded import EmbeddedChain
from ledger.chains.pauses import pausing_with
from ledger.chains.rpc import LIMIT_EXCEEDED
from ledger.chains.transactions import NOT_MINED
from ledger.errors import Reverted
from ledger.hex import from_hex, to_hex
from ledger.market.contract import named_refusal
from peerwatt.server.relay.policy import NotAllowed, Relay
from peerwatt.server.turns import Overloaded

SEND = "eth_sendRawTransaction"
MOST_IN_BATCH = 20
MOST_LOG_BLOCKS = 2_000
MOST_LOG_BYTES = 4 * 2**20
_BATCH_SECONDS = 2.0
_MOST_TOPICS = 32
_PARSE, _REQUEST, _METHOD, _PARAMS, _REFUSED, _REVERTED = -32700, -32600, -32601, -32602, -32000, 3
_NO_BLOOM = "0x" + "ff" * 256  # Rules nothing out.

Json = dict[str, Any]


class RpcServer:
    def __init__(self, reader: EmbeddedChain, relay: Relay) -> None:
        """`reader` has its own lock, which no write needs."""
        self._chain = reader
        self._relay = relay
        self._methods: dict[str, Callable[..., object]] = {
            "eth_chainId": lambda: hex(reader.chain_id),
            "net_version": lambda: str(reader.chain_id),
            "eth_blockNumber": lambda: hex(reader.head().number),
            "eth_gasPrice": lambda: "0x0",
            "eth_maxPriorityFeePerGas": lambda: "0x0",
            "eth_getBalance": lambda address, block=None: "0x0",
            # Sending costs nothing and a failure is reported then, so nothing is run twice.
            "eth_estimateGas": lambda call, block=None: hex(TRANSACTION_GAS_CAP),
            "eth_getCode": lambda address, block=None: to_hex(reader.code(_address(address))),
            "eth_getTransactionCount": lambda key, block=None: hex(reader.nonce(_address(key))),
            "eth_getBlockByNumber": self._block,
            "eth_getTransactionByHash": self._transaction,
            "eth_getTransactionReceipt": self._receipt,
            "eth_getLogs": self._logs,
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
            return _error(name, _METHOD, "a served ledger does not have that method")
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

    def _logs(self, query: Json) -> list[Json]:
        first, last = (self._number(query.get(end, "latest")) for end in ("fromBlock", "toBlock"))
        if last - first >= MOST_LOG_BLOCKS:
            raise NotAllowed(f"a query may cover at most {MOST_LOG_BLOCKS:,} blocks")
        given = query["address"]
        (address,) = given if isinstance(given, list) else [given]
        topics = [
            [_data(topic, 32) for topic in ([any_of] if isinstance(any_of, str) else any_of or [])]
            for any_of in query.get("topics") or []
        ]
        if "blockHash" in query or len(topics) > 4 or sum(map(len, topics)) > _MOST_TOPICS:
            raise InputError(f"give a range of blocks, and at most {_MOST_TOPICS} topics")
        logs, size = [], 0
        for log in self._chain.logs(_address(address), first, last, topics):
            size += 200 + len(log.data)
            if size > MOST_LOG_BYTES and first < last:
                raise NotAllowed("too many results; ask for fewer blocks")
            logs.append(_log_fields(log))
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
