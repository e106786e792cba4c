"""Keeping the index level with the chain."""

import sqlite3
import threading
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path

from clearing.errors import PeerwattError
from clearing.progress import Report, silent
from ledger.chains.giving_way import give_way
from ledger.errors import LedgerError
from ledger.market.market import Market
from peerwatt.books import schema
from peerwatt.books.posting import Posting, identity
from peerwatt.books.snapshot import Snapshot

FILE = "index.sqlite"
_BLOCKS_WORTH_REPORTING = 200
_STEPS_BETWEEN_PAUSES = 1_000


class Index:
    def __init__(self, path: Path, market: Market) -> None:
        self.path = path
        self.fault: str | None = None
        """Why the index could not catch up, the last time that it tried."""
        self._market = market
        self._lock = threading.Lock()
        self._wake, self._stopping = threading.Event(), threading.Event()
        self._damaged = False
        try:
            self._database = schema.open_sound(path)
        except sqlite3.Error as error:
            raise LedgerError(f"cannot keep the explorer's index in {path}: {error}") from error

    @contextmanager
    def snapshot(self) -> Iterator[Snapshot]:
        give_way()
        try:
            with closing(schema.connect(self.path)) as database:
                database.set_progress_handler(give_way, _STEPS_BETWEEN_PAUSES)
                database.execute("BEGIN")
                yield Snapshot(database)
        except sqlite3.DatabaseError as error:
            self._note_damage(error)
            raise LedgerError("the index is being rebuilt; try again in a moment") from error

    def catch_up(self, report: Report = silent) -> None:
        """Where the chain cannot be read, it keeps what it has and sets `fault`."""
        with self._lock:
            try:
                if self._damaged:
                    self._database.close()
                    self._database = schema.create(self.path)
                    self._damaged = False
                with self._database:
                    self._advance(report)
                self.fault = None
            except (sqlite3.DatabaseError, OSError) as error:
                self._note_damage(error)
                self.fault = f"the index cannot be written ({error})"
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

    def _advance(self, report: Report) -> None:
        market, chain = self._market, self._market.chain
        head = chain.head()
        self._database.execute("BEGIN IMMEDIATE")
        known = Snapshot(self._database)
        if (known.market, known.block_hash) == (identity(market), head.hash):
            return
        first = known.block + 1
        if known.market != identity(market) or not self._on_chain(known.block, known.block_hash):
            for table in schema.TABLES:
                self._database.execute(f"DELETE FROM {table}")
            first = market.created_at
        elif known.block > head.number:
            return

        posting = Posting(self._database, market)
        for log in chain.logs(market.address, first, head.number):
            if self._stopping.is_set():
                raise LedgerError("the server is stopping")
            if head.number - first > _BLOCKS_WORTH_REPORTING:
                report("Indexing blocks", log.block - first, head.number - first)
            posting.post(log)
        if not self._on_chain(head.number, head.hash):
            raise LedgerError("the chain was reorganised while it was being read")
        posting.finish(head)

    def _on_chain(self, number: int, block_hash: bytes) -> bool:
        block = self._market.chain.block(number)
        return block is not None and block.hash == block_hash

    def _note_damage(self, error: Exception) -> None:
        """A full or busy disk is no reason to throw the index away."""
        code = getattr(error, "sqlite_errorcode", 0) & 0xFF
        if code in (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB, sqlite3.SQLITE_ERROR):
            self._damaged = True
