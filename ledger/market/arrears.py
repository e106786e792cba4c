"""Sellers whose unpaid debt grows from day to day while their offers are still taken."""

from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from datetime import date

from clearing.tables import SELL
from clearing.units import format_money, sum_by
from ledger.market.events import (
    Billed,
    CreditPaid,
    DayOpened,
    DebtPaid,
    Event,
    OfferAccepted,
    ReadingsCorrected,
    SlotMetered,
    StageChanged,
)
from ledger.market.market import Market
from ledger.market.refusals import Stage
from ledger.market.values import Account

_DAYS_RUNNING = 2
_RECENT_DAYS = 7


@dataclass(frozen=True)
class Arrears:
    account: Account
    days: int
    """Its latest days with an offer to sell, each of which left it with a greater debt."""

    @property
    def words(self) -> str:
        return (
            f"its debt has grown to {format_money(self.account.debt)} over the last {self.days} "
            "days on which it offered to sell, and its offers are still taken"
        )


class ArrearsWatch:
    """Give it every event in turn."""

    def __init__(self, debt_of: Callable[[int], int]) -> None:
        """`debt_of` gives a participant's debt as it stands after the event in hand."""
        self._debt_of = debt_of
        self._sellers: dict[date, set[int]] = {}
        self._runs: dict[int, tuple[int, int]] = {}
        """By seller: on how many days running its debt grew, and to what."""

    def follow(self, event: Event) -> None:
        match event:
            case OfferAccepted():
                sellers = self._sellers.setdefault(event.day, set())
                sellers.discard(event.participant)
                if (event.orders.side == SELL).any():
                    sellers.add(event.participant)
            case StageChanged(stage=Stage.CLOSED):
                for seller in self._sellers.pop(event.day, ()):
                    days, before = self._runs.pop(seller, (0, 0))
                    if (debt := self._debt_of(seller)) > 0:
                        self._runs[seller] = days + 1 if debt > before else 0, debt

    def among(self, accounts: Iterable[Account]) -> list[Arrears]:
        """Not one who has since paid, or been suspended."""
        return [
            Arrears(account, days)
            for account in accounts
            if (days := self._runs.get(account.id, (0, 0))[0]) >= _DAYS_RUNNING
            and account.debt > 0
            and not account.suspended
        ]


def recent_arrears(market: Market) -> list[Arrears]:
    """From the last week of closed days, which is all that it reads."""
    market = market.at(market.chain.head().number)
    accounts = market.participants()
    if not any(account.debt > 0 and account.fee_agreed for account in accounts):
        return []
    opened = [event.log.block for event in market.events([DayOpened])]
    first = opened[max(len(opened) - len(market.active_days()) - _RECENT_DAYS, 0)]
    # Under the study's rules each reading joins the debt at once.
    charge = Billed if market.rules.shares else SlotMetered
    changing = [charge, ReadingsCorrected, DebtPaid, CreditPaid]
    debts = Counter({account.id: account.debt for account in accounts})
    for event in market.events(changing, first):
        debts.subtract(_added_debts(event))
    watch = ArrearsWatch(debts.__getitem__)
    for event in market.events([*changing, OfferAccepted, StageChanged], first):
        debts.update(_added_debts(event))
        watch.follow(event)
    return watch.among(accounts)


def _added_debts(event: Event) -> dict[int, int]:
    match event:
        case SlotMetered():
            return sum_by(event.deviations.participant, event.deviations.owed)
        case ReadingsCorrected():
            return sum_by(event.changes.participant, event.changes.owed)
        case Billed() | CreditPaid():
            return {event.participant: event.amount}
        case DebtPaid():
            return {event.participant: -event.amount}
    return {}
