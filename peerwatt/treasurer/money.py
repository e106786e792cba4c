"""Money: each form makes one of `peerwatt payments`' plans, which she sees before it is booked."""

import shutil
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from clearing.errors import InputError
from peerwatt.files.bank.reading import read_statement
from peerwatt.files.numbers import typed_money
from peerwatt.language import best_language
from peerwatt.reports.year import bank_check, write_year
from peerwatt.treasurer.office import Fields, Office, Task, View, Work
from peerwatt.treasury.folder import Treasury
from peerwatt.treasury.payments import by_hand, matching, payouts
from peerwatt.treasury.payments.desk import desk_of
from peerwatt.treasury.payments.late import late_homes
from peerwatt.treasury.payments.plan import Plan, carry_out
from peerwatt.treasury.payments.year import year_summary
from peerwatt.wording import CENT, to_cents


def _owed(balance: int) -> int:
    """Rounded as on a bill. Paying a bill or a payout in whole cents can leave part of one over."""
    return 0 if 0 <= balance < CENT else -to_cents(balance)


def standing(treasury: Treasury) -> dict[str, Any]:
    """Who owes, who is late, and what waits for her."""
    with desk_of(treasury) as desk:
        owed = [(bills[0], _owed(desk.balance(id))) for id, bills in sorted(desk.bills.items())]
        unpaid = desk.open_payouts()
    steps, waiting = matching.listing(treasury, every_line=True)
    return {
        "owed": owed,
        "late": {it.bill.figures.account: it for it in late_homes(treasury)},
        "waiting": waiting,
        "settled": steps[::-1],
        "earned": payouts.plan_payouts(treasury).steps,
        "payouts": unpaid,
    }


def page(office: Office, query: Fields) -> View:
    if not office.treasury.has_ledger:
        return View("/")
    return View("money", standing(office.treasury) | {"homes": list(office.roster())})


def _reviewed(planner: Callable[[Treasury, Work], Plan]) -> Task:
    def review(office: Office, work: Work) -> View:
        plan = planner(office.treasury, work)
        return View("money_review", {"plan": plan}, {"go": partial(_book, plan=plan)})

    return review


def _book(office: Office, work: Work, plan: Plan) -> View:
    carry_out(office.treasury, plan, work.report)
    return View("/money")


def _statements(treasury: Treasury, work: Work) -> Plan:
    return matching.plan_import(treasury, [read_statement(it, work.options) for it in work.files])


def _assignment(treasury: Treasury, work: Work) -> Plan:
    number = _whole(work["number"])
    return by_hand.plan_assignment(treasury, [number], work[f"to{number}"])


def _record(treasury: Treasury, work: Work) -> Plan:
    amount = typed_money(work["amount"]) * (-1 if work["direction"] == "out" else 1)
    return by_hand.plan_record(treasury, work["home"], amount, work.day("day"))


def _reversal(treasury: Treasury, work: Work) -> Plan:
    return by_hand.plan_reversal(treasury, _whole(work["payment"]), work["reason"])


def _write_off(treasury: Treasury, work: Work) -> Plan:
    return by_hand.plan_write_off(treasury, work["debtor"], None, work["why"])


def order(office: Office, work: Work) -> View:
    """Where every payout is in a file already, it is the last one again, with the same number."""
    file = work.folder / "payouts.xml"
    is_new = payouts.write_order(office.treasury, file) is not None
    if not (is_new or payouts.write_order(office.treasury, file, again=True)):
        raise InputError("no open payout has an IBAN; add it to the home")
    return View("done", {"is_repeat": not is_new}, file=file)


def year(office: Office, work: Work) -> View:
    summary = year_summary(office.treasury, _whole(work["year"]))
    folder = write_year(work.folder, summary, best_language(work["language"]))[0].parent
    file = Path(shutil.make_archive(str(folder), "zip", folder))
    return View("year", {"year": summary, "check": bank_check(summary)}, file=file)


def _whole(text: str) -> int:
    if not (text.isdecimal() and len(text) < 10):
        raise InputError("%(text)s is not a whole number", text=repr(text))
    return int(text)


TASKS: dict[str, Task] = {
    "statement": _reviewed(_statements),
    "assign": _reviewed(_assignment),
    "record": _reviewed(_record),
    "reverse": _reviewed(_reversal),
    "write-off": _reviewed(_write_off),
    "payout": _reviewed(lambda treasury, _: payouts.plan_payouts(treasury)),
    "refund": _reviewed(lambda treasury, work: payouts.plan_payouts(treasury, [work["creditor"]])),
    "paid": _reviewed(lambda treasury, work: payouts.plan_paid(treasury, [work["id"]], None)),
    "order": order,
    "year": year,
}
