"""The month: meter files and changes go through `peerwatt bill`'s plan, and the bills go out."""

from dataclasses import dataclass, replace
from datetime import date
from functools import partial
from pathlib import Path

import numpy as np

from clearing.errors import InputError
from clearing.slots import SLOT_SECONDS
from ledger.disk import write_file
from peerwatt.files.meters.issues import MeterFile, MeterSummary
from peerwatt.files.names import parse_meter
from peerwatt.files.roster import Roster
from peerwatt.reports import letters
from peerwatt.reports.bill import bill_sheet
from peerwatt.reports.pdf import typeset
from peerwatt.treasurer.office import Fields, Office, Task, View, Work
from peerwatt.treasurer.questions import ANSWERS
from peerwatt.treasury import mail, month
from peerwatt.treasury.example import write_example

_DAY_SLOTS = 86_400 // SLOT_SECONDS
_OUTWARD = ("export", "generation", "discharge")


@dataclass(frozen=True)
class Picture:
    """One meter's part of a file. Times are in days from the file's first reading."""

    meter: MeterSummary
    homes: list[str]
    days: dict[str, list[float]]
    """By direction, each day's energy as a part of the highest day's."""
    gaps: list[tuple[float, float]]
    missing: int
    """Quarter hours, up to the ends of the file."""


def page(office: Office, query: Fields) -> View:
    if not (office.settings() and office.roster()):
        return View("/")
    bills = list(office.treasury.bills.newest_first())
    months = list(dict.fromkeys(it.figures.month for it in bills))
    newest = [it for it in reversed(bills) if it.figures.month == months[0]]
    return View("month", {"months": months, "bills": newest})


def read_meters(office: Office, work: Work) -> View:
    only = [parse_meter(it.strip()) for it in work["export_only"].split(",") if it.strip()]
    work.takes = ANSWERS
    return review(office, work, month.Request(work.files, export_only=only))


def try_example(office: Office, work: Work) -> View:
    """It has a folder of its own, which goes when the command ends."""
    office.use(office.scratch / work.id / "example")
    work.files = [write_example(office.beside("setup"), date.today())[0]]
    return read_meters(office, work)


def leave_example(office: Office, work: Work) -> View:
    office.use(office.own_ledger)
    return View("/")


def change(office: Office, work: Work, name: str, content: bytes) -> View:
    """A new market file or roster. Before the first meter file it is only a draft."""
    draft = office.drafts[name == "roster"]
    if not office.treasury.has_ledger:
        draft.parent.mkdir(0o700, parents=True, exist_ok=True)
        write_file(draft, content, mode=0o600)
        return View("/homes")
    write_file(file := work.folder / draft.name, content, mode=0o600)
    request = month.Request(roster=file) if name == "roster" else month.Request(market=file)
    work.choices.clear()  # They were for the list of homes, and must not be taken for the meters'.
    return review(office, work, request)


def review(office: Office, work: Work, request: month.Request) -> View:
    treasury, (market, roster) = office.treasury, office.drafts
    # Each is asked for by itself, so that a first run that was killed is finished.
    if not (request.market or treasury.market_file.exists()) and market.exists():
        request = replace(request, market=market)
    if not (request.roster or treasury.roster()) and roster.exists():
        request = replace(request, roster=roster)
    plan = month.plan(treasury, replace(request, choices=tuple(work.choices)), work.report)
    last = treasury.bills.last_month
    values = {
        "plan": plan,
        "pictures": [_pictures(it.read, plan.roster) for it in plan.files],
        "last": {it.figures.name: it.figures for it in treasury.bills.of_month(last or date.max)},
    }
    estimating = partial(review, request=replace(request, estimate_gaps=True))
    return View("month_review", values, {"go": partial(_issue, plan=plan), "estimate": estimating})


def _issue(office: Office, work: Work, plan: month.Plan) -> View:
    outcome = month.carry_out(office.treasury, plan, work.report)
    return View("month_done", {"outcome": outcome})


def _pictures(file: MeterFile, roster: Roster) -> list[Picture]:
    meters = file.summary()
    start, end = min(it.start for it in meters), max(it.end for it in meters)
    count = -((start - end) // 86_400)
    days = {it.meter: {"import": np.zeros(count), "export": np.zeros(count)} for it in meters}
    for issue in file.issues:
        at = (issue.slot - start // SLOT_SECONDS) // _DAY_SLOTS
        inward = -issue.wh if issue.channel.role in _OUTWARD else issue.wh
        np.add.at(days[issue.meter]["import"], at, inward.clip(0))
        np.add.at(days[issue.meter]["export"], at, (-inward).clip(0))
    pictures = []
    for meter in meters:
        own = days[meter.meter]
        most = max(1, *(it.max() for it in own.values()))
        gaps = [it for it in ((start, meter.start), *meter.gaps, (meter.end, end)) if it[0] < it[1]]
        pictures.append(
            Picture(
                meter,
                [*dict.fromkeys(it for it, row in roster.rows if it and row.meter == meter.meter)],
                {role: (it / most).tolist() for role, it in own.items()},
                [((first - start) / 86_400, (last - first) / 86_400) for first, last in gaps],
                sum(last - first for first, last in gaps) // SLOT_SECONDS,
            )
        )
    return pictures


def print_bills(office: Office, work: Work) -> View:
    first = work.day("month")
    if not (bills := office.treasury.bills.of_month(first)):
        raise InputError(f"no bills were issued for {first:%Y-%m}")
    return download(work.folder / f"bills-{first:%Y-%m}.pdf", typeset([*map(bill_sheet, bills)]))


def download(path: Path, content: bytes) -> View:
    write_file(path, content, mode=0o600)
    return View("done", file=path)


def plan_letters(office: Office, work: Work) -> View:
    if work["letters"] == "reminders":
        office.treasury.require_date()  # By a clock that is far ahead, everyone is late.
        mailing = letters.plan_reminders(office.treasury, work["again"].split())
    else:
        mailing = letters.plan_bills(office.treasury, work["again"].split())
    values = {"mailing": mailing, "server": mail.server_of(office.treasury)}
    actions: dict[str, Task] = {"go": partial(_send, mailing=mailing), "again": plan_letters}
    return View("letters", values, actions)


def _send(office: Office, work: Work, mailing: letters.Mailing) -> View:
    treasury, password = office.treasury, work.form.pop("password", "")
    if mailing.to_send:
        server = mail.MailServer.parse(work["server"], work["sender"], work["user"])
        mail.set_server(treasury, server)
    out = office.beside("letters")
    outcome = letters.carry_out(treasury, mailing, out, lambda: password, work.report)
    return View("letters_done", {"outcome": outcome}, file=outcome.printed)


TASKS: dict[str, Task] = {
    "meters": read_meters,
    "example": try_example,
    "leave-example": leave_example,
    "print": print_bills,
    "letters": plan_letters,
}
