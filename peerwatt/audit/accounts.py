"""The auditor's own books: every account, and what each movement of money should be.

A movement is compared and then booked as the chain has it, so that one fault is one finding.
"""

from collections import Counter
from dataclasses import dataclass, field
from datetime import date

from clearing.tables import Trades
from clearing.units import format_fixed, format_money, sum_by
from ledger.market import events as on
from ledger.market.market import OPERATOR, ROLES, UTILITY
from ledger.market.signatures import FeeTerms
from peerwatt.audit.location import Location


@dataclass
class AccountState:
    key: str = ""
    suspended: bool = False
    fee: FeeTerms | None = None
    """What it agreed to when it first became a seller."""
    fee_due: int = 0
    free: int = 0
    debt: int = 0


@dataclass
class Stakes:
    """One day's money, by participant."""

    locked: Counter[int] = field(default_factory=Counter)
    held: Counter[int] = field(default_factory=Counter)


class Accounts:
    """Each set of rules adds when a lock is released and how the fee is taken."""

    def __init__(self) -> None:
        self.holders = {role: AccountState() for role in ROLES}
        self.stakes: dict[date, Stakes] = {}
        self.net_deposits = 0

    @property
    def credits_owed(self) -> int:
        return -sum(min(holder.debt, 0) for holder in self.holders.values())

    def total_stakes(self) -> Stakes:
        total = Stakes()
        for stakes in self.stakes.values():
            total.locked.update(stakes.locked)
            total.held.update(stakes.held)
        return total

    def unbilled(self, account: int) -> int:
        """What readings have charged that is not yet in its debt."""
        return 0

    def follow(self, here: Location, event: on.Event) -> None:
        match event:
            case on.Deposited():
                self.holders[event.account].free += event.amount
                self.net_deposits += event.amount
            case on.Withdrawn():
                self._withdraw(here, event)
            case on.DebtPaid() | on.CreditPaid():
                self._pay_debt(here, event)
            case on.LockReleased():
                self._release(here, event)
            case on.ProceedsPaid():
                self._pay_proceeds(here, event)
            case on.FeeCollected():
                self._collect_fee(here, event)

    def open(self, day: date) -> None:
        self.stakes[day] = Stakes()

    def lock(self, here: Location, day: date, participant: int, amount: int) -> None:
        holder, locked = self.holders[participant], self.stakes[day].locked
        holder.free += locked[participant]
        _require_funds(here, "an offer locks", amount, holder.free - max(holder.debt, 0))
        holder.free -= amount
        locked[participant] = amount

    def trade(self, here: Location, day: date, trades: Trades) -> None:
        stakes = self.stakes[day]
        earned, owed = trades.seller_receives.clip(min=0), (-trades.seller_receives).clip(min=0)
        for payers, amounts in ((trades.buyer, trades.buyer_pays), (trades.seller, owed)):
            for payer, amount in sum_by(payers, amounts).items():
                if amount > stakes.locked[payer]:
                    place = here.at(participant=payer)
                    _require_funds(place, "trades cost", amount, stakes.locked[payer])
                stakes.locked[payer] -= amount
        stakes.held.update(sum_by(trades.seller, earned))
        wheeling = sum(trades.wheeling.tolist())
        spread = sum(trades.buyer_pays.tolist()) - sum(trades.seller_receives.tolist()) - wheeling
        self.holders[UTILITY].free += wheeling
        self.holders[OPERATOR].free += spread

    def close(self, here: Location, day: date) -> None:
        stakes = self.stakes.pop(day)
        for what, left in (("lock", stakes.locked), ("proceeds", stakes.held)):
            for participant, amount in (+left).items():
                here.at(participant=participant).fail(
                    "funds", f"the day closed and kept its {what}", "0", format_money(amount)
                )

    def _withdraw(self, here: Location, event: on.Withdrawn) -> None:
        holder = self.holders[event.account]
        owed = self.credits_owed if event.account == UTILITY else max(holder.debt, 0)
        _require_funds(here, "a withdrawal takes", event.amount, holder.free - owed)
        holder.free -= event.amount
        self.net_deposits -= event.amount

    def _pay_debt(self, here: Location, event: on.DebtPaid | on.CreditPaid) -> None:
        holder, utility = self.holders[event.participant], self.holders[UTILITY]
        what, payer, sign = (
            ("debt", holder, 1) if isinstance(event, on.DebtPaid) else ("credit", utility, -1)
        )
        due = min(max(sign * holder.debt, 0), payer.free)
        compare_money(here, f"the {what} paid", due, event.amount)
        self._pay_utility(holder, sign * event.amount)

    def _pay_utility(self, holder: AccountState, amount: int) -> None:
        holder.debt -= amount
        holder.free -= amount
        self.holders[UTILITY].free += amount

    def _release(self, here: Location, event: on.LockReleased) -> None:
        due = self._releasable(event.day, event.participant)
        compare_money(here, "the lock released", due, event.amount)
        self.stakes[event.day].locked[event.participant] -= due
        self.holders[event.participant].free += event.amount

    def _releasable(self, day: date, participant: int) -> int:
        return self.stakes[day].locked[participant]

    def _pay_proceeds(self, here: Location, event: on.ProceedsPaid) -> None:
        holder = self.holders[event.participant]
        held = self.stakes[event.day].held.pop(event.participant, 0)
        compare_money(here, "the payment of proceeds", held, event.amount)
        holder.free += event.amount

    def _collect_fee(self, here: Location, event: on.FeeCollected) -> None:
        compare_money(here, "the connection fee collected", self._fee_due(event), event.amount)
        holder = self.holders[event.participant]
        holder.free -= event.amount
        holder.fee_due -= event.amount
        self.holders[UTILITY].free += event.amount

    def _fee_due(self, event: on.FeeCollected) -> int:
        """What the event should collect. Asked once for each."""
        return 0


def compare_money(here: Location, what: str, expected: int, found: int) -> None:
    here.compare("funds", what, expected, found, format_money)


def _require_funds(here: Location, what: str, amount: int, available: int) -> None:
    if amount > max(available, 0):
        most = f"at most {format_money(max(available, 0))}"
        here.fail("funds", f"{what} more than is there", most, format_money(amount))


def fee_words(fee: FeeTerms) -> str:
    way = "from a deposit, and " * fee.from_deposit
    return f"{format_money(fee.amount)} {way}at {format_fixed(fee.share_bps, 2)}% of proceeds"
