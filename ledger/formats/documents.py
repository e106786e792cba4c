"""What the chain names only by hash, such as the feeder: files named by their SHA-256."""

from hashlib import sha256
from pathlib import Path
from typing import Protocol

from ledger.disk import write_file
from ledger.errors import LedgerDamaged

MAX_DOCUMENT_BYTES = 32_000_000


class Documents(Protocol):
    def get(self, digest: bytes) -> bytes | None:
        """The document with this hash, or None where it was never published here."""

    def put(self, document: bytes) -> bytes:
        """Publish a document for good. Returns its hash."""


def digest_of(document: bytes) -> bytes:
    return sha256(document).digest()


class DocumentFolder:
    def __init__(self, path: Path) -> None:
        self.path = path

    def get(self, digest: bytes) -> bytes | None:
        file = self._file(digest)
        if not file.is_file():
            return None
        if file.stat().st_size > MAX_DOCUMENT_BYTES:
            raise LedgerDamaged(f"{file} is larger than any document may be")
        document = file.read_bytes()
        if digest_of(document) != digest:
            raise LedgerDamaged(f"{file} is damaged: its content does not have that hash")
        return document

    def put(self, document: bytes) -> bytes:
        digest = digest_of(document)
        file = self._file(digest)
        if not file.is_file() or file.read_bytes() != document:
            self.path.mkdir(parents=True, exist_ok=True)
            if file.is_symlink():  # The folder may be someone else's, so it could lead anywhere.
                file.unlink()
            write_file(file, document)
        return digest

    def _file(self, digest: bytes) -> Path:
        return self.path / f"{digest.hex()}.json"


class Undamaged:
    """Documents among which one that lacks its hash counts as missing."""

    def __init__(self, documents: Documents) -> None:
        self._documents = documents
        self.put = documents.put

    def get(self, digest: bytes) -> bytes | None:
        try:
            return self._documents.get(digest)
        except LedgerDamaged:
            return None
