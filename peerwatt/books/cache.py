"""Keeping the books level with the chain, for one command or for a server, and checking them."""

import json
import sqlite3
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from itertools import zip_longest
from pathlib import Path
from typing import TypeVar

from eth_abi.exceptions import DecodingError

from clearing.errors import InputError, PeerwattError
from clearing.progress import Report, silent
from ledger.chains.chain import Block
from ledger.chains.pauses import give_way
from ledger.disk import cause_of
from ledger.errors import LedgerError
from ledger.folder import Ledger
from ledger.market.market import Market
from peerwatt.books import schema
from peerwatt.books.posting import Posting, identity
from peerwatt.books.snapshot import Snapshot

FILE = "index.sqlite"
_BLOCKS_WORTH_REPORTING = 200
_STEPS_BETWEEN_PAUSES = 1_000
# What reading a record raises where its bytes are not those that were written.
_UNREADABLE = (ValueError, TypeError, LookupError, AttributeError, AssertionError, DecodingError)

Answer = TypeVar("Answer")


def read_books(
    market: Market,
    ledger: Ledger | None,
    read: Callable[[Snapshot], Answer],
    report: Report = silent,
) -> Answer:
    """What `read` finds in the books at the latest block. It runs again after any damage.

    They are cached in the folder of a ledger that has its own chain. Elsewhere, and where the
    folder cannot be written, they are worked out afresh. A node's readers may each wait for a
    different number of confirmations, so they cannot share a cache.
    """

    def answer(database: sqlite3.Connection, for_pages: bool) -> Answer:
        with closing(database):
            _advance(database, market, market.chain.head(), report, for_pages)
            database.execute("BEGIN")
            return read(Snapshot(database))

    if ledger and ledger.manifest.embedded:
        path = ledger.path / FILE
        with suppress(sqlite3.Error, OSError):
            try:
                return answer(schema.open_file(path, check=False), True)
            except InputError:
                raise
            except (sqlite3.DatabaseError, PeerwattError, *_UNREADABLE) as error:
                if isinstance(error, sqlite3.DatabaseError) and not schema.is_damage(error):
                    raise
            return answer(schema.create(path), True)
    try:
        return answer(schema.temporary(), False)
    except sqlite3.OperationalError as error:
        raise LedgerError(
            f"cannot keep the books: {cause_of(error)}; set TMPDIR to another folder"
        ) from error


def cache_fault(ledger: Ledger, report: Report = silent) -> str | None:
    """How the folder's cache differs from the chain's events, if it does. Nothing is written.

    One that is missing, or of another version or history, is never read and so has no fault.
    """
    market, path = ledger.market, ledger.path / FILE
    if not path.is_file():
        return None
    # SQLite would make a write-ahead log to read a file that has none.
    mode = "mode=ro" if path.with_name(f"{FILE}-wal").exists() else "immutable=1"
    advice = "so statements, bills and pages may be false; delete it, and it is rebuilt"
    with ExitStack() as stack:
        try:
            uri = f"{path.absolute().as_uri()}?{mode}"
            kept = stack.enter_context(closing(sqlite3.connect(uri, uri=True)))
            kept.execute("BEGIN")
            block = _last_block(kept, market) if schema.is_current(kept) else None
        except (sqlite3.Error, *_UNREADABLE) as error:
            is_rebuilt = schema.is_damage(error) or not isinstance(error, sqlite3.Error)
            return None if is_rebuilt else f"the cache {FILE} cannot be read ({error}), {advice}"
        if block is None:
            return None
        right = stack.enter_context(closing(schema.temporary()))
        _advance(right, market, block, report, True)
        if part := _first_difference(kept, right):
            return f"the cache {FILE} differs from the chain in its {part}, {advice}"
    return None


