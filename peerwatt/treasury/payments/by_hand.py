"""What only the treasurer can decide: assigning, recording, reversing and writing off."""

from collections.abc import Sequence
from datetime import date

from clearing.choices import Choice
from clearing.errors import InputError, Message
from ledger.market.events import Adjusted
from ledger.market.market import UTILITY
from ledger.market.values import Account
from peerwatt.files.bank.statement import BankPayment
from peerwatt.files.text import quoted
from peerwatt.roles.money import is_far_from, require_positive
from peerwatt.treasury.folder import Treasury
from peerwatt.treasury.payments.book import BY_HAND, DUPLICATE, NOBODY, Line
from peerwatt.treasury.payments.desk import desk_of
from peerwatt.treasury.payments.matching import SAME_WITHIN_DAYS, book_return
from peerwatt.treasury.payments.payers import Payers, squeezed
from peerwatt.treasury.payments.plan import Plan, require_reason
from peerwatt.wording import printable


def plan_assignment(treasury: Treasury, numbers: Sequence[int], to: str) -> Plan:
    """`to` is a home, POT, NOBODY, or DUPLICATE for a payment that is counted already."""
    with desk_of(treasury) as desk:
        plan = Plan(desk)
        for line in map(desk.line, numbers):
            is_set_aside = line.state in (NOBODY, DUPLICATE) and not line.bookings
            if to in (NOBODY, DUPLICATE) and (line.is_waiting or is_set_aside):
                line.state = "nobody" if to == NOBODY else "duplicate"
                plan.show(line, to, None, line.payment.amount)
            elif line.is_waiting or is_set_aside:
                _book(plan, line, desk.find(to))
            elif line.state != "booked":
                raise InputError(
                    "payment %(number)s was taken back, so there is none to assign",
                    number=line.number,
                )
            elif to in (NOBODY, DUPLICATE) or desk.find(to).id != line.account:
                raise InputError(
                    "payment %(number)s is booked; reverse it first", number=line.number
                )
        return plan


def plan_record(
    treasury: Treasury, home: str, amount: int, day: date | None, reference: str = ""
) -> Plan:
    """A negative amount was paid out. Without `day`, it is today's."""
    require_positive(abs(amount))
    with desk_of(treasury) as desk:
        plan, account, day = Plan(desk), desk.find(home), day or desk.today
        if day > desk.today:
            raise InputError("%(day)s has not come yet", day=day)
        key = squeezed(reference)
        begun = [it for it in desk.cut_short()[0] if squeezed(it.payment.reference) == key]
        is_unique = key and key not in Payers(desk).references  # A bill's comes every month.
        for line in (it for it in desk.book.lines if it.state in ("open", "booked")):
            old = line.payment
            is_same = (line.account, old.amount) == (account.id, amount)
            is_named = key in (squeezed(old.reference), *filter(None, [squeezed(old.bank_id)]))
            is_twin = (line.format, old.day) == (BY_HAND, day)
            if is_same and ((is_named and (is_unique or is_twin)) or (is_twin and line in begun)):
                plan.known = 1
                return plan
            if is_named and is_unique:
                raise InputError(
                    f"the reference {quoted(reference)} is that of payment {line.number}, of "
                    f"{desk.session.money(old.amount)}; assign or reverse that, or give another "
                    f"{Choice('reference')}"
                )
            is_near = old.amount == amount and abs((old.day - day).days) <= SAME_WITHIN_DAYS
            if is_near and (is_same or line.state == "open"):
                plan.questions.append(
                    Message(
                        "Payment %(number)s, of %(day)s, has the same amount.",
                        number=line.number,
                        day=old.day,
                    )
                )
        is_from_home = account.id != UTILITY and amount > 0
        if is_from_home and is_far_from(amount, owes := desk.owes(account.id)):
            plan.questions.append(
                Message(
                    "%(name)s owes %(owes)s, which is far from %(amount)s.",
                    name=printable(account.name),
                    owes=desk.session.money(owes),
                    amount=desk.session.money(amount),
                )
            )
        payment = BankPayment(day, amount, plan.currency, reference=reference.strip())
        _book(plan, desk.book.add(payment, BY_HAND), account)
        return plan


def plan_reversal(treasury: Treasury, number: int, reason: str) -> Plan:
    """A line from a statement then waits to be assigned again, since the bank has its money."""
    with desk_of(treasury) as desk:
        plan, line = Plan(desk), desk.line(number)
        if line.state == "reversed":
            return plan
        if line.state != "booked" or line.bookings[-1].kind == "reversal":
            raise InputError(
                "payment %(number)s is not booked, or was taken back already", number=number
            )
        last, reason = line.bookings[-1], require_reason(reason)
        if last.kind == "payment":
            plan.book(line, "reversal", last.account, -last.amount, reason=reason)
        elif last.account == UTILITY:
            plan.book(line, "payment", UTILITY, -last.amount)
        else:
            line.bookings = [it for it in line.bookings if it.account == UTILITY]
            plan.show(line, "payout open again", last.account, -line.payment.amount)
        line.state = "reversed"
        return plan


def plan_write_off(treasury: Treasury, home: str, amount: int | None, reason: str) -> Plan:
    """By default, all that its bills still ask for. The pot bears it."""
    with desk_of(treasury) as desk:
        plan, account = Plan(desk), desk.find(home)
        for it in (it for it in desk.cut_short()[1] if it.account == account.id):
            same = amount or it.amount, require_reason(reason)
            if isinstance(it.event, Adjusted) and (it.amount, it.event.reason) == same:
                plan.known = 1
                return plan
        owes = 0 if account.id == UTILITY else desk.owes(account.id)
        if not owes or (amount or 0) > owes:
            only = "%(name)s owes only %(amount)s" if owes else "%(name)s owes nothing"
            raise InputError(only, name=printable(account.name), amount=desk.session.money(owes))
        require_positive(amount := owes if amount is None else amount)
        plan.show(None, "write-off", account.id, amount, require_reason(reason))
        return plan


def _book(plan: Plan, line: Line, account: Account) -> None:
    desk, amount = plan.desk, line.payment.amount
    if amount > 0:
        plan.book(line, "payment", account.id, amount)
    elif payout := desk.open_payout(account.id, -amount):
        plan.book(line, "payout", account.id, amount, payout.id)
    elif account.id == UTILITY or (
        not line.payment.is_reversal and desk.payable(account) >= -amount
    ):
        plan.book(line, "payout", account.id, amount)
    elif not book_return(plan, line, account.id):
        raise InputError(
            "%(name)s has no payout, no payment and no credit that you can withdraw of %(amount)s",
            name=printable(account.name),
            amount=desk.session.money(-amount),
        )
