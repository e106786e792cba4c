"""One slot: its book, its trades, and its readings as they were settled and corrected."""

import datetime as dt
from collections import Counter
from typing import Literal

import numpy as np

from clearing import auction, levels
from clearing.day import sellers_wheeling
from clearing.readings import excess_wh
from clearing.tables import ATO, SELL, Deviations, Orders, PostedReadings, Trades
from ledger.market.events import ReadingsCorrected
from peerwatt.books.day import IndexedDay
from peerwatt.books.snapshot import NEWEST
from peerwatt.server.explorer.views import reasons
from peerwatt.server.explorer.views.days import SlotSummary, slot_summaries
from peerwatt.server.values import Hash, Kwh, Money, Price, View, Who, who


class Reading(View):
    """As it was last posted, before any correction."""

    participant: Who
    slot: str
    import_kwh: Kwh
    export_kwh: Kwh
    deviation_kwh: Kwh
    """The net, less what was bought, plus what was sold."""
    shared_kwh: Kwh
    """Positive where taken from neighbours, and negative where given."""
    excess_kwh: Kwh
    """Beyond the connection limit, and left to the utility."""
    owed: Money
    """For the whole deviation, shared or not. A credit is negative."""
    standing_charge: Money
    """It comes on top of `owed`."""
    estimated: bool
    transaction: Hash


class CorrectedReading(View):
    slot: str
    revision: int
    import_kwh: Kwh
    export_kwh: Kwh
    change_kwh: Kwh
    """In the net."""
    owed: Money
    transaction: Hash


def reading_views(day: IndexedDay, read: Deviations) -> list[Reading]:
    charges = marks = [0] * len(read)
    if isinstance(read, PostedReadings):
        charges, marks = read.standing_charge.tolist(), read.estimated.tolist()
    rows = zip(excess_wh(read).tolist(), charges, marks, read.rows(), strict=True)
    return [
        Reading(
            participant=who(day.snapshot, owner),
            slot=day.labels[slot],
            import_kwh=imported,
            export_kwh=exported,
            deviation_kwh=deviation,
            shared_kwh=shared,
            excess_kwh=excess,
            owed=owed,
            standing_charge=charge,
            estimated=bool(mark),
            transaction=day.metered[slot].transaction,
        )
        for excess, charge, mark, row in rows
        for owner, slot, imported, exported, deviation, owed, _, shared in [row[:8]]
    ]


def own_readings(day: IndexedDay, account: int, slots: list[int]) -> list[Reading]:
    read = [it.take(it.participant == account) for it in map(day.readings_in, slots)]
    return reading_views(day, type(read[0]).join(read)) if read else []


def own_corrections(day: IndexedDay, account: int) -> list[CorrectedReading]:
    """Oldest first."""
    filters = {"account": account, "day": day.date.toordinal(), "kind": ReadingsCorrected.__name__}
    return [
        CorrectedReading(
            slot=day.labels[slot],
            revision=event.revision,
            import_kwh=imported,
            export_kwh=exported,
            change_kwh=net - old_net,
            owed=owed,
            transaction=event.log.transaction,
        )
        for _, event in reversed(day.snapshot.events(filters, NEWEST, -1))
        if isinstance(event, ReadingsCorrected)
        for _, slot, imported, exported, old_net, net, owed in event.changes.rows()
    ]


class Order(View):
    participant: Who
    slot: str
    side: Literal["buy", "sell"]
    kwh: Kwh
    allowed_kwh: Kwh
    """Less than `kwh` where the grid check capped it."""
    limit: Price | None
    """Null for ATO: trade at whatever the price turns out to be."""
    filled_kwh: Kwh
    transaction: Hash
    """The one that accepted its offer."""


class Trade(View):
    slot: str
    buyer: Who
    seller: Who
    kwh: Kwh
    buyer_pays: Money
    seller_receives: Money
    """Before any connection fee."""
    wheeling: Money
    buyer_wheeling: Money
    seller_wheeling: Money
    spread: Money
    """What the operator keeps under pay-as-bid pricing."""
    transaction: Hash


class Slot(SlotSummary):
    date: dt.date
    floor: Price
    cap: Price
    explanation: str
    """Why this price won, or why nothing traded, in words."""
    sharing_explanation: str | None
    """What was shared and at what price, in words. Null where the slot shares nothing by rule."""
    candidates: list[reasons.Candidate]
    """Under the study's rules."""
    levels: list[reasons.Level]
    """Under the community rules: the buys and then the sells, best first."""
    book: list[Order]
    """The buys and then the sells, each in order of priority."""
    trades: list[Trade]
    readings: list[Reading]


def slot_view(day: IndexedDay, slot: int) -> Slot:
    rows = np.flatnonzero(day.orders.slot == slot)
    book = day.orders.take(rows)
    if fills_by_level := day.terms.rules.by_level:
        rows = rows[levels.priority_order(book.side, book.price, book.participant)]
    else:
        rows = rows[auction.priority_order(book.side, book.price)]
    live = day.allowed.take(rows[day.allowed.wh[rows] > 0])
    summary, trades = slot_summaries(day)[slot], day.trades_in(slot)
    terms = day.terms
    floor, cap, reference = (int(it[slot]) for it in (terms.floors, terms.caps, terms.references))
    by_level = reasons.levels(live, trades) if fills_by_level else []
    tried = [] if fills_by_level else reasons.candidates(live, summary.kwh)
    explanation = reasons.why_no_price(day, live, summary) or (
        reasons.why_by_levels(by_level, summary.price or 0, floor, cap, reference)
        if by_level
        else reasons.why_by_limits(tried, summary)
    )
    return Slot(
        **vars(summary),
        date=day.date,
        floor=floor,
        cap=cap,
        explanation=explanation,
        sharing_explanation=reasons.why_shared(day, slot),
        candidates=tried,
        levels=by_level,
        book=order_views(day, day.orders.take(rows), day.allowed.take(rows), trades),
        trades=trade_views(day, trades),
        readings=reading_views(day, day.readings_in(slot)),
    )


def order_views(day: IndexedDay, signed: Orders, allowed: Orders, trades: Trades) -> list[Order]:
    filled: Counter[tuple[int, int]] = Counter()
    for slot, buyer, seller, wh, *_ in trades.rows():
        filled[buyer, slot] += wh
        filled[seller, slot] += wh
    return [
        Order(
            participant=who(day.snapshot, owner),
            slot=day.labels[slot],
            side="sell" if side == SELL else "buy",
            kwh=wh,
            allowed_kwh=left,
            limit=None if limit == ATO else limit,
            filled_kwh=filled[owner, slot],
            transaction=day.offers[owner].transaction,
        )
        for (owner, slot, side, wh, limit), left in zip(
            signed.rows(), allowed.wh.tolist(), strict=True
        )
    ]


def trade_views(day: IndexedDay, trades: Trades) -> list[Trade]:
    parts = sellers_wheeling(trades.wheeling, day.terms).tolist()
    return [
        Trade(
            slot=day.labels[slot],
            buyer=who(day.snapshot, buyer),
            seller=who(day.snapshot, seller),
            kwh=wh,
            buyer_pays=pays,
            seller_receives=receives,
            wheeling=wheeling,
            buyer_wheeling=wheeling - part,
            seller_wheeling=part,
            spread=pays - receives - wheeling,
            transaction=day.settled[slot].transaction,
        )
        for (slot, buyer, seller, wh, pays, receives, wheeling), part in zip(
            trades.rows(), parts, strict=True
        )
    ]
