"""Who has not paid in time. A payment counts against the oldest bill first."""

from dataclasses import dataclass
from datetime import date

from ledger.market.market import Market
from peerwatt.treasury.folder import Treasury
from peerwatt.treasury.issued import IssuedBill
from peerwatt.treasury.payments.desk import TRANSFERS, desk_of, transfers
from peerwatt.wording import to_cents


@dataclass(frozen=True)
class Late:
    bill: IssuedBill
    """The home's newest."""
    overdue: int
    owes: int
    """With what is billed and not due yet. Both are in whole cents."""
    since: date
    days: int


def late_homes(treasury: Treasury, today: date | None = None) -> list[Late]:
    """The longest overdue first."""
    found = []
    with desk_of(treasury) as desk:
        today = today or desk.today
        for home, bills in desk.bills.items():
            unpaid = []
            for bill in bills:
                if bill.due_on and bill.due_on < today:
                    if not (overdue := desk.owes(home, bill)):
                        break  # Then the older ones are paid too.
                    unpaid.append((overdue, bill.due_on))
            if unpaid and (owes := desk.owes(home)):
                overdue, since = min(unpaid[0][0], owes), unpaid[-1][1]
                found.append(Late(bills[0], overdue, owes, since, (today - since).days))
    return sorted(found, key=lambda it: (it.since, it.bill.figures.account))


def owed_now(bill: IssuedBill, market: Market) -> int:
    """After the payments and adjustments since, in whole cents. It is negative in credit."""
    later = transfers(market.events(TRANSFERS, bill.block + 1))
    moved = sum(it.amount for it in later if it.account == bill.figures.account)
    return -to_cents(bill.figures.closing + moved)
