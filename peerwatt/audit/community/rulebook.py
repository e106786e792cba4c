"""The community rules as the auditor follows them, and a day under them."""

import numpy as np

from clearing.slots import SLOTS_PER_HOUR
from clearing.tables import Roll
from clearing.units import Bools, Ints, format_kwh, format_money
from ledger.market.events import (
    Advanced,
    DayEvent,
    DayOpened,
    Event,
    OfferAccepted,
    ReadingsCorrected,
    Registered,
    RollTaken,
    SlotMetered,
    SlotSettled,
)
from ledger.market.layouts import day_number
from ledger.market.refusals import Stage
from ledger.market.signatures import Consent, FeeTerms, registration_data
from ledger.market.values import Account, Connection
from oracle.settings.published import Published
from peerwatt.audit.accounts import compare_money
from peerwatt.audit.community.accounts import CommunityAccounts
from peerwatt.audit.community.corrections import ClosedDay, Corrections
from peerwatt.audit.community.keys import Keys
from peerwatt.audit.community.members import Memberships, agree_fee
from peerwatt.audit.context import Context
from peerwatt.audit.days import DayAudit
from peerwatt.audit.location import Location
from peerwatt.audit.rulebook import Rulebook
from peerwatt.wording import counted


class CommunityRulebook(Rulebook):
    accounts: CommunityAccounts
    LATE_EVENTS = (ReadingsCorrected,)

    def __init__(self, context: Context) -> None:
        self.context, self.accounts = context, CommunityAccounts()
        self.members = Memberships()
        self.keys = Keys(context, self.accounts)
        self.corrections = Corrections(context, self.accounts)

    def follow(self, here: Location, event: Event) -> None:
        super().follow(here, event)
        self.keys.follow(here, event)
        self.members.follow(here, event)
        if isinstance(event, ReadingsCorrected):
            self.corrections.correct(here, event)

    def register(self, here: Location, event: Registered, published_fee: FeeTerms) -> None:
        form = event.registration
        data = registration_data(self.context.domain, form)
        consent = Consent(form.nonce, form.expiry, form.signature)
        self.keys.require_consent(here, "a registration", event.participant, data, consent)
        self.members.register(here, event)
        agree_fee(here, event, self.accounts.holders[event.participant], published_fee)

    def open(self, here: Location, opened: DayOpened, published: Published | None) -> DayAudit:
        self.members.open(here, opened.terms)
        return CommunityDay(self, opened, published)

    def end_block(self, here: Location) -> None:
        self.corrections.conclude(here, here.timestamp)

    def finish(self, here: Location) -> None:
        self.corrections.conclude(here)
        report = here.report
        if lowered := report.counts["lowered fees"]:
            sellers = counted(lowered, "seller")
            report.note(f"The operator asked {sellers} for less than the published connection fee.")
        if recovered := report.counts["recoveries"]:
            report.note(
                f"The operator and the utility moved {counted(recovered, 'account')} to a new key. "
                "That the members asked for it is their word."
            )

    def check_account(self, here: Location, account: Account) -> None:
        assert account.membership is not None
        self.members.check(here, account)
        self.keys.check(here, account.id, account.membership)
        due = self.accounts.unbilled(account.id)
        compare_money(here, "the amount not yet billed", due, account.membership.unbilled)


class CommunityDay(DayAudit):
    def __init__(
        self, rulebook: CommunityRulebook, opened: DayOpened, published: Published | None
    ) -> None:
        super().__init__(rulebook.context, rulebook.accounts, opened, published)
        self._rulebook = rulebook
        self._by_delegate: dict[int, bool] = {}
        self._called = 0
        """The last participant that the roll has dealt with."""
        self._answers = Roll.from_rows([])
        self._limits_wh: Ints = np.zeros(0, dtype=np.int64)
        self._may_sell: Bools = self._limits_wh > 0

    def _connection(self, participant: int) -> Connection:
        return self._rulebook.members.connection(participant, self._terms)

    def _signer(self, here: Location, event: OfferAccepted) -> str:
        member = event.participant
        key, last_by_delegate = self._accounts.holders[member].key, self._by_delegate.get(member)
        self._by_delegate[member] = event.by_delegate
        if not event.by_delegate:
            if last_by_delegate:
                # Its own offer replaces its delegate's, whatever their nonces.
                del self._nonces[member]
            return key
        if last_by_delegate is False:
            here.fail("signatures", "a delegate's offer replaced the member's own")
        delegate = self._rulebook.keys.delegates.get(member)
        if delegate is None:
            here.fail("signatures", "an offer is a delegate's, and the member has none")
            return key
        if day_number(self._day) > delegate.last_day:
            values = f"up to {delegate.last_day}", str(day_number(self._day))
            here.fail("signatures", "a delegate offered beyond its last day", *values)
        if event.locked > delegate.daily_lock:
            values = f"at most {format_money(delegate.daily_lock)}", format_money(event.locked)
            here.fail("signatures", "a delegate locked more than it may", *values)
        return delegate.key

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
