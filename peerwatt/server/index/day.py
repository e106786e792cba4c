"""One day in the index: its terms, offers, caps and trades."""

from collections.abc import Sequence
from dataclasses import fields, replace
from datetime import date
from functools import cached_property
from typing import NamedTuple

import numpy as np

from clearing.slots import DaySlots
from clearing.tables import Orders, Trades
from ledger.market.events import DayOpened
from ledger.market.packing import unpack_orders
from ledger.market.refusals import Stage
from oracle.settings.labels import fitting_slots, slot_labels
from peerwatt.server.index.records import Totals
from peerwatt.server.index.snapshot import NotFound, Snapshot


class Settled(NamedTuple):
    price: int | None
    transaction: bytes
    inputs: bytes
    trades: Trades


class LiveOffer(NamedTuple):
    nonce: int
    locked: int
    transaction: bytes
    orders: bytes
    """Packed, as the contract has them."""


class IndexedDay:
    def __init__(self, snapshot: Snapshot, day: date) -> None:
        self.snapshot, self.date, self._key = snapshot, day, day.toordinal()
        query = "SELECT opened, settings, stage, voided, totals FROM days WHERE day = ?"
        row = snapshot.row(query, self._key)
        if row is None:
            raise NotFound(f"the market has not opened {day}")
        opened = snapshot.event(row[0])
        assert isinstance(opened, DayOpened)
        self.opened, self.terms = opened, opened.terms
        self.rules = snapshot.rules_in(row[1])
        self.stage, self.voided, self.totals = Stage(row[2]), bool(row[3]), Totals.load(row[4])

    @property
    def trading_ended(self) -> bool:
        return self.stage > Stage.CLEARING

    @cached_property
    def slots(self) -> DaySlots | None:
        return fitting_slots(self.rules.settings, self.terms)

    @cached_property
    def labels(self) -> Sequence[str]:
        return slot_labels(self.rules.settings, self.terms)

    def slot(self, label: str) -> int:
        if label not in self.labels:
            raise NotFound(
                f"no slot starts at that time on {self.date}; slots start every 15 minutes, "
                f"written like {self.labels[len(self.labels) // 2]}"
            )
        return self.labels.index(label)

    @cached_property
    def offers(self) -> dict[int, LiveOffer]:
        """Each participant's latest, in order of arrival."""
        query = (
            "SELECT participant, nonce, locked, txn, orders FROM offers WHERE day = ? "
            "ORDER BY arrival"
        )
        return {
            owner: LiveOffer(int(nonce), int(locked), *rest)
            for owner, nonce, locked, *rest in self.snapshot.rows(query, self._key)
        }

    @cached_property
    def orders(self) -> Orders:
        """As they were signed."""
        packed = [offer.orders for offer in self.offers.values()]
        orders = unpack_orders(b"".join(packed), 0)
        size = sum(map(len, packed)) // len(orders) if len(orders) else 1
        counts = np.array([len(part) // size for part in packed], np.int64)
        return replace(orders, participant=np.repeat(np.array([*self.offers], np.int64), counts))

    @cached_property
    def allowed(self) -> Orders:
        """The same orders after caps."""
        orders = self.orders
        query = (
            "SELECT group_concat(participant || ',' || slot || ',' || wh) FROM caps WHERE day = ?"
        )
        caps = self.snapshot.value(query, self._key)
        if caps is None:
            return orders
        owner, slot, wh = np.array(caps.split(","), np.int64).reshape(-1, 3).T
        left = np.full((int(orders.participant.max()) + 1, self.terms.slot_count), -1)
        left[owner, slot] = wh
        capped = left[orders.participant, orders.slot]
        return replace(orders, wh=np.where(capped < 0, orders.wh, capped))

    @cached_property
    def settled(self) -> dict[int, Settled]:
        query = "SELECT slot, price, txn, inputs, trades FROM slots WHERE day = ? ORDER BY slot"
        return {
            slot: Settled(price, transaction, inputs, _load_trades(trades))
            for slot, price, transaction, inputs, trades in self.snapshot.rows(query, self._key)
        }

    @cached_property
    def trades(self) -> Trades:
        return Trades.join([settled.trades for settled in self.settled.values()])

    def neighbours(self) -> tuple[date | None, date | None]:
        """The opened days before and after this one."""
        queries = ("max(day) FROM days WHERE day < ?", "min(day) FROM days WHERE day > ?")
        before, after = (_date(self.snapshot.value(f"SELECT {it}", self._key)) for it in queries)
        return before, after


def opened_days(snapshot: Snapshot, last: int, limit: int) -> list[date]:
    """Newest first."""
    query = "SELECT day FROM days WHERE day <= ? ORDER BY day DESC LIMIT ?"
    return [date.fromordinal(day) for (day,) in snapshot.rows(query, last, limit)]


def unsettled_days(snapshot: Snapshot) -> list[IndexedDay]:
    rows = snapshot.rows("SELECT day FROM days WHERE stage = ? ORDER BY day", Stage.OPEN)
    return [IndexedDay(snapshot, date.fromordinal(day)) for (day,) in rows]


def day_to_show(snapshot: Snapshot) -> date | None:
    """The latest on which trading has begun to settle, or else the first."""
    query = "SELECT day FROM days WHERE +stage > ? ORDER BY day DESC LIMIT 1"
    return _date(snapshot.value(query, Stage.OPEN) or snapshot.value("SELECT min(day) FROM days"))


def dump_trades(trades: Trades) -> bytes:
    return np.stack(trades.columns()).astype("<i8").tobytes()


def _load_trades(blob: bytes) -> Trades:
    return Trades(*np.frombuffer(blob, "<i8").reshape(len(fields(Trades)), -1))


def _date(ordinal: int | None) -> date | None:
    return None if ordinal is None else date.fromordinal(ordinal)
