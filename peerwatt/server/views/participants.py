"""An account: where it stands, its days, and its statement."""

import datetime as dt

import numpy as np

from ledger.market.market import MAX_PARTICIPANTS
from ledger.market.signing import NO_BUS
from peerwatt.roles.statement import Statement, build_statement, kinds_read
from peerwatt.server.index.day import IndexedDay
from peerwatt.server.index.records import AccountDay, Standing
from peerwatt.server.index.snapshot import NotFound, Snapshot
from peerwatt.server.values import Hash, Kwh, Money, Page, View, Who, page_of
from peerwatt.server.views.days import Outcome, in_kwh
from peerwatt.server.views.slots import Order, Trade, order_views, trade_views


class Participant(Who):
    address: str
    bus: int | None
    limit_kw: Kwh
    sells: bool
    suspended: bool
    """The operator has stopped it from making offers that sell."""
    free: Money
    """What it can withdraw or offer with."""
    locked: Money
    """Set aside for offers that are not settled."""
    held: Money
    """Proceeds that are not paid out yet."""
    debt: Money
    """To the utility; negative where the utility owes a credit."""
    connection_fee_paid: Money
    connection_fee_due: Money
    bought_kwh: Kwh
    sold_kwh: Kwh
    benefit: Money
    """Over trading with the utility, before the connection fee."""
    movements: dict[str, Money]
    """What each kind of statement line has added to its funds. They sum to free + locked + held."""


class ParticipantDaySummary(View):
    date: dt.date
    outcome: Outcome | None
    """Null until trading ends, and on a day without orders."""
    connection_fee: Money
    deviation_kwh: Kwh
    deviation_owed: Money


class LiveOffer(View):
    nonce: int
    locked: Money
    """The most that it could cost."""
    transaction: Hash
    orders: list[Order]
    """Empty where it cancels."""


class ParticipantDay(ParticipantDaySummary):
    offer: LiveOffer | None
    trades: list[Trade]


def participants_page(snapshot: Snapshot, cursor: int, limit: int) -> Page[Participant]:
    standings = snapshot.standings(cursor, MAX_PARTICIPANTS, limit + 1)
    return page_of(standings, limit, lambda it: it.id, participant_view)


def participant_view(it: Standing) -> Participant:
    return Participant(
        id=it.id,
        name=it.name,
        address=it.key,
        bus=None if it.bus == NO_BUS else it.bus,
        limit_kw=it.limit_watts,
        sells=it.sells,
        suspended=it.suspended,
        free=it.free,
        locked=it.locked,
        held=it.held,
        debt=it.debt,
        connection_fee_paid=it.fee_paid,
        connection_fee_due=it.fee - it.fee_paid,
        bought_kwh=it.bought_wh,
        sold_kwh=it.sold_wh,
        benefit=it.benefit,
        movements=it.movements,
    )


def participant_days_page(
    snapshot: Snapshot, account: int, cursor: int, limit: int
) -> Page[ParticipantDaySummary]:
    days = snapshot.account_days(snapshot.standing(account).id, cursor, limit + 1)
    return page_of(days, limit, lambda row: row[0].toordinal(), lambda row: _summary(*row))


def participant_day_view(day: IndexedDay, account: int) -> ParticipantDay:
    snapshot = day.snapshot
    days = dict(snapshot.account_days(snapshot.standing(account).id, day.date.toordinal(), 1))
    trades = day.trades.take((day.trades.buyer == account) | (day.trades.seller == account))
    offer = None
    if live := day.offers.get(account):
        own = np.flatnonzero(day.orders.participant == account)
        orders = order_views(day, day.orders.take(own), day.allowed.take(own), trades)
        offer = LiveOffer(
            nonce=live.nonce, locked=live.locked, transaction=live.transaction, orders=orders
        )
    summary = _summary(day.date, days.get(day.date, AccountDay()))
    return ParticipantDay(**vars(summary), offer=offer, trades=trade_views(day, trades))


def statement_of(snapshot: Snapshot, account: int) -> Statement:
    snapshot.standing(account)
    statement = build_statement(snapshot.history(account, kinds_read(account)), account)
    for day, entry in statement.days.items():
        if len(statement.settings.slots(day)) != entry.terms.slot_count:
            raise NotFound(f"there is no statement: the published time zone does not fit {day}")
    return statement


def _summary(day: dt.date, figures: AccountDay) -> ParticipantDaySummary:
    return ParticipantDaySummary(
        date=day,
        outcome=Outcome(**in_kwh(figures.outcome)) if figures.outcome else None,
        connection_fee=figures.fee,
        deviation_kwh=figures.deviation_wh,
        deviation_owed=figures.deviation_owed,
    )
