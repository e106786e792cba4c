"""An account: where it stands, its days, and its statement."""

import datetime as dt

import numpy as np

from ledger.errors import LedgerError
from ledger.market.events import Adjusted
from ledger.market.layouts import day_date
from ledger.market.market import ROLES
from ledger.market.refusals import Stage
from ledger.market.signatures import NO_BUS
from oracle.grid.flows import PHASES
from peerwatt.books.day import IndexedDay, opened_days
from peerwatt.books.records import AccountDay, Standing, slots_in
from peerwatt.books.snapshot import NEWEST, NotFound, Snapshot
from peerwatt.books.statement import Statement, account_statement
from peerwatt.server.explorer.views.days import Outcome
from peerwatt.server.explorer.views.slots import (
    CorrectedReading,
    Order,
    Reading,
    Trade,
    order_views,
    own_corrections,
    own_readings,
    trade_views,
)
from peerwatt.server.values import Basis, Hash, Kwh, Money, Page, View, Who, basis, moment, page_of


class Recovery(View):
    """The operator and the utility are moving the account to `key`. Its holder can stop them."""

    key: str
    effective_at: dt.datetime


class Delegate(View):
    """A key that may only make offers for the participant."""

    key: str
    daily_lock: Money
    last_day: dt.date | None
    """Null where what was signed is no date."""


class Membership(View):
    joined_at: dt.datetime
    """It is a member of the days whose gate is after this."""
    ends_at: dt.datetime | None
    """It is no member of a day that starts from then on."""
    connection_from: dt.datetime | None
    """Where its bus, phase, limit or right to sell has changed: when the change takes hold."""
    delegate: Delegate | None
    key_held: bool
    """The operator holds its key."""


class Adjustment(View):
    """The operator and the utility changed the account's debt."""

    date: dt.date
    kind: str
    """write-off, goodwill, payment reversed or credit taken back."""
    amount: Money
    """What it adds to the balance."""
    reason: str
    transaction: Hash


class Participant(Who):
    recovery: Recovery | None
    address: str
    membership: Membership | None
    """Null for a role, and where membership has no dates."""
    bus: int | None
    phase: str | None
    """A, B or C. Null for all three, and where the chain holds none."""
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
    unbilled: Money
    """What readings will add to the debt when their days pay out."""
    connection_fee_paid: Money
    connection_fee_due: Money
    bought_kwh: Kwh
    sold_kwh: Kwh
    shared_in_kwh: Kwh
    shared_out_kwh: Kwh
    benefit: Money
    """Over trading with the utility, before the connection fee."""
    planned_benefit: Money
    """Of its trades alone, were they all delivered."""
    benefit_basis: Basis
    movements: dict[str, Money]
    """What each kind of statement line has added to its funds. They sum to free + locked + held."""
    adjustments: list[Adjustment]


class ParticipantDaySummary(View):
    date: dt.date
    outcome: Outcome | None
    """Null until trading ends, and on a day with no order and no place on the roll."""
    connection_fee: Money
    deviation_kwh: Kwh
    deviation_owed: Money
    """By the readings as last posted, shared energy included."""
    standing_charge: Money
    estimated_readings: list[str]
    late_rates: bool
    """The day's rates were published after it began."""
    corrections_owed: Money
    lost_sharing: Money
    """What it would have saved besides, had anyone's corrected readings come in time."""
    missing_readings: list[str]
    """The slots with none, once a day with a roll has stopped waiting for them."""
    excess_kwh: dict[str, Kwh]
    """By slot, the net beyond the connection limit, which is left to the utility."""


class LiveOffer(View):
    nonce: int
    locked: Money
    """The most that it could cost."""
    by_delegate: bool
    transaction: Hash
    orders: list[Order]
    """Empty where it cancels."""


class ParticipantDay(ParticipantDaySummary):
    offer: LiveOffer | None
    trades: list[Trade]
    readings: list[Reading]
    corrections: list[CorrectedReading]


def participants_page(snapshot: Snapshot, cursor: int, limit: int) -> Page[Participant]:
    standings = snapshot.standings(cursor, min(ROLES) - 1, limit + 1)
    return page_of(standings, limit, lambda it: it.id, lambda it: participant_view(snapshot, it))


