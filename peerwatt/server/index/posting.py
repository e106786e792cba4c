"""What each event does to the index."""

import sqlite3
from dataclasses import asdict
from datetime import date

from clearing.outcomes import outcomes
from clearing.units import sum_by
from ledger.chains.chain import Block, Chain, Log
from ledger.errors import LedgerError
from ledger.market import events as on
from ledger.market.market import OPERATOR, ROLES, UTILITY, Market
from ledger.market.packing import pack_orders
from ledger.market.refusals import Stage
from ledger.market.versions import decode_event
from peerwatt.server.index.day import IndexedDay, dump_trades
from peerwatt.server.index.records import AccountDay, Standing, Totals
from peerwatt.server.index.snapshot import Snapshot


def identity(market: Market) -> str:
    return f"{market.chain.chain_id}:{market.address}"


def function_of(market: Market, to: str | None, data: bytes) -> str:
    """What a transaction calls, by its name in the market or its token."""
    if to is None:
        return "deploy"
    entry = (market if to == market.address else market.token).artifact.by_hash("function", data)
    return entry["name"] if entry else "other"


class Posting:
    """Takes the logs that follow the index's last block, inside one database transaction."""

    def __init__(self, database: sqlite3.Connection, market: Market) -> None:
        self._run = database.execute
        self._market = market
        self._stored = Snapshot(database)
        self._totals = self._stored.totals
        self._standings: dict[int, Standing] = {}
        self._account_days: dict[tuple[int, int], AccountDay] = {}
        self._transaction, self._transaction_id = b"", 0

    def post(self, log: Log) -> None:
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
            self._post_day(event, event.day.toordinal(), event_id)

    def finish(self, head: Block) -> None:
        for it in self._standings.values():
            row = (it.id, it.name, it.name.casefold(), it.dump())
            self._run("INSERT OR REPLACE INTO accounts VALUES (?, ?, ?, ?)", row)
        self._save_account_days()
        self._run("DELETE FROM progress")
        self._run(
            "INSERT INTO progress VALUES (?, ?, ?, ?, ?)",
            (identity(self._market), head.number, head.hash, head.timestamp, self._totals.dump()),
        )

    def _add_transaction(self, chain: Chain, log: Log) -> None:
        block = chain.block(log.block)
        sent, receipt = chain.transaction(log.transaction), chain.receipt(log.transaction)
        if block is None or sent is None or receipt is None:
            raise LedgerError(f"block {log.block} changed while it was being read")
        row = (
            *(log.transaction, log.block, log.block_hash, block.timestamp, sent.sender),
            function_of(self._market, sent.to, sent.data),
            receipt.gas_used,
            sum(each.address == log.address for each in receipt.logs),
        )
        added = self._run("INSERT INTO transactions VALUES (NULL, ?, ?, ?, ?, ?, ?, ?, ?)", row)
        self._transaction, self._transaction_id = log.transaction, added.lastrowid or 0

    def _post_identity(self, event: on.Event) -> None:
        match event:
            case on.KeyChanged():
                self._standing(event.account).key = event.key
                self._run("INSERT INTO keys VALUES (?, ?)", (event.key, event.account))
            case on.Suspended():
                self._standing(event.participant).suspended = event.suspended
            case on.Registered(registration=form):
                it = self._standing(event.participant)
                it.name, it.bus, it.sells = form.name, form.bus, form.sells
                it.limit_watts = form.limit_watts
                it.fee += event.fee.amount

    def _post_funds(self, event: on.Event) -> None:
        match event:
            case on.Deposited():
                self._standing(event.account).move("deposit", event.amount)
            case on.Withdrawn():
                self._standing(event.account).move("withdrawal", -event.amount)
            case on.FeeCollected():
                self._pay_utility(event.participant, "connection fee", event.amount)
                self._standing(event.participant).fee_paid += event.amount
                if event.day is not None:
                    self._account_day(event.participant, event.day).fee += event.amount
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

    def _post_day(self, event: on.DayEvent, day: int, event_id: int | None) -> None:
        match event:
            case on.DayOpened():
                row = (day, event_id, self._stored.latest_settings(), Stage.OPEN)
                self._run("INSERT INTO days VALUES (?, ?, ?, ?, 0, NULL)", row)
            case on.OfferAccepted():
                self._post_offer(event, day)
            case on.OrderCapped():
                cap = (day, event.slot, event.participant, event.wh)
                self._run("INSERT INTO caps VALUES (?, ?, ?, ?)", cap)
            case on.SlotSettled():
                self._post_trades(event, day)
            case on.SlotMetered():
                self._post_deviations(event)
            case on.DayVoided():
                self._run("UPDATE days SET voided = 1 WHERE day = ?", (day,))
            case on.StageChanged():
                before = IndexedDay(self._stored, event.day)
                if event.stage > Stage.CLEARING and not before.trading_ended:
                    self._post_outcomes(before)
                self._run("UPDATE days SET stage = ? WHERE day = ?", (event.stage, day))

    def _post_offer(self, event: on.OfferAccepted, day: int) -> None:
        query = "SELECT locked FROM offers WHERE day = ? AND participant = ?"
        replaced = int(self._stored.value(query, day, event.participant) or 0)
        self._standing(event.participant).locked += event.locked - replaced
        self._account_day(event.participant, event.day)
        row = (day, event.participant, event.arrival, str(event.nonce), str(event.locked))
        self._run(
            "INSERT OR REPLACE INTO offers VALUES (?, ?, ?, ?, ?, ?, ?)",
            (*row, event.log.transaction, pack_orders(event.orders)),
        )

    def _post_trades(self, event: on.SlotSettled, day: int) -> None:
        trades = event.trades
        row = (day, event.slot, event.price, event.log.transaction, event.inputs)
        self._run("INSERT INTO slots VALUES (?, ?, ?, ?, ?, ?)", (*row, dump_trades(trades)))
        wheeling = spread = 0
        for _, buyer_id, seller_id, wh, pays, receives, charge in trades.rows():
            buyer, seller = self._standing(buyer_id), self._standing(seller_id)
            buyer.move("bought", -pays)
            buyer.bought_wh += wh
            buyer.locked -= pays
            seller.move("sold", receives)
            seller.sold_wh += wh
            seller.locked += min(receives, 0)
            seller.held += max(receives, 0)
            wheeling += charge
            spread += pays - receives - charge
        self._standing(UTILITY).move("wheeling", wheeling)
        self._standing(OPERATOR).move("spread", spread)
        self._add_totals(day, Totals(trades=len(trades), traded_wh=event.wh, wheeling=wheeling))

    def _post_deviations(self, event: on.SlotMetered) -> None:
        read = event.deviations
        wh = sum_by(read.participant, read.deviation_wh)
        for participant, owed in sum_by(read.participant, read.owed).items():
            self._standing(participant).debt += owed
            figures = self._account_day(participant, event.day)
            figures.deviation_wh += wh[participant]
            figures.deviation_owed += owed

    def _post_outcomes(self, day: IndexedDay) -> None:
        benefit = 0
        for participant, outcome in outcomes(day.allowed, day.trades, day.terms).items():
            self._account_day(participant, day.date).outcome = asdict(outcome)
            self._standing(participant).benefit += outcome.benefit
            benefit += outcome.benefit
        self._add_totals(day.date.toordinal(), Totals(days=1, benefit=benefit))
        self._save_account_days()

    def _add_totals(self, day: int, more: Totals) -> None:
        totals = Totals.load(self._stored.value("SELECT totals FROM days WHERE day = ?", day))
        for it in (totals, self._totals):
            for name, amount in vars(more).items():
                setattr(it, name, getattr(it, name) + amount)
        self._run("UPDATE days SET totals = ? WHERE day = ?", (totals.dump(), day))

    def _pay_utility(self, participant: int, kind: str, amount: int) -> None:
        self._standing(participant).move(kind, -amount)
        self._standing(UTILITY).move(kind, amount)

    def _standing(self, account: int) -> Standing:
        if account not in self._standings:
            new = Standing(account, ROLES.get(account, ""))
            self._standings[account] = (self._stored.standings(account, account) or [new])[0]
        return self._standings[account]

    def _account_day(self, account: int, day: date) -> AccountDay:
        key = (account, day.toordinal())
        if key not in self._account_days:
            query = "SELECT figures FROM account_days WHERE account = ? AND day = ?"
            self._account_days[key] = AccountDay.load(self._stored.value(query, *key))
        return self._account_days[key]

    def _save_account_days(self) -> None:
        for key, figures in self._account_days.items():
            row = (*key, figures.dump())
            self._run("INSERT OR REPLACE INTO account_days VALUES (?, ?, ?)", row)
        self._account_days.clear()
