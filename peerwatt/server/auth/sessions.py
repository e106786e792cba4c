"""The challenges that keys sign, and the sessions that they open.

Only each token's hash is kept, so the file lets nobody in.
"""

import secrets
import sqlite3
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from hashlib import sha256
from pathlib import Path
from typing import Literal, NamedTuple

from itsdangerous import BadSignature, TimestampSigner

from ledger.disk import FULL, cause_of, is_full
from ledger.errors import DiskFailed, LedgerError
from peerwatt.server.auth.audience import SignInNeeded

FILE, FORMAT = "sessions.sqlite", 1
Kind = Literal["browser", "command", "device"]
_CHALLENGE_SECONDS, _DAY = 300, 86_400
LIFETIMES: dict[Kind, int] = {"browser": 180 * _DAY, "command": _DAY, "device": 3_650 * _DAY}
_MOST_FOR_A_KEY: dict[Kind, int] = {"browser": 20, "command": 100, "device": 1}
_SCHEMA = f"""
CREATE TABLE IF NOT EXISTS sessions (hash BLOB UNIQUE, key TEXT, kind TEXT, expires_at INTEGER);
CREATE INDEX IF NOT EXISTS by_key ON sessions (key, kind);
PRAGMA user_version = {FORMAT};
"""


class StoredSession(NamedTuple):
    key: str
    kind: Kind


class Sessions:
    """The file appears at the first sign-in."""

    def __init__(self, folder: Path, clock: Callable[[], float] = time.time) -> None:
        self._path, self._clock = folder / FILE, clock
        self._lock = threading.Lock()
        self._database: sqlite3.Connection | None = None

    def start(self, key: str, kind: Kind, block: int = 0) -> str:
        """Returns the token, which names the chain's head. The key's oldest make room."""
        token, now = f"{secrets.token_urlsafe(32)}.{block}", int(self._clock())
        with self._opened() as database:
            row = (_hash(token), key, kind, now + LIFETIMES[kind])
            database.execute("INSERT INTO sessions VALUES (?, ?, ?, ?)", row)
            database.execute(
                "DELETE FROM sessions WHERE expires_at <= ? OR rowid IN (SELECT rowid FROM "
                "sessions WHERE key = ? AND kind = ? ORDER BY rowid DESC LIMIT -1 OFFSET ?)",
                (now, key, kind, _MOST_FOR_A_KEY[kind]),
            )
        return token

    def find(self, token: str) -> StoredSession | None:
        return self._first("hash = ?", _hash(token))

    def has(self, key: str, kind: Kind) -> bool:
        return self._first("key = ? AND kind = ?", key, kind) is not None

    def end(self, token: str) -> None:
        with self._opened() as database:
            database.execute("DELETE FROM sessions WHERE hash = ?", (_hash(token),))

    def end_all(self, key: str, *kinds: Kind) -> None:
        with self._opened() as database:
            rows = [(key, kind) for kind in kinds]
            database.executemany("DELETE FROM sessions WHERE key = ? AND kind = ?", rows)

    def close(self) -> None:
        if self._database:
            self._database.close()

    def _first(self, where: str, *values: object) -> StoredSession | None:
        if not self._path.exists():
            return None
        query = f"SELECT key, kind FROM sessions WHERE {where} AND expires_at > ?"
        with self._opened() as database:
            row = database.execute(query, (*values, self._clock())).fetchone()
        return StoredSession(*row) if row else None

    @contextmanager
    def _opened(self) -> Iterator[sqlite3.Connection]:
        try:
            with self._lock:
                self._database = self._database or self._open()
                with self._database:
                    yield self._database
        except (sqlite3.Error, OSError) as error:
            if is_full(error):
                raise DiskFailed(f"the server cannot write its {FILE}: {FULL}") from error
            raise DiskFailed(
                f"the server cannot use its {FILE} ({cause_of(error)}). If that is damaged, the "
                "operator deletes it while the server is stopped, and everyone signs in again"
            ) from None

    def _open(self) -> sqlite3.Connection:
        self._path.touch(mode=0o600)
        database = sqlite3.connect(self._path, check_same_thread=False)
        try:
            (found,) = database.execute("PRAGMA user_version").fetchone()
            if found > FORMAT:
                raise LedgerError(f"{FILE} has format {found}; upgrade Peerwatt to open it")
            if found < FORMAT:
                database.executescript(_SCHEMA)
        except BaseException:
            database.close()
            raise
        return database


def block_of(token: str) -> int:
    """At which a session that `find` knows began. Older tokens name none."""
    return int(token.partition(".")[2] or 0)


def _hash(token: str) -> bytes:
    return sha256(token.encode(errors="replace")).digest()


class Challenges:
    """Each is good once, for five minutes, and only in this process.

    Only those that were answered are remembered, so asking for many crowds nobody out.
    """

    def __init__(self) -> None:
        # A restart forgets which were used, and with this secret it voids them all.
        self._signer = TimestampSigner(secrets.token_bytes(32), digest_method=sha256)
        self._used: dict[bytes, float] = {}
        self._lock = threading.Lock()

    def make(self) -> str:
        return self._signer.sign(secrets.token_urlsafe(16)).decode()

    def require_fresh(self, challenge: str) -> bytes:
        try:
            nonce = self._signer.unsign(challenge, max_age=_CHALLENGE_SECONDS)
        except BadSignature:
            raise SignInNeeded("that sign-in has expired; try again") from None
        if nonce in self._used:
            raise SignInNeeded("that sign-in has been used; try again")
        return nonce

    @contextmanager
    def spending(self, challenge: str) -> Iterator[None]:
        """A client repeats a request that the disk failed, and must hear that cause again."""
        with self._lock:
            nonce, now = self.require_fresh(challenge), time.time()
            self._used = {
                used: at for used, at in self._used.items() if at > now - 2 * _CHALLENGE_SECONDS
            }
            self._used[nonce] = now
        try:
            yield
        except DiskFailed:
            with self._lock:
                self._used.pop(nonce, None)
            raise
