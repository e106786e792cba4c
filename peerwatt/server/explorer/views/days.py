"""The market as a whole, and each of its days: the slots, and how each participant fared."""

import datetime as dt
from typing import Self

from clearing.terms import Pricing, SharingPrice
from clearing.units import WHOLE_BPS
from ledger.market.market import ROLES
from ledger.market.refusals import Stage
from oracle.tariff.earnings import earnings_so_far
from peerwatt.books.day import IndexedDay, opened_days, unsettled_days
from peerwatt.books.records import AccountDay
from peerwatt.books.snapshot import Snapshot
from peerwatt.server.site import Site
from peerwatt.server.values import (
    Basis,
    Hash,
    Kwh,
    Money,
    Page,
    Price,
    View,
    Who,
    basis,
    moment,
    page_of,
    who,
)


class UtilityEarnings(View):
    """What wheeling has earned the utility so far, by the costs in the market's settings."""

    revenue: Money
    cost: Money
    """The market's part of the feeder's cost, for the energy traded and shared."""
    revenue_at_wacc: Money
    """The revenue that would earn exactly the cost of capital."""
    yearly_revenue: Money
    roic: float | None
    """Return on invested capital, as a share. Null until something has traded."""
    wacc: float


class Market(View):
    name: str
    currency: str
    timezone: str
    chain_id: int
    address: str
    metered: bool
    """Whether meter readings settle what was really delivered."""
    shares: bool
    """Whether what the meters show is shared among neighbours, as under the community rules."""
    restates: bool
    """Whether readings that come late, or again, are settled as if they had come on time."""
    simulated: bool
    block: int
    """The last block in the index, which every answer is as of."""
    block_hash: Hash
    time: dt.datetime
    participants: int
    open_days: list[dt.date]
    """The days that take offers now."""
    days_settled: int
    trades: int
    kwh: Kwh
    shared_kwh: Kwh
    local_kwh: Kwh
    """What went between neighbours by the meters. A trade that was undone does not count."""
    benefit: Money
    """What participants have gained over trading with the utility, before connection fees."""
    planned_benefit: Money
    """Of the trades alone, were they all delivered."""
    benefit_basis: Basis
    utility: UtilityEarnings | None
    """Null where the settings cannot be read."""
    faults: list[str]
    """Why anything here may be out of date or incomplete."""


def market_view(site: Site, snapshot: Snapshot) -> Market:
    settings, totals, now = snapshot.publication.settings, snapshot.totals, site.now(snapshot)
    wheeled_wh = totals.traded_wh + totals.shared_in_wh
    earnings = earnings_so_far(settings, totals.wheeling, wheeled_wh, totals.days)
    faults = [snapshot.publication.fault]
    if site.index.fault:
        faults.append(f"this may be out of date: {site.index.fault}")
    return Market(
        name=settings.name,
        currency=settings.currency,
        timezone=settings.timezone,
        chain_id=site.ledger.manifest.chain_id,
        address=site.ledger.market.address,
        metered=site.metered,
        shares=site.ledger.market.rules.shares,
        restates=site.ledger.market.rules.restates,
        simulated=site.ledger.manifest.simulated,
        block=snapshot.block,
        block_hash=snapshot.block_hash,
        time=moment(snapshot, now),
        participants=len(snapshot.names) - len(ROLES),
        open_days=[day.date for day in unsettled_days(snapshot) if now < day.terms.gate],
        days_settled=totals.days,
        trades=totals.trades,
        kwh=totals.traded_wh,
        shared_kwh=totals.shared_in_wh,
        local_kwh=totals.local_wh,
        benefit=totals.benefit,
        planned_benefit=totals.planned_benefit,
        benefit_basis=basis(totals),
        utility=None
        if snapshot.publication.fault
        else UtilityEarnings(revenue=totals.wheeling, **vars(earnings)),
        faults=[fault for fault in faults if fault],
    )


