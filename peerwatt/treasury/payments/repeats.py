"""Telling which of a statement's payments the bank book has already, from any file or format.

No id is common to all formats. So payments of one day and amount are paired, one to one, unless
something in them shows that they differ. Where that is unclear, the treasurer is asked.
"""

from collections import Counter, defaultdict
from collections.abc import Iterator
from datetime import date
from functools import cache

from peerwatt.files.bank.statement import BankPayment
from peerwatt.treasury.payments.book import BY_HAND, ERASED, Book, Line
from peerwatt.treasury.payments.payers import Payers, said_in, words

# One format may give the value date where another gives the day of booking.
_NEAR_DAYS = 4


def new_payments(
    book: Book, payers: Payers, payments: list[BankPayment], format: str
) -> Iterator[tuple[BankPayment, str]]:
    """Each with the doubt that it is new, if there is one. Open lines gain what they lacked."""
    homes = cache(payers.by_reference)
    left: defaultdict[int, list[Line]] = defaultdict(list)
    for known in (it for it in book.lines if it.format != BY_HAND):
        left[known.payment.amount].append(known)

    def differ(line: Line, new: BankPayment) -> bool:
        old, alike = line.payment, line.format == format
        pairs: list[tuple[object, object]] = [(homes(old), homes(new)), (old.iban, new.iban)]
        if alike:
            pairs.append((old.account, new.account))
        if alike and not old.lacks_details and not new.lacks_details:
            pairs += [(old.bank_id, new.bank_id), (words(old.party), words(new.party))]
        return any(a and b and a != b for a, b in pairs)

    def likeness(line: Line, new: BankPayment) -> int:
        """From 3 for the very same down to 1 for nothing against it; 0 is not the same."""
        old = line.payment
        if old.day != new.day or differ(line, new):
            return 0
        if old == new or (old.text == ERASED and old.bank_id and old.bank_id == new.bank_id):
            return 3
        named = [words(a.party) & words(f"{b.party} {b.text}") for a, b in ((old, new), (new, old))]
        if homes(old) & homes(new) or (old.iban and old.iban == new.iban) or any(named):
            return 2
        if old.lacks_details or new.lacks_details:
            return 1
        if line.format == format:
            return int(said_in(old) == said_in(new))
        return int(not (old.party and new.party))

    for least in (3, 2, 1):
        unpaired: list[BankPayment] = []
        for new in payments:
            line = next((it for it in left[new.amount] if likeness(it, new) >= least), None)
            if line is None:
                unpaired.append(new)
                continue
            left[new.amount].remove(line)
            is_open = line.state == "open" and line.payment.text != ERASED
            if is_open and _detail(new) > _detail(line.payment):
                line.payment, line.format = new, format
        payments = unpaired

    batches = Counter[tuple[date, int]]()
    for old in (line.payment for lines in left.values() for line in lines):
        if _is_part(old):
            batches[old.day, old.batch] += old.amount
    for new in payments:
        key = new.day, new.amount
        if _may_be_total(new, format) and batches[key] / new.amount >= 1:
            batches[key] -= new.amount
            continue
        near = [
            it
            for it in left[new.amount]
            if abs((it.payment.day - new.day).days) <= _NEAR_DAYS * (it.format != format)
            and not differ(it, new)
        ]
        doubt = f"it may be payment {near[0].number} again" if near else ""
        yield new, doubt or (_replace_total(left[new.batch], new) if _is_part(new) else "")


def _replace_total(lines: list[Line], part: BankPayment) -> str:
    """A batch's payments count in place of its total, unless that has been booked."""
    totals = [
        it
        for it in lines
        if _may_be_total(it.payment, it.format)
        and abs((it.payment.day - part.day).days) <= _NEAR_DAYS * it.payment.lacks_details
    ]
    if not totals:
        return ""
    total = min(totals, key=lambda it: (not it.payment.lacks_details, it.state != "duplicate"))
    if total.state == "booked" or (total.payment.party and not total.payment.lacks_details):
        return f"it may be part of payment {total.number}"
    total.state = "duplicate"
    return ""


def _is_part(payment: BankPayment) -> bool:
    return bool(payment.batch) and not payment.lacks_details


def _may_be_total(payment: BankPayment, format: str) -> bool:
    """Only camt says whether an entry is a batch."""
    is_plain = not (payment.batch or payment.iban or payment.reference)
    return payment.lacks_details or (is_plain and not (format.startswith("camt") and payment.party))


def _detail(payment: BankPayment) -> tuple[bool, ...]:
    return (
        not payment.lacks_details,
        bool(payment.reference),
        bool(payment.iban),
        bool(payment.party),
    )
