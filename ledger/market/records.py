"""What happened on one day, gathered from its events."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field

from clearing.day import DayResult
from clearing.outcomes import LostSharing, MeteredOutcome, lost_sharing, metered_outcomes
from clearing.tables import Deviations, Orders, PostedReadings, Readings, Rights, Roll, Trades
from clearing.terms import Terms
from ledger.chains.chain import Chain
from ledger.market.events import (
    Advanced,
    Billed,
    DayOpened,
    DayVoided,
    Event,
    FeeCollected,
    LockReleased,
    OfferAccepted,
    OfferRejected,
    OrderCapped,
    ProceedsPaid,
    ReadingsCorrected,
    ReadingsPosted,
    RollTaken,
    SlotMetered,
    SlotPosted,
    SlotSettled,
)
from ledger.market.layouts import Changes, pack_trades
from ledger.market.market import Market
from ledger.market.members import rights_on
from ledger.market.values import Day

_WORK: dict[type[Event], str] = {
    OfferAccepted: "offers",
    OfferRejected: "offers",
    Advanced: "settlement",
    SlotSettled: "settlement",
    DayVoided: "settlement",
    SlotMetered: "readings",
    Billed: "readings",
    ReadingsPosted: "readings",
}


@dataclass
class DayRecord:
    offers: dict[int, OfferAccepted] = field(default_factory=dict)
    """Each participant's latest offer, in order of arrival. A cancelled one has no orders."""
    caps: list[OrderCapped] = field(default_factory=list)
    settled: dict[int, SlotSettled] = field(default_factory=dict)
    metered: dict[int, SlotMetered] = field(default_factory=dict)
    """Each slot's latest."""
    rolls: list[Roll] = field(default_factory=list)
    rights: Rights | None = None
    """In place of `rolls` where readings are restated. No event has them: see `read_day`."""
    restates: bool = False
    corrections: list[ReadingsCorrected] = field(default_factory=list)
    """Only those that it was given: `Market.day_events` stops before them."""
    fees: Counter[int] = field(default_factory=Counter)
    transactions: dict[bytes, str] = field(default_factory=dict)
    """What each was for: `offers`, `settlement` or `readings`."""

    def add(self, event: Event) -> None:
        if type(event) in _WORK:
            self.transactions.setdefault(event.log.transaction, _WORK[type(event)])
        match event:
            case DayOpened():
                self.restates = event.terms.rules.restates
            case LockReleased() | ProceedsPaid() if self.restates:
                work = "readings" if self.metered else "settlement"
                self.transactions.setdefault(event.log.transaction, work)
            case ReadingsPosted():
                self.fees.update({one.participant: one.fee for one in event.accounts if one.fee})
            case OfferAccepted():
                self.offers.pop(event.participant, None)
                self.offers[event.participant] = event
            case OrderCapped():
                self.caps.append(event)
            case SlotSettled():
                self.settled[event.slot] = event
            case SlotMetered():
                self.metered[event.slot] = event
            case RollTaken():
                self.rolls.append(event.members)
            case ReadingsCorrected():
                self.corrections.append(event)
            case FeeCollected():
                self.fees[event.participant] += event.amount

    @property
    def orders(self) -> Orders:
        """The live orders as they were signed, before any cap."""
        return Orders.join([offer.orders for offer in self.offers.values()])

    @property
    def allowed(self) -> Orders:
        """The same orders after caps: what may flow, whether it trades or not."""
        orders = self.orders
        if not self.caps:
            return orders
        caps = {(cap.participant, cap.slot): cap.wh for cap in self.caps}
        rows = (
            (who, at, side, caps.get((who, at), wh), price)
            for who, at, side, wh, price in orders.rows()
        )
        return Orders.from_rows(rows)

    @property
    def result(self) -> DayResult:
        prices = {slot: settled.price for slot, settled in self.settled.items()}
        return DayResult(prices, Trades.join([settled.trades for settled in self.settled.values()]))

    @property
    def deviations(self) -> Deviations:
        if self.postings:
            return self.posted
        return Deviations.join([metered.deviations for metered in self.metered.values()])

    @property
    def postings(self) -> dict[int, SlotPosted]:
        """By rising slot, where readings are restated."""
        latest = sorted(self.metered.items())
        return {slot: event for slot, event in latest if isinstance(event, SlotPosted)}

    @property
    def posted(self) -> PostedReadings:
        """What stands, by slot and participant."""
        return PostedReadings.join([each.deviations for each in self.postings.values()])

    @property
    def roll(self) -> Roll:
        """Empty under the study's rules, which take none."""
        return Roll.join(self.rolls) if self.rights is None else self.rights

    @property
    def sharing_prices(self) -> dict[int, int]:
        """Of the slots in which energy was shared."""
        return {
            slot: each.price
            for slot, each in sorted(self.metered.items())
            if each.price is not None
        }

    @property
    def changes(self) -> Changes:
        """Every corrected reading in turn, so a slot may stand more than once."""
        return Changes.join([correction.changes for correction in self.corrections])

    @property
    def readings(self) -> Readings:
        """Every reading, the first ones and then the corrected, so one may stand more than once."""
        return Readings.join([self.deviations.as_read, self.changes.as_read])

    def as_settled(self, slot: int) -> tuple[int, bytes]:
        """Its price and its packed trades, as the contract is handed them back."""
        settled = self.settled.get(slot)
        return (settled.price or 0, pack_trades(settled.trades)) if settled else (0, b"")

    def outcomes(self, terms: Terms) -> dict[int, MeteredOutcome]:
        """Of those with an order and those on the roll."""
        members = self.roll.participant.tolist()
        return metered_outcomes(self.allowed, self.result.trades, self.deviations, terms, members)

    def lost_sharing(self, terms: Terms) -> dict[int, LostSharing]:
        """What the corrections so far would have changed, had they been the first readings."""
        rights = self.roll.by_participant()
        return lost_sharing(self.deviations, self.changes, self.result, terms, *rights)

    def gas(self, chain: Chain) -> Counter[str]:
        """Gas used, by what it was for."""
        used: Counter[str] = Counter()
        for transaction, work in self.transactions.items():
            receipt = chain.receipt(transaction)
            used[work] += receipt.gas_used if receipt else 0
        return used


def day_record(events: Iterable[Event]) -> DayRecord:
    """From one day's events, as `Market.day_events` gives them."""
    record = DayRecord()
    for event in events:
        record.add(event)
    return record


def read_day(market: Market, day: Day) -> DayRecord:
    record = day_record(market.day_events(day))
    if market.rules.restates:
        record.rights = rights_on(market, day)
    return record
