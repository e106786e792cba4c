"""What the auditor checks under the study's rules alone."""

from dataclasses import replace

import numpy as np

from clearing.slots import SLOTS_PER_HOUR
from clearing.tables import Readings, Trades
from clearing.units import WHOLE_BPS, format_kwh
from ledger.market.events import (
    DayOpened,
    Deposited,
    Event,
    FeeCollected,
    OfferAccepted,
    ProceedsPaid,
    Registered,
    SlotMetered,
)
from ledger.market.limit_history import Tenures
from ledger.market.signing import FeeTerms
from ledger.market.values import Account, Connection
from ledger.market.versions import version_of
from oracle.settings.publishing import Published
from peerwatt.audit.accounts import Accounts, compare_money
from peerwatt.audit.days import DayAudit
from peerwatt.audit.desk import Desk
from peerwatt.audit.gaps import warn_of_unread_trades
from peerwatt.audit.rulebook import Rulebook, fee_words
from peerwatt.audit.scene import Scene
from peerwatt.audit.signatures import Signatures


class StudyAccounts(Accounts):
    """A fee must come straight after the deposit or the proceeds that it is taken from."""

    def __init__(self) -> None:
        super().__init__()
        self._fee_next: tuple[Scene, int] | None = None

    def follow(self, scene: Scene, event: Event) -> None:
        if not isinstance(event, FeeCollected):
            self.require_fee_taken()
        super().follow(scene, event)
        if isinstance(event, Deposited):
            holder = self.holders[event.account]
            if holder.fee and holder.fee.from_deposit:
                self._fee_next = scene, holder.fee_due
        elif isinstance(event, ProceedsPaid):
            holder = self.holders[event.participant]
            share = event.amount * (holder.fee or FeeTerms()).share_bps // WHOLE_BPS
            self._fee_next = scene, min(share, holder.fee_due)

    def require_fee_taken(self) -> None:
        if self._fee_next is not None:
            (scene, fee), self._fee_next = self._fee_next, None
            compare_money(scene, "the connection fee collected", fee, 0)

    def _fee_due(self, event: FeeCollected) -> int:
        if self._fee_next is None or self._fee_next[0].participant != event.participant:
            return 0
        (_, fee), self._fee_next = self._fee_next, None
        return fee


class StudyRules(Rulebook):
    accounts: StudyAccounts

    def __init__(self, desk: Desk) -> None:
        self.desk, self.accounts, self.signatures = desk, StudyAccounts(), Signatures()
        self.connections: dict[int, Connection] = {}
        self.tenures = Tenures()

    def follow(self, scene: Scene, event: Event) -> None:
        self.accounts.follow(scene, event)

    def register(self, scene: Scene, event: Registered, published_fee: FeeTerms) -> None:
        form, holder = event.registration, self.accounts.holders[event.participant]
        data = version_of(self.desk.domain).registration_data(self.desk.domain, form)
        self.signatures.require(scene, "a registration", holder.key, data, form.signature)
        starts_selling = form.sells and holder.fee is None
        due = published_fee if starts_selling else FeeTerms()
        scene.compare("terms", "the connection fee registered", due, event.fee, fee_words)
        if starts_selling:
            holder.fee, holder.fee_due = event.fee, event.fee.amount
        first = self.connections.get(event.participant, Connection(form.bus, 0, 0, False))
        raised = replace(first, limit_watts=form.limit_watts, sells=holder.fee is not None)
        self.connections[event.participant] = raised
        self.tenures.add(event, scene.timestamp)

    def open(self, scene: Scene, opened: DayOpened, published: Published | None) -> DayAudit:
        return StudyDay(self, opened, published)

    def end_block(self, scene: Scene) -> None:
        self.accounts.require_fee_taken()

    def finish(self, scene: Scene) -> None:
        """Nothing outlasts its day."""

    def check_account(self, scene: Scene, account: Account) -> None:
        if connection := self.connections.get(account.id):
            found = Connection(account.bus, account.phase, account.limit_watts, account.sells)
            scene.compare("terms", "the connection", connection, found)


class StudyDay(DayAudit):
    def __init__(self, rules: StudyRules, opened: DayOpened, published: Published | None) -> None:
        super().__init__(rules.desk, rules.accounts, rules.signatures, opened, published)
        self._rules = rules
        self._read_too_soon: set[int] = set()

    def _connection(self, participant: int) -> Connection:
        return self._rules.connections[participant]

    def _signer(self, scene: Scene, event: OfferAccepted) -> str:
        return self._accounts.holders[event.participant].key

    def _take_readings(self, scene: Scene, event: SlotMetered) -> None:
        read, holders = event.deviations, self._accounts.holders
        self._settle_again(scene, event)
        for participant, owed in zip(read.participant.tolist(), read.owed.tolist(), strict=True):
            holders[participant].debt += owed
        most = np.maximum(read.import_wh, read.export_wh)
        limits = self._rules.tenures.limits_wh(read.participant, read.slot, self._terms)
        for row in np.flatnonzero(most > limits):
            self._above_limit(scene, int(read.participant[row]), int(limits[row]), int(most[row]))

    def _above_limit(self, scene: Scene, participant: int, limit_then: int, wh: int) -> None:
        limit_now = self._connection(participant).limit_watts // SLOTS_PER_HOUR
        if wh > limit_now:
            fault, limit = "a reading is above the connection limit", limit_now
        elif participant in self._read_too_soon:
            return
        else:
            self._read_too_soon.add(participant)
            when = "its limit was raised" if limit_then else "it joined"
            fault, limit = f"the day's readings include one from before {when}", limit_then
        values = f"at most {format_kwh(limit)} kWh", f"{format_kwh(wh)} kWh"
        scene.at(participant=participant).find("terms", fault, *values)

    def _close(self, scene: Scene) -> None:
        shelf, day = self._desk.shelf, self._day
        if self._published and self._published.settings.metered:
            warn_of_unread_trades(scene, shelf.get(day, Trades), shelf.get(day, Readings))
        shelf.drop(day)
