"""What the auditor checks under the study's rules alone."""

from dataclasses import replace

import numpy as np

from clearing.slots import SLOTS_PER_HOUR
from clearing.tables import Readings, Trades
from clearing.units import WHOLE_BPS
from ledger.market import events as on
from ledger.market.members import LimitHistory
from ledger.market.signatures import FeeTerms, registration_data
from ledger.market.values import Account, Connection
from oracle.settings.published import Published
from peerwatt.audit.accounts import Accounts, compare_money, fee_words
from peerwatt.audit.context import Context
from peerwatt.audit.location import Location, energy_words
from peerwatt.audit.rulebook import DayAudit, ReadOnceDay, Rulebook, warn_of_unread_trades


class StudyAccounts(Accounts):
    """A fee must come straight after the deposit or the proceeds that it is taken from."""

    def __init__(self) -> None:
        super().__init__()
        self._fee_next: tuple[Location, int] | None = None

    def follow(self, here: Location, event: on.Event) -> None:
        if not isinstance(event, on.FeeCollected):
            self.require_fee_taken()
        super().follow(here, event)
        if isinstance(event, on.Deposited):
            holder = self.holders[event.account]
            if holder.fee and holder.fee.from_deposit:
                self._fee_next = here, holder.fee_due
        elif isinstance(event, on.ProceedsPaid):
            holder = self.holders[event.participant]
            share = event.amount * (holder.fee or FeeTerms()).share_bps // WHOLE_BPS
            self._fee_next = here, min(share, holder.fee_due)

    def require_fee_taken(self) -> None:
        if self._fee_next is not None:
            (here, fee), self._fee_next = self._fee_next, None
            compare_money(here, "the connection fee collected", fee, 0)

    def _fee_due(self, event: on.FeeCollected) -> int:
        if self._fee_next is None or self._fee_next[0].participant != event.participant:
            return 0
        (_, fee), self._fee_next = self._fee_next, None
        return fee


class StudyRulebook(Rulebook):
    accounts: StudyAccounts

    def __init__(self, context: Context) -> None:
        self.context, self.accounts = context, StudyAccounts()
        self.connections: dict[int, Connection] = {}
        self.tenures = LimitHistory()

    def register(self, here: Location, event: on.Registered, published_fee: FeeTerms) -> None:
        form, holder = event.registration, self.accounts.holders[event.participant]
        data = registration_data(self.context.domain, form)
        self.context.signatures.require(here, "a registration", holder.key, data, form.signature)
        starts_selling = form.sells and holder.fee is None
        due = published_fee if starts_selling else FeeTerms()
        here.compare("terms", "the connection fee registered", due, event.fee, fee_words)
        if starts_selling:
            holder.fee, holder.fee_due = event.fee, event.fee.amount
        first = self.connections.get(event.participant, Connection(form.bus, 0, 0, False))
        raised = replace(first, limit_watts=form.limit_watts, sells=holder.fee is not None)
        self.connections[event.participant] = raised
        self.tenures.add(event, here.timestamp)

    def open(self, here: Location, opened: on.DayOpened, published: Published | None) -> DayAudit:
        return StudyDay(self, opened, published)

    def end_block(self, here: Location) -> None:
        self.accounts.require_fee_taken()

    def finish(self, here: Location) -> None:
        """Under these rules nothing is left to check once a day has closed."""

    def check_account(self, here: Location, account: Account) -> None:
        if connection := self.connections.get(account.id):
            found = Connection(account.bus, account.phase, account.limit_watts, account.sells)
            here.compare("terms", "the connection", connection, found)


class StudyDay(ReadOnceDay):
    def __init__(
        self, rulebook: StudyRulebook, opened: on.DayOpened, published: Published | None
    ) -> None:
        super().__init__(rulebook.context, rulebook.accounts, opened, published)
        self._rulebook = rulebook
        self._read_too_soon: set[int] = set()

    def _connection(self, participant: int) -> Connection:
        return self._rulebook.connections[participant]

    def _signer(self, here: Location, event: on.OfferAccepted) -> str:
        return self._accounts.holders[event.participant].key

    def _take_readings(self, here: Location, event: on.SlotMetered) -> None:
        read, holders = event.deviations, self._accounts.holders
        self._settle_again(here, event)
        for participant, owed in zip(read.participant.tolist(), read.owed.tolist(), strict=True):
            holders[participant].debt += owed
        most = np.maximum(read.import_wh, read.export_wh)
        limits = self._rulebook.tenures.limits_wh(read.participant, read.slot, self._terms)
        for row in np.flatnonzero(most > limits):
            self._above_limit(here, int(read.participant[row]), int(limits[row]), int(most[row]))

    def _above_limit(self, here: Location, participant: int, limit_then: int, wh: int) -> None:
        limit_now = self._connection(participant).limit_watts // SLOTS_PER_HOUR
        if wh > limit_now:
            fault, limit = "a reading is above the connection limit", limit_now
        elif participant in self._read_too_soon:
            return
        else:
            self._read_too_soon.add(participant)
            when = "its limit was raised" if limit_then else "it joined"
            fault, limit = f"the day's readings include one from before {when}", limit_then
        values = f"at most {energy_words(limit)}", energy_words(wh)
        here.at(participant=participant).fail("terms", fault, *values)

    def _close(self, here: Location) -> None:
        tables, day = self._context.tables, self._day
        if self._published and self._published.settings.metered:
            warn_of_unread_trades(here, tables.get(day, Trades), tables.get(day, Readings))
        tables.drop(day)
