"""My account and My bill: one month from the index, and the bills that were issued."""

from dataclasses import dataclass
from datetime import date, timedelta

from clearing import charges as kinds
from peerwatt.books.bills import month_bill, month_days, next_month
from peerwatt.books.day import opened_days
from peerwatt.books.records import AccountDay, Standing
from peerwatt.books.snapshot import NEWEST
from peerwatt.files.roster import Home
from peerwatt.reports.bill import PrintedBill
from peerwatt.reports.payable import Payable
from peerwatt.roles.members import last_day_before
from peerwatt.roles.roster import roster_in
from peerwatt.server.account.offers import closed_offers, live_offers, open_days
from peerwatt.server.account.visit import MemberVisit, Refused
from peerwatt.treasury.folder import Treasury
from peerwatt.treasury.payments.late import owed_now

_WIDTH, _HEIGHT, _GAP = 310, 110, 2
_LABELLED = (1, 8, 15, 22, 29)
_UP = {"neighbours": (kinds.BOUGHT, kinds.SHARED_IN), "utility": (kinds.FROM_UTILITY,)}
_DOWN = {"neighbours": (kinds.SOLD, kinds.SHARED_OUT), "utility": (kinds.TO_UTILITY,)}


@dataclass(frozen=True)
class Bar:
    whose: str
    x: float
    y: float
    width: float
    height: float


@dataclass(frozen=True)
class Picture:
    """Each day's energy: what the home took stands on the axis, and what it gave hangs from it."""

    bars: list[Bar]
    axis: float
    labels: list[tuple[float, int]]
    most_taken_wh: int
    most_given_wh: int


def account_view(visit: MemberVisit, member: Standing, asked: str | None) -> dict[str, object]:
    printed = printed_bill(visit, member, asked, None)
    month, (first, last) = printed.bill.month, _months(visit, member)
    days = open_days(visit, member)
    until = date.max if month >= visit.today.replace(day=1) else next_month(month)
    by_day = month_days(visit.snapshot, member.id, month)
    return {
        "printed": printed,
        "bill": printed.bill,
        "payable": _payable(visit, member),
        "earlier": (month - timedelta(days=1)).replace(day=1) if month > first else None,
        "later": next_month(month) if month < last else None,
        "balance": sum(member.movements.values()) - member.debt - member.unbilled,
        "has_readings": any(figures.read for _, figures in by_day),
        "picture": _picture(by_day, month),
        "days": days,
        "offers": live_offers(member, days),
        "closed_offers": closed_offers(visit, member, month, until),
        "last_day": _last_day(visit, member),
        "today": visit.today,
    }


def _payable(visit: MemberVisit, member: Standing) -> Payable | None:
    """What is left of her newest bill, after what she has paid since."""
    ledger = visit.site.ledger
    if (bill := Treasury(ledger.path).bills.latest([member.id]).get(member.id)) is None:
        return None
    is_late = bill.due_on is not None and bill.due_on < visit.today
    return Payable.of(bill, owed_now(bill, ledger.market), is_late=is_late)


def bill_view(visit: MemberVisit, month: str | None, number: int | None) -> dict[str, object]:
    """All her bills, newest first, and one of them unless she has left and asks for none."""
    member, ledger = visit.require_member(), visit.site.ledger.path
    issued = [it for it in Treasury(ledger).bills.newest_first() if it.figures.account == member.id]
    billed = max((it.figures.month for it in issued), default=date.min)
    query = "SELECT month FROM account_months WHERE account = ? AND month > ? ORDER BY 1 DESC"
    later = visit.snapshot.rows(query, member.id, billed.toordinal())
    printed = None
    if number is not None:
        if (chosen := next((it for it in issued if it.number == number), None)) is None:
            raise Refused(visit.words.say("Your account has no such bill."))
        printed = PrintedBill.of(chosen)
    elif month or (_last_day(visit, member) or date.max) >= visit.today:
        printed = printed_bill(visit, member, month, roster_in(ledger).get(member.name))
        chosen = next((it for it in issued if it.figures.month == printed.bill.month), None)
        printed = PrintedBill.of(chosen) if chosen else printed
    months = [date.fromordinal(first) for (first,) in later]
    left = _payable(visit, member)
    owed = {"left": left, "is_paid": not left and issued and issued[0].payee}
    return {"printed": printed, "issued": issued, "months": months, **owed}


def printed_bill(
    visit: MemberVisit, member: Standing, asked: str | None, home: Home | None
) -> PrintedBill:
    """By default for this month, or a former member's last."""
    first, last = _months(visit, member)
    usual = max(first, min(visit.today, _last_day(visit, member) or date.max).replace(day=1))
    try:
        month = date.fromisoformat(f"{asked}-01") if asked else usual
    except ValueError:
        month = date.min
    if not first <= month <= last:
        raise Refused(visit.words.say("Your account has no such month."))
    return PrintedBill(month_bill(visit.snapshot, member.id, month, visit.now), home, visit.today)


def _last_day(visit: MemberVisit, member: Standing) -> date | None:
    settings = visit.snapshot.publication.settings
    return None if member.ends_at is None else last_day_before(member.ends_at, settings)


def _months(visit: MemberVisit, member: Standing) -> tuple[date, date]:
    """Tomorrow's trades can be next month's."""
    joined = date.fromordinal(member.registered_on)
    last = max([visit.today, *opened_days(visit.snapshot, NEWEST, 1)])
    return min(joined, visit.today).replace(day=1), last.replace(day=1)


def _picture(by_day: list[tuple[date, AccountDay]], month: date) -> Picture | None:
    days = {
        day.day: [
            {whose: figures.flow_wh(*parts) for whose, parts in side.items()}
            for side in (_UP, _DOWN)
        ]
        for day, figures in by_day
    }
    taken, given = (max((sum(it[at].values()) for it in days.values()), default=0) for at in (0, 1))
    if not taken + given:
        return None
    step, scale = _WIDTH / (next_month(month) - month).days, _HEIGHT / (taken + given)
    axis, bars = taken * scale, []
    for day, sides in days.items():
        for direction, side in zip((-1, 1), sides, strict=True):
            edge = axis
            for whose, wh in side.items():
                start, edge = edge, edge + direction * wh * scale
                if wh:
                    bars.append(
                        Bar(whose, (day - 1) * step, min(start, edge), step - _GAP, wh * scale)
                    )
    labels = [(x, day) for day in _LABELLED if (x := (day - 0.5) * step - _GAP / 2) < _WIDTH]
    return Picture(bars, axis, labels, taken, given)
