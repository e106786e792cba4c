"""The community rules as the auditor follows them, and a day under them."""

import numpy as np

from clearing.slots import SLOTS_PER_HOUR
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
from ledger.market.packing import Roll, day_number
from ledger.market.refusals import Stage
from ledger.market.signing import Consent, FeeTerms
from ledger.market.values import Account, Connection
from ledger.market.versions import version_of
from oracle.settings.publishing import Published
from peerwatt.audit.accounts import compare_money
from peerwatt.audit.community.accounts import CommunityAccounts
from peerwatt.audit.community.corrections import ClosedDay, Corrections
from peerwatt.audit.community.keys import Keys
from peerwatt.audit.community.members import Members, agree_fee
from peerwatt.audit.days import DayAudit
from peerwatt.audit.desk import Desk
from peerwatt.audit.rulebook import Rulebook
from peerwatt.audit.scene import Scene
from peerwatt.audit.signatures import Signatures
from peerwatt.wording import counted


class CommunityRules(Rulebook):
    accounts: CommunityAccounts

    def __init__(self, desk: Desk) -> None:
        self.desk, self.accounts = desk, CommunityAccounts()
        self.signatures = Signatures(lambda key: bool(desk.code_at(key)))
        self.members = Members()
        self.keys = Keys(desk.domain, self.accounts, self.signatures)
        self.corrections = Corrections(desk, self.accounts, self.signatures)

    def follow(self, scene: Scene, event: Event) -> None:
        self.accounts.follow(scene, event)
        self.keys.follow(scene, event)
        self.members.follow(scene, event)
        if isinstance(event, ReadingsCorrected):
            self.corrections.correct(scene, event)

    def register(self, scene: Scene, event: Registered, published_fee: FeeTerms) -> None:
        form, domain = event.registration, self.desk.domain
        data = version_of(domain).registration_data(domain, form)
        consent = Consent(form.nonce, form.expiry, form.signature)
        self.keys.require_consent(scene, "a registration", event.participant, data, consent)
        self.members.register(scene, event)
        agree_fee(scene, event, self.accounts.holders[event.participant], published_fee)

    def open(self, scene: Scene, opened: DayOpened, published: Published | None) -> DayAudit:
        self.members.open(scene, opened.terms)
        return CommunityDay(self, opened, published)

    def end_block(self, scene: Scene) -> None:
        self.corrections.conclude(scene, scene.timestamp)

    def finish(self, scene: Scene) -> None:
        self.corrections.conclude(scene)
        report = scene.report
        if lowered := report.counts["lowered fees"]:
            sellers = counted(lowered, "seller")
            report.note(f"The operator asked {sellers} for less than the published connection fee.")
        if recovered := report.counts["recoveries"]:
            report.note(
                f"The operator and the utility moved {counted(recovered, 'account')} to a new key. "
                "That the members asked for it is their word."
            )

    def check_account(self, scene: Scene, account: Account) -> None:
        assert account.membership is not None
        self.members.check(scene, account)
        self.keys.check(scene, account.id, account.membership)
        due = self.accounts.unbilled(account.id)
        compare_money(scene, "the amount not yet billed", due, account.membership.unbilled)


