"""Where slots are restated: what postings, fees and adjustments do to debts, and traders' waits."""

from collections import Counter, defaultdict
from dataclasses import dataclass, field
from datetime import date

from clearing.readings import delivery_risks
from clearing.tables import PostedReadings, Trades
from clearing.terms import Terms
from clearing.units import format_money, sum_by
from ledger.market import events as on
from ledger.market.market import OPERATOR, ROLES, UTILITY
from ledger.market.refusals import AdjustmentKind
from ledger.market.signatures import FeeTerms
from peerwatt.audit.accounts import Accounts, compare_money, fee_words
from peerwatt.audit.balances import fee_on
from peerwatt.audit.location import Location
from peerwatt.audit.report import Adjustment

_MOST_CREDITS = 2**72 - 1
_LONGEST_REASON = 200


@dataclass
class _Wait:
    """A day's traders, until their locks and proceeds are free."""

    read_by: int
    risks: Counter[int] = field(default_factory=Counter)
    slots: defaultdict[int, set[int]] = field(default_factory=lambda: defaultdict(set))
    """By trader, those in which it has yet to have a reading."""


class RestatedAccounts(Accounts):
    def __init__(self) -> None:
        super().__init__()
        self.gains: Counter[int] = Counter()
        self._waits: dict[date, _Wait] = {}
        self._paid_in: Counter[int] = Counter()
        self._adjusted: Counter[tuple[int, AdjustmentKind]] = Counter()
        self._references: set[bytes] = set()
        self._now = 0

    def follow(self, here: Location, event: on.Event) -> None:
        self._now = here.timestamp
        match event:
            case on.Deposited():
                self._paid_in[event.account] += event.amount
            case on.ProceedsPaid() if self._is_awaited(event.day, event.participant):
                here.fail("funds", "proceeds were paid out before their trades had readings")
            case on.Adjusted():
                self._adjust(here, event)
        super().follow(here, event)

    def await_readings(self, trades: Trades, terms: Terms) -> None:
        wait = self._waits.setdefault(terms.day, _Wait(terms.read_by))
        wait.risks.update(delivery_risks(trades, terms))
        for slot, buyer, seller, *_ in trades.rows():
            wait.slots[buyer].add(slot)
            wait.slots[seller].add(slot)

    def post(
        self, here: Location, event: on.ReadingsPosted, old: PostedReadings, new: PostedReadings
    ) -> None:
        """One batch, in which `new` takes the place of `old`."""
        owed, gains = (Counter(sum_by(new.participant, it)) for it in (new.charged, new.gain))
        owed.subtract(sum_by(old.participant, old.charged))
        gains.subtract(sum_by(old.participant, old.gain))
        found = {change.participant: change for change in event.accounts}
        for member in sorted({*owed, *found}):
            holder, change = self.holders[member], found.get(member, on.AccountChange(0, 0, 0, 0))
            paid = fee_on(holder, self.gains[member])
            self.gains[member] += change.gain
            due = owed[member], gains[member], fee_on(holder, self.gains[member]) - paid
            if due != change[1:]:
                for what, *both in zip(("charge", "gain", "fee"), due, change[1:], strict=True):
                    compare_money(here.at(participant=member), f"a posting's {what}", *both)
            holder.debt += change.owed + change.fee
            holder.fee_due -= change.fee
        if wait := self._waits.get(event.day):
            traded = new.take(new.net_wh != new.deviation_wh)
            for member, slot in zip(traded.participant.tolist(), traded.slot.tolist(), strict=True):
                wait.slots[member].discard(slot)

    def agree_fee(self, here: Location, event: on.ReachedBack, published: FeeTerms) -> None:
        """Reaching back may agree a first fee, or lower the agreed one."""
        holder, gain = self.holders[event.participant], self.gains[event.participant]
        most = holder.fee or (published if event.sells else FeeTerms())
        due = FeeTerms(min(event.fee.amount, most.amount), share_bps=most.share_bps)
        here.compare("terms", "the connection fee of a reach back", due, event.fee, fee_words)
        paid = fee_on(holder, gain)
        if holder.fee or event.sells:
            holder.fee = event.fee
        returned = paid - fee_on(holder, gain)
        compare_money(here, "the connection fee returned", returned, event.fee_returned)
        holder.debt -= event.fee_returned
        holder.fee_due = event.fee.amount - paid + event.fee_returned

    def _adjust(self, here: Location, event: on.Adjusted) -> None:
        account, kind, so_far = event.participant, event.kind, self._adjusted
        credits = sum(so_far[account, each] for each in AdjustmentKind if each.is_credit)
        reverses = kind == AdjustmentKind.PAYMENT_REVERSED
        if kind.is_credit:
            most = _MOST_CREDITS - credits
        else:
            # No event says who made a deposit, so the contract's own bound may be lower.
            most = (self._paid_in[account] if reverses else credits) - so_far[account, kind]
        if not 0 < event.amount <= most:
            values = f"above 0 and at most {format_money(most)}", format_money(event.amount)
            here.fail("funds", "an adjustment is beyond its bound", *values)
        if account in ROLES and not (reverses and account == UTILITY):
            here.fail("terms", "an adjustment is for one who is no participant")
        if not 0 < len(event.reason) <= _LONGEST_REASON:
            here.fail("terms", "an adjustment has no reason, or too long a one")
        if event.reference in self._references:
            here.fail("terms", "an adjustment's reference was used twice")
        self._references |= {event.reference} - {on.NO_REFERENCE}
        so_far[account, kind] += event.amount
        if account != UTILITY:
            self.holders[account].debt += event.owed
        if reverses:
            self.holders[OPERATOR].debt -= event.amount
        listed = event.log.block, here.today(), here.name(account), kind.words
        here.report.adjustments.append(Adjustment(*listed, -event.owed, event.reason))

    def _is_awaited(self, day: date, member: int) -> bool:
        wait = self._waits.get(day)
        return wait is not None and self._now <= wait.read_by and bool(wait.slots.get(member))

    def _releasable(self, day: date, participant: int) -> int:
        stakes = self.stakes[day]
        locked = stakes.locked[participant]
        if not self._is_awaited(day, participant):
            return locked
        uncovered = self._waits[day].risks[participant] - stakes.held[participant]
        return max(0, locked - max(0, uncovered))
