"""What each event does to the books."""

import sqlite3
from dataclasses import asdict
from datetime import date

from ledger.chains.chain import ZERO_ADDRESS, Block, Log, Receipt
from ledger.errors import LedgerError
from ledger.market import events as on
from ledger.market.layouts import pack_orders
from ledger.market.market import ROLES, UTILITY, Market
from ledger.market.refusals import Stage
from ledger.market.values import Connection
from ledger.market.versions import decode_event
from peerwatt.books.books import Books
from peerwatt.books.day import IndexedDay
from peerwatt.books.energy import EnergyPosting
from peerwatt.books.lines import SETTLEMENTS, Line, transfer_lines

BOOKKEEPING = {on.SlotHashesKept.__name__}
"""Events that the contract writes for itself. They tell a person nothing, so none is shown."""


def identity(market: Market) -> str:
    return f"{market.chain.chain_id}:{market.address}"


def function_of(market: Market, to: str | None, data: bytes) -> str:
    """What a transaction calls, by its name in the market or its token."""
    if to is None:
        return "deploy"
    entry = (market if to == market.address else market.token).artifact.by_hash("function", data)
    return entry["name"] if entry else "other"


def shown_logs(market: Market, receipt: Receipt) -> list[Log]:
    return [log for log in receipt.logs if log.address == market.address and _shown(market, log)]


def _shown(market: Market, log: Log) -> bool:
    entry = market.artifact.by_hash("event", log.topics[0]) if log.topics else None
    return entry is None or entry["name"] not in BOOKKEEPING


