"""What each event does to the books."""

import sqlite3
from datetime import date

from ledger.chains.chain import Block, Log, Receipt
from ledger.errors import LedgerError
from ledger.market import events as on
from ledger.market.layouts import day_number, pack_orders
from ledger.market.market import OPERATOR, ROLES, UTILITY, Market
from ledger.market.refusals import Stage
from ledger.market.versions import decode_event
from peerwatt.books import members
from peerwatt.books.books import Books
from peerwatt.books.day import IndexedDay, unsettled_days
from peerwatt.books.energy import EnergyPosting
from peerwatt.books.lines import OWED_TO_OPERATOR, SETTLEMENTS, Line, transfer_lines
from peerwatt.books.snapshot import NEWEST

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
        self._day_posted: date | None = None

    def post(self, log: Log) -> None:
        if not _shown(self._market, log):
            return
        event = decode_event(log)
        if log.transaction != self._transaction:
            self._add_transaction(log)
        day = getattr(event, "day", None)
        account = getattr(event, "participant", getattr(event, "account", None))
        place = self._transaction_id, log.index, type(event).__name__, day and day.toordinal()
        row = (*place, account, b"".join(log.topics), log.data)
        added = self._run("INSERT INTO events VALUES (NULL, ?, ?, ?, ?, ?, ?, ?)", row)
        event_id = added.lastrowid or 0
        if isinstance(event, on.SettingsPublished):
            self._time_now(log.block)  # It notes the time, which tells whose rates came late.
        self._post_membership(event)
        self._post_funds(event, event_id)
        if isinstance(event, on.DayEvent):
            self._post_day(event, event.day.toordinal(), event_id)

    def finish(self, head: Block) -> None:
        if self._market.rules.restates:
            self._follow_clock(head.timestamp)
        self._save_days()
        for account, first in self._energy.fees_from.items():
            members.post_fees(self._books, account, first)
            self._books.save_days()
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

    def _post_membership(self, event: on.Event) -> None:
        books = self._books
        match event:
            case on.Registered():
                members.register(books, event, self._date_of(event.log.block))
            case on.Suspended():
                self._standing(event.participant).suspensions.append((event.time, event.suspended))
                if self._market.rules.restates:
                    self._energy.sum_readings()
                    today = day_number(self._date_of(event.log.block))
                    members.mend_rolls(books, event.participant, today)
            case on.ReachedBack():
                self._energy.sum_readings()
                if members.reach_back(books, event):
                    self._energy.note_fee(event.participant, date.min)
            case _:
                members.post_identity(books, event)

    def _post_funds(self, event: on.Event, event_id: int) -> None:
        match event:
            case on.Deposited() | on.Withdrawn():
                self._post_transfer(event, event_id, event.account)
            case on.Adjusted():
                self._post_adjustment(event, event_id)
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

    def _post_transfer(self, event: on.Event, event_id: int, account: int) -> tuple[date, Line]:
        day, line = self._transfer(event, event_id, account)
        self._books.add_posting(line.block, day, None, event_id)
        if account not in ROLES:
            month = self._books.account_month(account, day)
            month.change += line.amount - line.debt
            month.transfers.append((day.toordinal(), event_id))
        return day, line

    def _post_adjustment(self, event: on.Adjusted, event_id: int) -> None:
        if event.participant != UTILITY:
            day, line = self._post_transfer(event, event_id, event.participant)
            self._books.add_claim(line.kind, line.debt, day, event_id)
        if transfer_lines(event, OPERATOR):
            day, line = self._transfer(event, event_id, OPERATOR)
            self._books.add_claim(OWED_TO_OPERATOR, line.debt, day, event_id, 1)

    def _post_fee(self, event: on.FeeCollected, event_id: int) -> None:
        day, _ = self._transfer(event, event_id, event.participant)
        self._transfer(event, event_id, UTILITY)
        self._standing(event.participant).fee_paid += event.amount
        month = self._books.account_month(event.participant, day)
        month.change -= event.amount
        month.fee += event.amount
        if event.day is not None:
            self._books.account_day(event.participant, event.day).fee += event.amount

    def _post_day(self, event: on.DayEvent, day: int, event_id: int) -> None:
        match event:
            case on.DayOpened():
                row = (day, event_id, self._stored.latest_settings(), Stage.OPEN, event_id)
                self._run(
                    "INSERT INTO days VALUES (?, ?, ?, ?, 0, NULL, NULL, ?, ?, ?)",
                    (*row, *self._lateness(event)),
                )
            case on.RatesReplaced():
                self._energy.sum_readings()
                self._end_trading(IndexedDay(self._stored, event.day))
                query = "UPDATE days SET rates = ?, late_rates = ?, first_rates = ? WHERE day = ?"
                self._run(query, (event_id, *self._lateness(event), day))
            case on.OfferAccepted():
                self._post_offer(event, day)
            case on.OrderCapped():
                cap = (day, event.slot, event.participant, event.wh)
                self._run("INSERT INTO caps VALUES (?, ?, ?, ?)", cap)
            case on.SlotSettled():
                self._energy.settle(event, event_id)
            case on.RollTaken():
                self._energy.take_roll(event)
            case on.SlotPosted() if event.day != self._day_posted:
                self._day_posted = event.day
                self._save_days()
                self._end_trading(IndexedDay(self._stored, event.day))
                self._energy.meter(event, event_id)
            case on.SlotMetered():
                self._energy.meter(event, event_id)
            case on.ReadingsCorrected():
                self._energy.correct(event, event_id, self._date_of(event.log.block))
            case on.DayVoided():
                self._run("UPDATE days SET voided = 1 WHERE day = ?", (day,))
            case on.StageChanged():
                if event.stage > Stage.CLEARING:
                    self._end_trading(IndexedDay(self._stored, event.day))
                self._set_stage(event.day, event.stage)
                self._save_days()

    def _end_trading(self, day: IndexedDay) -> None:
        if day.trading_ended:
            return
        self._energy.end_trading(day)
        self._set_stage(day.date, Stage.METERING)
        if day.terms.rules.restates:
            members.take_roll(self._books, day)

    def _set_stage(self, day: date, stage: Stage) -> None:
        self._run("UPDATE days SET stage = ? WHERE day = ?", (stage, day.toordinal()))

    def _follow_clock(self, now: int) -> None:
        """Where slots are restated, no event closes a day, or ends an auction without offers."""
        self._energy.sum_readings()
        for day in unsettled_days(self._stored):
            if now >= day.terms.gate and not day.needs_oracle:
                self._end_trading(day)
                self._books.save_days()
        for day in unsettled_days(self._stored, Stage.METERING):
            if now > day.terms.read_by or len(day.metered) == day.terms.slot_count:
                self._set_stage(day.date, Stage.CLOSED)

    def _lateness(self, event: on.DayOpened | on.RatesReplaced) -> tuple[bool, bool]:
        """The day's `late_rates` and `first_rates`."""
        terms = event.terms
        if not terms.rules.restates or self._time_now(event.log.block) < terms.start:
            return False, False

        def foretells(event_id: int) -> bool:
            publication = self._stored.publication_in(event_id)
            return not publication.fault and publication.settings.foretell(terms)

        if known := self._stored.settings_before(terms.start):
            return not foretells(known[-1]), False
        return True, all(map(foretells, self._stored.settings_before(NEWEST)))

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
        publication = self._stored.publication_in(self._stored.latest_settings())
        return publication.moment(self._time_now(block)).date()

    def _time_now(self, block: int) -> int:
        """Of the block that is being posted."""
        if self._timestamp is None:
            self._timestamp = self._time_of(block)
            row = (self._timestamp, self._transaction_id)
            self._run("UPDATE transactions SET timestamp = ? WHERE id = ?", row)
        return self._timestamp

    def _time_of(self, number: int) -> int:
        if (block := self._market.chain.block(number)) is None:
            raise LedgerError(f"block {number} changed while it was being read")
        return block.timestamp
