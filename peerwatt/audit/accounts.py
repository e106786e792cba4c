"""The auditor's own books: every account, and what each movement of money should be.

A movement is compared and then booked as the chain has it, so that one fault is one finding.
"""

from collections import Counter
from dataclasses import dataclass, field
from datetime import date

from clearing.tables import Trades
from clearing.units import WHOLE_BPS, format_money, sum_by
from ledger.market.events import (
    CreditPaid,
    DebtPaid,
    Deposited,
    Event,
    FeeCollected,
    LockReleased,
    ProceedsPaid,
    Withdrawn,
)
from ledger.market.market import OPERATOR, ROLES, UTILITY
from ledger.market.signing import FeeTerms
from peerwatt.audit.scene import Scene


@dataclass
class Holder:
    key: str = ""
    bus: int = 0
    phase: int = 0
    limit_watts: int = 0
    sells: bool = False
    suspended: bool = False
    fee: FeeTerms = field(default_factory=FeeTerms)
    fee_due: int = 0
    free: int = 0
    debt: int = 0


@dataclass
class Stakes:
    """One day's money, by participant."""

    locked: Counter[int] = field(default_factory=Counter)
    held: Counter[int] = field(default_factory=Counter)


class Accounts:
    def __init__(self) -> None:
        self.holders = {role: Holder() for role in ROLES}
        self.stakes: dict[date, Stakes] = {}
        self.net_deposits = 0
        self._fee_next: tuple[Scene, int] | None = None

    @property
    def credits_owed(self) -> int:
        return -sum(min(holder.debt, 0) for holder in self.holders.values())

    def total_stakes(self) -> Stakes:
        total = Stakes()
        for stakes in self.stakes.values():
            total.locked.update(stakes.locked)
            total.held.update(stakes.held)
        return total

    def follow(self, scene: Scene, event: Event) -> None:
        """Give it every event in turn: a fee must come straight after what it is taken from."""
        if isinstance(event, FeeCollected):
            self._collect_fee(scene, event)
            return
        self.require_fee_taken()
        match event:
            case Deposited():
                self._deposit(scene, event)
            case Withdrawn():
                self._withdraw(scene, event)
            case DebtPaid() | CreditPaid():
                self._pay_debt(scene, event)
            case LockReleased():
                locked = self.stakes[event.day].locked.pop(event.participant, 0)
                _compare(scene, "the lock released", locked, event.amount)
                self.holders[event.participant].free += event.amount
            case ProceedsPaid():
                self._pay_proceeds(scene, event)

    def require_fee_taken(self) -> None:
        if self._fee_next is not None:
            scene, fee = self._fee_next
            self._fee_next = None
            _compare(scene, "the connection fee collected", fee, 0)

    def lock(self, scene: Scene, day: date, participant: int, amount: int) -> None:
        holder, locked = self.holders[participant], self.stakes[day].locked
        holder.free += locked[participant]
        _require_funds(scene, "an offer locks", amount, holder.free - max(holder.debt, 0))
        holder.free -= amount
        locked[participant] = amount

    def trade(self, scene: Scene, day: date, trades: Trades) -> None:
        stakes = self.stakes[day]
        earned, owed = trades.seller_receives.clip(min=0), (-trades.seller_receives).clip(min=0)
        for payers, amounts in ((trades.buyer, trades.buyer_pays), (trades.seller, owed)):
            for payer, amount in sum_by(payers, amounts).items():
                if amount > stakes.locked[payer]:
                    place = scene.at(participant=payer)
                    _require_funds(place, "trades cost", amount, stakes.locked[payer])
                stakes.locked[payer] -= amount
        stakes.held.update(sum_by(trades.seller, earned))
        wheeling = sum(trades.wheeling.tolist())
        spread = sum(trades.buyer_pays.tolist()) - sum(trades.seller_receives.tolist()) - wheeling
        self.holders[UTILITY].free += wheeling
        self.holders[OPERATOR].free += spread

    def close(self, scene: Scene, day: date) -> None:
        stakes = self.stakes.pop(day)
        for what, left in (("lock", stakes.locked), ("proceeds", stakes.held)):
            for participant, amount in (+left).items():
                scene.at(participant=participant).find(
                    "funds", f"the day closed and kept its {what}", "0", format_money(amount)
                )

    def _deposit(self, scene: Scene, event: Deposited) -> None:
        holder = self.holders[event.account]
        holder.free += event.amount
        self.net_deposits += event.amount
        if holder.fee.from_deposit:
            self._fee_next = scene, holder.fee_due

    def _withdraw(self, scene: Scene, event: Withdrawn) -> None:
        holder = self.holders[event.account]
        owed = self.credits_owed if event.account == UTILITY else max(holder.debt, 0)
        _require_funds(scene, "a withdrawal takes", event.amount, holder.free - owed)
        holder.free -= event.amount
        self.net_deposits -= event.amount

    def _pay_debt(self, scene: Scene, event: DebtPaid | CreditPaid) -> None:
        holder, utility = self.holders[event.participant], self.holders[UTILITY]
        what, payer, sign = (
            ("debt", holder, 1) if isinstance(event, DebtPaid) else ("credit", utility, -1)
        )
        due = min(max(sign * holder.debt, 0), payer.free)
        _compare(scene, f"the {what} paid", due, event.amount)
        holder.debt -= sign * event.amount
        holder.free -= sign * event.amount
        utility.free += sign * event.amount

    def _pay_proceeds(self, scene: Scene, event: ProceedsPaid) -> None:
        holder = self.holders[event.participant]
        held = self.stakes[event.day].held.pop(event.participant, 0)
        _compare(scene, "the payment of proceeds", held, event.amount)
        holder.free += event.amount
        share = event.amount * holder.fee.share_bps // WHOLE_BPS
        self._fee_next = scene, min(share, holder.fee_due)

    def _collect_fee(self, scene: Scene, event: FeeCollected) -> None:
        due = 0
        if self._fee_next is not None and self._fee_next[0].participant == event.participant:
            due, self._fee_next = self._fee_next[1], None
        _compare(scene, "the connection fee collected", due, event.amount)
        holder = self.holders[event.participant]
        holder.free -= event.amount
        holder.fee_due -= event.amount
        self.holders[UTILITY].free += event.amount


def _compare(scene: Scene, what: str, expected: int, found: int) -> None:
    scene.compare("funds", what, expected, found, format_money)


def _require_funds(scene: Scene, what: str, amount: int, available: int) -> None:
    if amount > max(available, 0):
        most = f"at most {format_money(max(available, 0))}"
        scene.find("funds", f"{what} more than is there", most, format_money(amount))
