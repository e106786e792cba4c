"""Bills, reminders and notices as letters: a plan that is shown, and then sent or printed."""

from collections.abc import Callable, Collection, Iterable
from dataclasses import dataclass, field
from datetime import date
from functools import partial
from pathlib import Path

from clearing.errors import InputError
from clearing.progress import Report, silent
from ledger.disk import write_file
from peerwatt.files.roster import Roster
from peerwatt.files.text import quoted
from peerwatt.language import Words
from peerwatt.reports.bill import bill_sheet, words_of
from peerwatt.reports.payable import Payable
from peerwatt.reports.pdf import Sheet, typeset
from peerwatt.treasury import mail
from peerwatt.treasury.folder import Treasury
from peerwatt.treasury.issued import IssuedBill
from peerwatt.treasury.payee import one_line
from peerwatt.treasury.payments.late import Late, late_homes

_DAYS_BETWEEN_REMINDERS = 14


@dataclass(frozen=True)
class Letter:
    key: str
    home: str
    email: str
    subject: str
    text: str
    sheet: Callable[[], Sheet]

    def pdf(self) -> bytes:
        return typeset([self.sheet()])


@dataclass
class Mailing:
    book: mail.MailBook
    """As the plan found it."""
    today: date
    to_send: list[Letter] = field(default_factory=list)
    to_print: list[Letter] = field(default_factory=list)
    unsure: list[Letter] = field(default_factory=list)
    skipped: list[str] = field(default_factory=list)

    @property
    def has_work(self) -> bool:
        return bool(self.to_send or self.to_print or self.skipped)


@dataclass
class Outcome:
    unsure: list[Letter]
    sent: list[Letter] = field(default_factory=list)
    failed: list[tuple[Letter, str]] = field(default_factory=list)
    printed: Path | None = None


def plan_bills(
    treasury: Treasury, again: Collection[str] = (), skip_before: date | None = None
) -> Mailing:
    """Each issued bill that is not yet sent or printed, to the roster's address of today."""
    plan, roster = _empty_plan(treasury), treasury.roster()
    bills = {f"bill-{it.number}": it for it in reversed([*treasury.bills.newest_first()])}
    _require_known(again, bills)
    for key, bill in bills.items():
        state = None if key in again else plan.book.letters.get(key, [None])[0]
        if not state and key not in again and bill.figures.month < (skip_before or date.min):
            plan.skipped.append(key)
        elif state in (None, "unsure"):
            _add(plan, _bill_letter(key, bill, roster), is_unsure=bool(state))
    return plan


def plan_reminders(treasury: Treasury, again: Collection[str] = ()) -> Mailing:
    plan, roster = _empty_plan(treasury), treasury.roster()
    late = {f"reminder-{it.bill.figures.account}": it for it in late_homes(treasury, plan.today)}
    _require_known(again, late)
    for key, home in late.items():
        state, day = plan.book.letters.get(key, (None, date.min))
        is_due = key in again or (plan.today - day).days >= _DAYS_BETWEEN_REMINDERS
        payable = Payable.of(home.bill, home.owes, is_late=True)
        if payable and (is_due or state == "unsure"):
            _add(plan, _reminder(key, home, payable, plan.today, roster), is_unsure=not is_due)
    return plan


def carry_out(
    treasury: Treasury,
    plan: Mailing,
    out: Path,
    password: Callable[[], str],
    report: Report = silent,
) -> Outcome:
    outcome = Outcome([*plan.unsure])
    if not plan.has_work:
        treasury.finish(report)
        return outcome
    with treasury.locked():
        book = mail.MailBook.read(treasury)
        if book.letters != plan.book.letters:
            raise InputError("other mail has gone since this was worked out; run it again")
        treasury.begin()
        if plan.to_send:
            if book.server is None:
                raise InputError("no mail server is set; name one with `peerwatt mail --smtp`")
            with mail.connected(book.server, password) as smtp:
                for done, letter in enumerate(plan.to_send):
                    report("Sending", done, len(plan.to_send))
                    pdfs = [(f"{letter.key}.pdf", letter.pdf())]
                    parts = book.server.sender, letter.email, letter.subject, letter.text
                    message, before = mail.message(*parts, pdfs), dict(book.letters)
                    # Written first, so that a kill leaves a doubt and never a second mail.
                    book.letters[letter.key] = "unsure", plan.today
                    book.save(treasury)
                    try:
                        refusal = mail.send(smtp, message)
                    except OSError:
                        outcome.unsure.append(letter)
                        rest = plan.to_send[done + 1 :]
                        outcome.failed += ((it, "the connection was lost") for it in rest)
                        break
                    if refusal:
                        book.letters = before
                        outcome.failed.append((letter, refusal))
                    else:
                        book.letters[letter.key] = "sent", plan.today
                        outcome.sent.append(letter)
                    book.save(treasury)
        if plan.to_print:
            outcome.printed = _print(plan, out)
        book.letters |= {it.key: ("printed", plan.today) for it in plan.to_print}
        book.letters |= dict.fromkeys(plan.skipped, ("skipped", plan.today))
        book.save(treasury)
    treasury.back_up(report=report)
    return outcome


