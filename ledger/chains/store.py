"""The embedded chain's keys and values, in one SQLite file."""

import sqlite3
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from eth_utils import keccak

from ledger.disk import cause_of
from ledger.errors import DiskFailed, LedgerDamaged

_BUSY_SECONDS = 60
_HASH_BYTES = 32
# Room for the trie nodes, headers and code that every call reads, and not for large transactions.
_LARGEST_KEPT, _MOST_KEPT_BYTES = 25_000, 4_000_000
_DAMAGE = (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB, sqlite3.SQLITE_ERROR)


class Store:
    """Writes wait in memory until `commit`, so a block is on disk whole or not at all.

    It uses a rollback journal rather than a write-ahead log: the one file is then the whole
    chain, and it can be read from a copy or from read-only media.
    """

    def __init__(
        self, path: Path, *, write: bool, create: bool = False, durable: bool = True
    ) -> None:
        self.path, self._write = path, write
        self._pending: dict[bytes, bytes | None] = {}
        self._kept: dict[bytes, bytes] = {}
        self._kept_bytes, self._version = 0, None
        if not create and not path.is_file():
            raise LedgerDamaged(f"the ledger is damaged: {path} is missing")
        with self._explained():
            # A reader too opens it for writing where it can, to undo a crashed writer's journal.
            self._database = sqlite3.connect(
                path, timeout=_BUSY_SECONDS, isolation_level=None, check_same_thread=False
            )
            self._database.execute(f"PRAGMA synchronous = {'EXTRA' if durable else 'OFF'}")
            self._database.execute(f"PRAGMA query_only = {int(not write)}")
            if create:
                self._database.execute(
                    "CREATE TABLE store (key BLOB UNIQUE NOT NULL, value BLOB, checksum INTEGER)"
                )

    def refresh(self) -> None:
        """Forget the records read so far, if anyone else has changed the file since."""
        with self._explained():
            (version,) = self._database.execute("PRAGMA data_version").fetchall()
        if version != self._version:
            self._kept, self._kept_bytes, self._version = {}, 0, version

    def get(self, key: bytes) -> bytes | None:
        if key in self._pending:
            return self._pending[key]
        if key in self._kept:
            return self._kept[key]
        with self._explained():
            query = "SELECT value, checksum FROM store WHERE key = ?"
            rows = self._database.execute(query, (key,)).fetchall()
        if not rows:
            return None
        value, checksum = rows[0]
        if not isinstance(value, bytes) or not self._is_genuine(key, value, checksum):
            raise LedgerDamaged(f"the ledger is damaged: a record in {self.path} has been altered")
        self._keep(key, value)
        return value

    def _keep(self, key: bytes, value: bytes | None) -> None:
        if value is not None and len(value) <= _LARGEST_KEPT:
            if self._kept_bytes > _MOST_KEPT_BYTES:
                self._kept, self._kept_bytes = {}, 0
            self._kept[key] = value
            self._kept_bytes += len(key) + len(value)

    def _is_genuine(self, key: bytes, value: bytes, checksum: int) -> bool:
        """py-evm trusts a record that it looks up by hash, and a forger can mend a checksum.

        A writer is spared the hashing: whatever it builds on a forgery fails its replay.
        """
        is_proved = self._write or len(key) != _HASH_BYTES or keccak(value) == key
        return is_proved and zlib.crc32(key + value) == checksum

    def put(self, key: bytes, value: bytes | None) -> None:
        """None deletes the key."""
        self._kept.pop(bytes(key), None)
        self._pending[bytes(key)] = None if value is None else bytes(value)

    def commit(self) -> None:
        pending, self._pending = self._pending.items(), {}
        with self._explained(), self._database:
            self._database.execute("BEGIN IMMEDIATE")
            self._database.executemany(
                "DELETE FROM store WHERE key = ?",
                [(key,) for key, value in pending if value is None],
            )
            self._database.executemany(
                "INSERT OR REPLACE INTO store VALUES (?, ?, ?)",
                [(key, data, zlib.crc32(key + data)) for key, data in pending if data is not None],
            )
        # The next block starts from the trie nodes that this one wrote.
        for key, value in pending:
            self._keep(key, value)

    def discard(self) -> None:
        self._pending = {}

    def close(self) -> None:
        self._database.close()

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except sqlite3.Error as error:
            code = getattr(error, "sqlite_errorcode", sqlite3.SQLITE_ERROR) & 0xFF
            if code in _DAMAGE:
                raise LedgerDamaged(f"the ledger is damaged: {self.path}: {error}") from error
            raise DiskFailed(f"cannot use {self.path}: {cause_of(error)}") from error
