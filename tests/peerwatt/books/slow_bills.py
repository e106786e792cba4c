"""The slow and obvious builder of a month's bills: one pass over every event of the market."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from datetime import date, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np

from clearing.charges import reading_charges, trade_charges
from clearing.outcomes import benefits
from clearing.readings import missing_readings, unread_trades
from clearing.terms import Terms
from clearing.units import sum_by
from ledger.market import events as on
from ledger.market.market import Market
from ledger.market.readings import WINDOW
from ledger.market.records import DayRecord
from ledger.market.refusals import Stage
from oracle.settings.settings import Settings
from peerwatt.books.bills import Bill, Correction, Payment, next_month
from tests.peerwatt.books.slow_statement import readable_settings

_CORRECTABLE = timedelta(seconds=WINDOW, days=2)


def slow_bills(market: Market, month: date) -> dict[int, Bill]:
    chain = market.chain
    return build_bills(market.events(), month, lambda at: chain.block(at).timestamp, chain.now())


def build_bills(
    events: Iterable[on.Event], month: date, time_of: Callable[[int], int], now: int
) -> dict[int, Bill]:
    """By participant, for the month that `month` falls in. `time_of` gives a block's time.

    Those who have joined since that month get none.
    """
    billing = _Billing(month.replace(day=1), time_of)
    for event in events:
        billing.add(event)
    return billing.finish(now)


@dataclass
class _Day:
    terms: Terms
    members: set[int]
    stage: Stage = Stage.OPEN
    record: DayRecord = field(default_factory=DayRecord)
    corrected_before: int = 0
    """How many of its corrections are on earlier bills."""
    corrected_by_end: int = 0


class _Billing:
    def __init__(self, first: date, time_of: Callable[[int], int]) -> None:
        self._first, self._time_of = first, time_of
        self._last = next_month(first) - timedelta(days=1)
        self._settings = Settings()
        self._bills: dict[int, Bill] = {}
        self._joined_later: set[int] = set()
        self._ends_at: dict[int, int] = {}
        self._days: dict[date, _Day] = {}

    def add(self, event: on.Event) -> None:
        match event:
            case on.SettingsPublished():
                self._settings = readable_settings(event, self._settings)
            case on.Registered() if event.participant not in self._bills:
                self._join(event)
            case on.Registered():
                self._ends_at.pop(event.participant, None)
            case on.MembershipEnds():
                self._ends_at[event.participant] = event.ends_at
            case on.Deposited() if event.account in self._bills:
                self._pay(event.account, Payment(self._date(event), event.amount))
            case on.Withdrawn() if event.account in self._bills:
                self._pay(event.account, Payment(self._date(event), -event.amount))
            case on.FeeCollected():
                if self._post(event.day or self._date(event), {event.participant: -event.amount}):
                    self._bills[event.participant].connection_fee += event.amount
            case on.DayOpened() if self._first - _CORRECTABLE <= event.day <= self._last:
                # Neither leaving nor coming back reaches a day that is open.
                gone = {who for who, end in self._ends_at.items() if end <= event.terms.start}
                self._days[event.day] = _Day(event.terms, self._bills.keys() - gone)
            case on.DayEvent():
                self._add_to_day(event)

    def finish(self, now: int) -> dict[int, Bill]:
        for date_, day in self._days.items():
            self._add_lost_sharing(day)
            if date_ >= self._first:
                self._add_energy(day)
                self._add_flags(day, now)
        settings = self._settings
        return {
            who: replace(bill, currency=settings.currency, metered=settings.metered)
            for who, bill in self._bills.items()
            if who not in self._joined_later or bill.opening or any(bill.lines.values())
        }

    def _join(self, event: on.Registered) -> None:
        who = event.participant
        self._bills[who] = Bill(who, event.registration.name, self._first)
        if self._date(event) > self._last:
            self._joined_later.add(who)
        for day in self._days.values():
            in_time = not day.terms.rules.shares or event.time < day.terms.gate
            if day.stage == Stage.OPEN and in_time:
                day.members.add(who)

    def _date(self, event: on.Event) -> date:
        zone = ZoneInfo(self._settings.timezone)
        return datetime.fromtimestamp(self._time_of(event.log.block), zone).date()

    def _post(self, when: date, changes: dict[int, int]) -> bool:
        """Move balances. Returns whether `when` is in the month."""
        if when <= self._last:
            for who, change in changes.items():
                self._bills[who].opening += change * (when < self._first)
                self._bills[who].closing += change
        return self._first <= when <= self._last

    def _pay(self, who: int, payment: Payment) -> None:
        if self._post(payment.day, {who: payment.amount}):
            self._bills[who].payments.append(payment)

    def _add_to_day(self, event: on.DayEvent) -> None:
        day = self._days.get(event.day)
        match event:
            case on.StageChanged() if day:
                day.stage = event.stage
            case on.SlotSettled():
                self._post(event.day, sum_by(event.trades.buyer, -event.trades.buyer_pays))
                self._post(event.day, sum_by(event.trades.seller, event.trades.seller_receives))
            case on.SlotMetered():
                self._post(event.day, sum_by(event.deviations.participant, -event.deviations.owed))
            case on.ReadingsCorrected():
                self._correct(event, day)
        if day and not isinstance(event, on.OfferAccepted):
            day.record.add(event)

    def _correct(self, event: on.ReadingsCorrected, day: _Day | None) -> None:
        # A simulation's clock runs behind its days.
        when, changes = max(self._date(event), event.day), event.changes
        wh, owed = int((changes.net_wh - changes.old_net_wh).sum()), sum(changes.owed.tolist())
        if self._post(when, {event.participant: -owed}) and (wh or owed):
            self._bills[event.participant].corrections.append(Correction(event.day, wh, owed))
        if day:
            day.corrected_before += when < self._first
            day.corrected_by_end += when <= self._last

    def _add_lost_sharing(self, day: _Day) -> None:
        if day.corrected_by_end == day.corrected_before:
            return
        for sign, count in ((1, day.corrected_by_end), (-1, day.corrected_before)):
            record = replace(day.record, corrections=day.record.corrections[:count])
            for who, lost in record.lost_sharing(day.terms).items():
                self._bills[who].lost_sharing += sign * lost.money

    def _add_energy(self, day: _Day) -> None:
        record, terms = day.record, day.terms
        trades, read = record.result.trades, record.deviations
        charged = trade_charges(trades, terms) | reading_charges(read, record.sharing_prices, terms)
        for kind, charges in charged.items():
            energy = sum_by(charges.participant, abs(charges.wh))
            for who, owed in sum_by(charges.participant, charges.owed).items():
                self._bills[who].charge(kind, energy[who], owed)
        for who, gained in benefits(trades, read, terms).items():
            self._bills[who].saving += gained

    def _add_flags(self, day: _Day, now: int) -> None:
        record, terms = day.record, day.terms
        then = replace(record, corrections=record.corrections[: day.corrected_by_end]).readings
        for who in unread_trades(record.result.trades, then):
            self._bills[who].unverified_days.append(terms.day)
        if not self._settings.metered or (day.stage == Stage.OPEN and now < terms.start):
            return
        if day.stage <= Stage.METERING:
            for who in day.members:
                self._bills[who].waiting_days.append(terms.day)
            return
        members = np.array(sorted(day.members), dtype=np.int64)
        for who, slots in missing_readings(members, then, terms).items():
            self._bills[who].missing_readings[terms.day] = len(slots)
