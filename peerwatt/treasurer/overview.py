"""The first page: what to do next."""

from datetime import date, timedelta

from peerwatt.reports import letters
from peerwatt.treasurer import handover, money
from peerwatt.treasurer.office import Fields, Office, View


def page(office: Office, query: Fields) -> View:
    treasury, settings = office.treasury, office.settings()
    if settings is None or not treasury.has_ledger:
        return View("welcome", {"homes": len(office.roster())})
    last, this = treasury.bills.last_month, date.today().replace(day=1)
    due = (last + timedelta(days=31) if last else settings.start or this).replace(day=1)
    values = {
        "due": due if due < this else None,
        "mailing": letters.plan_bills(treasury),
        "reminders": letters.plan_reminders(treasury),
    }
    return View("overview", values | money.standing(treasury) | handover.last_taken(treasury))
