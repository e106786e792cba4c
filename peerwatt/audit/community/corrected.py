"""The community rules where a day takes a roll, is read once, pays out and is then corrected."""

from collections import Counter
from dataclasses import dataclass, field
from datetime import date

import numpy as np

from clearing.readings import day_fee, delivery_risks, lock_kept
from clearing.slots import SLOTS_PER_HOUR
from clearing.tables import Deviations, Roll, Trades
from clearing.terms import Terms
from clearing.units import Bools, Ints, format_kwh, format_money
from ledger.market import events as on
from ledger.market.refusals import Stage
from oracle.settings.published import Published
from peerwatt.audit.accounts import Accounts, compare_money
from peerwatt.audit.community.corrections import ClosedDay, Corrections
from peerwatt.audit.community.rulebook import CommunityDay, CommunityRulebook
from peerwatt.audit.context import Context
from peerwatt.audit.location import Location
from peerwatt.audit.rulebook import DayAudit, ReadOnceDay


@dataclass
class _Dues:
    """What one day has yet to settle, by participant."""

    risks: Counter[int] = field(default_factory=Counter)
    owed: Ints = field(default_factory=lambda: np.zeros(0, dtype=np.int64))
    shared: Ints = field(default_factory=lambda: np.zeros(0, dtype=np.int64))
    """Proceeds of sharing."""
    paying: bool = False
    fees: dict[int, int] = field(default_factory=dict)
    """The fee yet to be collected from each member whose payout has begun."""


class ClosingAccounts(Accounts):
    """Money that waits for the readings: the part of a lock that stays, the bill, and the fee."""

    def __init__(self) -> None:
        super().__init__()
        self._dues: dict[date, _Dues] = {}
        self._set_offs: Counter[int] = Counter()

    def follow(self, here: Location, event: on.Event) -> None:
        if isinstance(event, on.ProceedsPaid | on.Billed):
            self._expect_fee(here, event.day, event.participant)
        if isinstance(event, on.Billed):
            owed = self._dues[event.day].owed
            compare_money(here, "the day's bill", int(owed[event.participant]), event.amount)
            owed[event.participant] = 0
            self.holders[event.participant].debt += event.amount
        elif isinstance(event, on.CreditSetOff):
            due = self._set_offs.pop(event.participant, 0)
            compare_money(here, "the credit set off against the fee", due, event.amount)
            self._pay_utility(self.holders[event.participant], -event.amount)
        else:
            super().follow(here, event)
        if isinstance(event, on.FeeCollected):
            due = self._set_offs.pop(event.participant, 0)
            compare_money(here, "the credit set off against the fee", due, 0)

    def open(self, day: date) -> None:
        super().open(day)
        self._dues[day] = _Dues()

    def risk(self, trades: Trades, terms: Terms) -> None:
        self._dues[terms.day].risks.update(delivery_risks(trades, terms))

    def require_released(self, here: Location, day: date, participant: int) -> None:
        """Once the roll has reached a member, the part of its lock that is not kept is free."""
        if due := self._releasable(day, participant):
            compare_money(here.at(participant=participant), "the lock released", due, 0)

    def expect_readings(self, day: date, participants: int) -> None:
        dues = self._dues[day]
        dues.owed, dues.shared = np.zeros((2, participants + 1), dtype=np.int64)

    def read(self, day: date, read: Deviations) -> None:
        """One slot's readings."""
        dues = self._dues[day]
        dues.owed[read.participant] += read.owed
        dues.shared[read.participant] += np.maximum(-read.shared_amount, 0)

    def start_paying(self, day: date) -> None:
        self._dues[day].paying = True

    def close(self, here: Location, day: date) -> None:
        super().close(here, day)
        dues = self._dues.pop(day)
        for participant in np.flatnonzero(dues.owed).tolist():
            values = format_money(dues.owed[participant]), "0"
            place = here.at(participant=participant)
            place.fail("funds", "the day closed without billing its readings", *values)
        for participant, fee in dues.fees.items():
            if fee:
                place = here.at(participant=participant)
                compare_money(place, "the connection fee collected", fee, 0)

    def unbilled(self, account: int) -> int:
        owed = (dues.owed for dues in self._dues.values())
        return sum(int(each[account]) for each in owed if account < len(each))

    def _releasable(self, day: date, participant: int) -> int:
        stakes, dues = self.stakes[day], self._dues[day]
        locked = stakes.locked[participant]
        if dues.paying:
            return locked
        return locked - lock_kept(locked, dues.risks[participant], stakes.held[participant])

    def _expect_fee(self, here: Location, day: date, participant: int) -> None:
        dues, holder = self._dues[day], self.holders[participant]
        if not dues.paying:
            here.fail("funds", "a member was paid out before the day's readings were over")
        elif participant not in dues.fees and holder.fee is not None:
            held, owed = self.stakes[day].held[participant], int(dues.owed[participant])
            shared = int(dues.shared[participant])
            fee = day_fee(holder.fee.share_bps, holder.fee_due, held, shared, owed)
            dues.fees[participant], self._set_offs[participant] = fee, min(fee, max(-owed, 0))

    def _fee_due(self, event: on.FeeCollected) -> int:
        fees = self._dues[event.day].fees if event.day else {}
        due, fees[event.participant] = fees.get(event.participant, 0), 0
        return due


