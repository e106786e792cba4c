"""Importing statements: booking each payment whose home is known, and listing the rest."""

from collections.abc import Sequence

from clearing.errors import InputError
from ledger.market import events as on
from ledger.market.market import UTILITY
from peerwatt.books.bank_dates import bank_entry
from peerwatt.files.bank.statement import BankPayment, Statement
from peerwatt.files.text import quoted
from peerwatt.notes import note
from peerwatt.treasury.folder import Treasury
from peerwatt.treasury.payments.book import BY_HAND, DUPLICATE, Line
from peerwatt.treasury.payments.desk import Desk, desk_of
from peerwatt.treasury.payments.payers import Payers, said_in, squeezed
from peerwatt.treasury.payments.plan import SHORTFALL, Plan, Step, Waiting
from peerwatt.treasury.payments.repeats import new_payments

SAME_WITHIN_DAYS = 5
# She may record a payment weeks after it came, and give it that day's date.
_DOUBTED_DAYS = range(-14, 46)
_RETURNED = "Returned by the bank"


def plan_import(treasury: Treasury, statements: Sequence[Statement]) -> Plan:
    with desk_of(treasury) as desk:
        plan, payers = Plan(desk), Payers(desk)
        for statement in statements:
            payments = sorted(_own_payments(desk, statement), key=lambda it: it.day)
            new = list(new_payments(desk.book, payers, payments, statement.format))
            plan.known += len(payments) - len(new)
            for payment, doubt in new:
                _take(plan, payers, payment, statement.format, doubt)
            if payments and statement.opening is not None and statement.closing is not None:
                desk.book.openings.setdefault(payments[0].day, statement.opening)
                desk.book.closings[payments[-1].day] = statement.closing
        # References first, since they teach who the payers are.
        for by_reference in (True, False):
            for line in sorted(desk.book.lines, key=lambda it: it.payment.amount < 0):
                is_ready = line.state == "open" and not line.doubt
                if is_ready and (not by_reference or payers.by_reference(line.payment)):
                    _match(plan, payers, line)
                    payers.learn(line)
        plan.waiting = _waiting(desk, payers)
        return plan


def listing(treasury: Treasury, every_line: bool = False) -> tuple[list[Step], list[Waiting]]:
    """What became of each line, if that is asked for, and the lines that wait."""
    with desk_of(treasury) as desk:
        plan = Plan(desk)
        plan.steps.clear()
        for line in (it for it in desk.book.lines if every_line and not it.is_waiting):
            action: str = line.bookings[-1].kind if line.state == "booked" else line.state
            action = "returned" if line.state == "nobody" and line.bookings else action
            plan.show(line, action, line.account, line.payment.amount)
        return plan.steps, _waiting(desk, Payers(desk))


def book_return(plan: Plan, line: Line, account: int) -> bool:
    """A debit that takes back a payment of the same amount. False where there was none."""
    paid = [
        it
        for it in plan.desk.book.lines
        if (it.account, it.in_bank) == (account, -line.payment.amount)
        and it.state in ("booked", "reversed")
        and it.payment.day <= line.payment.day
    ]
    if not paid:
        return False
    first = max(paid, key=lambda it: (it.state == "reversed", it.payment.day))
    if first.state == "reversed":
        line.state = "nobody"
        plan.show(line, "confirmed", account, line.payment.amount)
    else:
        plan.book(line, "reversal", account, line.payment.amount, reason=_RETURNED)
    first.state = "nobody"  # The two lines cancel, so neither may be reversed or assigned again.
    return True


def _own_payments(desk: Desk, statement: Statement) -> list[BankPayment]:
    for text in statement.notes:
        note("%(file)s: %(cause)s", file=statement.source, cause=text)
    payments, payee = statement.payments, desk.treasury.payee()
    own = squeezed(payee.account) if payee else ""
    accounts = {squeezed(it.account) for it in payments}
    if len(accounts) > 1:
        payments = [it for it in payments if own and squeezed(it.account).startswith(own)]
        if not payments:
            raise InputError(
                "%(file)s holds several accounts; download only the one", file=statement.source
            )
        note("%(file)s: using only the payee's account", file=statement.source)
    currency = desk.session.settings.currency
    if other := next((it.currency for it in payments if it.currency not in ("", currency)), None):
        raise InputError(
            "%(file)s is in %(other)s, and the bills in %(currency)s",
            file=statement.source,
            other=quoted(other),
            currency=currency,
        )
    return payments


