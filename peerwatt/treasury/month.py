"""The month's run: from meter files to issued bills, as a plan that is shown and then carried out.

Every step looks at what the folder and the ledger hold, so a run that was killed is finished by
the next one.
"""

from collections.abc import Callable, Iterable, Sequence
from contextlib import nullcontext, suppress
from dataclasses import dataclass, field, replace
from datetime import date
from functools import partial
from hashlib import sha256
from pathlib import Path
from time import time
from typing import TypeVar

from clearing.choices import Choice
from clearing.errors import InputError
from clearing.progress import Report, silent
from ledger.disk import write_file
from ledger.folder import read_manifest, require_vacant
from ledger.formats.members import changing_invitations
from ledger.market.members import held_keys
from ledger.market.values import Account
from oracle.settings.settings import Settings
from peerwatt.books.bills import Cutoff, closing_bills
from peerwatt.books.cache import read_books
from peerwatt.books.snapshot import Snapshot
from peerwatt.files.market import cautioned, market_toml, parse_market
from peerwatt.files.options import DETECT, FileOptions
from peerwatt.files.roster import Roster, read_roster, roster_csv, write_roster
from peerwatt.files.text import quoted, read_bytes
from peerwatt.notes import notes_sent_to
from peerwatt.roles import days as day_roles
from peerwatt.roles import roster as roster_roles
from peerwatt.roles import setup
from peerwatt.roles.days import days_between
from peerwatt.roles.money import collect_if_short
from peerwatt.roles.rates import RatesPlan, plan_rates, replace_rates
from peerwatt.roles.readings.restating import stale_days
from peerwatt.roles.session.session import Session, local_time, parse_time
from peerwatt.treasury import checks, enrolment
from peerwatt.treasury.arrivals import Arrival, read_arrivals
from peerwatt.treasury.backlog import DAY, Backlog
from peerwatt.treasury.folder import Treasury
from peerwatt.treasury.forecast import Forecast, Rehearsal, describe_changes
from peerwatt.treasury.issued import IssuedBill
from peerwatt.treasury.issuing import Months, Waiting, first_unbilled, gaps_of, issue
from peerwatt.treasury.kept import HowRead, KeptFile, KeptFiles, Moment
from peerwatt.treasury.posting import pending_days, post_days

T = TypeVar("T")


@dataclass(frozen=True)
class Request:
    meter_files: Sequence[Path] = ()
    market: Path | None = None
    roster: Path | None = None
    choices: Sequence[Choice] = ()
    """The answers to what the files leave open. They are remembered."""
    export_only: Sequence[str] = ()
    estimate_gaps: bool = False
    simulated_clock: str | None = None


@dataclass
class Plan:
    request: Request
    is_first: bool
    now: int
    backlog: Backlog
    files: list[Arrival]
    market_file: bytes | None
    """Where it is new."""
    reflagged: list[KeptFile]
    """The kept files whose flags change."""
    stamp: object
    """Of the folder as the plan found it."""
    changes: list[str] = field(default_factory=list)
    """To members and rates, in sentences."""
    homes: list[Forecast] = field(default_factory=list)
    months: list[date] = field(default_factory=list)
    """Those that would be issued."""
    waiting: list[Waiting] = field(default_factory=list)
    days: list[date] = field(default_factory=list)
    """Those whose readings would be posted or restated."""

    @property
    def settings(self) -> Settings:
        return self.backlog.settings

    @property
    def roster(self) -> Roster:
        return self.backlog.roster

    @property
    def has_work(self) -> bool:
        is_new = any(not it.is_repeat for it in self.files) or self.reflagged or self.market_file
        return bool(is_new or self.changes or self.months or self.days)


@dataclass(frozen=True)
class Outcome:
    issued: list[IssuedBill]
    waiting: list[Waiting]
    backup: Path


def plan(treasury: Treasury, request: Request, report: Report = silent) -> Plan:
    """Writes nothing, and needs no password."""
    with treasury.reading() if treasury.has_ledger else nullcontext() as session:
        found = _read_files(treasury, request, session, report)
        report("Working out the days")
        _foresee(treasury, found, session)
    return found


