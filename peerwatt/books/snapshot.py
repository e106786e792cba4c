"""Reading the books as of one block."""

import json
import sqlite3
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import date, datetime
from functools import cached_property, lru_cache
from typing import Any, NamedTuple
from zoneinfo import ZoneInfo

from clearing.errors import InputError, PeerwattError
from ledger.chains.chain import Log
from ledger.market.events import Event, SettingsPublished
from ledger.market.market import ROLES
from ledger.market.versions import decode_event
from oracle.settings.published import Published
from oracle.settings.settings import Settings
from peerwatt.books.records import AccountDay, Standing, Totals

_LOGS = (
    "SELECT events.id, topics, data, block, block_hash, hash, position "
    "FROM events CROSS JOIN transactions ON transactions.id = txn"
)
_TRANSACTIONS = (
    "SELECT transactions.id, hash, block, timestamp, sender, account, function, gas_used, events "
    "FROM transactions LEFT JOIN keys ON key = sender"
)
_YEAR_9999 = 253_370_764_800
NEWEST = 2**62
"""A cursor that is past every row."""


class NotFound(PeerwattError):
    """The market has no such thing. The message says what it does have."""


class IndexedTransaction(NamedTuple):
    id: int
    hash: bytes
    block: int
    timestamp: int
    sender: str
    account: int | None
    function: str
    gas_used: int
    events: int


@dataclass(frozen=True)
class Publication:
    """What the operator published, if it can be read.

    Otherwise the market's first settings stand in, as its currency and time zone never change.
    """

    published: Published
    fault: str | None = None

    @property
    def settings(self) -> Settings:
        return self.published.settings

    def moment(self, seconds: int) -> datetime:
        return datetime.fromtimestamp(min(seconds, _YEAR_9999), ZoneInfo(self.settings.timezone))


