"""What has changed since a block, and the bills that are built on it."""

from collections import Counter
from itertools import pairwise

import pytest

from clearing.units import parse_money
from ledger.folder import open_ledger
from ledger.market import events as on
from peerwatt.books.bills import Cutoff, Restatement, closing_bills, month_bill
from peerwatt.books.cache import read_books
from peerwatt.books.changes import changes
from tests.peerwatt.audit.ledgers import ANN, BAHT, BOB, MONDAY, SUN
from tests.peerwatt.audit.restated import APRIL, LATE, MARKUP, TUESDAY

MONTH = MONDAY.replace(day=1)


def owed(found):
    def sum_of(months):
        return sum(it.charged - it.transferred for it in months.values())

    return Counter({who: sum_of(months) for who, months in found.items()})


def test_the_books_as_of_each_block_are_the_contracts_balances(restated_ledger):
    def check(books):
        members = {it.id for it in market.participants()}
        for block in sorted({event.log.block for event in market.events()}):
            found = changes(books, members, -1, block)
            before, since = owed(found), owed(changes(books, members, block, books.block))
            for it in market.at(block).participants():
                unbilled = it.membership.unbilled if it.membership else 0
                gain = sum(month.gain for month in found.get(it.id, {}).values())
                due = before[it.id] + books.standing(it.id).fee_on(gain, block)
                assert -due == it.free + it.locked + it.held - it.debt - unbilled, block
            before.update(since)
            assert before == owed(changes(books, members, -1, books.block)), block

    with open_ledger(restated_ledger) as ledger:
        market = ledger.market
        read_books(market, None, check)


@pytest.fixture(scope="module")
def read(restated_ledger):
    """Gives a function the books and the market."""
    with open_ledger(restated_ledger) as ledger:
        yield lambda ask: read_books(ledger.market, None, lambda books: ask(books, ledger.market))


@pytest.fixture(scope="module")
def bills(read):
    """March is billed once April has been read and before it is put right, and then April."""

    def issue(books, market):
        block = next(it.log.block for it in market.events([on.ReadingsPosted]) if it.day == APRIL)
        march, now = Cutoff(block, MONTH), market.chain.now()
        last = dict.fromkeys((ANN, BOB, SUN), march)
        april = closing_bills(books, Cutoff(books.block, APRIL), last, now)
        return closing_bills(books, march, {}, now), april

    return read(issue)


def test_a_bill_leaves_out_later_months_and_their_fee(bills):
    sun = bills[0][SUN]
    # It gave 0.5 and 2 kWh on Monday, and 2 on Tuesday. On Wednesday it was suspended.
    assert (sun.exported_wh, sun.to_neighbours.wh, sun.to_utility.wh) == (5_500, 4_500, 1_000)
    assert (sun.connection_fee, sun.standing_charge) == (parse_money("4.410225"), 50_000_000)
    # It bought 1.5 kWh back at retail, having sold it at 3.7391 less 0.099.
    assert (sun.undone_wh, sun.undoing, sun.from_utility.wh) == (1_500, parse_money("3.23715"), 0)
    assert [it.amount for it in sun.payments] == [50 * BAHT]


def test_the_next_bill_takes_in_all_that_has_happened_since(bills):
    ann, bob, sun, late = (bills[1][who] for who in (ANN, BOB, SUN, LATE))
    # Bob's late 1 kWh is half from Sun, at 3.8381, and half from the utility.
    owed = parse_money("4.82815")
    assert bob.restatements == [Restatement(MONTH, 1_000, 0, owed, owed)]
    assert [(it.kind, it.amount, it.reason) for it in bob.adjustments] == [
        ("goodwill", 3 * BAHT, MARKUP),
        ("credit taken back", -BAHT, "Too much"),
    ]
    assert (bob.key_held, bob.excess_wh, ann.key_held) == (True, 500, False)
    # Ann shares 0.5 kWh less and 0.4 more, at 1.9601, and Tuesday's 1 kWh is 0.1009 dearer.
    assert [it.owed for it in ann.restatements] == [parse_money("0.29691")]
    assert sun.restatements == [Restatement(MONTH, 0, 0, -100_900_000, 0)]
    assert sun.connection_fee == 6 * BAHT - parse_money("4.410225")
    assert late.restatements == [Restatement(MONTH, 0, 400, -1_446_040_000, 49_600_000)]
    assert (late.opening, late.connection_fee) == (0, parse_money("0.39202"))


def test_bills_at_any_blocks_follow_on_and_end_at_the_contracts_balances(read):
    def check(books, market):
        blocks = sorted(
            {event.log.block for event in market.events([on.ReadingsPosted, on.ReachedBack])}
        )
        cutoffs = [Cutoff(block, MONTH) for block in blocks] + [Cutoff(books.block, APRIL)]
        closing = {who: it.closing for who, it in closing_bills(books, cutoffs[0], {}, 0).items()}
        for last, cutoff in pairwise(cutoffs):
            for who, bill in closing_bills(books, cutoff, dict.fromkeys(closing, last), 0).items():
                assert bill.opening == closing[who] == bill.closing - sum(bill.lines.values())
                closing[who] = bill.closing
        assert closing == {it.id: it.free - it.debt for it in market.participants()}

    read(check)


def test_a_month_names_its_estimates_and_only_rates_that_nobody_could_have_known(read):
    ann, bob = read(lambda books, _: [month_bill(books, who, MONDAY, 0) for who in (ANN, BOB)])
    assert (ann.late_rates, ann.estimated, bob.estimated) == ([TUESDAY], {}, {MONDAY: 1})
