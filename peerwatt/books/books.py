"""The records that events change, held in memory between one saving and the next."""

import sqlite3
from collections import defaultdict
from datetime import date

from ledger.market.market import ROLES, UTILITY
from peerwatt.books.lines import Line
from peerwatt.books.records import (
    AccountDay,
    AccountMonth,
    LineSum,
    LineSums,
    Standing,
    Tally,
    Totals,
    add_sum,
)
from peerwatt.books.snapshot import Snapshot

LINES_PER_EVENT = 256
"""More than one event gives any account, so that an id and a position make one number."""


class Books:
    def __init__(self, database: sqlite3.Connection) -> None:
        self.run = database.execute
        self.stored = Snapshot(database)
        self._standings: dict[int, Standing] = {}
        self._days: dict[tuple[int, int], AccountDay] = {}
        self._months: dict[tuple[int, int], AccountMonth] = {}
        self._sums: dict[tuple[int, int], LineSums] = {}
        self._added: defaultdict[int, Totals] = defaultdict(Totals)

    def standing(self, account: int) -> Standing:
        if account not in self._standings:
            new = Standing(id=account, name=ROLES.get(account, ""))
            self._standings[account] = (self.stored.standings(account, account) or [new])[0]
        return self._standings[account]

    def account_day(self, account: int, day: date) -> AccountDay:
        """It leaves the tallies while it may change, and rejoins them when it is saved."""
        key = (account, day.toordinal())
        if key not in self._days:
            self._days[key] = self.stored.account_day(account, day)
            self._count(*key, self._days[key].tally(), -1)
        return self._days[key]

    def account_month(self, account: int, day: date) -> AccountMonth:
        key = (account, day.replace(day=1).toordinal())
        if key not in self._months:
            query = "SELECT figures FROM account_months WHERE account = ? AND month = ?"
            self._months[key] = AccountMonth.load(self.stored.value(query, *key))
        return self._months[key]

    def line_sums(self, account: int, day: date) -> LineSums:
        key = (account, day.toordinal())
        if key not in self._sums:
            query = "SELECT sums FROM line_sums WHERE account = ? AND day = ?"
            self._sums[key] = LineSums.load(self.stored.value(query, *key))
        return self._sums[key]

    def add_line(
        self, account: int, line: Line, day: date, event_id: int, position: int = 0
    ) -> None:
        more = LineSum(event_id * LINES_PER_EVENT + position, line.amount, line.debt)
        add_sum(self.line_sums(account, day).lines, line.kind, more)

    def add_claim(
        self, kind: str, amount: int, day: date, event_id: int, position: int = 0
    ) -> None:
        more = LineSum(event_id * LINES_PER_EVENT + position, amount, 0)
        add_sum(self.line_sums(UTILITY, day).claims, kind, more)

    def add_posting(
        self, block: int, day: date, slot: int | None, event_id: int, sign: int = 1
    ) -> None:
        row = (block, day.toordinal(), slot, event_id, sign)
        self.run("INSERT INTO postings VALUES (NULL, ?, ?, ?, ?, ?)", row)

    def add_totals(self, day: date, more: Totals) -> None:
        self._added[day.toordinal()].add(more)

    def save_days(self) -> None:
        for key, figures in self._days.items():
            self._count(*key, figures.tally(), 1)
            row = (*key, figures.has_outcome, figures.dump())
            self.run("INSERT OR REPLACE INTO account_days VALUES (?, ?, ?, ?)", row)
        for key, month in self._months.items():
            self.run("DELETE FROM account_months WHERE account = ? AND month = ?", key)
            if month != AccountMonth():
                self.run("INSERT INTO account_months VALUES (?, ?, ?)", (*key, month.dump()))
        for key, sums in self._sums.items():
            self.run("DELETE FROM line_sums WHERE account = ? AND day = ?", key)
            if sums != LineSums():
                self.run("INSERT INTO line_sums VALUES (?, ?, ?)", (*key, sums.dump()))
        for day, more in self._added.items():
            totals = Totals.load(self.stored.value("SELECT totals FROM days WHERE day = ?", day))
            totals.add(more)
            self.stored.totals.add(more)
            self.run("UPDATE days SET totals = ? WHERE day = ?", (totals.dump(), day))
        for saved in (self._days, self._months, self._sums, self._added):
            saved.clear()

    def save_standings(self) -> None:
        for it in self._standings.values():
            row = (it.id, it.name, it.name.casefold(), it.dump())
            self.run("INSERT OR REPLACE INTO accounts VALUES (?, ?, ?, ?)", row)

    def _count(self, account: int, day: int, tally: Tally, times: int) -> None:
        self.standing(account).add(tally, times)
        self._added[day].add(tally, times)
