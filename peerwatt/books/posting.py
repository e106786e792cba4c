"""What each event does to the index."""

import sqlite3
from dataclasses import asdict
from datetime import date

from ledger.chains.chain import ZERO_ADDRESS, Block, Chain, Log, Receipt
from ledger.errors import LedgerError
from ledger.market import events as on
from ledger.market.market import ROLES, UTILITY, Market
from ledger.market.packing import pack_orders
from ledger.market.refusals import Stage
from ledger.market.values import Connection
from ledger.market.versions import decode_event
from peerwatt.books.books import Books
from peerwatt.books.day import IndexedDay
from peerwatt.books.energy import Energy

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
    """Takes the logs that follow the index's last block, inside one database transaction."""

    def __init__(self, database: sqlite3.Connection, market: Market) -> None:
        self._run = database.execute
        self._market = market
        self._books = Books(database)
        self._stored, self._standing = self._books.stored, self._books.standing
        self._energy = Energy(self._books)
        self._transaction, self._transaction_id, self._timestamp = b"", 0, 0

    def post(self, log: Log) -> None:
        if not _shown(self._market, log):
            return
        event = decode_event(log)
        if log.transaction != self._transaction:
            self._add_transaction(self._market.chain, log)
        day = getattr(event, "day", None)
        account = getattr(event, "participant", getattr(event, "account", None))
        event_id = self._run(
            "INSERT INTO events VALUES (NULL, ?, ?, ?, ?, ?, ?, ?)",
            (
                *(self._transaction_id, log.index, type(event).__name__),
                *(day and day.toordinal(), account, b"".join(log.topics), log.data),
            ),
        ).lastrowid
        self._post_identity(event)
        self._post_funds(event)
        if isinstance(event, on.DayEvent):
            self._post_day(event, event.day.toordinal(), event_id or 0)

    def finish(self, head: Block) -> None:
        self._save_days()
        self._books.save_standings()
        row = (identity(self._market), head.number, head.hash, head.timestamp)
        self._run("DELETE FROM progress")
        self._run("INSERT INTO progress VALUES (?, ?, ?, ?, ?)", (*row, self._stored.totals.dump()))

    def _add_transaction(self, chain: Chain, log: Log) -> None:
        block = chain.block(log.block)
        sent, receipt = chain.transaction(log.transaction), chain.receipt(log.transaction)
        if block is None or sent is None or receipt is None:
            raise LedgerError(f"block {log.block} changed while it was being read")
        row = (
            *(log.transaction, log.block, log.block_hash, block.timestamp, sent.sender),
            function_of(self._market, sent.to, sent.data),
            receipt.gas_used,
            len(shown_logs(self._market, receipt)),
        )
        added = self._run("INSERT INTO transactions VALUES (NULL, ?, ?, ?, ?, ?, ?, ?, ?)", row)
        self._transaction, self._transaction_id = log.transaction, added.lastrowid or 0
        self._timestamp = block.timestamp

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
        since = 0 if event.joins else event.time
        if event.joins:
            it.joined_at = event.time
        if it.ends_at is not None and it.ends_at < since:
            it.connections.append((it.ends_at, None))
        it.ends_at = None
        connection = Connection(form.bus, form.phase, form.limit_watts, form.sells)
        it.connections.append((since, asdict(connection)))

    def _post_funds(self, event: on.Event) -> None:
        match event:
            case on.Deposited():
                self._post_payment(event.account, "deposit", event.amount)
            case on.Withdrawn():
                self._post_payment(event.account, "withdrawal", -event.amount)
            case on.FeeCollected():
                self._post_fee(event)
            case on.Billed():
                self._standing(event.participant).unbilled -= event.amount
                self._standing(event.participant).debt += event.amount
            case on.DebtPaid():
                self._pay_utility(event.participant, "debt paid", event.amount)
                self._standing(event.participant).debt -= event.amount
            case on.CreditPaid():
                self._pay_utility(event.participant, "credit paid", -event.amount)
                self._standing(event.participant).debt += event.amount
            case on.LockReleased():
                self._standing(event.participant).locked -= event.amount
            case on.ProceedsPaid():
                self._standing(event.participant).held -= event.amount

    def _post_payment(self, account: int, kind: str, amount: int) -> None:
        self._standing(account).move(kind, amount)
        if account not in ROLES:
            today = self._today()
            month = self._books.account_month(account, today)
            month.change += amount
            month.payments.append((today.toordinal(), amount))

    def _post_fee(self, event: on.FeeCollected) -> None:
        self._pay_utility(event.participant, "connection fee", event.amount)
        self._standing(event.participant).fee_paid += event.amount
        month = self._books.account_month(event.participant, event.day or self._today())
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
                self._energy.settle(event)
            case on.RollTaken():
                self._energy.take_roll(event)
            case on.SlotMetered():
                self._energy.meter(event, event_id)
            case on.ReadingsCorrected():
                self._energy.correct(event, event_id, self._today())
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
        self._books.account_day(event.participant, event.day)
        row = (day, event.participant, event.arrival, str(event.nonce), str(event.locked))
        self._run(
            "INSERT OR REPLACE INTO offers VALUES (?, ?, ?, ?, ?, ?, ?, ?)",
            (*row, event.by_delegate, event.log.transaction, pack_orders(event.orders)),
        )

    def _pay_utility(self, participant: int, kind: str, amount: int) -> None:
        self._standing(participant).move(kind, -amount)
        self._standing(UTILITY).move(kind, amount)

    def _save_days(self) -> None:
        self._energy.sum_up()
        self._books.save_days()

    def _today(self) -> date:
        return (
            self._stored.publication_in(self._stored.latest_settings())
            .moment(self._timestamp)
            .date()
        )
