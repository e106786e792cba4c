"""The slow and obvious builder of a month's bills: one pass over every event of the market."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from datetime import date, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np

from clearing.readings import missing_readings, unread_trades
from clearing.terms import Terms
from clearing.units import sum_by
from ledger.market import events as on
from ledger.market.layouts import day_number
from ledger.market.market import Market
from ledger.market.members import all_totals, rights_on
from ledger.market.records import DayRecord
from ledger.market.refusals import Stage
from oracle.settings.settings import Settings
from peerwatt.books.bills import Bill, Correction, next_month
from peerwatt.books.changes import Adjustment, Payment
from tests.peerwatt.books.slow_statement import readable_settings, stage_of


def slow_bills(market: Market, month: date) -> dict[int, Bill]:
    """By participant, for the month that `month` falls in. Those who joined later get none."""
    chain = market.chain
    billing = _Billing(month.replace(day=1), lambda block: chain.block(block).timestamp)
    for event in market.events():
        billing.add(event)
    if market.rules.restates:
        billing.add_what_stands(market)
    return billing.finish(chain.now())


def _hex(reference: bytes) -> str:
    return "0x" + reference.hex() if any(reference) else ""


def _up_to(wh: int, bound: int) -> int:
    return min(max(wh, min(bound, 0)), max(bound, 0))


def _add_slot(bill: Bill, slot: int, record: DayRecord, terms: Terms) -> None:
    """One member's slot. What the meter bears out has a line, and the rest of its cost is lost."""
    position = cost = wheeling = 0
    for at, buyer, seller, wh, pays, receives, whole in record.result.trades.rows():
        sellers = whole * (10_000 - terms.buyer_share_bps) // 10_000
        if (at, buyer) == (slot, bill.account):
            position, cost, wheeling = position + wh, cost + pays, wheeling + whole - sellers
        elif (at, seller) == (slot, bill.account):
            position, cost, wheeling = position - wh, cost - receives, wheeling + sellers
    energy, net, shared, price = cost - wheeling, position, 0, 0
    if metered := record.metered.get(slot):
        for who, _, imported, exported, _, owed, *more in metered.deviations.rows():
            if who == bill.account:
                net, shared, price, cost = more[0], more[1], metered.price or 0, cost + owed
                bill.imported_wh += imported
                bill.exported_wh += exported
                bill.excess_wh += abs(imported - exported - net)
                bill.standing_charge += terms.standing_charge // terms.slot_count
    kept, local = _up_to(position, net), _up_to(position + shared, net)
    undone, rate = abs(position - kept), int(terms.sharing_rates[slot])
    givers = rate * (10_000 - terms.buyer_share_bps) // 10_000
    energy, wheeling = (it - it * undone // (abs(position) or 1) for it in (energy, wheeling))
    energy += (local - kept) * price
    wheeling += abs(local - kept) * (rate - givers if net > 0 else givers)
    sign, rates = (1, terms.retail_rates) if net > 0 else (-1, terms.feed_in_rates)
    rest = (net - local) * int(rates[slot])
    flows = (
        (bill.from_neighbours, bill.from_utility)
        if net > 0
        else (bill.to_neighbours, bill.to_utility)
    )
    for flow, wh, money in zip(flows, (local, net - local), (energy, rest), strict=True):
        flow.wh, flow.money = flow.wh + sign * wh, flow.money + sign * money
    bill.wheeling += wheeling
    bill.undone_wh += undone
    bill.undoing += cost - energy - wheeling - rest
    bill.saving += net * int(rates[slot]) - cost


@dataclass
class _Day:
    terms: Terms
    members: set[int]
    stage: Stage = Stage.OPEN
    record: DayRecord = field(default_factory=DayRecord)
    posted_under: dict[int, Terms] = field(default_factory=dict)
    late_rates: bool = False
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
        self._published: list[tuple[int, Settings]] = []

    def add(self, event: on.Event) -> None:
        match event:
            case on.SettingsPublished():
                self._settings = readable_settings(event, self._settings)
                self._published.append((self._time_of(event.log.block), self._settings))
            case on.KeyHeld():
                self._bills[event.participant].key_held = True
            case on.KeyChanged() if event.account in self._bills:
                self._bills[event.account].key_held = False
            case on.ReachedBack() if 0 < event.first_day // 100 <= day_number(self._first) // 100:
                self._joined_later.discard(event.participant)
            case on.Adjusted() if event.participant in self._bills:
                if self._post(when := self._date(event), {event.participant: -event.owed}):
                    why = event.reason, _hex(event.reference), event.log.block
                    adjustment = Adjustment(when, event.kind.words, -event.owed, *why)
                    self._bills[event.participant].adjustments.append(adjustment)
            case on.Registered() if event.participant not in self._bills:
                self._join(event)
            case on.Registered():
                self._ends_at.pop(event.participant, None)
            case on.MembershipEnds():
                self._ends_at[event.participant] = event.ends_at
            case on.Deposited() if event.account in self._bills:
                self._pay(event, event.amount, _hex(event.payment_reference))
            case on.Withdrawn() if event.account in self._bills:
                self._pay(event, -event.amount, "")
            case on.FeeCollected():
                if self._post(event.day or self._date(event), {event.participant: -event.amount}):
                    self._bills[event.participant].connection_fee += event.amount
            case on.DayOpened() if event.day <= self._last:
                # Neither leaving nor coming back reaches a day that is open.
                gone = {who for who, end in self._ends_at.items() if end <= event.terms.start}
                self._days[event.day] = _Day(event.terms, self._bills.keys() - gone)
                self._note_rates(event)
            case on.DayEvent():
                self._add_to_day(event)

    def add_what_stands(self, market: Market) -> None:
        """Each slot's last posting, and what no event says, which is asked of the contract."""
        gains = {who: [0, 0] for who in self._bills}
        for when, day in self._days.items():
            day.stage = stage_of(market, when)
            day.members = set(rights_on(market, market.day(when)).participant.tolist())
            read = day.record.posted
            self._post(when, sum_by(read.participant, -read.charged))
            for who, gain in sum_by(read.participant, read.gain).items():
                gains[who][0] += gain * (when < self._first)
                gains[who][1] += gain
        for who, its in all_totals(market).items():
            before, by_end = (
                min(its.fee.amount, it * its.fee.share_bps // 10_000) for it in gains[who]
            )
            bill = self._bills[who]
            bill.opening, bill.closing = bill.opening - before, bill.closing - by_end
            bill.connection_fee, bill.restates = by_end - before, True

    def _note_rates(self, event: on.DayOpened | on.RatesReplaced) -> None:
        day, terms = self._days[event.day], event.terms
        known = [it.terms(event.day) for time, it in self._published if time < terms.start]
        day.terms, day.late_rates = terms, terms.rules.restates and known[-1:] != [terms]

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

    def _pay(self, event: on.Deposited | on.Withdrawn, amount: int, reference: str) -> None:
        who, payment = event.account, Payment(self._date(event), amount, reference, event.log.block)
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
            case on.RatesReplaced() if day:
                self._note_rates(event)
            case on.SlotPosted():
                if day:
                    day.posted_under[event.slot] = day.terms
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
        record = day.record
        read = {slot for slot, event in record.metered.items() if len(event.deviations)}
        for slot in read | record.settled.keys():
            for bill in self._bills.values():
                _add_slot(bill, slot, record, day.posted_under.get(slot, day.terms))

    def _add_flags(self, day: _Day, now: int) -> None:
        record, terms = day.record, day.terms
        then = replace(record, corrections=record.corrections[: day.corrected_by_end]).readings
        for who in unread_trades(record.result.trades, then):
            self._bills[who].unverified_days.append(terms.day)
        for who in set(then.participant.tolist()) if day.late_rates else ():
            self._bills[who].late_rates.append(terms.day)
        estimated = record.posted.participant[record.posted.estimated > 0]
        for who, count in Counter(estimated.tolist()).items():
            self._bills[who].estimated[terms.day] = count
        if not self._settings.metered or (day.stage == Stage.OPEN and now < terms.start):
            return
        if day.stage <= Stage.METERING:
            for who in day.members:
                self._bills[who].waiting_days.append(terms.day)
            return
        members = np.array(sorted(day.members), dtype=np.int64)
        for who, slots in missing_readings(members, then, terms).items():
            self._bills[who].missing_readings[terms.day] = len(slots)
