"""The books against the slow builder, which reads every event and keeps no sums."""

from dataclasses import astuple
from datetime import datetime, timedelta
from itertools import pairwise
from zoneinfo import ZoneInfo

from ledger.folder import open_ledger
from ledger.market import events as on
from ledger.market.market import OPERATOR, ROLES, UTILITY
from peerwatt.books.bills import monthly_bills
from peerwatt.books.cache import read_books
from peerwatt.books.statement import account_statement, day_lines
from peerwatt.reports.statement import standing
from tests.peerwatt.books.slow_bills import slow_bills
from tests.peerwatt.books.slow_statement import build_statement, extract


def unlabelled(lines):
    return [astuple(line)[:-1] for line in lines]


def fee_last(sums, restates):
    """A fee out of gain is worked out afresh from all days, so it has no first line."""
    return sorted(sums.items(), key=lambda item: restates and item[0] == "connection fee")


def assert_same_day(account, day, slow):
    record, figures = slow.record, day.figures
    assert (day.stage, day.voided, day.labels) == (slow.stage, slow.voided, slow.labels)
    assert day.outcome == slow.outcome(account)
    assert day.unread_trades == slow.unread_trades(account)
    assert day.missing_readings == slow.missing_readings(account)
    assert {int(slot): wh for slot, wh in figures.excess.items()} == slow.excess()
    assert day.capped_wh == record.orders.wh.sum() - record.allowed.wh.sum()
    assert figures.fee == record.fees[account]
    assert figures.deviation_wh == record.deviations.deviation_wh.sum()
    assert figures.deviation_owed == record.deviations.owed.sum()
    assert figures.corrections_owed == record.changes.owed.sum()
    assert figures.estimated == sum(
        2**slot for slot in record.posted.slot[record.posted.estimated > 0].tolist()
    )
    assert (figures.lost_sharing_wh, figures.lost_sharing) == astuple(slow.lost_sharing)


def assert_same_period(found, part):
    assert astuple(found.opening) == astuple(part.opening)
    assert astuple(found.closing) == astuple(part.closing)
    assert [*found.totals.items()] == fee_last(part.totals, found.settings.rules.restates)
    claims = {}
    for line in part.claims:
        claims[line.kind] = claims.get(line.kind, 0) + line.amount
    assert [*found.claims.items()] == fee_last(claims, found.settings.rules.restates)
    assert unlabelled(found.lines) == [*map(astuple, part.lines)]
    assert found.lost_sharing == sum(day.lost_sharing.money for day in part.days.values())
    own = {
        when: day
        for when, day in part.days.items()
        if day.record.orders or day.record.roll or day.record.deviations
    }
    assert [*found.days] == [*own]
    for when, day in own.items():
        assert_same_day(found.account, found.days[when], day)


def assert_same_statements(books, market):
    events = list(market.events())
    zone = ZoneInfo(books.publication.settings.timezone)
    dates = {
        block: datetime.fromtimestamp(market.chain.block(block).timestamp, zone).date()
        for block in {event.log.block for event in events}
    }
    days = sorted({event.day for event in events if isinstance(event, on.DayOpened)})
    edges = sorted({*days, *dates.values()})
    periods = [(None, None), *pairwise([None, *edges, None]), *((day, day) for day in edges)]
    for account in [*(it.id for it in market.participants()), UTILITY, OPERATOR]:
        slow, found = build_statement(market, events, account), account_statement(books, account)
        expected = {key: getattr(slow, key) for key in standing(found) if "fee" not in key}
        if account not in ROLES:
            expected["connection_fee_paid"] = slow.fee_paid
            expected["connection_fee_due"] = slow.fee - slow.fee_paid
        assert standing(found) == expected
        assert (found.names, found.standing.key) == (slow.names, slow.key)
        assert found.standing.recovery == (slow.recovery and vars(slow.recovery))
        for period in periods:
            part = extract(slow, *period, dates.get)
            assert_same_period(account_statement(books, account, *period), part)
            brief = account_statement(books, account, *period, every_line=False)
            payouts = [
                astuple(line)
                for line in part.lines
                if line.reason or line.kind in ("deposit", "withdrawal")
            ]
            assert unlabelled(brief.lines) == payouts
        for day in days:
            expected = [astuple(line) for line in slow.lines if line.day == day]
            assert unlabelled(day_lines(books, account, day)) == expected
    for month in {
        (day + timedelta(shift)).replace(day=1) for day in edges for shift in (-31, 0, 31)
    }:
        assert monthly_bills(books, month, market.chain.now()) == slow_bills(market, month)


def test_statements_and_bills_agree(either_ledger):
    with open_ledger(either_ledger) as ledger:
        read_books(ledger.market, None, lambda it: assert_same_statements(it, ledger.market))


def test_the_ledgers_have_every_kind_of_event(study_ledger, community_ledger, restated_ledger):
    seen = set()
    for path in (study_ledger, community_ledger, restated_ledger):
        with open_ledger(path) as ledger:
            seen |= {type(event) for event in ledger.market.events()}
    assert set(on.EVENT_TYPES.values()) - seen == set()