def tell_of_recovery(
    treasury: Treasury, nickname: str, due: int, timezone: str, password: Callable[[], str]
) -> str:
    """Returns the address that was told."""
    server, home = mail.server_of(treasury), treasury.roster().get(nickname)
    if not (server and home and mail.is_mailable(home.email)):
        raise InputError("the roster has no email for her" if server else "no mail server is set")
    words = Words(home.language or "en", timezone=timezone)
    subject = words.say("Your account is being moved to a new key")
    text = words.say(
        "From %(time)s, a new key can take over your account %(name)s. If you did not ask for "
        "this, sign in to My account before then and stop it.",
        time=words.time(due),
        name=one_line(nickname),
    )
    with mail.connected(server, password) as smtp:
        try:
            refusal = mail.send(smtp, mail.message(server.sender, home.email, subject, text))
        except OSError:
            refusal = "the connection was lost, so the mail may not have gone"
    if refusal:
        raise InputError(refusal)
    return home.email


def _empty_plan(treasury: Treasury) -> Mailing:
    with treasury.reading() as session:
        return Mailing(mail.MailBook.read(treasury), session.day_at(session.market.chain.now()))


def _require_known(keys: Iterable[str], known: Collection[str]) -> None:
    if unknown := [it for it in keys if it not in known]:
        raise InputError(f"no letter is called {quoted(unknown[0])}; nothing was sent")


def _add(plan: Mailing, letter: Letter, *, is_unsure: bool) -> None:
    new = plan.to_send if mail.is_mailable(letter.email) else plan.to_print
    (plan.unsure if is_unsure else new).append(letter)


def _print(plan: Mailing, out: Path) -> Path:
    out.mkdir(0o700, parents=True, exist_ok=True)
    file = out / f"to-print-{plan.today}-from-{plan.to_print[0].key}.pdf"
    write_file(file, typeset([it.sheet() for it in plan.to_print]), mode=0o600)
    return file


def _bill_letter(key: str, bill: IssuedBill, roster: Roster) -> Letter:
    words, payable = words_of(bill), Payable.of(bill, bill.to_pay)
    month = words.month(bill.figures.month)
    lines = [words.say("Your bill for %(month)s is attached.", month=month)]
    if not bill.to_pay:
        lines.append(words.say("There is nothing to pay on this bill."))
    subject = f"{words.say('Electricity bill')}, {month}"
    return _letter(key, bill, roster, subject, lines, payable, partial(bill_sheet, bill))


def _reminder(key: str, late: Late, payable: Payable, today: date, roster: Roster) -> Letter:
    words = words_of(late.bill)
    title = words.say("Payment reminder")
    overdue = words.say(
        "%(amount)s is overdue, the oldest part of it since %(day)s. If you have paid in the "
        "last few days, please ignore this reminder.",
        amount=words.money(late.overdue),
        day=words.day(late.since),
    )

    def sheet() -> Sheet:
        values = {"payable": payable, "today": today, "overdue": overdue}
        html = words.render("reports/bill_reminder.html", **values)
        code = payable.code(words.language)
        return Sheet(late.bill.figures.name, title, html, words.language, code)

    return _letter(key, late.bill, roster, title, [overdue], payable, sheet)


def _letter(
    key: str,
    bill: IssuedBill,
    roster: Roster,
    subject: str,
    lines: list[str],
    payable: Payable | None,
    sheet: Callable[[], Sheet],
) -> Letter:
    words, home = words_of(bill), roster.get(bill.figures.name)
    lines = [words.say("Dear %(name)s,", name=bill.to.real_name or bill.figures.name), "", *lines]
    if payable:
        lines += ["", payable.request(words), f"{words.say('Payable to')}: {payable.payee.name}"]
        lines.append(f"{'PromptPay' if payable.is_promptpay else 'IBAN'}: {payable.account}")
        lines.append(f"{words.say('Reference')}: {payable.reference}")
    text = "\n".join(map(one_line, [*lines, "", bill.market]))
    email = home.email if home else ""
    return Letter(key, bill.figures.name, email, f"{bill.market}: {subject}", text, sheet)
