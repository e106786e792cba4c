"""A change to the bank book, to be shown first, and the one way that it reaches the ledger."""

import secrets
from dataclasses import dataclass, field

from clearing.errors import InputError
from clearing.progress import Report, silent
from ledger.market import money as funds
from ledger.market.actions import Adjustment
from ledger.market.events import NO_REFERENCE
from ledger.market.market import UTILITY
from ledger.market.refusals import AdjustmentKind
from peerwatt.books.bank_dates import SECRET_BYTES, dated_reference
from peerwatt.notes import note
from peerwatt.roles import money
from peerwatt.roles.session.session import Session
from peerwatt.roles.session.signed_actions import submit_action
from peerwatt.treasury.folder import Treasury
from peerwatt.treasury.payments.book import Booking, Kind, Line
from peerwatt.treasury.payments.desk import Desk, payout_id
from peerwatt.wording import printable, up_to_cents

SHORTFALL = b"pot short"
"""How the reference begins of a payment into the pot that came through no bank."""
_LONGEST_REASON = 200


@dataclass(frozen=True)
class Step:
    line: Line | None
    action: str
    """A booking's kind, `write-off`, `withdrawal`, `nobody`, `duplicate` or `confirmed`."""
    home: str
    amount: int
    account: int | None = None
    reason: str = ""


@dataclass(frozen=True)
class Waiting:
    line: Line
    guess: str | None
    why: str


@dataclass
class Plan:
    desk: Desk
    steps: list[Step] = field(default_factory=list)
    waiting: list[Waiting] = field(default_factory=list)
    known: int = 0
    """How many payments had been seen before."""
    questions: list[str] = field(default_factory=list)
    """Why it may be a mistake."""

    def __post_init__(self) -> None:
        self.currency = self.desk.session.settings.currency
        for line, booking in self.desk.unfinished():
            self.show(line, booking.kind, booking.account, booking.amount)

    @property
    def has_work(self) -> bool:
        return bool(self.steps) or self.desk.book.to_bytes() != self.desk.version[0]

    def show(
        self, line: Line | None, action: str, account: int | None, amount: int, reason: str = ""
    ) -> None:
        home = "" if account is None else self.desk.name(account)
        self.steps.append(Step(line, action, home, amount, account, reason))

    def book(
        self, line: Line, kind: Kind, account: int, amount: int, tag: str = "", reason: str = ""
    ) -> None:
        if kind != "payout":
            secret = secrets.token_bytes(SECRET_BYTES)
            tag = dated_reference(line.payment.day, line.number, secret).hex()
        line.bookings.append(Booking(kind, account, amount, tag, reason))
        line.state, line.doubt = "booked", ""
        self.show(line, kind, account, amount)


def require_reason(reason: str) -> str:
    reason = " ".join(reason.split())
    if not 0 < len(reason) <= _LONGEST_REASON or not reason.isprintable():
        raise InputError(
            "the reason must be plain text of 1 to %(most)s characters", most=_LONGEST_REASON
        )
    return reason


def carry_out(treasury: Treasury, plan: Plan, report: Report = silent) -> None:
    if not plan.has_work:
        treasury.finish(report)
        return
    if plan.steps:
        _ = treasury.operator.signer  # A wrong password must stop it before anything is written.
    with treasury.writing() as session:
        if Desk(treasury, session).version != plan.desk.version:
            raise InputError("payments have changed since this was shown, so nothing was written")
        treasury.begin(plan.desk.place)
        plan.desk.save()
        _finish(treasury, session, report)
        for done, step in enumerate(it for it in plan.steps if it.line is None):
            report("Writing to the ledger", done, len(plan.steps))
            assert step.account is not None
            if step.action == "withdrawal":
                _withdraw(treasury, session, step.account, -step.amount)
            else:
                what = step.account, AdjustmentKind.WRITE_OFF, step.amount
                _adjust(treasury, session, Adjustment(*what, NO_REFERENCE, step.reason))
    treasury.back_up(report=report)


def _finish(treasury: Treasury, session: Session, report: Report) -> None:
    desk = Desk(treasury, session)
    unfinished = sorted(desk.unfinished(), key=lambda it: it[1].kind != "payment")
    for done, (line, it) in enumerate(unfinished):
        report("Booking payments", done, len(unfinished))
        if it.kind == "payment":
            tag = bytes.fromhex(it.tag)
            money.pay_in(session, treasury.operator, it.account, it.amount, tag)
        elif it.kind == "reversal":
            what = it.account, AdjustmentKind.PAYMENT_REVERSED, -it.amount
            _adjust(treasury, session, Adjustment(*what, bytes.fromhex(it.tag), it.reason))
        else:
            _finish_payout(desk, line, it)


def _finish_payout(desk: Desk, line: Line, booking: Booking) -> None:
    """A withdrawal has no reference. One that a killed run made is found as an open payout."""
    account, amount = booking.account, -booking.amount
    try:
        found = desk.open_payout(account, amount)
        booking.tag = found.id if found else _withdraw(desk.treasury, desk.session, account, amount)
    except InputError as error:
        note("Payment %(number)s is left to assign: %(cause)s", number=line.number, cause=error)
        line.bookings.remove(booking)
        line.state, line.doubt = "open", str(error)
    desk.save()


def _adjust(treasury: Treasury, session: Session, adjustment: Adjustment) -> None:
    funds.adjust(session.market, treasury.operator.signer, treasury.utility.signer, adjustment)


def _withdraw(treasury: Treasury, session: Session, id: int, amount: int) -> str:
    """To the operator. Where the pot cannot cover it, the shortfall is paid into the pot first."""
    market = session.market
    money.collect(session, treasury.operator)
    account = market.account(id)
    key = treasury.utility if id == UTILITY else treasury.held_key(account)
    if key is None or (id != UTILITY and amount > account.free - account.debt):
        raise InputError(
            "%(amount)s cannot be withdrawn for %(name)s",
            amount=session.money(amount),
            name=printable(account.name),
        )
    has = (
        account.free - market.credits_owed() if id == UTILITY else funds.net_funds(market, account)
    )
    if amount > has:
        tag = SHORTFALL + secrets.token_bytes(32 - len(SHORTFALL))
        money.pay_in(session, treasury.operator, UTILITY, short := up_to_cents(amount - has), tag)
        note(
            "The pot was short of %(amount)s, which is booked as its own payment.",
            amount=session.money(short),
        )
    draft = money.prepare_withdrawal(session, market.account(id), amount, None)
    receipt = submit_action(session, draft.sign(key), treasury.operator)
    return payout_id(bytes.fromhex(receipt.transaction[2:]))
