"""A market day: its slots, and how each participant fared."""

import datetime as dt
from dataclasses import asdict
from typing import Any

import numpy as np

from clearing import outcomes
from clearing.tables import BUY, SELL
from clearing.terms import Pricing
from clearing.units import WHOLE_BPS
from peerwatt.server.index.day import IndexedDay, opened_days
from peerwatt.server.index.snapshot import Snapshot
from peerwatt.server.values import (
    Hash,
    Kwh,
    Money,
    Page,
    Price,
    View,
    Who,
    moment,
    page_of,
    who,
)


class DaySummary(View):
    date: dt.date
    stage: str
    """open, clearing, unlocking, metering, paying or closed."""
    voided: bool
    """It missed its deadline. Slots settled before that stand."""
    gate: dt.datetime
    """When offers close."""
    trades: int
    kwh: Kwh
    wheeling: Money
    benefit: Money | None
    """Over trading with the utility, before connection fees. Null until trading ends."""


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
    retail: Price
    feed_in: Price
    transaction: Hash | None
    """The one that settled it."""

    @property
    def has_orders(self) -> bool:
        return bool(self.to_buy_kwh or self.to_sell_kwh)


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


class ParticipantOutcome(Outcome):
    participant: Who


class Efficiency(View):
    bought: float
    """Traded ÷ offered to buy."""
    sold: float
    """Traded ÷ offered to sell."""
    cleared: float
    """The mean over participants of filled ÷ offered."""


class Day(DaySummary):
    pricing: Pricing
    floor: Price
    max_wheeling: Price
    buyer_share: float
    """The part of each wheeling charge that the buyer bears."""
    terms_hash: Hash
    opened_in: Hash
    offers: int
    slots: list[SlotSummary]
    """Every slot of the day."""
    efficiency: Efficiency | None
    ideal_efficiency: Efficiency | None
    """Of a market that trades all of the shorter side in every slot."""
    outcomes: list[ParticipantOutcome]


def days_page(snapshot: Snapshot, cursor: int, limit: int) -> Page[DaySummary]:
    days = opened_days(snapshot, cursor, limit + 1)
    return page_of(days, limit, dt.date.toordinal, lambda day: _summary(IndexedDay(snapshot, day)))


def day_view(day: IndexedDay) -> Day:
    terms, ended = day.terms, day.trading_ended
    results = outcomes.outcomes(day.allowed, day.trades, terms) if ended else {}
    actual = ideal = None
    if results:
        actual = Efficiency(**asdict(outcomes.efficiency(day.orders, day.trades)))
        ideal = Efficiency(**asdict(outcomes.ideal_efficiency(day.orders)))
    return Day(
        **vars(_summary(day)),
        pricing=terms.pricing,
        floor=int(terms.floors.min()),
        max_wheeling=terms.max_rate,
        buyer_share=terms.buyer_share_bps / WHOLE_BPS,
        terms_hash=day.opened.terms_hash,
        opened_in=day.opened.log.transaction,
        offers=sum(bool(offer.orders) for offer in day.offers.values()),
        slots=slot_summaries(day),
        efficiency=actual,
        ideal_efficiency=ideal,
        outcomes=[
            ParticipantOutcome(participant=who(day.snapshot, account), **in_kwh(vars(outcome)))
            for account, outcome in results.items()
        ],
    )


def slot_summaries(day: IndexedDay) -> list[SlotSummary]:
    orders, count = day.orders, day.terms.slot_count
    to_buy, to_sell, capped = (
        np.bincount(orders.slot, wh, count).astype(np.int64).tolist()
        for wh in (
            orders.wh * (orders.side == BUY),
            orders.wh * (orders.side == SELL),
            orders.wh - day.allowed.wh,
        )
    )
    summaries = []
    feed_in = day.terms.feed_in_rates.tolist()
    for slot, retail in enumerate(day.terms.retail_rates.tolist()):
        settled = day.settled.get(slot)
        summaries.append(
            SlotSummary(
                slot=day.labels[slot],
                to_buy_kwh=to_buy[slot],
                to_sell_kwh=to_sell[slot],
                capped_kwh=capped[slot],
                price=settled.price if settled else None,
                kwh=int(settled.trades.wh.sum()) if settled else 0,
                wheeling=sum(settled.trades.wheeling.tolist()) if settled else 0,
                retail=retail,
                feed_in=feed_in[slot],
                transaction=settled.transaction if settled else None,
            )
        )
    return summaries


def in_kwh(figures: dict[str, Any]) -> dict[str, Any]:
    """The same figures under the names that they have in JSON."""
    return {name.replace("_wh", "_kwh"): figure for name, figure in figures.items()}


def _summary(day: IndexedDay) -> DaySummary:
    return DaySummary(
        date=day.date,
        stage=day.stage.name.lower(),
        voided=day.voided,
        gate=moment(day.snapshot, day.terms.gate),
        trades=day.totals.trades,
        kwh=day.totals.traded_wh,
        wheeling=day.totals.wheeling,
        benefit=day.totals.benefit if day.trading_ended else None,
    )
