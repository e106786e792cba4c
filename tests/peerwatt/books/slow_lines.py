"""For the slow builder: the lines that each event adds to one account's statement."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from datetime import date

from clearing.charges import (
    EXCESS,
    FROM_UTILITY,
    SHARED_IN,
    SHARED_OUT,
    TO_UTILITY,
    reading_charges,
)
from clearing.tables import Deviations
from clearing.terms import Terms
from ledger.market import events as on
from ledger.market.market import OPERATOR, UTILITY

CORRECTION, DEBT_PAID, CREDIT_PAID = "correction", "debt paid", "credit paid"
CORRECTED_EXCESS = f"correction {EXCESS}"
FEE = "connection fee"

DateOfBlock = Callable[[int], date]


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
    reason: str | None = None
    reference: bytes = bytes(32)


def transfer_lines(event: on.Event, account: int) -> list[Line]:
    match event:
        case on.Deposited() if event.account == account:
            return [
                replace(_line(event, "deposit", event.amount), reference=event.payment_reference)
            ]
        case on.Withdrawn() if event.account == account:
            return [replace(_line(event, "withdrawal", -event.amount), destination=event.to)]
        case on.Adjusted() if account != UTILITY:
            line = replace(
                _line(event, event.kind.words, 0), reason=event.reason, reference=event.reference
            )
            if account == OPERATOR and line.kind == "payment reversed":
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


def trade_lines(event: on.SlotSettled, account: int, terms: Terms) -> list[Line]:
    trades = event.trades
    if account in (UTILITY, OPERATOR):
        spread = trades.buyer_pays - trades.seller_receives - trades.wheeling
        kind, amounts = ("wheeling", trades.wheeling) if account == UTILITY else ("spread", spread)
        amount = sum(amounts.tolist())
        return [_slot_line(event, kind, amount, event.wh)] if amount else []
    lines = []
    for _, buyer, seller, wh, pays, receives, wheeling in trades.of(account).rows():
        kind, other, amount = (
            ("bought", seller, -pays) if buyer == account else ("sold", buyer, receives)
        )
        sellers = wheeling * (10_000 - terms.buyer_share_bps) // 10_000
        own = wheeling - sellers if buyer == account else sellers
        line = _slot_line(event, kind, amount, wh)
        lines.append(replace(line, other=other, wheeling=wheeling, own_wheeling=own))
    return lines


def reading_lines(event: on.SlotMetered, own: Deviations, terms: Terms) -> Iterator[Line]:
    """One member's reading. It moves no funds: all of it goes through the debt."""
    for kind, charges in reading_charges(own, {event.slot: event.price or 0}, terms).items():
        for _, wh, owed in charges.rows():
            name = "deviation" if kind in (FROM_UTILITY, TO_UTILITY) else kind
            line = replace(_slot_line(event, name, 0, wh or None), debt=owed)
            line = replace(line, own_wheeling=owed if kind == "sharing wheeling" else None)
            yield line if kind in (SHARED_IN, SHARED_OUT) else replace(line, other=UTILITY)


def taken_back(line: Line, by: on.Event) -> Line:
    figures = {name: getattr(line, name) for name in ("amount", "debt", "wh", "own_wheeling")}
    opposite = {name: value and -value for name, value in figures.items()}
    return replace(line, **opposite, block=by.log.block, transaction=by.log.transaction)


def claim_lines(event: on.SlotMetered, terms: Terms) -> Iterator[Line]:
    """What one slot's readings make all members owe the utility, as `amount`."""
    charged = reading_charges(event.deviations, {event.slot: event.price or 0}, terms)
    # Shared energy passes from member to member.
    for kind, charges in charged.items():
        if len(charges) and kind not in (SHARED_IN, SHARED_OUT):
            yield _slot_line(event, kind, sum(charges.owed.tolist()), int(charges.wh.sum()))


def correction_lines(event: on.ReadingsCorrected) -> Iterator[Line]:
    """As the member sees them. `wh` is the change in its net."""
    line = replace(_line(event, CORRECTION, 0), day=event.day, other=UTILITY)
    for _, slot, imported, exported, old_net, net, owed in event.changes.rows():
        if net != old_net:
            yield replace(line, slot=slot, wh=net - old_net, debt=owed)
        if excess := imported - exported - net:
            yield replace(line, kind=CORRECTED_EXCESS, slot=slot, wh=excess)


def dated(lines: Iterable[Line], date_of: DateOfBlock) -> Iterator[tuple[date, Line]]:
    """Energy counts on its trading day. A payment or a correction counts on the day it was made.

    A simulation's clock runs behind its days, so nothing is dated before the day that it settles.
    """
    last_read = date.min
    for line in lines:
        if line.day and line.kind not in (CORRECTION, CORRECTED_EXCESS):
            when = line.day
        elif line.kind in (DEBT_PAID, CREDIT_PAID):
            when = max(date_of(line.block), last_read)
        else:
            when = max(date_of(line.block), line.day or date.min)
        if line.day and line.debt and line.kind != FEE:
            last_read = max(last_read, when)
        yield when, line


def _line(event: on.Event, kind: str, amount: int) -> Line:
    return Line(kind, amount, event.log.block, event.log.transaction)


def _slot_line(
    event: on.SlotSettled | on.SlotMetered, kind: str, amount: int, wh: int | None
) -> Line:
    log = event.log
    return Line(kind, amount, log.block, log.transaction, event.day, event.slot, wh=wh)
