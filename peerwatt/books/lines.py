"""The lines that each event adds to one account's statement, and the date of each."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from datetime import date

from clearing.charges import (
    BOUGHT,
    EXCESS,
    FROM_UTILITY,
    SHARED_IN,
    SHARED_OUT,
    SHARING_WHEELING,
    SOLD,
    TO_UTILITY,
    reading_charges,
)
from clearing.day import sellers_wheeling
from clearing.readings import excess_wh
from clearing.terms import Terms
from ledger.market import events as on
from ledger.market.market import OPERATOR, UTILITY
from ledger.market.refusals import AdjustmentKind
from peerwatt.books.bank_dates import bank_entry

CORRECTION, DEBT_PAID, CREDIT_PAID = "correction", "debt paid", "credit paid"
CORRECTED_EXCESS = f"correction {EXCESS}"
DEPOSIT, WITHDRAWAL, FEE = "deposit", "withdrawal", "connection fee"
OWED_TO_OPERATOR = "owed to the operator"
SETTLEMENTS = (DEBT_PAID, CREDIT_PAID)
WITH_THE_UTILITY = (on.FeeCollected, on.DebtPaid, on.CreditPaid, on.CreditSetOff)
"""The events that move funds between a member and the utility."""


@dataclass(frozen=True)
class Line:
    """One change to the account's funds or to its debt."""

    kind: str
    amount: int
    """What it adds to the funds."""
    block: int
    transaction: bytes
    day: date | None = None
    slot: int | None = None
    other: int | None = None
    """The account on the other side."""
    wh: int | None = None
    wheeling: int | None = None
    """The whole charge on a trade; `amount` includes this account's share."""
    debt: int = 0
    """What it adds to the debt."""
    destination: str | None = None
    """Where a withdrawal went."""
    own_wheeling: int | None = None
    """What this account paid for wheeling, on a trade or on shared energy."""
    reason: str | None = None
    """For an adjustment."""
    reference: bytes = on.NO_REFERENCE
    """A deposit's or an adjustment's."""
    label: str | None = None
    """The slot's time of day."""

    def counts_on(self, date_of: Callable[[int], date], last_charged: date) -> date:
        """Energy counts on its trading day, and a payment or a correction on its block's date.

        A payment that has a bank's date counts on that.
        A simulation's clock runs behind its days, so nothing counts before the day that it
        settles. For a debt, that is `last_charged`: the last on which a reading changed it.
        """
        if self.day and self.kind not in (CORRECTION, CORRECTED_EXCESS):
            return self.day
        if entry := bank_entry(self.reference):
            return min(entry[0], date_of(self.block))
        settles = last_charged if self.kind in SETTLEMENTS else self.day
        return max(date_of(self.block), settles or date.min)

    def taken_back(self, by: on.Event) -> "Line":
        opposite = replace(self, amount=-self.amount, debt=-self.debt, wh=self.wh and -self.wh)
        return replace(opposite, own_wheeling=self.own_wheeling and -self.own_wheeling).at(by)

    def at(self, event: on.Event) -> "Line":
        return replace(self, block=event.log.block, transaction=event.log.transaction)


def transfer_lines(event: on.Event, account: int) -> list[Line]:
    match event:
        case on.Deposited() if event.account == account:
            return [replace(_line(event, DEPOSIT, event.amount), reference=event.payment_reference)]
        case on.Withdrawn() if event.account == account:
            return [replace(_line(event, WITHDRAWAL, -event.amount), destination=event.to)]
        case on.Adjusted() if account != UTILITY:
            line = replace(
                _line(event, event.kind.words, 0), reason=event.reason, reference=event.reference
            )
            if account == OPERATOR and event.kind == AdjustmentKind.PAYMENT_REVERSED:
                # The tokens were the operator's, so the utility owes them back.
                return [replace(line, debt=-event.amount, other=event.participant)]
            line = replace(line, debt=event.owed)
        case on.FeeCollected():
            line = replace(_line(event, FEE, -event.amount), day=event.day)
        case on.DebtPaid():
            line = replace(_line(event, DEBT_PAID, -event.amount), debt=-event.amount)
        case on.CreditPaid():
            line = replace(_line(event, CREDIT_PAID, event.amount), debt=event.amount)
        case _:
            return []
    if account == UTILITY:
        return [replace(line, amount=-line.amount, debt=0, other=event.participant)]
    return [replace(line, other=UTILITY)] if event.participant == account else []


def role_lines(event: on.SlotSettled, role: int) -> list[Line]:
    trades = event.trades
    spread = trades.buyer_pays - trades.seller_receives - trades.wheeling
    kind, amounts = ("wheeling", trades.wheeling) if role == UTILITY else ("spread", spread)
    amount = sum(amounts.tolist())
    return [_slot_line(event, kind, amount, event.wh)] if amount else []


def trade_lines(event: on.SlotSettled, account: int, terms: Terms) -> list[Line]:
    if account in (UTILITY, OPERATOR):
        return role_lines(event, account)
    lines = []
    own = event.trades.of(account)
    sellers = sellers_wheeling(own.wheeling, terms).tolist()
    for row, sellers_part in zip(own.rows(), sellers, strict=True):
        _, buyer, seller, wh, pays, receives, whole = row
        if buyer == account:
            kind, other, amount, part = BOUGHT, seller, -pays, whole - sellers_part
        else:
            kind, other, amount, part = SOLD, buyer, receives, sellers_part
        line = _slot_line(event, kind, amount, wh)
        lines.append(replace(line, other=other, wheeling=whole, own_wheeling=part))
    return lines


def reading_lines(event: on.SlotMetered, account: int, terms: Terms) -> Iterator[Line]:
    """One member's reading. It moves no funds: all of it goes through the debt."""
    own = event.deviations.take(event.deviations.participant == account)
    if not (own.deviation_wh.any() or excess_wh(own).any() or terms.slot_charge):
        return
    for kind, charges in reading_charges(own, {event.slot: event.price or 0}, terms).items():
        for _, wh, owed in charges.rows():
            line = replace(_slot_line(event, line_kind(kind), 0, wh or None), debt=owed)
            if kind == SHARING_WHEELING:
                line = replace(line, own_wheeling=owed)
            yield line if kind in (SHARED_IN, SHARED_OUT) else replace(line, other=UTILITY)


def fee_line(last: on.SlotMetered, fee: int) -> Line:
    """What a day's gain adds to the fee, as it now stands. `last` is the day's last posting."""
    return replace(_line(last, FEE, 0), day=last.day, other=UTILITY, debt=fee)


def line_kind(charge: str) -> str:
    """What a member's statement calls one of the kinds of `clearing.charges`."""
    return "deviation" if charge in (FROM_UTILITY, TO_UTILITY) else charge


def correction_lines(event: on.ReadingsCorrected) -> Iterator[Line]:
    """As the member sees them. `wh` is the change in its net."""
    line = replace(_line(event, CORRECTION, 0), day=event.day, other=UTILITY)
    for _, slot, imported, exported, old_net, net, owed in event.changes.rows():
        if net != old_net:
            yield replace(line, slot=slot, wh=net - old_net, debt=owed)
        if excess := imported - exported - net:
            yield replace(line, kind=CORRECTED_EXCESS, slot=slot, wh=excess)


def _line(event: on.Event, kind: str, amount: int) -> Line:
    return Line(kind, amount, event.log.block, event.log.transaction)


def _slot_line(
    event: on.SlotSettled | on.SlotMetered, kind: str, amount: int, wh: int | None
) -> Line:
    log = event.log
    return Line(kind, amount, log.block, log.transaction, event.day, event.slot, wh=wh)
