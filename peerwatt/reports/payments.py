"""What a change to the bank book does, what waits, who is late, and what is to be paid out."""

from peerwatt.reports.bank import payment_cells, payment_json
from peerwatt.treasury.payments.book import Line, Order
from peerwatt.treasury.payments.desk import OpenPayout
from peerwatt.treasury.payments.late import Late
from peerwatt.treasury.payments.plan import Plan, Step, Waiting
from peerwatt.wording import counted, plain_money, rounded_money, table

_ACTIONS = {
    "payout": "paid out",
    "withdrawal": "to pay out",
    "confirmed": "booked by hand before",
    "nobody": "nobody's",
}
_LINE_HEADINGS = ("No.", "Date", "Name", "Text")


def plan_json(plan: Plan) -> dict[str, object]:
    booked = [_step_json(it) for it in plan.steps]
    return (
        {"booked": booked, "known": plan.known}
        | listing_json([], plan.waiting)
        | {"questions": plan.questions}
    )


def plan_text(plan: Plan) -> str:
    sections = [_steps_table(plan.steps), *plan.questions]
    if plan.waiting:
        sections.append(f"{counted(len(plan.waiting), 'payment')} will be left for you to assign.")
    return "\n".join(filter(None, sections)) or "This books nothing, and keeps the bank's balance."


def outcome_text(plan: Plan) -> str:
    done = f"Made {counted(len(plan.steps), 'booking')}." if plan.steps else "Booked nothing."
    known = f" Left out {counted(plan.known, 'payment')} seen before." * bool(plan.known)
    return done + known + (f"\n\n{listing_text([], plan.waiting)}" if plan.waiting else "")


def listing_json(steps: list[Step], waiting: list[Waiting]) -> dict[str, object]:
    listed = [_line_json(it.line) | {"guess": it.guess, "why": it.why} for it in waiting]
    return ({"booked": [_step_json(it) for it in steps]} if steps else {}) | {"unassigned": listed}


def listing_text(steps: list[Step], waiting: list[Waiting]) -> str:
    rows = [
        [*_line_cells(it.line), it.guess or "", it.why, rounded_money(it.line.payment.amount)]
        for it in waiting
    ]
    listed = table((*_LINE_HEADINGS, "Guess", "Why", "Amount"), rows, text_columns=6)
    advice = "Assign each with `peerwatt payments assign NUMBER --to HOME`, or to pot or nobody."
    rest = f"{listed}\n{advice}" if rows else "No payment waits to be assigned."
    return "\n\n".join(filter(None, [_steps_table(steps), rest]))


def late_json(late: list[Late]) -> dict[str, object]:
    listed = [
        {
            "nickname": it.bill.figures.name,
            "real_name": it.bill.to.real_name,
            "reference": it.bill.reference,
            "since": str(it.since),
            "days": it.days,
            "overdue": plain_money(it.overdue),
            "owes": plain_money(it.owes),
        }
        for it in late
    ]
    return {"late": listed, "total": plain_money(sum(it.overdue for it in late))}


def late_text(late: list[Late]) -> str:
    rows = [
        [
            it.bill.figures.name,
            it.bill.to.real_name,
            str(it.since),
            f"{it.days:,}",
            *map(rounded_money, (it.overdue, it.owes)),
        ]
        for it in late
    ]
    headings = ("Home", "Name", "Due since", "Days", "Overdue", "Owes in all")
    return table(headings, rows, text_columns=3) if rows else "Nobody is late."


def payouts_json(payouts: list[OpenPayout], order: Order | None) -> dict[str, object]:
    listed = [
        {"id": it.id, "nickname": it.home, "real_name": it.name, "iban": it.iban}
        | {"amount": plain_money(it.amount), "date": str(it.day), "order": it.order or None}
        for it in payouts
    ]
    total = plain_money(sum(it.amount for it in payouts))
    return {"payouts": listed, "total": total, "written": order and order.id}


def payouts_text(payouts: list[OpenPayout], order: Order | None) -> str:
    if not payouts:
        return "No payout is open."
    rows = [
        [
            it.id,
            it.home,
            it.name,
            it.iban or "no IBAN",
            it.order or "none",
            rounded_money(it.amount),
        ]
        for it in payouts
    ]
    return (
        f"{table(('Payout', 'Home', 'Name', 'Account', 'In file', 'Amount'), rows, 5)}\n"
        "Pay those that are in no file yourself, with the payout's id as the text. Each stays open "
        "until a statement shows it, or `peerwatt payments paid` marks it."
    )


def _step_json(it: Step) -> dict[str, object]:
    fields = {"action": it.action, "nickname": it.home or None, "amount": plain_money(it.amount)}
    return (_line_json(it.line) if it.line else {}) | fields


def _steps_table(steps: list[Step]) -> str:
    rows = [
        [
            *_line_cells(it.line),
            _ACTIONS.get(it.action, it.action),
            it.home,
            rounded_money(it.amount),
        ]
        for it in steps
    ]
    first = 0 if any(it.line for it in steps) else len(_LINE_HEADINGS)
    headings = (*_LINE_HEADINGS, "As", "Home", "Amount")[first:]
    return table(headings, [row[first:] for row in rows], len(headings) - 1) if rows else ""


def _line_json(line: Line) -> dict[str, object]:
    return {"number": line.number} | payment_json(line.payment)


def _line_cells(line: Line | None) -> list[str]:
    return [str(line.number), *payment_cells(line.payment)] if line else [""] * len(_LINE_HEADINGS)
