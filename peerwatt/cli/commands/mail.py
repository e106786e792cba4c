"""`peerwatt mail`: send the issued bills, or reminders, each once."""

import argparse
from pathlib import Path

from clearing.errors import InputError
from peerwatt.cli.console import Progress, print_json
from peerwatt.cli.options.common import bind, given_month
from peerwatt.cli.options.treasury import (
    add_treasury_options,
    confirm,
    smtp_password,
    treasury_of,
)
from peerwatt.notes import note
from peerwatt.wording import counted, printable, table

_EXAMPLES = """\
The server is remembered. Its password is asked for, or read from PEERWATT_SMTP_PASSWORD.

example:
  peerwatt mail --ledger court --smtp smtp.example.org:587 --from ann@example.org --user ann
  peerwatt mail --ledger court --reminders"""


def configure(parser: argparse.ArgumentParser) -> None:
    bind(parser, run)
    add = parser.add_argument
    add_treasury_options(parser)
    add("--smtp", metavar="HOST:PORT", help="your mail server: at first, or if changed")
    add("--from", dest="sender", default="", metavar="ADDRESS", help="with --smtp: the sender")
    add("--user", default="", help="with --smtp: the name to sign in with, if it needs one")
    add("--again", nargs="+", default=[], metavar="LETTER", help="send once more, as bill-17")
    add("--out", type=Path, default=Path("bills"), metavar="DIR", help="(default: bills)")
    add = parser.add_mutually_exclusive_group().add_argument
    add("--reminders", action="store_true", help="remind those who are late, instead")
    add("--skip-before", metavar="YYYY-MM", help="never send the bills of earlier months")
    parser.epilog = _EXAMPLES


def run(args: argparse.Namespace) -> None:
    from peerwatt.reports import letters
    from peerwatt.treasury import mail

    if bool(args.smtp) != bool(args.sender) or (args.user and not args.smtp):
        raise InputError("give --smtp and --from together, and --user only with them")
    server = mail.MailServer.parse(args.smtp, args.sender, args.user) if args.smtp else None
    first = given_month(args.skip_before) if args.skip_before else None
    treasury = treasury_of(args)
    if args.reminders:
        treasury.require_date()  # By a clock that is far ahead, everyone is late.
        plan = letters.plan_reminders(treasury, args.again)
    else:
        plan = letters.plan_bills(treasury, args.again, first)
    if plan.has_work:
        rows = [(it.key, it.home, it.email) for it in plan.to_send]
        rows += [(it.key, it.home, "the PDF to print") for it in plan.to_print]
        rows += [(it, "", "nobody, for good") for it in plan.skipped]
        note(table(("Letter", "Home", "Goes to"), rows, 3))
        confirm(args, "Go ahead?")
    if server:
        mail.set_server(treasury, server)
    outcome = letters.carry_out(treasury, plan, args.out, smtp_password, Progress())
    lines = [f"Sent {counted(len(outcome.sent), 'mail')}."]
    if outcome.printed:
        lines.append(f"Print {outcome.printed}, which has {counted(len(plan.to_print), 'letter')}.")
    lines += (
        f"{it.key} may have gone to {it.home}. Ask her, and if it did not, give --again {it.key}."
        for it in outcome.unsure
    )
    (note if args.json else print)("\n".join(map(printable, lines)))
    if args.json:
        failed = [it for it, _ in outcome.failed]
        found = {"sent": outcome.sent, "printed": plan.to_print, "unsure": outcome.unsure}
        keys = {name: [it.key for it in own] for name, own in (found | {"failed": failed}).items()}
        print_json({**keys, "file": outcome.printed and str(outcome.printed)})
    if outcome.failed:
        whys = (printable(f"{it.key} to {it.email}: {why}") for it, why in outcome.failed)
        raise InputError("\n  ".join(["these did not go, and the next run tries again:", *whys]))
