"""The community rules where a day takes a roll, is read once, pays out and is then corrected."""

import numpy as np

from clearing.slots import SLOTS_PER_HOUR
from clearing.tables import Roll
from clearing.units import Bools, Ints, format_kwh
from ledger.market.events import (
    Advanced,
    DayEvent,
    DayOpened,
    Event,
    ReadingsCorrected,
    RollTaken,
    SlotMetered,
    SlotSettled,
)
from ledger.market.refusals import Stage
from ledger.market.values import Account
from oracle.settings.published import Published
from peerwatt.audit.community.accounts import CommunityAccounts
from peerwatt.audit.community.corrections import ClosedDay, Corrections
from peerwatt.audit.community.rulebook import CommunityDay, CommunityRulebook
from peerwatt.audit.context import Context
from peerwatt.audit.days import DayAudit, ReadOnceDay
from peerwatt.audit.location import Location


class CorrectingRulebook(CommunityRulebook):
    accounts: CommunityAccounts
    OWN_EVENTS = (ReadingsCorrected,)

    def __init__(self, context: Context) -> None:
        super().__init__(context, CommunityAccounts())
        self.corrections = Corrections(context, self.accounts)

    def follow(self, here: Location, event: Event) -> None:
        super().follow(here, event)
        if isinstance(event, ReadingsCorrected):
            self.corrections.correct(here, event)

    def open(self, here: Location, opened: DayOpened, published: Published | None) -> DayAudit:
        self.members.open(here, opened.terms)
        return ClosingDay(self, opened, published)

    def end_block(self, here: Location) -> None:
        self.corrections.conclude(here, here.timestamp)

    def finish(self, here: Location) -> None:
        self.corrections.conclude(here)
        super().finish(here)

    def check_account(self, here: Location, account: Account) -> None:
        self.check_membership(here, account, self.accounts.unbilled(account.id))


class ClosingDay(CommunityDay, ReadOnceDay):
    _rulebook: CorrectingRulebook

    def __init__(
        self, rulebook: CorrectingRulebook, opened: DayOpened, published: Published | None
    ) -> None:
        super().__init__(rulebook, opened, published)
        self._called = 0
        """The last participant that the roll has dealt with."""
        self._answers = Roll.from_rows([])
        self._limits_wh: Ints = np.zeros(0, dtype=np.int64)
        self._may_sell: Bools = self._limits_wh > 0

    def _follow(self, here: Location, event: DayEvent) -> None:
        super()._follow(here, event)
        match event:
            case SlotSettled():
                self._rulebook.accounts.risk(event.trades, self._terms)
            case RollTaken():
                self._answers = event.members
            case Advanced() if self.stage == Stage.UNLOCKING:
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

    def _take_readings(self, here: Location, event: SlotMetered) -> None:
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