def _read_files(
    treasury: Treasury, request: Request, session: Session | None, report: Report
) -> Plan:
    stamp, kept, ledger = _stamp(treasury), KeptFiles(treasury.meters), treasury.ledger
    _require_fit(treasury, request, session)
    answers = {choice.name: choice.value for choice in request.choices}
    options = FileOptions(**{it: answers.get(it) for it in vars(DETECT)})
    content, settings = None, session.settings if session else Settings()
    if request.market:
        content = read_bytes(request.market)
        settings = _plainly_or_by(options, partial(parse_market, request.market, rules=None))
    chain = session.market.chain if session else None
    now = chain.now() if chain else int(time())
    if request.simulated_clock:
        now = max(parse_time(request.simulated_clock, settings), now if chain else 0)
    if request.market:
        checks.require_billable(request.market, settings, local_time(now, settings).date(), session)
        cautioned(settings)
    elif settings.start is None:
        raise InputError(
            f"{ledger} has no first day to bill; give it as start in {Choice('market')}"
        )
    roster = before = treasury.roster()
    if request.roster:
        roster = _plainly_or_by(options, partial(read_roster, request.roster))
    source = request.roster or ledger / roster_roles.FILE
    checks.require_sound(source, roster, before, settings, _accounts(session), treasury.bills)
    for meter in set(request.export_only) - roster.meters:
        raise InputError(
            "%(choice)s: the meter %(meter)s is not on the roster",
            choice=Choice("export_only"),
            meter=quoted(meter),
        )

    choices = tuple((it.name, it.value) for it in request.choices)
    how = HowRead(format=1, choices=choices, export_only=tuple(request.export_only))
    at, arrivals = Moment(now, chain.head().number if chain else 0), []
    if request.meter_files:
        report("Reading the meter files")
        arrivals = list(read_arrivals(request.meter_files, how, kept, roster, settings, at))
    files = {file.place: file for file in kept.all()}
    given = {it.file.place: it.file for it in arrivals}
    if files and how.export_only and not given:
        last = files[max(files)]
        given = {last.place: replace(last, how=how.after(last.how))}
    reflagged = [it for it in given.values() if it.how != files.get(it.place, it).how]
    known = {it.file.place: it.contents for it in arrivals}
    backlog = Backlog(kept.folder, [*(files | given).values()], roster, settings, chain, now, known)
    if any(it.is_read_otherwise for it in arrivals):
        backlog.distrust()
    if treasury.market_file.exists() and content == treasury.market_file.read_bytes():
        content = None
    return Plan(request, session is None, now, backlog, arrivals, content, reflagged, stamp)


def _require_fit(treasury: Treasury, request: Request, session: Session | None) -> None:
    folder = treasury.ledger
    if session is None:
        if not (request.market and request.roster):
            raise InputError(
                f"there is no ledger in {folder}. Check its name, or for a first run give "
                f"{Choice('market')} and {Choice('roster')}; {Choice('example')} writes a sample"
            )
        require_vacant(folder, Choice("ledger"))
    elif not session.market.rules.restates:
        raise InputError(f"{folder} is a market of an older kind; `peerwatt roster bills` bills it")
    elif request.simulated_clock and not getattr(read_manifest(folder), "simulated", False):
        raise InputError(f"{folder} follows the real clock, which cannot be set")


def _plainly_or_by(options: FileOptions, read: Callable[[FileOptions], T]) -> T:
    """The answers may be meant for the meter files alone, as a sheet's name is."""
    with suppress(InputError), notes_sent_to(lambda _: None):
        read(DETECT)
        options = DETECT
    return read(options)


def _foresee(treasury: Treasury, plan: Plan, session: Session | None) -> None:
    backlog, accounts = plan.backlog, _accounts(session)
    first, market = first_unbilled(treasury.bills, backlog), session.market if session else None
    rates = _rates(session, backlog)
    unmet = list(enrolment.unmet(session, backlog, _firsts(backlog, first))) if session else []
    held = held_keys(market) if market and unmet else set()
    awaited = {it.name for it, _ in unmet if it.id not in held}
    awaited -= {it for it in awaited if enrolment.has_signed(treasury, accounts[it].id)}
    new_rates = {terms.day: terms for terms in rates.replace}
    rehearsal = Rehearsal(market, backlog, accounts, new_rates, awaited, plan.now)
    days = {day: rehearsal.add(day) for day in _days(session, backlog, first, new_rates)}
    if plan.request.estimate_gaps:
        months = Months(backlog, first, days.values())
        for day, wanted in days.items():
            if day >= first and wanted.unread.any() and months.is_mostly_read(day.replace(day=1)):
                gaps = gaps_of(backlog, wanted)
                backlog.estimates.add(day, gaps, plan.settings.timezone, backlog.meters_on)
                days[day] = rehearsal.add(day)
    source = plan.request.roster or treasury.ledger / roster_roles.FILE
    checks.require_as_listed(source, backlog, days.values(), first)
    plan.months, plan.waiting = Months(backlog, first, days.values()).split()
    plan.days = [day for day, wanted in days.items() if wanted.differs]
    plan.changes = list(
        describe_changes(backlog, session, treasury.roster(), rates, unmet, awaited)
    )
    if session and plan.market_file and plan.settings.payee != treasury.payee():
        plan.changes.append("Name the new payee on the bills from now on.")
    if session and enrolment.has_deliveries(treasury, session):
        plan.changes.append("Carry out what members have signed on their pages.")
    month = plan.months[-1] if plan.months else treasury.bills.last_month
    if month and (plan.days or plan.months or plan.changes):
        balances = _closing_balances(session, month, plan.now) if session and accounts else {}
        plan.homes = rehearsal.homes(first, month, balances)


