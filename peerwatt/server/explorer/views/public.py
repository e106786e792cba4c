"""A private market as visitors and members see it. These views list what they show."""

import datetime as dt
from typing import Any

from ledger.market.market import ROLES
from ledger.market.refusals import Stage
from peerwatt.books.day import IndexedDay, opened_days
from peerwatt.books.records import Totals
from peerwatt.books.snapshot import Snapshot
from peerwatt.books.statement import Statement
from peerwatt.server.auth.audience import Viewer
from peerwatt.server.explorer.views import chain, days
from peerwatt.server.explorer.views.days import Market
from peerwatt.server.explorer.views.participants import ParticipantDay
from peerwatt.server.values import Basis, Kwh, Money, Page, Price, View, Who, basis, page_of

FEWEST_HOMES = 3
"""On each side of a total. With two, either could take its own part from it."""
NEIGHBOUR = Who(id=0, name="a neighbour")
_OF_THE_MARKET = {
    *("name", "currency", "timezone", "chain_id", "address", "metered", "shares", "simulated"),
    *(
        "restates",
        "block",
        "block_hash",
        "time",
        "participants",
        "open_days",
        "days_settled",
        "faults",
    ),
}


class PublicTotals(View):
    kwh: Kwh
    """What went between neighbours by the meters, traded or shared, as few may have traded."""
    wheeling: Money
    benefit: Money
    benefit_basis: Basis


class PublicSlot(View):
    """It has no volume, as that of a quarter hour is often one home's."""

    slot: str
    price: Price | None
    shared_at: Price | None
    retail: Price
    feed_in: Price
    closed: bool


class PublicDaySummary(View):
    date: dt.date
    stage: str
    voided: bool
    gate: dt.datetime
    deadline: dt.datetime | None
    totals: PublicTotals | None
    """Null until the readings are in, and where too few homes make them up."""


class PublicDay(PublicDaySummary):
    slots: list[PublicSlot]


def market_fields(snapshot: Snapshot, market: Market) -> dict[str, Any]:
    totals = market_totals(snapshot).model_dump(mode="json")
    return market.model_dump(mode="json", include=_OF_THE_MARKET) | {"totals": totals}


def market_totals(snapshot: Snapshot) -> PublicTotals:
    """Of the days that show theirs, or a withheld day would be the difference."""
    shown = Totals()
    for stage, text in snapshot.rows("SELECT stage, totals FROM days"):
        if _may_show(stage, totals := Totals.load(text)):
            shown.add(totals)
    return _totals(shown)


def days_page(snapshot: Snapshot, cursor: int, limit: int) -> Page[PublicDaySummary]:
    dates = opened_days(snapshot, cursor, limit + 1)
    return page_of(dates, limit, dt.date.toordinal, lambda it: _summary(IndexedDay(snapshot, it)))


def day_view(day: IndexedDay) -> PublicDay:
    slots = [PublicSlot(**vars(slot)) for slot in days.slot_summaries(day)]
    return PublicDay(**vars(_summary(day)), slots=slots)


def own_day(day: ParticipantDay, asking: Viewer) -> ParticipantDay:
    """A trade is two homes' figure, so the other home is not named."""
    for trade in day.trades:
        trade.buyer, trade.seller = (
            side if asking.sees(side.id) else NEIGHBOUR for side in (trade.buyer, trade.seller)
        )
    return day


def own_statement(statement: Statement, asking: Viewer) -> Statement:
    for account in statement.names:
        if account not in ROLES and not asking.sees(account):
            statement.names[account] = NEIGHBOUR.name
    return statement


def own_part(transaction: chain.Transaction, asking: Viewer) -> chain.Transaction | None:
    """None where it is another's, or was relayed for another."""
    if asking.sees_all:
        return transaction
    own = [it for it in transaction.events if it.participant and asking.sees(it.participant.id)]
    sender = transaction.account
    if sender and sender.id not in ROLES and not asking.sees(sender.id):
        transaction.account, transaction.sender = NEIGHBOUR, ""
    if not own and all(it.participant for it in transaction.events):
        return None
    transaction.events = own
    return transaction


def own_matches(matches: list[chain.Match], asking: Viewer) -> list[chain.Match]:
    """So that a search does not even say whether someone is a member."""
    own = f"/participants/{asking.account}"
    return [it for it in matches if asking.sees_all or it.kind == "day" or it.page == own]


def _summary(day: IndexedDay) -> PublicDaySummary:
    totals = _totals(day.totals) if _may_show(day.stage, day.totals) else None
    return PublicDaySummary(**vars(days.day_summary(day)), totals=totals)


def _may_show(stage: int, totals: Totals) -> bool:
    """A total that grew before a visitor's eyes would give each step away."""
    fewest = min(totals.homes_supplying, totals.homes_supplied)
    moved = totals.traded_wh + totals.shared_in_wh
    return stage > Stage.METERING and (fewest >= FEWEST_HOMES or not moved)


def _totals(totals: Totals) -> PublicTotals:
    return PublicTotals(
        kwh=totals.local_wh,
        wheeling=totals.wheeling,
        benefit=totals.benefit,
        benefit_basis=basis(totals),
    )
