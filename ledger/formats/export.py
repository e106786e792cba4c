"""An export: one JSON object a line, each with exactly one spelling. See docs/audit.md.

Nothing here is a checksum. A replay binds each block to its hash, and the chain binds each
document, so a line that is well formed has yet to be believed.
"""

import base64
import json
import re
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import count
from pathlib import Path
from typing import Any, BinaryIO

from eth_utils import to_checksum_address

from clearing.errors import InputError
from ledger.errors import LedgerDamaged
from ledger.formats.documents import MAX_DOCUMENT_BYTES, digest_of
from ledger.hex import to_hex

FORMAT = 1
MAX_EXPORT_BYTES = 64 * 10**9
MAX_LINE_BYTES = MAX_DOCUMENT_BYTES * 3 // 2
MAX_NESTING = 8

_OPENING = b'{"peerwatt_export":'
_VERSION = re.compile(re.escape(_OPENING) + rb"(\d{1,9})[,}]")
# Far past any real height, time or chain id, and within what a genesis block holds.
_HIGHEST_NUMBER = 2**53


@dataclass(frozen=True)
class Header:
    chain_id: int
    market: str
    simulated: bool


@dataclass(frozen=True)
class BlockRecord:
    number: int
    timestamp: int
    hash: bytes
    state_root: bytes
    transaction: bytes | None
    """Its signed bytes."""


@dataclass(frozen=True)
class Document:
    content: bytes


@dataclass(frozen=True)
class End:
    """Names the last block, so that a file cut between two lines shows it."""

    number: int
    hash: bytes


Record = Header | BlockRecord | Document | End


def record_line(record: Record) -> bytes:
    fields: dict[str, object]
    match record:
        case Header():
            fields = {
                "peerwatt_export": FORMAT,
                "chain_id": record.chain_id,
                "market": record.market,
                "simulated": record.simulated,
            }
        case BlockRecord():
            fields = {
                "block": record.number,
                "timestamp": record.timestamp,
                "hash": to_hex(record.hash),
                "state_root": to_hex(record.state_root),
                "transaction": to_hex(record.transaction) if record.transaction else None,
            }
        case Document():
            fields = {
                "document": digest_of(record.content).hex(),
                "base64": base64.b64encode(record.content).decode(),
            }
        case End():
            fields = {"end": record.number, "hash": to_hex(record.hash)}
    return json.dumps(fields, separators=(",", ":")).encode() + b"\n"


def read_records(file: BinaryIO, source: str) -> Iterator[Record]:
    """Raises `LedgerDamaged` at an altered line, and `InputError` where it will not read on."""
    size = 0
    for number in count(1):
        line = file.readline(MAX_LINE_BYTES + 1)
        if number == 1:
            _require_export(line, source)
        if not line:
            return
        size += len(line)
        require_size(size, source)
        if len(line) > MAX_LINE_BYTES:
            limit = f"{MAX_LINE_BYTES // 10**6} MB"
            raise InputError(f"{source}, line {number}: longer than the limit of {limit}")
        if line.count(b"{") + line.count(b"[") > MAX_NESTING:
            raise InputError(
                f"{source}, line {number}: past the nesting limit of {MAX_NESTING} objects "
                "and arrays in a line"
            )
        record = _parsed(line)
        if record is None or record_line(record) != line:
            raise LedgerDamaged(f"line {number} of the export {_fault(line, record)}")
        if isinstance(record, Document) and len(record.content) > MAX_DOCUMENT_BYTES:
            limit = f"{MAX_DOCUMENT_BYTES // 10**6} MB"
            raise InputError(f"{source}, line {number}: a document past the limit of {limit}")
        yield record


def may_replace(path: Path) -> bool:
    """Whether writing an export here would lose nothing but an earlier export."""
    if not path.is_file():
        return not path.exists()
    with path.open("rb") as file:
        return file.read(len(_OPENING)) in (_OPENING, b"")


def require_size(size: int, source: str) -> None:
    if size > MAX_EXPORT_BYTES:
        raise InputError(f"{source}: larger than the limit of {MAX_EXPORT_BYTES // 10**9} GB")


def _require_export(first_line: bytes, source: str) -> None:
    version = _VERSION.match(first_line)
    if version and int(version[1]) > FORMAT:
        raise InputError(f"{source} has format {int(version[1])}; upgrade Peerwatt to audit it")
    # An export that has lost its first line, or most of it, is still an export.
    openings = (_OPENING, b'{"block":')
    if not first_line or not any(part.startswith(first_line[: len(part)]) for part in openings):
        raise InputError(f"{source} is not a Peerwatt export; make one with `peerwatt export`")


def _parsed(line: bytes) -> Record | None:
    # No record has more commas, and a line of nothing else would take much memory to parse.
    if line.count(b",") > 4:
        return None
    try:
        data = json.loads(line)
        if "peerwatt_export" in data:
            market = to_checksum_address(data["market"])
            return Header(_number(data["chain_id"]), market, bool(data["simulated"]))
        if "block" in data:
            return BlockRecord(
                _number(data["block"]),
                _number(data["timestamp"]),
                _hash(data["hash"]),
                _hash(data["state_root"]),
                bytes.fromhex(data["transaction"][2:]) if data["transaction"] else None,
            )
        if "document" in data:
            return Document(base64.b64decode(data["base64"]))
        return End(_number(data["end"]), _hash(data["hash"]))
    except (ValueError, TypeError, KeyError):
        return None


def _fault(line: bytes, record: Record | None) -> str:
    if not line.endswith(b"\n"):
        return "is cut short"
    if line.endswith(b"\r\n"):
        return "ends in CR LF; copy an export as a binary file"
    if isinstance(record, Document):
        return "holds a document that does not have its stated hash"
    return "has been altered: it is not a record as Peerwatt writes it"


def _number(value: Any) -> int:
    if type(value) is not int or not 0 <= value <= _HIGHEST_NUMBER:
        raise ValueError
    return value


def _hash(text: Any) -> bytes:
    value = bytes.fromhex(text[2:])
    if len(value) != 32:
        raise ValueError
    return value