def carry_out(
    treasury: Treasury, plan: Plan, report: Report = silent, backups: Path | None = None
) -> Outcome:
    """It ends with a backup, so no bill is printed before a backup holds its number."""
    treasury.backup_folder(backups).mkdir(0o700, parents=True, exist_ok=True)
    if plan.is_first:
        treasury.found(plan.settings, plan.now if plan.request.simulated_clock else None, report)
    with treasury.writing() as session:
        if plan.has_work:
            _ = treasury.operator.signer  # A wrong password must stop it before any write.
        if _stamp(treasury) != plan.stamp:
            raise InputError("the folder has changed since this was worked out; run it again")
        if plan.request.simulated_clock and plan.now > session.market.chain.now():
            day_roles.move_clock(session, treasury.operator, plan.now)
        _keep(treasury, plan)
        months = _post(treasury, plan, session, report)
        ready, waiting = months.split()
        facts = treasury.bills, ready, plan.backlog, treasury.payee(), plan.now
        issued = _books(session, lambda snapshot: issue(snapshot, *facts))
        if issued:
            treasury.bills.add(issued)
    return Outcome(issued, waiting, treasury.back_up(backups, report))


def _keep(treasury: Treasury, plan: Plan) -> None:
    kept = KeptFiles(treasury.meters)
    plan.backlog.begin(_rates_hash(plan.settings))
    if plan.request.roster and roster_csv(plan.roster) != roster_csv(treasury.roster()):
        with changing_invitations(treasury.ledger):
            write_roster(treasury.ledger / roster_roles.FILE, plan.roster)
    if plan.market_file:
        write_file(treasury.market_file, plan.market_file, mode=0o600)
    for file in plan.reflagged:
        kept.remember(file)
    for each in plan.files:
        each.keep(kept)
    plan.backlog.estimates.save()


def _post(treasury: Treasury, plan: Plan, session: Session, report: Report) -> Months:
    backlog, operator = plan.backlog, treasury.operator
    first = first_unbilled(treasury.bills, backlog)
    if plan.settings != session.settings:
        setup.publish(session, operator, plan.settings)
    enrolment.deliver_signed(treasury, session)
    awaited = enrolment.enrol(treasury, session, backlog, _firsts(backlog, first), report)
    last = min(max([backlog.last_day, *plan.days]), backlog.today - DAY)
    if last >= backlog.first_day and last > (session.market.last_day() or date.min):
        opening = day_roles.plan_opening(session, last)
        for done, terms in enumerate(opening):
            report("Opening days", done, len(opening))
            day_roles.open_day(session, operator, terms)
    if (rates := _rates(session, backlog)).replace:
        replace_rates(session, operator, rates, report)
    if session.market.active_days():
        day_roles.release(session, operator, report)
    days = _days(session, backlog, first, ())
    posted = list(post_days(session, treasury.utility, backlog, days, report))
    pending = pending_days(session, backlog, posted)
    if any(it.differs for it in posted):
        collect_if_short(session, operator)
    in_line = "" if rates.waiting else _rates_hash(plan.settings)
    backlog.finish(session.market.chain, pending, set(plan.roster) - set(awaited), in_line)
    return Months(backlog, first, posted)


def _days(
    session: Session | None, backlog: Backlog, first: date, more: Iterable[date]
) -> list[date]:
    """Those that have ended, and are unbilled or may differ from the ledger."""
    days = {*backlog.due(), *days_between(first, backlog.today), *more}
    days.update(stale_days(session, backlog.posted.mended_to) if session else ())
    if not set(backlog.posted.enrolled) >= set(backlog.roster):
        days.update(days_between(backlog.first_day, backlog.today))
    return sorted(day for day in days if day < backlog.today)


def _firsts(backlog: Backlog, first: date) -> dict[str, date]:
    """By nickname, the first day whose membership may not be settled."""
    settled = set(backlog.posted.enrolled) - backlog.changed
    return {name: first if name in settled else backlog.first_day for name in backlog.roster}


def _rates(session: Session | None, backlog: Backlog) -> RatesPlan:
    if session is None or backlog.posted.rates == _rates_hash(backlog.settings):
        return RatesPlan()
    return plan_rates(session, backlog.settings)


def _rates_hash(settings: Settings) -> str:
    return sha256(market_toml(replace(settings, payee=None))).hexdigest()[:32]


def _accounts(session: Session | None) -> dict[str, Account]:
    return {it.name: it for it in session.market.participants()} if session else {}


def _closing_balances(session: Session, month: date, now: int) -> dict[int, int]:
    bills = _books(session, lambda it: closing_bills(it, Cutoff(it.block, month), {}, now))
    return {number: bill.closing for number, bill in bills.items()}


def _books(session: Session, read: Callable[[Snapshot], T]) -> T:
    ledger = session.connection.ledger
    assert ledger is not None
    return read_books(ledger.market, ledger, read)


def _stamp(treasury: Treasury) -> object:
    files = treasury.ledger / roster_roles.FILE, treasury.market_file
    contents = [it.read_bytes() for it in files if it.exists()]
    return contents, KeptFiles(treasury.meters).all(), treasury.bills.newest
