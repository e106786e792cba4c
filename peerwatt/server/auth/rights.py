"""What the ledger lets a key see, and the JSON-RPC that needs no right to the ledger.

It is asked at every request, so a right ends with its cause.
"""

import json
from collections.abc import Sequence
from typing import Any

from ledger.hex import from_hex, to_hex
from ledger.market import passkeys
from ledger.market.contract import Contract
from ledger.market.events import (
    DayOpened,
    KeyAccepted,
    RatesReplaced,
    Registered,
    SettingsPublished,
)
from ledger.market.layouts import day_number
from ledger.market.market import ROLES, Market
from peerwatt.books.snapshot import NEWEST, Snapshot
from peerwatt.server.auth.audience import Viewer

_DAYS_TO_CHECK = 8
"""A former member has this long to check the last possible correction of its readings."""
_OPEN_METHODS = {
    *("eth_chainId", "net_version", "eth_blockNumber", "eth_getCode"),
    *("eth_gasPrice", "eth_maxPriorityFeePerGas", "eth_getBalance"),
    *("web3_clientVersion", "net_listening", "eth_syncing", "eth_accounts"),
}
_OPEN_FUNCTIONS = {
    *("createdAt", "parts", "token", "retailCeiling", "feeTerms", "settingsAt"),
    *("activeDays", "lastDay", "dayOf", "participantCount", "idOf", "postingsOf"),
}
_SENDING = {
    "eth_getTransactionCount",
    "eth_estimateGas",
    "eth_feeHistory",
    "eth_sendRawTransaction",
}
# The others that a member may send, such as `collect`, have events about her neighbours.
_OWN_BUSINESS = {"approve", "transfer", "deposit", "withdraw", "submitOffer", "changeKey"}
_OF_THE_TERMS = SettingsPublished, DayOpened, RatesReplaced
# What `idOf` gives for a key with no account.
_NOBODY = 0
_WORD = 32


def viewer_of(snapshot: Snapshot, key: str, now: int) -> Viewer:
    is_auditor, is_closed = key in snapshot.publication.published.auditors, closes_ledger(snapshot)
    account = snapshot.holder_of(key)
    if account is None:
        acts_for = _acted_for(snapshot, key, now)
        reads = is_auditor or (bool(acts_for) and not is_closed)
        return Viewer(key, None, is_auditor, reads, acts_for=acts_for, ledger_is_closed=is_closed)
    standing = snapshot.standing(account)
    if standing.key != key:
        return Viewer()
    sees_all = is_auditor or account in ROLES
    days = snapshot.publication.settings.rules.correction_days + _DAYS_TO_CHECK
    is_recent = standing.ends_at is None or now < standing.ends_at + days * 86_400
    reads = sees_all or (is_recent and not is_closed)
    acts_for = _acted_for(snapshot, key, now) if is_closed else frozenset()
    return Viewer(key, account, sees_all, reads, acts_for=acts_for, ledger_is_closed=is_closed)


def closes_ledger(snapshot: Snapshot) -> bool:
    """Whether members may not fetch it. Settings that cannot be read may have said so."""
    settings, fault = snapshot.publication.settings, snapshot.publication.fault
    return settings.ledger_open_to == "auditors" or (bool(fault) and settings.rules.restates)


def reported_lost_at(snapshot: Snapshot, key: str) -> int:
    """The block of the latest recovery that would take this key's account from it, or 0."""
    if (account := snapshot.holder_of(key)) is None:
        return 0
    begun = snapshot.events({"account": account, "kind": "RecoveryBegun"}, NEWEST, 1)
    return next((event.log.block for _, event in begun if vars(event)["key"] != key), 0)


