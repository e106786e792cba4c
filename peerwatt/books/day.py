"""One day in the books: its terms, offers, caps, trades and readings."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import fields, replace
from datetime import date
from functools import cached_property
from itertools import groupby
from typing import NamedTuple

import numpy as np

from clearing.day import offered_by_slot
from clearing.slots import DaySlots
from clearing.tables import BUY, SELL, Deviations, Orders, Trades
from clearing.terms import Terms
from ledger.chains.chain import Log
from ledger.market.events import DayOpened, RatesReplaced, SlotMetered
from ledger.market.layouts import unpack_orders
from ledger.market.refusals import Stage
from oracle.settings.published import fitting_slots, slot_labels
from peerwatt.books.records import AccountDay, Offered, SlotFigures, Totals
from peerwatt.books.snapshot import NotFound, Snapshot


class Settled(NamedTuple):
    price: int | None
    wh: int
    wheeling: int
    transaction: bytes
    inputs: bytes


class Metered(NamedTuple):
    event: int
    transaction: bytes
    figures: SlotFigures


class LiveOffer(NamedTuple):
    nonce: int
    locked: int
    by_delegate: bool
    transaction: bytes
    orders: bytes
    """Packed, as the contract has them."""


class IndexedDay:
    def __init__(self, snapshot: Snapshot, day: date) -> None:
        self.snapshot, self.date, self._key = snapshot, day, day.toordinal()
        columns = "opened, settings, stage, voided, totals, offered, rates, late_rates, first_rates"
        row = snapshot.row(f"SELECT {columns} FROM days WHERE day = ?", self._key)
        if row is None:
            raise NotFound("the market has not opened %(day)s", day=day)
        opened = snapshot.event(row[0])
        assert isinstance(opened, DayOpened)
        self.opened, self.rates = opened, self._rates_in(row[6])
        self.terms, self.late_rates = self.rates.terms, bool(row[7])
        self.first_rates = bool(row[8])
        """They are late only since the market was set up later, and it never had others."""
        self.publication = snapshot.publication_in(row[1])
        self.stage, self.voided, self.totals = Stage(row[2]), bool(row[3]), Totals.load(row[4])
        self._offered: str | None = row[5]

    @property
    def trading_ended(self) -> bool:
        return self.stage > Stage.CLEARING

    @property
    def shares(self) -> bool:
        return self.terms.rules.shares

    @property
    def needs_oracle(self) -> bool:
        return not self.terms.rules.restates or bool(self.offered.offers)

    def terms_of(self, event_id: int) -> Terms:
        """Those that held at an event, as the day's rates may have been replaced since."""
        query = "SELECT max(id) FROM events WHERE day = ? AND kind = 'RatesReplaced' AND id < ?"
        replaced = self.snapshot.value(query, self._key, event_id)
        return self._rates_in(replaced).terms if replaced else self.opened.terms

    def postings(self, event_ids: Iterable[int]) -> Iterator[tuple[Terms, dict[int, SlotMetered]]]:
        """These events of readings, in runs that were posted under the same terms."""
        for terms, run in groupby(sorted(event_ids), self.terms_of):
            yield terms, {event_id: self._readings_in(event_id) for event_id in run}

    @cached_property
    def slots(self) -> DaySlots | None:
        return fitting_slots(self.publication.settings, self.terms)

    @cached_property
    def labels(self) -> Sequence[str]:
        return slot_labels(self.publication.settings, self.terms)

    def slot(self, label: str) -> int:
        if label not in self.labels:
            raise NotFound(
                f"no slot starts at that time on {self.date}; slots start every 15 minutes, "
                f"written like {self.labels[len(self.labels) // 2]}"
            )
        return self.labels.index(label)

    @cached_property
    def buses(self) -> dict[int, int]:
        """Where each of the day's members was connected on that day."""
        known = self.snapshot.standings(1, self.offered.registered)
        return {it.id: held.bus for it in known if (held := it.connection_on(self.terms))}

    @cached_property
    def offers(self) -> dict[int, LiveOffer]:
        """Each participant's latest, in order of arrival."""
        query = (
            "SELECT participant, nonce, locked, by_delegate, txn, orders FROM offers "
            "WHERE day = ? ORDER BY arrival"
        )
        return {
            owner: LiveOffer(int(nonce), int(locked), bool(by_delegate), *rest)
            for owner, nonce, locked, by_delegate, *rest in self.snapshot.rows(query, self._key)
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

    def capped_wh(self, account: int) -> int:
        """What caps took from one participant's orders."""
        where = "WHERE day = ? AND participant = ?"
        caps = dict(self.snapshot.rows(f"SELECT slot, wh FROM caps {where}", self._key, account))
        if not caps:
            return 0
        packed = self.snapshot.value(f"SELECT orders FROM offers {where}", self._key, account)
        orders = unpack_orders(packed, account)
        return sum(wh - caps.get(slot, wh) for _, slot, _, wh, _ in orders.rows())

    @cached_property
    def offered(self) -> Offered:
        if self._offered is not None:
            return Offered.load(self._offered)
        signed, allowed = (
            offered_by_slot(orders, self.terms.slot_count) for orders in (self.orders, self.allowed)
        )
        return Offered(
            offers=sum(bool(offer.orders) for offer in self.offers.values()),
            registered=last_registered(self.snapshot),
            to_buy_wh=signed[BUY].tolist(),
            to_sell_wh=signed[SELL].tolist(),
            capped_wh=(signed - allowed).sum(axis=0).tolist(),
        )

    @cached_property
    def settled(self) -> dict[int, Settled]:
        query = "SELECT slot, price, wh, wheeling, txn, inputs FROM slots WHERE day = ? ORDER BY 1"
        return {
            slot: Settled(price, wh, int(wheeling), *rest)
            for slot, price, wh, wheeling, *rest in self.snapshot.rows(query, self._key)
        }

    @cached_property
    def trades(self) -> Trades:
        query = "SELECT trades FROM slots WHERE day = ? ORDER BY slot"
        return Trades.join([_load_trades(blob) for (blob,) in self.snapshot.rows(query, self._key)])

    def trades_in(self, slot: int) -> Trades:
        query = "SELECT trades FROM slots WHERE day = ? AND slot = ?"
        return _load_trades(self.snapshot.value(query, self._key, slot) or b"")

    @cached_property
    def metered(self) -> dict[int, Metered]:
        query = "SELECT slot, event, txn, figures FROM metered WHERE day = ? ORDER BY slot"
        return {
            slot: Metered(event, transaction, SlotFigures.load(figures))
            for slot, event, transaction, figures in self.snapshot.rows(query, self._key)
        }

    @cached_property
    def last_posting(self) -> Log:
        return self.snapshot.event(max(it.event for it in self.metered.values())).log

    def readings_in(self, slot: int) -> Deviations:
        """As they were last posted. Corrections do not change them."""
        if slot not in self.metered:
            return Deviations.join([])
        return self._readings_in(self.metered[slot].event).deviations

    def outcomes(self, first: int = 0, limit: int = -1) -> list[tuple[int, AccountDay]]:
        """Of those with an order or a place on the roll, from participant `first` on."""
        query = (
            "SELECT account, figures FROM account_days WHERE day = ? AND has_outcome = 1 "
            "AND account >= ? ORDER BY account LIMIT ?"
        )
        rows = self.snapshot.rows(query, self._key, first, limit)
        return [(account, AccountDay.load(text)) for account, text in rows]

    def neighbours(self) -> tuple[date | None, date | None]:
        """The opened days before and after this one."""
        queries = ("max(day) FROM days WHERE day < ?", "min(day) FROM days WHERE day > ?")
        before, after = (_date(self.snapshot.value(f"SELECT {it}", self._key)) for it in queries)
        return before, after

    def _rates_in(self, event_id: int) -> DayOpened | RatesReplaced:
        event = self.snapshot.event(event_id)
        assert isinstance(event, DayOpened | RatesReplaced)
        return event

    def _readings_in(self, event_id: int) -> SlotMetered:
        event = self.snapshot.event(event_id)
        assert isinstance(event, SlotMetered)
        return event


def last_registered(snapshot: Snapshot) -> int:
    return int(snapshot.value("SELECT max(account) FROM events WHERE kind = 'Registered'") or 0)


def opened_days(snapshot: Snapshot, last: int, limit: int) -> list[date]:
    """Newest first."""
    query = "SELECT day FROM days WHERE day <= ? ORDER BY day DESC LIMIT ?"
    return [date.fromordinal(day) for (day,) in snapshot.rows(query, last, limit)]


def unsettled_days(snapshot: Snapshot, stage: Stage = Stage.OPEN) -> list[IndexedDay]:
    rows = snapshot.rows("SELECT day FROM days WHERE stage = ? ORDER BY day", stage)
    return [IndexedDay(snapshot, date.fromordinal(day)) for (day,) in rows]


def day_to_show(snapshot: Snapshot) -> date | None:
    """The latest on which trading has begun to settle, or else the first."""
    query = "SELECT day FROM days WHERE +stage > ? ORDER BY day DESC LIMIT 1"
    return _date(snapshot.value(query, Stage.OPEN) or snapshot.value("SELECT min(day) FROM days"))


def metered_days(snapshot: Snapshot, first: date, limit: int) -> list[IndexedDay]:
    """The latest that no longer wait for readings, whether any came or not."""
    query = "SELECT day FROM days WHERE day >= ? AND +stage > ? ORDER BY day DESC LIMIT ?"
    rows = snapshot.rows(query, first.toordinal(), Stage.METERING, limit)
    return [IndexedDay(snapshot, date.fromordinal(day)) for (day,) in rows]


def day_awaiting_readings(snapshot: Snapshot) -> date | None:
    return _date(snapshot.value("SELECT max(day) FROM days WHERE stage = ?", Stage.METERING))


def dump_trades(trades: Trades) -> bytes:
    return np.stack(trades.columns()).astype("<i8").tobytes()


def _load_trades(blob: bytes) -> Trades:
    return Trades(*np.frombuffer(blob, "<i8").reshape(len(fields(Trades)), -1))


def _date(ordinal: int | None) -> date | None:
    return None if ordinal is None else date.fromordinal(ordinal)
