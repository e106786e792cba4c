"""One participant's month from the index's totals: the bill that `monthly_bills` gives."""

from datetime import date

from ledger.market.market import ROLES
from ledger.market.refusals import Stage
from peerwatt.books.bills import Bill, Correction, Payment
from peerwatt.books.day import IndexedDay, opened_days
from peerwatt.books.records import AccountDay, AccountMonth, Standing
from peerwatt.books.snapshot import NotFound, Snapshot

_MOST_DAYS = 31


def month_bill(snapshot: Snapshot, account: int, month: date, now: int) -> Bill:
    """For the month that `month` falls in. It reads no trade or reading."""
    standing, settings = snapshot.standing(account), snapshot.publication.settings
    if account in ROLES:
        raise NotFound(f"the {standing.name} gets no bill")
    first = month.replace(day=1)
    query = "SELECT month, figures FROM account_months WHERE account = ? AND month <= ?"
    rows = snapshot.rows(query, account, first.toordinal())
    months = {start: AccountMonth.load(text) for start, text in rows}
    own = months.pop(first.toordinal(), AccountMonth())
    opening = sum(earlier.change for earlier in months.values())
    bill = Bill(
        account,
        standing.name,
        first,
        settings.currency,
        settings.metered,
        opening=opening,
        closing=opening + own.change,
        connection_fee=own.fee,
        corrections=[
            Correction(date.fromordinal(day), wh, owed)
            for day, wh, owed, _ in own.corrections
            if wh or owed
        ],
        payments=[Payment(date.fromordinal(day), amount) for day, amount in own.payments],
        lost_sharing=own.lost_sharing,
    )
    for day, figures in month_days(snapshot, account, first):
        bill.saving += figures.benefit
        for kind, (wh, owed) in figures.charges.items():
            bill.charge(kind, wh, owed)
        # A later month's correction leaves this bill as it was.
        read = figures.first_read
        for corrected, _, _, slots in own.corrections:
            read |= slots if corrected == day.toordinal() else 0
        _add_flags(bill, standing, IndexedDay(snapshot, day), figures, read, now)
    return bill


def month_days(snapshot: Snapshot, account: int, month: date) -> list[tuple[date, AccountDay]]:
    """Each opened day of the month in turn, with the participant's figures."""
    first = month.replace(day=1)
    days = opened_days(snapshot, first.toordinal() + _MOST_DAYS - 1, _MOST_DAYS)
    within = sorted(day for day in days if day.replace(day=1) == first)
    return [(day, snapshot.account_day(account, day)) for day in within]


def _add_flags(
    bill: Bill, standing: Standing, day: IndexedDay, figures: AccountDay, read: int, now: int
) -> None:
    if figures.traded & ~read:
        bill.unverified_days.append(day.date)
    if not bill.metered or (day.stage == Stage.OPEN and now < day.terms.start):
        return
    if day.shares:
        is_member = standing.connection_on(day.terms) is not None
    else:
        is_member = not day.trading_ended or bill.account <= day.offered.registered
    if is_member and day.stage <= Stage.METERING:
        bill.waiting_days.append(day.date)
    elif is_member and (missing := day.terms.slot_count - read.bit_count()):
        bill.missing_readings[day.date] = missing
