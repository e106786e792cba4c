"""The index's file. Nothing in it is kept for its own sake: any doubt, and it is rebuilt."""

import sqlite3
from pathlib import Path

VERSION = 4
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
    "voided INTEGER, totals TEXT, offered TEXT",
    "offers": "day INTEGER, participant INTEGER, arrival INTEGER, nonce TEXT, locked TEXT, "
    "by_delegate INTEGER, txn BLOB, orders BLOB, PRIMARY KEY (day, participant)",
    "caps": "day INTEGER, slot INTEGER, participant INTEGER, wh INTEGER, "
    "PRIMARY KEY (day, slot, participant)",
    "slots": "day INTEGER, slot INTEGER, price INTEGER, wh INTEGER, wheeling TEXT, txn BLOB, "
    "inputs BLOB, trades BLOB, PRIMARY KEY (day, slot)",
    "metered": "day INTEGER, slot INTEGER, event INTEGER, txn BLOB, figures TEXT, "
    "PRIMARY KEY (day, slot)",
    "account_days": "account INTEGER, day INTEGER, has_outcome INTEGER, figures TEXT, "
    "PRIMARY KEY (account, day)",
    "account_months": "account INTEGER, month INTEGER, figures TEXT, PRIMARY KEY (account, month)",
}
_INDEXES = {
    "transactions": ["block", "block_hash"],
    "events": ["txn", "kind", "day", "account", "day, kind", "account, kind", "account, day"],
    "days": ["stage"],
    "account_days": ["day, has_outcome, account"],
}


def connect(path: Path) -> sqlite3.Connection:
    return sqlite3.connect(
        path, timeout=_BUSY_SECONDS, isolation_level=None, check_same_thread=False
    )


def open_sound(path: Path) -> sqlite3.Connection:
    """The index as it is, or an empty one where it is missing, damaged or of another version."""
    database = connect(path)
    try:
        if database.execute("PRAGMA user_version").fetchall() == [(VERSION,)] and (
            database.execute("PRAGMA quick_check(1)").fetchall() == [("ok",)]
        ):
            database.execute("PRAGMA synchronous = NORMAL")
            return database
    except sqlite3.DatabaseError:
        pass
    database.close()
    return create(path)


def create(path: Path) -> sqlite3.Connection:
    for suffix in ("", "-wal", "-shm"):
        path.with_name(path.name + suffix).unlink(missing_ok=True)
    database = connect(path)
    # With a write-ahead log, readers never wait for the writer.
    database.execute("PRAGMA journal_mode = WAL")
    database.execute("PRAGMA synchronous = NORMAL")
    with database:
        database.execute("BEGIN IMMEDIATE")
        for table, columns in TABLES.items():
            database.execute(f"CREATE TABLE {table} ({columns})")
            for number, keys in enumerate(_INDEXES.get(table, [])):
                database.execute(f"CREATE INDEX {table}_{number} ON {table} ({keys})")
        database.execute(f"PRAGMA user_version = {VERSION}")
    return database
