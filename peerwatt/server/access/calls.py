"""The JSON-RPC that needs no right to the ledger: the market's terms, and one's own account."""

import json
from typing import Any

from ledger.hex import from_hex, to_hex
from ledger.market.events import SettingsPublished
from ledger.market.market import ROLES, Market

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


def needs_ledger(body: bytes, market: Market, account: int | None) -> bool:
    """Whatever is not understood does."""
    try:
        asked = json.loads(body)
        requests = asked if isinstance(asked, list) else [asked]
        return not all(_is_open(request, market, account) for request in requests)
    except (ValueError, TypeError, LookupError, AttributeError, RecursionError):
        return True


def _is_open(request: dict[str, Any], market: Market, account: int | None) -> bool:
    match request["method"], request.get("params") or []:
        case "eth_getBlockByNumber", [_] | [_, False]:
            return True
        case "eth_getLogs", [query]:
            return bool(query["topics"] == [[to_hex(market.topic_of(SettingsPublished))]])
        case "eth_call", [call, *_]:
            data = from_hex(call.get("data") or call["input"])
            is_market = call["to"].lower() == market.address.lower()
            return is_market and _is_open_call(data, market, account)
        case method, _:
            return method in _OPEN_METHODS


def _is_open_call(data: bytes, market: Market, account: int | None) -> bool:
    function = market.artifact.by_hash("function", data)
    words = [int.from_bytes(data[at : at + _WORD]) for at in range(4, len(data), _WORD)]
    match function and function["name"], words:
        case "standings", [whose, 1]:
            return whose in (_NOBODY, account) or (account is not None and whose in ROLES)
        case ("stakeOf", [_, whose]) | ("connectionsOn", [_, whose, 1]):
            return whose == account
        case name, _:
            return name in _OPEN_FUNCTIONS