class DaySummary(View):
    date: dt.date
    stage: str
    """open, clearing, unlocking, metering, paying or closed."""
    voided: bool
    """It missed its deadline. Slots settled before that stand."""
    gate: dt.datetime
    """When offers close."""
    deadline: dt.datetime | None
    """For settling it, or after that for its readings and paying out. Null once it has closed."""
    trades: int
    kwh: Kwh
    shared_kwh: Kwh
    local_kwh: Kwh
    """What went between neighbours by the meters. A trade that was undone does not count."""
    late_rates: bool
    """Its rates were published after it began."""
    first_rates: bool
    """That is only since the market was set up later, and the day never had other rates."""
    wheeling: Money
    """On trades and on shared energy."""
    benefit: Money | None
    """Over trading with the utility, before connection fees. Null until trading ends."""
    planned_benefit: Money | None
    """Of the trades alone, were they all delivered."""
    benefit_basis: Basis


class SlotSummary(View):
    slot: str
    to_buy_kwh: Kwh
    """As signed, before any cap."""
    to_sell_kwh: Kwh
    capped_kwh: Kwh
    price: Price | None
    """Null where nothing has traded."""
    kwh: Kwh
    wheeling: Money
    """On trades and on shared energy."""
    retail: Price
    feed_in: Price
    transaction: Hash | None
    """The one that settled it."""
    closed: bool
    """The utility's rates leave no room for a price, so it takes no order and shares nothing."""
    shared_kwh: Kwh
    shared_at: Price | None
    """Null where nothing has been shared."""
    metered_in: Hash | None
    """The transaction with its readings."""

    @property
    def has_orders(self) -> bool:
        return bool(self.to_buy_kwh or self.to_sell_kwh)

    @property
    def is_active(self) -> bool:
        return self.has_orders or self.shared_kwh > 0


class Outcome(View):
    """A participant's day, before any connection fee."""

    bought_kwh: Kwh
    sold_kwh: Kwh
    paid: Money
    received: Money
    unfilled_buy_kwh: Kwh
    unfilled_sell_kwh: Kwh
    retail_cost: Money
    """What the unfilled buys cost at the utility."""
    feed_in_income: Money
    benefit: Money
    """What its readings would have cost with the utility alone, less all that it paid."""
    planned_benefit: Money
    benefit_basis: Basis
    shared_in_kwh: Kwh
    shared_out_kwh: Kwh

    @classmethod
    def by(cls, figures: AccountDay, **more: object) -> Self:
        return cls.of(figures.outcome, benefit_basis=basis(figures.tally()), **more)


class ParticipantOutcome(Outcome):
    participant: Who


class Metering(View):
    """How complete the readings of a day's members are, corrections included."""

    members: int
    readings: int
    missing: int
    excessive: int
    """Beyond the connection limit, and settled up to it."""
    corrections: int
    estimated: int
    restated_slots: int
    """How many times a slot was posted again."""
    lost_sharing: Money
    """What members would have saved besides, had the corrected readings come in time."""
    undoing: Money
    """What undoing undelivered trades cost beyond the sharing price. The utility gets it."""


class Efficiency(View):
    bought: float
    """Traded ÷ offered to buy."""
    sold: float
    """Traded ÷ offered to sell."""
    cleared: float
    """The mean over participants of filled ÷ offered."""


class Day(DaySummary):
    pricing: Pricing
    sharing_price: SharingPrice | None
    """How shared energy is priced. Null where the market shares none."""
    floor: Price
    max_wheeling: Price
    buyer_share: float
    """The part of each wheeling charge that the buyer bears."""
    standing_charge: Money
    """For each member that is read all day."""
    terms_hash: Hash
    opened_in: Hash
    rates_replaced_in: Hash | None
    offers: int
    slots: list[SlotSummary]
    """Every slot of the day."""
    efficiency: Efficiency | None
    ideal_efficiency: Efficiency | None
    """Of a market that trades all of the shorter side in every slot."""
    metering: Metering | None
    """Null until the day's roll of members is taken, and where the market takes none."""
    outcomes: list[ParticipantOutcome]
    """Of those with an order or a place on the roll."""


