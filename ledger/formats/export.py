"""An export: one JSON object a line, each with exactly one spelling. See docs/formats.md.

Nothing here is a checksum. A replay binds each block to its hash, and the chain binds each
document, so a line that is well formed has yet to be believed. So has a signed head, until the
chain has named its key.
"""

import base64
import json
import re
import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from gzip import BadGzipFile, GzipFile
from hashlib import sha256
from io import BufferedReader
from itertools import takewhile
from pathlib import Path
from typing import Any, BinaryIO

from eth_utils import to_checksum_address

from clearing.errors import InputError
from ledger.errors import LedgerDamaged
from ledger.formats.documents import MAX_DOCUMENT_BYTES, digest_of
from ledger.formats.head import SignedHead
from ledger.hex import to_hex

FORMAT = 2
MAX_EXPORT_BYTES = 64 * 10**9
MAX_LINE_BYTES = MAX_DOCUMENT_BYTES * 3 // 2
MAX_NESTING = 8

_OPENING = b'{"peerwatt_export":'
_GZIP = b"\x1f\x8b"
_VERSION = re.compile(re.escape(_OPENING) + rb"(\d{1,9})[,}]")
# Far past any real height, time or chain id, and within what a genesis block holds.
_HIGHEST_NUMBER = 2**53
_MOST_COMMAS, _MOST_LAST_LINE_BYTES = 20, 2_000


@dataclass(frozen=True)
class Header:
    chain_id: int
    market: str
    simulated: bool
    format: int = 1
    signed: bool = False
    """Only in format 2."""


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
    head: SignedHead | None = None
    """It covers every line before this one."""


Record = Header | BlockRecord | Document | End


def record_line(record: Record) -> bytes:
    fields: dict[str, object]
    match record:
        case Header():
            fields = {
                "peerwatt_export": record.format,
                "chain_id": record.chain_id,
                "market": record.market,
                "simulated": record.simulated,
            }
            if record.format > 1:
                fields["signed"] = record.signed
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
            if record.head:
                fields["head"] = record.head.to_dict()
    return json.dumps(fields, separators=(",", ":")).encode() + b"\n"


def read_records(file: BinaryIO, source: str) -> Iterator[Record]:
    """Raises `LedgerDamaged` at an altered line, and `InputError` where it will not read on."""
    size, digest = 0, sha256()
    for number, line in enumerate(_lines(file), 1):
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
        if isinstance(record, End) and not _is_intact(record, digest.digest()):
            raise LedgerDamaged(
                "the export is not the one that its head was signed for: it was cut or changed"
            )
        digest.update(line)
        yield record


def is_export(path: Path) -> bool:
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return next(_lines(file, len(_OPENING))) == _OPENING


def closing_head(path: Path) -> SignedHead | None:
    """The head in an export's last line, whatever comes before it."""
    with path.open("rb") as file:
        is_packed, lines = _is_packed(file), _lines(file, _MOST_LAST_LINE_BYTES)
        _require_export(last := next(lines), str(path))
        if not is_packed:
            file.seek(max(path.stat().st_size - _MOST_LAST_LINE_BYTES, 0))
        size = 0
        for last in takewhile(bool, lines):
            require_size(size := size + len(last), str(path))
        end = _parsed(last)
    return end.head if isinstance(end, End) else None


def may_replace(path: Path) -> bool:
    """Whether writing an export here would lose nothing but an earlier export."""
    return not path.exists() or is_export(path) or (path.is_file() and not path.stat().st_size)


def require_size(size: int, source: str) -> None:
    if size > MAX_EXPORT_BYTES:
        raise InputError(f"{source}: larger than the limit of {MAX_EXPORT_BYTES // 10**9} GB")


def _is_packed(file: BinaryIO) -> bool:
    return isinstance(file, BufferedReader) and file.peek(2).startswith(_GZIP)


def _lines(file: BinaryIO, longest: int = MAX_LINE_BYTES + 1) -> Iterator[bytes]:
    """Empty ones follow the last. A backup is compressed with gzip."""
    text = GzipFile(fileobj=file) if _is_packed(file) else file
    try:
        while True:
            yield text.readline(longest)
    except (BadGzipFile, EOFError, zlib.error) as error:
        raise LedgerDamaged(f"the compressed export is cut short or damaged ({error})") from None


def _require_export(first_line: bytes, source: str) -> None:
    version = _VERSION.match(first_line)
    if version and int(version[1]) > FORMAT:
        raise InputError(f"{source} has format {int(version[1])}; upgrade Peerwatt to audit it")
    # An export that has lost its first line, or most of it, is still an export.
    openings = (_OPENING, b'{"block":')
    if not first_line or not any(part.startswith(first_line[: len(part)]) for part in openings):
        raise InputError(f"{source} is not a Peerwatt export; make one with `peerwatt export`")


def _is_intact(end: End, digest: bytes) -> bool:
    return end.head is None or end.head.vouches_for(end.number, to_hex(end.hash), digest)


def _parsed(line: bytes) -> Record | None:
    # No record has more commas, and a line of nothing else would take much memory to parse.
    if line.count(b",") > _MOST_COMMAS:
        return None
    try:
        data = json.loads(line)
        if "peerwatt_export" in data:
            market = to_checksum_address(data["market"])
            version = (2, bool(data["signed"])) if "signed" in data else (1, False)
            return Header(_number(data["chain_id"]), market, bool(data["simulated"]), *version)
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
        head = SignedHead.model_validate(data["head"]) if "head" in data else None
        return End(_number(data["end"]), _hash(data["hash"]), head)
    except (ValueError, TypeError, KeyError, RecursionError):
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
