"""Heads that people kept: reading them, and setting one against another with no ledger."""

import json
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path
from typing import Literal

from clearing.errors import InputError
from ledger.formats.export import closing_head, is_export
from ledger.formats.head import SignedHead
from ledger.formats.offer import OfferReceipt
from peerwatt.files.text import read_bytes

_MOST_BYTES = 1_000_000


@dataclass(frozen=True)
class Comparison:
    result: Literal["agree", "conflict", "unknown"]
    reason: str


def utc_text(timestamp: int) -> str:
    return f"{datetime.fromtimestamp(timestamp, UTC):%Y-%m-%d %H:%M:%S} UTC"


def read_receipt(path: Path) -> OfferReceipt:
    return _receipt(read_bytes(path, _MOST_BYTES), path)


def read_head(path: Path) -> SignedHead:
    """From a head's own file, a countersigned receipt, or the last line of an export."""
    if is_export(path):
        head = closing_head(path)
    elif _is_receipt(content := read_bytes(path, _MOST_BYTES)):
        head = _receipt(content, path).head
    else:
        head = SignedHead.from_bytes(content, str(path))
    if head is None:
        raise InputError(f"{path} holds no signed head")
    if not head.is_authentic():
        raise InputError(f"{path}: its head is not signed by the key that it names")
    return head


def compare_heads(one: SignedHead, other: SignedHead) -> Comparison:
    """Both must be authentic."""
    if one.domain != other.domain:
        return Comparison("unknown", "The heads are of different markets.")
    low, high = sorted((one.message, other.message), key=lambda head: head.block)
    if low.block == high.block:
        if (low.hash, low.blockTime) == (high.hash, high.blockTime):
            return Comparison("agree", f"Both give the same history up to block {low.block:,}.")
        clash = (
            f"Block {low.block:,} is {low.hash} of {utc_text(low.blockTime)} in one head, "
            f"and {high.hash} of {utc_text(high.blockTime)} in the other."
        )
    elif low.rules_out(high.block, high.blockTime):
        clash = (
            f"One head has block {high.block:,} made at {utc_text(high.blockTime)}, "
            f"and the other has the chain end at block {low.block:,} at {utc_text(low.time)}."
        )
    else:
        return Comparison(
            "unknown",
            f"The heads are of blocks {low.block:,} and {high.block:,}, which may or may not be "
            f"on one chain. Get the host's head of block {low.block:,} with `peerwatt history "
            f"head --block {low.block}`, or give both to `peerwatt audit --head`.",
        )
    if one.host != other.host:
        return Comparison(
            "unknown",
            f"{clash} Two keys signed them, {one.host} and {other.host}, and only the ledger says "
            "whether both were the host's: give both heads to `peerwatt audit --head`.",
        )
    return Comparison(
        "conflict",
        f"{clash} The key {one.host} signed both, so its holder rewrote history, restored a "
        "backup or set its clock back.",
    )


def _receipt(content: bytes, path: Path) -> OfferReceipt:
    receipt = OfferReceipt.from_bytes(content, str(path))
    if receipt.offer.is_forged():
        raise InputError(f"{path}: its offer is not signed by the participant that it names")
    if receipt.head and not receipt.is_countersigned():
        raise InputError(f"{path}: it is not the receipt that its head was signed for")
    return receipt


def _is_receipt(content: bytes) -> bool:
    with suppress(ValueError, TypeError, RecursionError):
        return "offer" in json.loads(content)
    return False
