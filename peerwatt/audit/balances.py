"""Each member's balance by the day that it belongs to, which is how bills count it."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from datetime import date

import numpy as np

from clearing.units import WHOLE_BPS, Ints
from ledger.market import events as on
from ledger.market.market import ROLES
from peerwatt.audit.accounts import AccountState


@dataclass(frozen=True)
class BilledBalance:
    """What an issued bill says of the ledger."""

    participant: int
    block: int
    block_hash: bytes
    month: date
    closing: int
    """Exact, and positive in the member's favour."""


def fee_on(holder: AccountState, gain: int) -> int:
    fee = holder.fee
    return min(fee.amount, gain * fee.share_bps // WHOLE_BPS) if fee else 0


class Balances:
    """A balance is funds less debt. Give it every event in turn."""

    def __init__(self, holders: Mapping[int, AccountState]) -> None:
        self._holders = holders
        self._energy: dict[date, Ints] = {}
        self._gains: dict[date, Ints] = {}
        """Both by participant."""
        self._transfers: defaultdict[date, Counter[int]] = defaultdict(Counter)

    def follow(self, event: on.Event, today: Callable[[], date]) -> None:
        match event:
            case on.SlotPosted():
                pass  # Its batch gives what has changed.
            case on.ReadingsPosted() if event.accounts:
                who, owed, gain, _ = np.array(event.accounts, dtype=object).T
                _add(self._energy, event.day, who.astype(np.int64), -owed.astype(np.int64))
                _add(self._gains, event.day, who.astype(np.int64), gain.astype(np.int64))
            case on.SlotMetered():
                _add(self._energy, event.day, event.deviations.participant, -event.deviations.owed)
            case on.SlotSettled():
                _add(self._energy, event.day, event.trades.buyer, -event.trades.buyer_pays)
                _add(self._energy, event.day, event.trades.seller, event.trades.seller_receives)
            case on.Deposited():
                self._transfers[today()][event.account] += event.amount
            case on.Withdrawn():
                self._transfers[today()][event.account] -= event.amount
            case on.Adjusted():
                self._transfers[today()][event.participant] -= event.owed
            case on.FeeCollected():
                self._transfers[event.day or today()][event.participant] -= event.amount
            case on.ReadingsCorrected():
                # A simulation's clock runs behind its days.
                owed = sum(event.changes.owed.tolist())
                self._transfers[max(today(), event.day)][event.participant] -= owed

    def now(self, member: int, month: date) -> int:
        """With every payment so far, and the energy and its fee up to that month's end."""
        energy, gain = (
            sum(_of(member, it) for day, it in table.items() if day.replace(day=1) <= month)
            for table in (self._energy, self._gains)
        )
        paid = sum(transfers[member] for transfers in self._transfers.values())
        return paid + energy - fee_on(self._holders.get(member, AccountState()), gain)

    def by_day(self) -> Iterator[tuple[date, list[int], int]]:
        """At the end of each day that moved any: every balance, and the fees out of its gain."""
        members = self._holders.keys() - ROLES.keys()
        moved: Counter[int] = Counter()
        gains: Counter[int] = Counter()
        fees: dict[int, int] = {}
        for day in sorted({*self._energy, *self._transfers}):
            moved.update(self._transfers.get(day, {}))
            for sums, table in ((moved, self._energy), (gains, self._gains)):
                sums.update(dict(enumerate(table[day].tolist())) if day in table else {})
            before = sum(fees.values())
            fees = {member: fee_on(self._holders[member], gains[member]) for member in members}
            yield day, [moved[it] - fees[it] for it in members], sum(fees.values()) - before


def _add(table: dict[date, Ints], day: date, members: Ints, amounts: Ints) -> None:
    sums = table.get(day, np.zeros(0, np.int64))
    if (lacking := int(members.max(initial=-1)) + 1 - len(sums)) > 0:
        sums = table[day] = np.concatenate([sums, np.zeros(lacking, np.int64)])
    np.add.at(sums, members, amounts)


def _of(member: int, sums: Ints) -> int:
    return int(sums[member]) if member < len(sums) else 0