def participant_view(snapshot: Snapshot, it: Standing) -> Participant:
    recovery = None
    if it.recovery:
        effective_at = moment(snapshot, it.recovery["effective_at"])
        recovery = Recovery(key=it.recovery["key"], effective_at=effective_at)
    return Participant.of(
        it,
        recovery=recovery,
        address=it.key,
        membership=_membership(snapshot, it),
        bus=None if it.bus == NO_BUS else it.bus,
        phase=PHASES[it.phase] if it.phase else None,
        limit_kw=it.limit_watts,
        connection_fee_paid=it.fee_paid,
        connection_fee_due=it.fee - it.fee_paid,
        benefit_basis=basis(it),
        adjustments=_adjustments(snapshot, it.id),
    )


def participant_days_page(
    snapshot: Snapshot, account: int, cursor: int, limit: int
) -> Page[ParticipantDaySummary]:
    days = snapshot.account_days(snapshot.standing(account).id, cursor, limit + 1)
    return page_of(
        days,
        limit,
        lambda row: row[0].toordinal(),
        lambda row: _summary(IndexedDay(snapshot, row[0]), row[1]),
    )


def participant_day_view(day: IndexedDay, account: int) -> ParticipantDay:
    figures = day.snapshot.account_day(day.snapshot.standing(account).id, day.date)
    trades = day.trades.of(account)
    offer = None
    if live := day.offers.get(account):
        own = np.flatnonzero(day.orders.participant == account)
        orders = order_views(day, day.orders.take(own), day.allowed.take(own), trades)
        offer = LiveOffer.of(live, orders=orders)
    return ParticipantDay(
        **vars(_summary(day, figures)),
        offer=offer,
        trades=trade_views(day, trades),
        readings=own_readings(day, account, slots_in(figures.first_read)),
        corrections=own_corrections(day, account),
    )


def statement_of(snapshot: Snapshot, account: int) -> Statement:
    statement = account_statement(snapshot, account)
    for day in reversed(opened_days(snapshot, NEWEST, -1)):
        if len(statement.settings.slots(day)) != IndexedDay(snapshot, day).terms.slot_count:
            raise NotFound(f"there is no statement: the published time zone does not fit {day}")
    return statement


def _adjustments(snapshot: Snapshot, account: int) -> list[Adjustment]:
    return [
        Adjustment(
            date=snapshot.date_of(event.log.block),
            kind=event.kind.words,
            amount=-event.owed,
            reason=event.reason,
            transaction=event.log.transaction,
        )
        for _, event in snapshot.events({"account": account, "kind": "Adjusted"}, NEWEST, -1)[::-1]
        if isinstance(event, Adjusted)
    ]


def _membership(snapshot: Snapshot, it: Standing) -> Membership | None:
    if it.joined_at is None:
        return None
    delegate = None
    if it.delegate:
        try:
            last_day = day_date(it.delegate["last_day"])
        except LedgerError:
            last_day = None
        delegate = Delegate.model_validate(it.delegate | {"last_day": last_day})
    since, _ = it.connections[-1]
    return Membership(
        joined_at=moment(snapshot, it.joined_at),
        ends_at=None if it.ends_at is None else moment(snapshot, it.ends_at),
        connection_from=moment(snapshot, since) if since else None,
        delegate=delegate,
        key_held=it.key_held,
    )


def _summary(day: IndexedDay, figures: AccountDay) -> ParticipantDaySummary:
    missing = []
    if figures.limit_wh is not None and day.stage > Stage.METERING:
        missing = slots_in((1 << day.terms.slot_count) - 1 & ~figures.read)
    excess = sorted((int(slot), wh) for slot, wh in figures.excess.items())
    return ParticipantDaySummary.of(
        figures,
        date=day.date,
        outcome=Outcome.by(figures) if figures.has_outcome else None,
        connection_fee=figures.fee,
        estimated_readings=[day.labels[slot] for slot in slots_in(figures.estimated)],
        late_rates=day.late_rates,
        missing_readings=[day.labels[slot] for slot in missing],
        excess_kwh={day.labels[slot]: wh for slot, wh in excess},
    )