class Posting:
    """Takes the logs that follow the books' last block, inside one database transaction.

    Only pages show who sent a transaction and its gas. Without `for_pages` the chain is not
    asked, which saves three requests for each transaction on a node.
    """

    def __init__(self, database: sqlite3.Connection, market: Market, for_pages: bool) -> None:
        self._for_pages = for_pages
        self._run = database.execute
        self._market = market
        self._books = Books(database)
        self._stored, self._standing = self._books.stored, self._books.standing
        self._energy = EnergyPosting(self._books)
        self._transaction, self._transaction_id = b"", 0
        self._timestamp: int | None = None

    def post(self, log: Log) -> None:
        if not _shown(self._market, log):
            return
        event = decode_event(log)
        if log.transaction != self._transaction:
            self._add_transaction(log)
        day = getattr(event, "day", None)
        account = getattr(event, "participant", getattr(event, "account", None))
        event_id = (
            self._run(
                "INSERT INTO events VALUES (NULL, ?, ?, ?, ?, ?, ?, ?)",
                (
                    *(self._transaction_id, log.index, type(event).__name__),
                    *(day and day.toordinal(), account, b"".join(log.topics), log.data),
                ),
            ).lastrowid
            or 0
        )
        self._post_identity(event)
        self._post_funds(event, event_id)
        if isinstance(event, on.DayEvent):
            self._post_day(event, event.day.toordinal(), event_id)

    def finish(self, head: Block) -> None:
        self._save_days()
        self._books.save_standings()
        row = (identity(self._market), head.number, head.hash, head.timestamp)
        self._run("DELETE FROM progress")
        self._run("INSERT INTO progress VALUES (?, ?, ?, ?, ?)", (*row, self._stored.totals.dump()))

    def _add_transaction(self, log: Log) -> None:
        details: tuple[object, ...] = (None,) * 4
        self._timestamp = None
        if self._for_pages:
            market, self._timestamp = self._market, self._time_of(log.block)
            sent = market.chain.transaction(log.transaction, log.block)
            receipt = market.chain.receipt(log.transaction, log.block)
            if sent is None or receipt is None:
                raise LedgerError(f"block {log.block} changed while it was being read")
            function = function_of(market, sent.to, sent.data)
            details = (sent.sender, function, receipt.gas_used, len(shown_logs(market, receipt)))
        row = (log.transaction, log.block, log.block_hash, self._timestamp, *details)
        added = self._run("INSERT INTO transactions VALUES (NULL, ?, ?, ?, ?, ?, ?, ?, ?)", row)
        self._transaction, self._transaction_id = log.transaction, added.lastrowid or 0

    def _post_identity(self, event: on.Event) -> None:
        match event:
            case on.KeyChanged():
                it = self._standing(event.account)
                it.key, it.delegate, it.recovery = event.key, None, None
                self._run("INSERT INTO keys VALUES (?, ?)", (event.key, event.account))
            case on.Suspended():
                self._standing(event.participant).suspended = event.suspended
            case on.Registered():
                self._post_registration(event)
            case on.MembershipEnds():
                self._standing(event.participant).ends_at = event.ends_at
            case on.Delegated():
                named = None if event.delegate.key == ZERO_ADDRESS else asdict(event.delegate)
                self._standing(event.participant).delegate = named
            case on.RecoveryBegun():
                recovery = {"key": event.key, "effective_at": event.effective_at}
                self._standing(event.participant).recovery = recovery
            case on.RecoveryStopped():
                self._standing(event.participant).recovery = None

    def _post_registration(self, event: on.Registered) -> None:
        it, form = self._standing(event.participant), event.registration
        it.name, it.bus, it.phase, it.sells = form.name, form.bus, form.phase, form.sells
        it.limit_watts = form.limit_watts
        it.fee += event.fee.amount
        it.registered_on = it.registered_on or self._date_of(event.log.block).toordinal()
        since = 0 if event.joins else event.time
        if event.joins:
            it.joined_at = event.time
        if it.ends_at is not None and it.ends_at < since:
            it.connections.append((it.ends_at, None))
        it.ends_at = None
        connection = Connection(form.bus, form.phase, form.limit_watts, form.sells)
        it.connections.append((since, asdict(connection)))

    def _post_funds(self, event: on.Event, event_id: int) -> None:
        match event:
            case on.Deposited() | on.Withdrawn():
                self._post_payment(event, event_id)
            case on.FeeCollected():
                self._post_fee(event, event_id)
            case on.DebtPaid() | on.CreditPaid():
                self._transfer(event, event_id, event.participant)
                self._transfer(event, event_id, UTILITY)
            case on.Billed():
                self._standing(event.participant).unbilled -= event.amount
                self._standing(event.participant).debt += event.amount
            case on.LockReleased():
                self._standing(event.participant).locked -= event.amount
            case on.ProceedsPaid():
                self._standing(event.participant).held -= event.amount

    def _transfer(self, event: on.Event, event_id: int, account: int) -> tuple[date, Line]:
        """Post the event's one line for this account, and say on which day it counts."""
        (line,), standing = transfer_lines(event, account), self._standing(account)
        if line.kind in SETTLEMENTS:
            # Its date depends on the readings before it.
            self._energy.sum_readings()
        day = line.counts_on(self._date_of, date.fromordinal(standing.last_charged))
        standing.move(line.kind, line.amount)
        standing.debt += line.debt
        self._books.add_line(account, line, day, event_id)
        return day, line

    def _post_payment(self, event: on.Deposited | on.Withdrawn, event_id: int) -> None:
        day, line = self._transfer(event, event_id, event.account)
        self._books.add_posting(line.block, day, None, event_id)
        if event.account not in ROLES:
            month = self._books.account_month(event.account, day)
            month.change += line.amount
            month.payments.append((day.toordinal(), line.amount))

    def _post_fee(self, event: on.FeeCollected, event_id: int) -> None:
        day, line = self._transfer(event, event_id, event.participant)
        self._transfer(event, event_id, UTILITY)
        self._books.add_posting(line.block, day, None, event_id)
        self._standing(event.participant).fee_paid += event.amount
        month = self._books.account_month(event.participant, day)
        month.change -= event.amount
        month.fee += event.amount
        if event.day is not None:
            self._books.account_day(event.participant, event.day).fee += event.amount

    def _post_day(self, event: on.DayEvent, day: int, event_id: int) -> None:
        match event:
            case on.DayOpened():
                row = (day, event_id, self._stored.latest_settings(), Stage.OPEN)
                self._run("INSERT INTO days VALUES (?, ?, ?, ?, 0, NULL, NULL)", row)
            case on.OfferAccepted():
                self._post_offer(event, day)
            case on.OrderCapped():
                cap = (day, event.slot, event.participant, event.wh)
                self._run("INSERT INTO caps VALUES (?, ?, ?, ?)", cap)
            case on.SlotSettled():
                self._energy.settle(event, event_id)
            case on.RollTaken():
                self._energy.take_roll(event)
            case on.SlotMetered():
                self._energy.meter(event, event_id)
            case on.ReadingsCorrected():
                self._energy.correct(event, event_id, self._date_of(event.log.block))
            case on.DayVoided():
                self._run("UPDATE days SET voided = 1 WHERE day = ?", (day,))
            case on.StageChanged():
                before = IndexedDay(self._stored, event.day)
                if event.stage > Stage.CLEARING and not before.trading_ended:
                    self._energy.end_trading(before)
                self._run("UPDATE days SET stage = ? WHERE day = ?", (event.stage, day))
                self._save_days()

    def _post_offer(self, event: on.OfferAccepted, day: int) -> None:
        query = "SELECT locked FROM offers WHERE day = ? AND participant = ?"
        replaced = int(self._stored.value(query, day, event.participant) or 0)
        self._standing(event.participant).locked += event.locked - replaced
        self._books.account_day(event.participant, event.day).has_orders = bool(len(event.orders))
        row = (day, event.participant, event.arrival, str(event.nonce), str(event.locked))
        self._run(
            "INSERT OR REPLACE INTO offers VALUES (?, ?, ?, ?, ?, ?, ?, ?)",
            (*row, event.by_delegate, event.log.transaction, pack_orders(event.orders)),
        )

    def _save_days(self) -> None:
        self._energy.sum_up()
        self._books.save_days()

    def _date_of(self, block: int) -> date:
        """Of the block that is being posted."""
        if self._timestamp is None:
            self._timestamp = self._time_of(block)
            row = (self._timestamp, self._transaction_id)
            self._run("UPDATE transactions SET timestamp = ? WHERE id = ?", row)
        publication = self._stored.publication_in(self._stored.latest_settings())
        return publication.moment(self._timestamp).date()

    def _time_of(self, number: int) -> int:
        if (block := self._market.chain.block(number)) is None:
            raise LedgerError(f"block {number} changed while it was being read")
        return block.timestamp
