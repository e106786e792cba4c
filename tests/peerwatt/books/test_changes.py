"""Taking a slot back, and what has changed since a block."""

import sqlite3
from collections import Counter
from contextlib import closing
from dataclasses import replace
from datetime import date

import pytest

from ledger.folder import open_ledger
from ledger.market import events as on
from ledger.market.market import UTILITY
from peerwatt.books import schema
from peerwatt.books.bills import month_bill
from peerwatt.books.cache import read_books
from peerwatt.books.changes import changes
from peerwatt.books.posting import Posting
from peerwatt.books.snapshot import Snapshot
from peerwatt.books.statement import account_statement
from tests.peerwatt.audit.ledgers import ANN, DAYS, MONDAY, SUN

MONTH = MONDAY.replace(day=1)
# At 15:00 on Monday Ann took 1 kWh from Sun at 3.7391, and paid half of the wheeling of 0.198.
SLOT, ENERGY, WHEELING, RETAIL = 60, 3_739_100_000, 99_000_000, 5_798_200_000


def owed(found):
    return Counter({who: sum(it.owed for it in months.values()) for who, months in found.items()})


def test_the_books_as_of_each_block_are_the_contracts_balances(either_ledger):
    def check(books):
        for block in sorted({event.log.block for event in market.events()}):
            before, since = owed(changes(books, until=block)), owed(changes(books, since=block))
            for it in market.at(block).participants():
                unbilled = it.membership.unbilled if it.membership else 0
                assert -before[it.id] == it.free + it.locked + it.held - it.debt - unbilled, block
            before.update(since)
            assert before == owed(changes(books)), block

    with open_ledger(either_ledger) as ledger:
        market = ledger.market
        read_books(market, None, check)


def test_a_later_months_readings_are_left_out(community_ledger):
    with open_ledger(community_ledger) as ledger:
        whole, later = (
            read_books(ledger.market, None, lambda it, first=first: changes(it, first=first))
            for first in (date.min, DAYS[30])
        )
    # Bob's 0.7 kWh from the utility is all that the last day has.
    (months,) = later.values()
    assert [it.charges for it in months.values()] == [{"from the utility": (700, RETAIL * 7 // 10)}]
    assert whole[ANN][MONTH].charges["shared in"] == (1000, ENERGY)


class Restated:
    """The community's books, and then logs that no released contract writes."""

    def __init__(self, market, database: sqlite3.Connection):
        self.market, self.database = market, database
        self.block = market.chain.head().number
        self.metered = {
            event.slot: event.log
            for event in market.events([on.SlotMetered])
            if event.day == MONDAY
        }
        self._post(market.chain.logs(market.address, 0, self.block))

    def restate(self, slot, like):
        """Give a slot of Monday, in a new block, the readings that the slot `like` first had."""
        self.block += 1
        log = self.metered[like]
        data, transaction = slot.to_bytes(32) + log.data[32:], self.block.to_bytes(32)
        self._post([replace(log, data=data, block=self.block, transaction=transaction)])

    @property
    def books(self):
        return Snapshot(self.database)

    def _post(self, logs):
        posting = Posting(self.database, self.market, for_pages=False)
        for log in logs:
            posting.post(log)
        posting.finish(replace(self.market.chain.head(), number=self.block))


@pytest.fixture
def restated(community_ledger):
    with open_ledger(community_ledger) as ledger, closing(schema.temporary()) as database:
        yield Restated(ledger.market, database)


def test_a_slot_restated_with_no_readings_is_taken_back(restated):
    issued_at, before = restated.block, changes(restated.books)
    bill, debt = month_bill(restated.books, ANN, MONDAY, 0), restated.books.standing(ANN).debt
    restated.restate(SLOT, like=0)
    books = restated.books

    (change,) = changes(books, since=issued_at)[ANN].values()
    assert [*changes(books, since=issued_at)[ANN]] == [MONTH]
    assert change.charges == {"shared in": (-1000, -ENERGY), "sharing wheeling": (0, -WHEELING)}
    assert change.benefit == ENERGY + WHEELING - RETAIL
    assert changes(books, until=issued_at) == before

    now = month_bill(books, ANN, MONDAY, 0)
    assert now.from_neighbours.wh == bill.from_neighbours.wh - 1000
    assert now.closing - bill.closing == debt - books.standing(ANN).debt == ENERGY + WHEELING
    assert now.missing_readings[MONDAY] == bill.missing_readings[MONDAY] + 1
    statement = account_statement(books, ANN)
    taken_back = [(it.kind, it.label, it.wh, it.debt) for it in statement.lines[-2:]]
    assert taken_back == [
        ("shared in", "15:00", -1000, -ENERGY),
        ("sharing wheeling", "15:00", None, -WHEELING),
    ]
    assert statement.closing.debt == sum(line.debt for line in statement.lines)


def test_restating_slots_back_leaves_every_figure_as_it_was(restated):
    def figures():
        books = restated.books
        statements = [account_statement(books, it, every_line=False) for it in (ANN, SUN, UTILITY)]
        bills = [month_bill(books, it, MONDAY, 0) for it in (ANN, SUN)]
        return books.totals, statements, bills, changes(books)

    issued_at, before = restated.block, figures()
    for slot in (48, SLOT, 80):
        restated.restate(slot, like=0)
    assert figures() != before
    for slot in (80, 48, SLOT, SLOT):
        restated.restate(slot, like=slot)
    assert figures() == before
    assert changes(restated.books, since=issued_at) == {}