def days_page(snapshot: Snapshot, cursor: int, limit: int) -> Page[DaySummary]:
    days = opened_days(snapshot, cursor, limit + 1)
    return page_of(
        days, limit, dt.date.toordinal, lambda day: day_summary(IndexedDay(snapshot, day))
    )


def day_view(day: IndexedDay, first: int = 0, limit: int = -1) -> Day:
    """With the outcomes of `limit` participants from number `first` on: by default, all."""
    terms, offered = day.terms, day.offered
    actual, ideal = (
        Efficiency(**shares) if shares else None
        for shares in (offered.efficiency, offered.ideal_efficiency)
    )
    return Day(
        **vars(day_summary(day)),
        pricing=terms.pricing,
        sharing_price=terms.sharing_price if day.shares else None,
        floor=int(terms.floors.min()),
        max_wheeling=terms.max_rate,
        buyer_share=terms.buyer_share_bps / WHOLE_BPS,
        standing_charge=terms.standing_charge,
        terms_hash=day.rates.terms_hash,
        opened_in=day.opened.log.transaction,
        rates_replaced_in=None if day.rates.log == day.opened.log else day.rates.log.transaction,
        offers=offered.offers,
        slots=slot_summaries(day),
        efficiency=actual,
        ideal_efficiency=ideal,
        metering=_metering(day),
        outcomes=[
            ParticipantOutcome.by(figures, participant=who(day.snapshot, account))
            for account, figures in day.outcomes(first, limit)
        ],
    )


def slot_summaries(day: IndexedDay) -> list[SlotSummary]:
    terms, offered, summaries = day.terms, day.offered, []
    columns = (terms.retail_rates, terms.feed_in_rates, terms.open_slots)
    rates = zip(*(column.tolist() for column in columns), strict=True)
    for slot, (retail, feed_in, is_open) in enumerate(rates):
        settled, metered = day.settled.get(slot), day.metered.get(slot)
        shared = metered.figures if metered else None
        summaries.append(
            SlotSummary(
                slot=day.labels[slot],
                to_buy_kwh=offered.to_buy_wh[slot],
                to_sell_kwh=offered.to_sell_wh[slot],
                capped_kwh=offered.capped_wh[slot],
                price=settled.price if settled else None,
                kwh=settled.wh if settled else 0,
                wheeling=sum(part.wheeling for part in (settled, shared) if part),
                retail=retail,
                feed_in=feed_in,
                transaction=settled.transaction if settled else None,
                closed=not is_open,
                shared_kwh=shared.wh if shared else 0,
                shared_at=shared.price if shared else None,
                metered_in=metered.transaction if metered else None,
            )
        )
    return summaries


def _metering(day: IndexedDay) -> Metering | None:
    totals = day.totals
    if not totals.on_roll:
        return None
    return Metering.of(
        totals,
        members=totals.on_roll,
        missing=totals.on_roll * day.terms.slot_count - totals.readings,
        excessive=totals.excessive_readings,
        estimated=totals.estimated_readings,
    )


def day_summary(day: IndexedDay) -> DaySummary:
    totals, ended = day.totals, day.trading_ended
    deadline = day.terms.read_by if ended or not day.needs_oracle else day.terms.settle_by
    return DaySummary(
        date=day.date,
        stage=day.stage.name.lower(),
        voided=day.voided,
        gate=moment(day.snapshot, day.terms.gate),
        deadline=None if day.stage == Stage.CLOSED else moment(day.snapshot, deadline),
        trades=totals.trades,
        kwh=totals.traded_wh,
        shared_kwh=totals.shared_in_wh,
        local_kwh=totals.local_wh,
        late_rates=day.late_rates,
        first_rates=day.first_rates,
        wheeling=totals.wheeling,
        benefit=totals.benefit if ended else None,
        planned_benefit=totals.planned_benefit if ended else None,
        benefit_basis=basis(totals),
    )
