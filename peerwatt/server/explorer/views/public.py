"""A private market as visitors and members see it. These views list what they show."""

import datetime as dt
from typing import Any

from ledger.formats.documents import Documents
from ledger.market.market import ROLES
from ledger.market.refusals import Stage
from peerwatt.books.day import IndexedDay, opened_days
from peerwatt.books.records import Totals
from peerwatt.books.snapshot import Snapshot
from peerwatt.books.statement import Statement
from peerwatt.server.auth.audience import Viewer
from peerwatt.server.explorer.views import chain, days, grid
from peerwatt.server.explorer.views.days import Market
from peerwatt.server.explorer.views.participants import ParticipantDay
from peerwatt.server.values import Basis, Kwh, Money, Page, Price, View, Who, basis, page_of

FEWEST_HOMES = 3
"""On each side of a total. With two, either could take its own part from it."""
_DAYS_SEARCHED = 31
NEIGHBOUR = Who(id=0, name="a neighbour")
_OF_THE_MARKET = {
    *("name", "currency", "timezone", "chain_id", "address", "metered", "shares", "simulated"),
    *("restates", "block", "block_hash", "time", "participants", "open_days", "days_settled"),
    "faults",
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
    """Null until the readings are in, where too few homes make them up, and once restated."""
    restated: bool


class PublicDay(PublicDaySummary):
    slots: list[PublicSlot]
    kept_limits: bool | None
    """Whether the feeder did, by the readings. Null until they are in, and with no feeder."""


def market_fields(snapshot: Snapshot, market: Market) -> dict[str, Any]:
    totals = market_totals(snapshot).model_dump(mode="json")
    return market.model_dump(mode="json", include=_OF_THE_MARKET) | {"totals": totals}


def market_totals(snapshot: Snapshot) -> PublicTotals:
    """Of the days that show theirs, or a withheld day would be the difference.

    Restated days count together, and so roughly that one home's correction cannot be read off.
    """
    shown, restated = Totals(), Totals()
    for stage, text in snapshot.rows("SELECT stage, totals FROM days"):
        if _is_crowded(stage, totals := Totals.load(text)):
            (restated if totals.restated_slots else shown).add(totals)
    for name in ("local_wh", "wheeling", "benefit"):
        setattr(restated, name, _first_digit(getattr(restated, name)))
    shown.add(restated)
    return _totals(shown)


def front_day(snapshot: Snapshot, sees_all: bool) -> dt.date | None:
    """The latest that has totals to show, or else readings."""
    rows = snapshot.rows(
        "SELECT day, stage, totals FROM days WHERE json_extract(totals, '$.readings') "
        "OR json_extract(totals, '$.trades') ORDER BY day DESC LIMIT ?",
        _DAYS_SEARCHED,
    )
    days = [(dt.date.fromordinal(day), stage, Totals.load(text)) for day, stage, text in rows]
    moved = [it for it in days if it[2].local_wh and (sees_all or _may_show(*it[1:]))]
    return next((day for day, _, _ in moved or days), None)


def days_page(snapshot: Snapshot, cursor: int, limit: int) -> Page[PublicDaySummary]:
    dates = opened_days(snapshot, cursor, limit + 1)
    return page_of(dates, limit, dt.date.toordinal, lambda it: _summary(IndexedDay(snapshot, it)))


def day_view(day: IndexedDay, documents: Documents) -> PublicDay:
    kept = grid.kept_limits(day, documents) if day.stage > Stage.METERING else None
    return PublicDay(**vars(_summary(day)), slots=slot_views(day), kept_limits=kept)


def slot_views(day: IndexedDay) -> list[PublicSlot]:
    return [PublicSlot(**vars(slot)) for slot in days.slot_summaries(day)]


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
    restated = bool(day.totals.restated_slots)
    return PublicDaySummary(**vars(days.day_summary(day)), totals=totals, restated=restated)


def _may_show(stage: int, totals: Totals) -> bool:
    """A restated total less the earlier one can be one home's correction."""
    return _is_crowded(stage, totals) and not totals.restated_slots


def _first_digit(figure: int) -> int:
    """Rounded down.

    >>> _first_digit(8_837), _first_digit(-120), _first_digit(0)
    (8000, -200, 0)
    """
    unit: int = 10 ** (len(str(abs(figure))) - 1)
    return figure // unit * unit


def _is_crowded(stage: int, totals: Totals) -> bool:
    """A total that grew before a visitor's eyes would give each step away."""
    fewest = min(totals.homes_supplying, totals.homes_supplied)
    moved = totals.traded_wh + totals.shared_in_wh
    return stage > Stage.METERING and (fewest >= FEWEST_HOMES or not moved)


def _totals(totals: Totals) -> PublicTotals:
    return PublicTotals.of(totals, kwh=totals.local_wh, benefit_basis=basis(totals))
