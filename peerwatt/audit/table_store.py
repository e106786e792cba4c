"""Tables that a day needs later, kept on disk so that open days cost no memory."""

import sqlite3
from dataclasses import fields
from datetime import date
from pathlib import Path
from typing import TypeVar

import numpy as np

from clearing.tables import Table

T = TypeVar("T", bound=Table)


class TableStore:
    def __init__(self, folder: Path) -> None:
        self._database = sqlite3.connect(folder / "tables.sqlite", isolation_level=None)
        self._database.executescript(
            "PRAGMA synchronous = OFF; PRAGMA journal_mode = OFF;"
            "CREATE TABLE tables (day, kind, key, cells, UNIQUE (day, kind, key))"
        )

    def put(self, day: date, key: int, table: Table) -> None:
        """In place of any table of its kind with that key, and after all others."""
        row = (day.toordinal(), type(table).__name__, key, np.array(table.columns()).tobytes())
        self._database.execute("INSERT OR REPLACE INTO tables VALUES (?, ?, ?, ?)", row)

    def get(self, day: date, kind: type[T], key: int | None = None) -> T:
        """The table with that key, or else all of the day's, joined in the order put."""
        rows = self._database.execute(
            "SELECT cells FROM tables WHERE day = ? AND kind = ? AND key = coalesce(?, key) "
            "ORDER BY rowid",
            (day.toordinal(), kind.__name__, key),
        )
        width = len(fields(kind))
        grids = (np.frombuffer(cells, np.int64) for (cells,) in rows)
        return kind.join([kind(*grid.reshape(width, len(grid) // width)) for grid in grids])

    def drop(self, day: date, kind: type[Table] | None = None) -> None:
        self._database.execute(
            "DELETE FROM tables WHERE day = ? AND kind = coalesce(?, kind)",
            (day.toordinal(), kind and kind.__name__),
        )

    def close(self) -> None:
        self._database.close()