class Index:
    """The cache as a server keeps it: one thread writes, and each request takes a snapshot."""

    def __init__(self, path: Path, market: Market) -> None:
        self.path = path
        self.fault: str | None = None
        """Why the index could not catch up, the last time that it tried."""
        self._market = market
        self._lock = threading.Lock()
        self._wake, self._stopping = threading.Event(), threading.Event()
        self._damaged = False
        try:
            self._database = schema.open_file(path, check=True)
            self._inode = path.stat().st_ino
        except (sqlite3.Error, OSError) as error:
            cause = cause_of(error)
            raise LedgerError(f"cannot keep the explorer's index in {path}: {cause}") from error

    @contextmanager
    def snapshot(self) -> Iterator[Snapshot]:
        give_way()
        try:
            with closing(schema.connect(self.path)) as database:
                database.set_progress_handler(give_way, _STEPS_BETWEEN_PAUSES)
                database.execute("BEGIN")
                yield Snapshot(database)
        except sqlite3.DatabaseError as error:
            self._damaged |= schema.is_damage(error)
            raise LedgerError("the index is being rebuilt; try again in a moment") from error

    def catch_up(self, report: Report = silent) -> None:
        """Where the chain cannot be read, it keeps what it has and sets `fault`."""
        with self._lock:
            try:
                self._reopen_if_needed()
                head = self._market.chain.head()
                _advance(self._database, self._market, head, report, True, self._stopping)
                self.fault = None
            except (sqlite3.DatabaseError, OSError) as error:
                self._damaged |= schema.is_damage(error)
                self.fault = f"the index cannot be written ({cause_of(error)})"
            except PeerwattError as error:
                self.fault = str(error)

    def wake(self) -> None:
        """Say that the chain may have grown."""
        self._wake.set()

    @contextmanager
    def following(self, seconds: float) -> Iterator[None]:
        """Catch up in the background, when woken and at least this often."""

        def follow() -> None:
            while not self._stopping.is_set():
                self.catch_up()
                self._wake.wait(seconds)
                self._wake.clear()

        follower = threading.Thread(target=follow, name="index", daemon=True)
        follower.start()
        try:
            yield
        finally:
            self._stopping.set()
            self.wake()
            follower.join()

    def close(self) -> None:
        with suppress(sqlite3.Error):
            self._database.close()

    def _reopen_if_needed(self) -> None:
        """A command that found the file damaged has put another in its place."""
        if self._damaged or not self.path.exists() or self.path.stat().st_ino != self._inode:
            self._database.close()
            self._inode = 0
            if self._damaged:
                self._database = schema.create(self.path)
            else:
                self._database = schema.open_file(self.path, check=True)
            self._damaged, self._inode = False, self.path.stat().st_ino


def _advance(
    database: sqlite3.Connection,
    market: Market,
    head: Block,
    report: Report,
    for_pages: bool,
    stopping: threading.Event | None = None,
) -> None:
    """Post the blocks up to `head`, from the start if those that it holds are not the chain's."""
    if (known := _last_block(database, market)) and known.number >= head.number:
        return
    with database:
        database.execute("BEGIN IMMEDIATE")
        # Another process may have written while this one waited.
        known = _last_block(database, market)
        if known is None:
            for table in schema.TABLES:
                database.execute(f"DELETE FROM {table}")
        elif known.number >= head.number:
            return
        first = known.number + 1 if known else market.created_at
        posting = Posting(database, market, for_pages)
        for log in market.chain.logs(market.address, first, head.number):
            if stopping and stopping.is_set():
                raise LedgerError("the server is stopping")
            if head.number - first > _BLOCKS_WORTH_REPORTING:
                report("Reading blocks", log.block - first, head.number - first)
            posting.post(log)
        if not _on_chain(market, head.number, head.hash):
            raise LedgerError("the chain was reorganised while it was being read")
        posting.finish(head)


def _last_block(database: sqlite3.Connection, market: Market) -> Block | None:
    """The last that the books hold. None where they are empty, or of another market or history."""
    known = Snapshot(database)
    if known.market != identity(market):
        return None
    return _on_chain(market, known.block, known.block_hash)


def _on_chain(market: Market, number: int, block_hash: bytes) -> Block | None:
    block = market.chain.block(number)
    return block if block and block.hash == block_hash else None


def _first_difference(kept: sqlite3.Connection, right: sqlite3.Connection) -> str | None:
    queries = {
        "layout": "SELECT name, sql FROM sqlite_master ORDER BY 1",
        "pages": "PRAGMA integrity_check(1)",
        **{f"table of {it}": f"SELECT * FROM {it} ORDER BY 1, 2, 3" for it in schema.TABLES},
        "table of keys": "SELECT * FROM keys ORDER BY 1",
    }
    for part, query in queries.items():
        try:
            for found, expected in zip_longest(kept.execute(query), right.execute(query)):
                if found != expected and _parsed(found) != _parsed(expected):
                    return part
        except (sqlite3.DatabaseError, RecursionError, *_UNREADABLE):
            return part
    return None


def _parsed(row: tuple[object, ...]) -> list[object]:
    """The order of a record's fields depends on how many blocks were posted at once.

    A ratio's last digits depend on the machine.
    """
    return [
        json.loads(cell, parse_float=lambda text: f"{float(text):.9f}")
        if isinstance(cell, str) and cell.startswith("{")
        else cell
        for cell in row
    ]