def _take(plan: Plan, payers: Payers, payment: BankPayment, format: str, doubt: str) -> None:
    """As a new line, unless she has recorded it by hand."""
    desk, homes = plan.desk, payers.homes_of(payment)
    said = said_in(payment) + squeezed(payment.bank_id)
    recorded = (it for it in desk.book.lines if it.format == BY_HAND)
    alike = [it for it in recorded if it.payment.amount == payment.amount]
    alike.sort(key=lambda it: (it.state != "booked", abs(it.payment.day - payment.day)))
    for line in alike:
        days, own = (line.payment.day - payment.day).days, squeezed(line.payment.reference)
        is_named = len(own) > 5 and own in said and own not in payers.references
        is_same_home = homes == {line.account} and abs(days) <= SAME_WITHIN_DAYS
        if is_same_home or (is_named and days in _DOUBTED_DAYS):
            line.payment, line.format = payment, format
            plan.show(line, "confirmed", line.account, payment.amount)
            return
        may_be_its_home = not homes or line.account in homes
        if may_be_its_home and days in _DOUBTED_DAYS and line.state == "booked":
            doubt = doubt or f"it may be payment {line.number}, which was recorded by hand"
    if any(_is_recorded_elsewhere(desk, payment, home) for home in homes):
        doubt = doubt or "it may be a payment that the ledger has, and the bank book lacks"
    start = desk.session.settings.start
    if start and payment.day < start and not payers.by_reference(payment):
        doubt = doubt or "it is from before the first day billed"
    desk.book.add(payment, format, doubt)


def _is_recorded_elsewhere(desk: Desk, payment: BankPayment, home: int) -> bool:
    """With `market record-payment`, or in a bank book newer than the one that was restored."""
    for it in desk.transfers_of[home]:
        if it.amount != payment.amount or not isinstance(it.event, on.Deposited):
            continue
        reference = it.event.payment_reference
        is_in_book = any(it.tag == booking.tag for _, booking in desk.book.bookings())
        if is_in_book or reference.startswith(SHORTFALL):
            continue
        day = entry[0] if (entry := bank_entry(reference)) else desk.day_of(it)
        if (day - payment.day).days in _DOUBTED_DAYS:
            return True
    return False


def _match(plan: Plan, payers: Payers, line: Line) -> None:
    desk, payment = plan.desk, line.payment
    if payment.amount < 0 and _match_payouts(plan, line):
        return
    if payment.lacks_details or len(homes := payers.homes_of(payment)) != 1:
        return
    (home,) = homes
    if payment.amount > 0:
        plan.book(line, "payment", home, payment.amount)
    elif payment.is_reversal:
        book_return(plan, line, home)
    elif payout := desk.open_payout(home, -payment.amount):
        plan.book(line, "payout", home, payment.amount, payout.id)
    elif home == UTILITY:
        plan.book(line, "payout", home, payment.amount)
    elif payers.by_reference(payment):
        book_return(plan, line, home)


def _match_payouts(plan: Plan, line: Line) -> bool:
    """One by its id, or all of one pain.001 file, which a bank may book as a single debit."""
    payouts, said = plan.desk.open_payouts(), said_in(line.payment)
    groups = [[it for it in payouts if it.id.lower() in said]]
    for order in plan.desk.book.orders:
        if order.day <= line.payment.day and (len(order.payouts) > 1 or order.id.lower() in said):
            group = [it for it in payouts if it.order == order.id]
            if len(group) == len(order.payouts):
                groups.append(group)
    for group in groups:
        if sum(it.amount for it in group) == -line.payment.amount:
            for it in group:
                plan.book(line, "payout", it.account, -it.amount, it.id)
            return True
    return False


def _waiting(desk: Desk, payers: Payers) -> list[Waiting]:
    found = []
    for line in (it for it in desk.book.lines if it.is_waiting):
        homes, guessed = payers.homes_of(line.payment), payers.guess(line.payment)
        home, why = guessed or (None, "no reference, and no known payer")
        if len(homes) == 1:
            home, why = min(homes), "money went out, and no payout or payment has this amount"
        elif homes:
            why = "it fits several homes"
        guess = None if home is None else desk.name(home)
        if line.state == "reversed":
            guess, why = None, "it was reversed, and the bank still has the money"
        elif line.payment.lacks_details:
            guess, why = None, "a total of several payments; import the bank's camt.054"
        elif line.doubt:
            guess, why = DUPLICATE if line.doubt.startswith("it may be") else guess, line.doubt
        found.append(Waiting(line, guess, why))
    return found