class Snapshot:
    """The connection must be inside a transaction, so that every answer agrees with the rest."""

    def __init__(self, database: sqlite3.Connection) -> None:
        self._database = database
        progress = self.row("SELECT market, block, hash, timestamp, totals FROM progress")
        market, block, block_hash, timestamp, totals = progress or ("", -1, b"", 0, None)
        self.market: str = market
        self.block: int = block
        self.block_hash: bytes = block_hash
        self.timestamp: int = timestamp
        self.totals = Totals.load(totals)

    def rows(self, query: str, *values: object) -> list[Any]:
        return self._database.execute(query, values).fetchall()

    def row(self, query: str, *values: object) -> Any:
        return self._database.execute(query, values).fetchone()

    def value(self, query: str, *values: object) -> Any:
        return (self.row(query, *values) or (None,))[0]

    @cached_property
    def names(self) -> Mapping[int, str]:
        # As one row: each row costs a wait for the interpreter while a day settles.
        pairs = self.value("SELECT json_group_array(json_array(id, hex(name))) FROM accounts")
        return ROLES | {id: bytes.fromhex(name).decode() for id, name in json.loads(pairs)}

    @cached_property
    def publication(self) -> Publication:
        return self.publication_in(self.latest_settings())

    def latest_settings(self) -> int | None:
        query = "SELECT max(id) FROM events WHERE kind = 'SettingsPublished'"
        event: int | None = self.value(query)
        return event

    def settings_before(self, time: int) -> list[int]:
        """The events that published any, oldest first."""
        query = (
            "SELECT events.id FROM events JOIN transactions ON transactions.id = txn "
            "WHERE kind = 'SettingsPublished' AND timestamp < ? ORDER BY 1"
        )
        return [event_id for (event_id,) in self.rows(query, time)]

    def publication_in(self, event_id: int | None) -> Publication:
        if event_id is None:
            return Publication(Published(Settings()), "the operator has published no settings")
        publication = self._publication_at(event_id)
        if publication.fault:
            query = "SELECT min(id) FROM events WHERE kind = 'SettingsPublished'"
            first = self._publication_at(self.value(query))
            return Publication(Published(first.settings), publication.fault)
        return publication

    def standing(self, account: int) -> Standing:
        text = self.value("SELECT standing FROM accounts WHERE id = ?", account)
        if text is None:
            raise NotFound(f"there is no participant number {account}")
        return Standing.load(text)

    def standings(self, first: int, last: int, limit: int = -1) -> list[Standing]:
        query = "SELECT standing FROM accounts WHERE id BETWEEN ? AND ? ORDER BY id LIMIT ?"
        return [Standing.load(text) for (text,) in self.rows(query, first, last, limit)]

    def holder_of(self, key: str) -> int | None:
        """The account that this key holds, or once held."""
        account: int | None = self.value("SELECT account FROM keys WHERE key = ?", key)
        return account

    def named_like(self, text: str, limit: int) -> list[int]:
        """Exact matches first."""
        query = "SELECT id FROM accounts WHERE instr(folded, ?) ORDER BY folded != ?, id LIMIT ?"
        folded = text.casefold()
        return [account for (account,) in self.rows(query, folded, folded, limit)]

    def account_days(self, account: int, last: int, limit: int) -> list[tuple[date, AccountDay]]:
        query = (
            "SELECT day, figures FROM account_days WHERE account = ? AND day <= ? "
            "ORDER BY day DESC LIMIT ?"
        )
        rows = self.rows(query, account, last, limit)
        return [(date.fromordinal(day), AccountDay.load(text)) for day, text in rows]

    def account_day(self, account: int, day: date) -> AccountDay:
        query = "SELECT figures FROM account_days WHERE account = ? AND day = ?"
        return AccountDay.load(self.value(query, account, day.toordinal()))

    def transactions(self, last: int, limit: int) -> list[IndexedTransaction]:
        return self._transactions("transactions.id <= ? ORDER BY 1 DESC LIMIT ?", last, limit)

    def transactions_in(self, block: int) -> list[IndexedTransaction]:
        return self._transactions("block = ? ORDER BY 1", block)

    def date_of(self, block: int) -> date:
        """Of a block with a payment or a correction, in the market's time zone."""
        timestamp = self.value("SELECT max(timestamp) FROM transactions WHERE block = ?", block)
        return self.publication.moment(timestamp).date()

    def event(self, event_id: int) -> Event:
        return _decoded_once(_log(self.row(f"{_LOGS} WHERE events.id = ?", event_id)))

    def events(
        self, filters: Mapping[str, object], last: int, limit: int
    ) -> list[tuple[int, Event]]:
        """Newest first, with their ids. `filters` are by column; None allows any value."""
        given = {column: value for column, value in filters.items() if value is not None}
        where = "".join(f" AND {column} = ?" for column in given)
        query = f"{_LOGS} WHERE events.id <= ?{where} ORDER BY events.id DESC LIMIT ?"
        rows = self.rows(query, last, *given.values(), limit)
        return [(row[0], decode_event(_log(row))) for row in rows]

    def history(
        self,
        kinds: Sequence[type[Event]],
        account: int = 0,
        own_kinds: Sequence[type[Event]] = (),
        day: date | None = None,
    ) -> Iterator[Event]:
        """All events of `kinds`, and the account's of `own_kinds`, oldest first."""
        marks, own_marks = (", ".join("?" * len(each)) for each in (kinds, own_kinds))
        where = f"(kind IN ({marks}) OR account = ? AND kind IN ({own_marks}))"
        values = [*(it.__name__ for it in kinds), account, *(it.__name__ for it in own_kinds)]
        if day:
            where, values = f"{where} AND day = ?", [*values, day.toordinal()]
        for row in self._database.execute(f"{_LOGS} WHERE {where} ORDER BY events.id", values):
            yield decode_event(_log(row))

    def day_events(self, day: date, kinds: Sequence[type[Event]], last: int) -> Iterator[Event]:
        """Those of these kinds up to the id `last`, oldest first."""
        marks = ", ".join("?" * len(kinds))
        query = f"{_LOGS} WHERE day = ? AND kind IN ({marks}) AND events.id <= ? ORDER BY events.id"
        rows = self.rows(query, day.toordinal(), *(kind.__name__ for kind in kinds), last)
        return (decode_event(_log(row)) for row in rows)

    def _publication_at(self, event_id: int) -> Publication:
        event = self.event(event_id)
        assert isinstance(event, SettingsPublished)
        return _publication(event.settings)

    def _transactions(self, where: str, *values: object) -> list[IndexedTransaction]:
        rows = self.rows(f"{_TRANSACTIONS} WHERE {where}", *values)
        return [IndexedTransaction(*row) for row in rows]


def _log(row: Sequence[Any]) -> Log:
    _, topics, *rest = row
    return Log("", tuple(topics[at : at + 32] for at in range(0, len(topics), 32)), *rest)


_decoded_once = lru_cache(maxsize=256)(decode_event)


@lru_cache(maxsize=16)
def _publication(document: bytes) -> Publication:
    try:
        return Publication(Published.from_bytes(document))
    except InputError as error:
        return Publication(
            Published(Settings()), f"the operator's settings cannot be read ({error})"
        )
