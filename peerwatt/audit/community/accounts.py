"""Money that waits for the readings: the part of a lock that stays, the bill, and the fee."""

from collections import Counter
from dataclasses import dataclass, field
from datetime import date

import numpy as np

from clearing.readings import day_fee, delivery_risks, lock_kept
from clearing.tables import Deviations, Trades
from clearing.terms import Terms
from clearing.units import Ints, format_money
from ledger.market.events import Billed, CreditSetOff, Event, FeeCollected, ProceedsPaid
from peerwatt.audit.accounts import Accounts, compare_money
from peerwatt.audit.location import Location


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


class CommunityAccounts(Accounts):
    def __init__(self) -> None:
        super().__init__()
        self._dues: dict[date, _Dues] = {}
        self._set_offs: Counter[int] = Counter()

    def follow(self, here: Location, event: Event) -> None:
        if isinstance(event, ProceedsPaid | Billed):
            self._expect_fee(here, event.day, event.participant)
        if isinstance(event, Billed):
            owed = self._dues[event.day].owed
            compare_money(here, "the day's bill", int(owed[event.participant]), event.amount)
            owed[event.participant] = 0
            self.holders[event.participant].debt += event.amount
        elif isinstance(event, CreditSetOff):
            due = self._set_offs.pop(event.participant, 0)
            compare_money(here, "the credit set off against the fee", due, event.amount)
            self._pay_utility(self.holders[event.participant], -event.amount)
        else:
            super().follow(here, event)
        if isinstance(event, FeeCollected):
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

    def _fee_due(self, event: FeeCollected) -> int:
        fees = self._dues[event.day].fees if event.day else {}
        due, fees[event.participant] = fees.get(event.participant, 0), 0
        return due
