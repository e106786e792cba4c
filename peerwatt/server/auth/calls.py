"""The JSON-RPC that needs no right to the ledger: the market's terms, and one's own account."""

import json
from typing import Any

from ledger.hex import from_hex, to_hex
from ledger.market.contract import Contract
from ledger.market.events import SettingsPublished
from ledger.market.market import ROLES, Market
from peerwatt.server.auth.audience import Viewer

_OPEN_METHODS = {
    *("eth_chainId", "net_version", "eth_blockNumber", "eth_getCode"),
    *("eth_gasPrice", "eth_maxPriorityFeePerGas", "eth_getBalance"),
}
_OPEN_FUNCTIONS = {
    *("createdAt", "parts", "token", "retailCeiling", "feeTerms", "settingsAt"),
    *("activeDays", "lastDay", "dayOf", "participantCount", "idOf"),
}
# What `idOf` gives for a key with no account.
_NOBODY = 0
_WORD = 32


def needs_ledger(body: bytes, market: Market, asking: Viewer) -> bool:
    """Whatever is not understood does."""
    try:
        asked = json.loads(body)
        requests = asked if isinstance(asked, list) else [asked]
        return not all(_is_open(request, market, asking) for request in requests)
    except (ValueError, TypeError, LookupError, AttributeError, RecursionError):
        return True


def _is_open(request: dict[str, Any], market: Market, asking: Viewer) -> bool:
    match request["method"], request.get("params") or []:
        case "eth_getBlockByNumber", [_] | [_, False]:
            return True
        case "eth_getLogs", [query]:
            return bool(query["topics"] == [[to_hex(market.topic_of(SettingsPublished))]])
        case "eth_call", [call, *_]:
            data = from_hex(call.get("data") or call["input"])
            if call["to"].lower() == market.address.lower():
                return _is_open_call(*_parsed(market, data), asking.account)
            # The door calls no other contract than the token.
            name, words = _parsed(market.token, data)
            own = [int(asking.key, 16)] if asking.key else None
            return name == "decimals" or (name, words) == ("balanceOf", own)
        case method, _:
            return method in _OPEN_METHODS


def _parsed(contract: Contract, data: bytes) -> tuple[str | None, list[int]]:
    function = contract.artifact.by_hash("function", data)
    words = [int.from_bytes(data[at : at + _WORD]) for at in range(4, len(data), _WORD)]
    return function["name"] if function else None, words


def _is_open_call(name: str | None, words: list[int], account: int | None) -> bool:
    match name, words:
        case "standings", [whose, 1]:
            return whose in (_NOBODY, account) or (account is not None and whose in ROLES)
        case ("stakeOf", [_, whose]) | ("connectionsOn", [_, whose, 1]):
            return whose == account
    return name in _OPEN_FUNCTIONS