class CorrectingRulebook(CommunityRulebook):
    accounts: ClosingAccounts
    OWN_EVENTS = (on.ReadingsCorrected,)

    def __init__(self, context: Context) -> None:
        super().__init__(context, ClosingAccounts())
        self.corrections = Corrections(context, self.accounts)

    def follow(self, here: Location, event: on.Event) -> None:
        super().follow(here, event)
        if isinstance(event, on.ReadingsCorrected):
            self.corrections.correct(here, event)

    def open(self, here: Location, opened: on.DayOpened, published: Published | None) -> DayAudit:
        return ClosingDay(self, opened, published)

    def end_block(self, here: Location) -> None:
        self.corrections.conclude(here, here.timestamp)

    def finish(self, here: Location) -> None:
        self.corrections.conclude(here)
        super().finish(here)


class ClosingDay(CommunityDay, ReadOnceDay):
    _rulebook: CorrectingRulebook

    def __init__(
        self, rulebook: CorrectingRulebook, opened: on.DayOpened, published: Published | None
    ) -> None:
        super().__init__(rulebook, opened, published)
        self._called = 0
        """The last participant that the roll has dealt with."""
        self._answers = Roll.from_rows([])
        self._limits_wh: Ints = np.zeros(0, dtype=np.int64)
        self._may_sell: Bools = self._limits_wh > 0

    def _follow(self, here: Location, event: on.DayEvent) -> None:
        super()._follow(here, event)
        match event:
            case on.SlotSettled():
                self._rulebook.accounts.risk(event.trades, self._terms)
            case on.RollTaken():
                self._answers = event.members
            case on.Advanced() if self.stage == Stage.UNLOCKING:
                self._call_roll(here, event.cursor)

    def _call_roll(self, here: Location, last: int) -> None:
        """One transaction of the roll at a time, as a suspension may come between two."""
        posted = {member: place for member, *place in self._answers.rows()}
        for participant in sorted({*range(self._called + 1, last + 1), *posted}):
            due = None
            connection = self._connection(participant)
            if connection.limit_watts and self._called < participant <= last:
                may_sell = connection.sells and not self._accounts.holders[participant].suspended
                due = [connection.limit_watts // SLOTS_PER_HOUR, may_sell]
                self._rulebook.accounts.require_released(here, self._day, participant)
            if due != posted.get(participant):
                place, found = here.at(participant=participant), posted.get(participant)
                place.compare("terms", "its place on the roll", due, found, _roll_words)
        if last > self._called:
            self._context.tables.put(self._day, last, self._answers)
        self._called, self._answers = last, Roll.from_rows([])

    def _enter(self, here: Location, stage: Stage) -> None:
        if stage > max(self.stage + 1, Stage.UNLOCKING):
            here.fail("terms", "the day skipped a stage", found=stage.words)
        if stage == Stage.METERING:
            self._expect_readings(here)
        elif stage == Stage.PAYING:
            self._rulebook.accounts.start_paying(self._day)
        super()._enter(here, stage)

    def _expect_readings(self, here: Location) -> None:
        count = len(self._rulebook.members)
        # Whoever the roll did not reach must be no member.
        for participant in range(self._called + 1, count + 1):
            if self._connection(participant).limit_watts:
                here.at(participant=participant).fail("terms", "the roll left a member out")
        roll = self._context.tables.get(self._day, Roll)
        self._limits_wh, sells = np.zeros((2, count + 1), dtype=np.int64)
        self._limits_wh[roll.participant], sells[roll.participant] = roll.limit_wh, roll.may_sell
        self._may_sell, self._by_delegate = sells > 0, {}
        self._rulebook.accounts.expect_readings(self._day, count)

    def _take_readings(self, here: Location, event: on.SlotMetered) -> None:
        read = event.deviations
        on_roll = np.isin(read.participant, np.flatnonzero(self._limits_wh))
        for stranger in read.participant[~on_roll].tolist():
            place = here.at(participant=stranger)
            place.fail("terms", "a reading is for one who is not on the day's roll")
        self._settle_again(here, event, self._limits_wh, self._may_sell)
        self._rulebook.accounts.read(self._day, read)

    def _close(self, here: Location) -> None:
        closed = ClosedDay(self._terms, self._terms_hash, self._prices, self._labels)
        self._rulebook.corrections.keep(closed)


def _roll_words(place: list[int]) -> str:
    limit_wh, may_sell = place
    return f"a limit of {format_kwh(limit_wh)} kWh, and {'may' if may_sell else 'may not'} sell"