class CommunityDay(DayAudit):
    def __init__(
        self, rules: CommunityRules, opened: DayOpened, published: Published | None
    ) -> None:
        super().__init__(rules.desk, rules.accounts, rules.signatures, opened, published)
        self._rules = rules
        self._by_delegate: dict[int, bool] = {}
        self._called = 0
        """The last participant that the roll has dealt with."""
        self._answers = Roll.from_rows([])
        self._limits_wh: Ints = np.zeros(0, dtype=np.int64)
        self._may_sell: Bools = self._limits_wh > 0

    def _connection(self, participant: int) -> Connection:
        return self._rules.members.connection(participant, self._terms)

    def _signer(self, scene: Scene, event: OfferAccepted) -> str:
        member = event.participant
        key, last_by_delegate = self._accounts.holders[member].key, self._by_delegate.get(member)
        self._by_delegate[member] = event.by_delegate
        if not event.by_delegate:
            if last_by_delegate:
                # Its own offer replaces its delegate's, whatever their nonces.
                del self._nonces[member]
            return key
        if last_by_delegate is False:
            scene.find("signatures", "a delegate's offer replaced the member's own")
        delegate = self._rules.keys.delegates.get(member)
        if delegate is None:
            scene.find("signatures", "an offer is a delegate's, and the member has none")
            return key
        if day_number(self._day) > delegate.last_day:
            values = f"up to {delegate.last_day}", str(day_number(self._day))
            scene.find("signatures", "a delegate offered beyond its last day", *values)
        if event.locked > delegate.daily_lock:
            values = f"at most {format_money(delegate.daily_lock)}", format_money(event.locked)
            scene.find("signatures", "a delegate locked more than it may", *values)
        return delegate.key

    def _follow(self, scene: Scene, event: DayEvent) -> None:
        super()._follow(scene, event)
        match event:
            case SlotSettled():
                self._rules.accounts.risk(event.trades, self._terms)
            case RollTaken():
                self._answers = event.members
            case Advanced() if self.stage == Stage.UNLOCKING:
                self._call_roll(scene, event.cursor)

    def _call_roll(self, scene: Scene, last: int) -> None:
        """One step of it, as a suspension may come between two."""
        posted = {member: place for member, *place in self._answers.rows()}
        for participant in sorted({*range(self._called + 1, last + 1), *posted}):
            due = None
            connection = self._connection(participant)
            if connection.limit_watts and self._called < participant <= last:
                may_sell = connection.sells and not self._accounts.holders[participant].suspended
                due = [connection.limit_watts // SLOTS_PER_HOUR, may_sell]
                self._rules.accounts.require_released(scene, self._day, participant)
            if due != posted.get(participant):
                place, found = scene.at(participant=participant), posted.get(participant)
                place.compare("terms", "its place on the roll", due, found, _roll_words)
        if last > self._called:
            self._desk.shelf.put(self._day, last, self._answers)
        self._called, self._answers = last, Roll.from_rows([])

    def _enter(self, scene: Scene, stage: Stage) -> None:
        if stage > max(self.stage + 1, Stage.UNLOCKING):
            scene.find("terms", "the day skipped a stage", found=stage.words)
        if stage == Stage.METERING:
            self._expect_readings(scene)
        elif stage == Stage.PAYING:
            self._rules.accounts.start_paying(self._day)
        super()._enter(scene, stage)

    def _expect_readings(self, scene: Scene) -> None:
        count = len(self._rules.members)
        # Whoever the roll did not reach must be no member.
        for participant in range(self._called + 1, count + 1):
            if self._connection(participant).limit_watts:
                scene.at(participant=participant).find("terms", "the roll left a member out")
        roll = self._desk.shelf.get(self._day, Roll)
        self._limits_wh, sells = np.zeros((2, count + 1), dtype=np.int64)
        self._limits_wh[roll.participant], sells[roll.participant] = roll.limit_wh, roll.may_sell
        self._may_sell, self._by_delegate = sells > 0, {}
        self._rules.accounts.expect_readings(self._day, count)

    def _take_readings(self, scene: Scene, event: SlotMetered) -> None:
        read = event.deviations
        on_roll = np.isin(read.participant, np.flatnonzero(self._limits_wh))
        for stranger in read.participant[~on_roll].tolist():
            place = scene.at(participant=stranger)
            place.find("terms", "a reading is for one who is not on the day's roll")
        self._settle_again(scene, event, self._limits_wh, self._may_sell)
        self._rules.accounts.read(self._day, read)

    def _close(self, scene: Scene) -> None:
        closed = ClosedDay(self._terms, self._terms_hash, self._prices, self._labels)
        self._rules.corrections.keep(closed)


def _roll_words(place: list[int]) -> str:
    limit_wh, may_sell = place
    return f"a limit of {format_kwh(limit_wh)} kWh, and {'may' if may_sell else 'may not'} sell"