def _acted_for(snapshot: Snapshot, key: str, now: int) -> frozenset[int]:
    query = (
        "SELECT id FROM accounts WHERE json_extract(standing, '$.recovery.key') = ? "
        "OR json_extract(standing, '$.delegate.key') = ? "
        "AND json_extract(standing, '$.delegate.last_day') >= ? "
        "AND coalesce(json_extract(standing, '$.ends_at') > ?, 1)"
    )
    today = day_number(snapshot.publication.moment(now).date())
    return frozenset(account for (account,) in snapshot.rows(query, key, key, today, now))


class PublicKeys:
    """A browser gives a passkey's public key only once. The ledger has it in a signature."""

    def __init__(self) -> None:
        self._in_event: dict[bytes, bytes | None] = {}

    def all(self, snapshot: Snapshot) -> Sequence[bytes]:
        query = "SELECT id, data FROM events WHERE kind IN ('Registered', 'KeyAccepted')"
        for event_id, data in snapshot.rows(query):
            if data not in self._in_event:
                self._in_event[data] = _public_key_in(snapshot.event(event_id))
        return list({found for found in list(self._in_event.values()) if found})


def _public_key_in(event: object) -> bytes | None:
    if isinstance(event, Registered):
        key, signature = event.registration.address, event.registration.signature
    else:
        assert isinstance(event, KeyAccepted)
        key, signature = event.acceptance.key, event.acceptance.signature
    return signature[: passkeys.PUBLIC_KEY_BYTES] if passkeys.is_from(key, signature) else None


def needs_ledger(body: bytes, market: Market, asking: Viewer) -> bool:
    """Calls about the market's terms or one's own account do not; any not understood does."""
    try:
        asked = json.loads(body)
        requests = asked if isinstance(asked, list) else [asked]
        return not all(_is_open(request, market, asking) for request in requests)
    except (ValueError, TypeError, LookupError, AttributeError, RecursionError):
        return True


def _is_open(request: dict[str, Any], market: Market, asking: Viewer) -> bool:
    match request["method"], request.get("params") or []:
        case "eth_getBlockByNumber" | "eth_getBlockByHash", [_] | [_, False]:
            return True
        case "eth_getLogs", [query]:
            kinds, allowed = query["topics"][0], map(market.topic_of, _OF_THE_TERMS)
            return isinstance(kinds, list) and set() < set(kinds) <= set(map(to_hex, allowed))
        case "eth_getTransactionReceipt" | "eth_getTransactionByHash", [name]:
            return asking.account is not None and _is_own_or_unknown(market, from_hex(name), asking)
        case "eth_call", [call, *_]:
            data = from_hex(call.get("data") or call["input"])
            if call["to"].lower() == market.address.lower():
                return _is_open_call(*_parsed(market, data), asking)
            # The relay calls no other contract than the token.
            name, words = _parsed(market.token, data)
            own = [int(asking.key, 16)] if asking.key else None
            return name == "decimals" or (name in ("balanceOf", "allowance") and words[:1] == own)
        case method, _:
            return method in _OPEN_METHODS or (method in _SENDING and asking.account is not None)


def _is_own_or_unknown(market: Market, name: bytes, asking: Viewer) -> bool:
    if (sent := market.chain.transaction(name)) is None:
        return True
    called = _parsed(market if sent.to == market.address else market.token, sent.data)[0]
    return sent.sender == asking.key and called in _OWN_BUSINESS


def _parsed(contract: Contract, data: bytes) -> tuple[str | None, list[int]]:
    function = contract.artifact.by_hash("function", data)
    words = [int.from_bytes(data[at : at + _WORD]) for at in range(4, len(data), _WORD)]
    return function["name"] if function else None, words


def _is_open_call(name: str | None, words: list[int], asking: Viewer) -> bool:
    own = asking.accounts
    match name, words:
        case "standings" | "totalsOf", [whose, 1]:
            return whose in (_NOBODY, *own) or (bool(own) and whose in ROLES)
        case ("stakeOf", [_, whose]) | ("connectionsOn" | "rollOn", [_, whose, 1]):
            return whose in own
    return name in _OPEN_FUNCTIONS
