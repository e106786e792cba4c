"""The cache's file. Nothing in it is kept for its own sake: any doubt, and it is rebuilt."""

import sqlite3
from pathlib import Path

VERSION = 8
_BUSY_SECONDS = 60

# Days are ordinals. Sums of money can outgrow an int64, so they are text or inside JSON.
TABLES = {
    "progress": "market TEXT, block INTEGER, hash BLOB, timestamp INTEGER, totals TEXT",
    "transactions": "id INTEGER PRIMARY KEY, hash BLOB UNIQUE, block INTEGER, block_hash BLOB, "
    "timestamp INTEGER, sender TEXT, function TEXT, gas_used INTEGER, events INTEGER",
    "events": "id INTEGER PRIMARY KEY, txn INTEGER, position INTEGER, kind TEXT, day INTEGER, "
    "account INTEGER, topics BLOB, data BLOB",
    "accounts": "id INTEGER PRIMARY KEY, name TEXT, folded TEXT, standing TEXT",
    "keys": "key TEXT PRIMARY KEY, account INTEGER",
    "days": "day INTEGER PRIMARY KEY, opened INTEGER, settings INTEGER, stage INTEGER, "
    "voided INTEGER, totals TEXT, offered TEXT, rates INTEGER, late_rates INTEGER, "
    "first_rates INTEGER",
    "offers": "day INTEGER, participant INTEGER, arrival INTEGER, nonce TEXT, locked TEXT, "
    "by_delegate INTEGER, txn BLOB, orders BLOB, PRIMARY KEY (day, participant)",
    "caps": "day INTEGER, slot INTEGER, participant INTEGER, wh INTEGER, "
    "PRIMARY KEY (day, slot, participant)",
    "slots": "day INTEGER, slot INTEGER, price INTEGER, wh INTEGER, wheeling TEXT, txn BLOB, "
    "inputs BLOB, trades BLOB, PRIMARY KEY (day, slot)",
    "metered": "day INTEGER, slot INTEGER, event INTEGER, txn BLOB, figures TEXT, "
    "PRIMARY KEY (day, slot)",
    # Each slot's trades or readings, and each transfer. A sign of -1 takes an event's slot back.
    "postings": "id INTEGER PRIMARY KEY, block INTEGER, day INTEGER, slot INTEGER, "
    "event INTEGER, sign INTEGER",
    "line_sums": "account INTEGER, day INTEGER, sums TEXT, PRIMARY KEY (account, day)",
    "account_days": "account INTEGER, day INTEGER, has_outcome INTEGER, figures TEXT, "
    "PRIMARY KEY (account, day)",
    "account_months": "account INTEGER, month INTEGER, figures TEXT, PRIMARY KEY (account, month)",
}
_INDEXES = {
    "transactions": ["block", "block_hash"],
    "events": ["txn", "kind", "day", "account", "day, kind", "account, kind", "account, day"],
    "days": ["stage"],
    "postings": ["block", "day, slot"],
    "account_days": ["day, has_outcome, account"],
}


def connect(path: Path | str) -> sqlite3.Connection:
    return sqlite3.connect(
        path, timeout=_BUSY_SECONDS, isolation_level=None, check_same_thread=False
    )


def is_current(database: sqlite3.Connection) -> bool:
    return database.execute("PRAGMA user_version").fetchall() == [(VERSION,)]


def open_file(path: Path, *, check: bool) -> sqlite3.Connection:
    """The cache as it is, or an empty one where it is missing, damaged or of another version.

    With `check`, every page is read for damage.
    """
    database = connect(path)
    try:
        # Two commands may start at once, so a new file is filled and not replaced.
        if not database.execute("SELECT 1 FROM sqlite_master LIMIT 1").fetchall():
            return _lay_out(database)
        if is_current(database) and (
            not check or database.execute("PRAGMA quick_check(1)").fetchall() == [("ok",)]
        ):
            database.execute("PRAGMA synchronous = NORMAL")
            return database
    except sqlite3.DatabaseError as error:
        if not is_damage(error):
            database.close()
            raise
    database.close()
    return create(path)


def create(path: Path) -> sqlite3.Connection:
    for suffix in ("", "-wal", "-shm"):
        path.with_name(path.name + suffix).unlink(missing_ok=True)
    return _lay_out(connect(path))


def temporary() -> sqlite3.Connection:
    """SQLite keeps it in memory while it is small, and deletes it when it is closed."""
    return _lay_out(connect(""))


def is_damage(error: Exception) -> bool:
    """A full or busy disk is no reason to throw the cache away."""
    code = getattr(error, "sqlite_errorcode", 0) & 0xFF
    return code in (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB, sqlite3.SQLITE_ERROR)


def _lay_out(database: sqlite3.Connection) -> sqlite3.Connection:
    # With a write-ahead log, readers never wait for the writer.
    database.execute("PRAGMA journal_mode = WAL")
    database.execute("PRAGMA synchronous = NORMAL")
    with database:
        database.execute("BEGIN IMMEDIATE")
        for table, columns in TABLES.items():
            database.execute(f"CREATE TABLE IF NOT EXISTS {table} ({columns})")
            for number, keys in enumerate(_INDEXES.get(table, [])):
                database.execute(f"CREATE INDEX IF NOT EXISTS {table}_{number} ON {table} ({keys})")
        database.execute(f"PRAGMA user_version = {VERSION}")
    return database
