"""`peerwatt bill`: from a month's meter file to its bills."""

import argparse
import shlex
from datetime import date
from pathlib import Path

from clearing.errors import InputError
from peerwatt.cli.console import Progress, print_json
from peerwatt.cli.options.common import add_file_options, bind
from peerwatt.cli.options.meters import (
    add_export_only,
    add_reading_options,
    asking,
    reading_choices,
)
from peerwatt.cli.options.treasury import add_treasury_options, confirm, treasury_of
from peerwatt.files.names import parse_meter
from peerwatt.notes import note
from peerwatt.wording import printable

_EXAMPLES = """\
To put any mistake right, mend the file and run the command again.

example:
  peerwatt bill --example block
  peerwatt bill october.csv --ledger court --market market.toml --roster homes.csv --out bills
  peerwatt bill november.csv october-reissued.csv --ledger court --out bills
  peerwatt bill --roster homes.csv --ledger court --out bills"""


def configure(parser: argparse.ArgumentParser) -> None:
    bind(parser, run)
    add = parser.add_argument
    add("meters", type=Path, nargs="*", metavar="METERS", help="meter files; a later one holds")
    add_treasury_options(parser, required=False)
    add("--market", type=Path, metavar="FILE", help="the rates and payee: at first, or if changed")
    add("--roster", type=Path, metavar="FILE", help="the homes: at first, or if changed")
    add("--out", type=Path, default=Path("bills"), metavar="DIR", help="(default: bills)")
    add("--backups", type=Path, metavar="DIR", help="(default: the ledger's name, with -backups)")
    add("--estimate-gaps", action="store_true", help="fill gaps from the same slots of nearby days")
    add_export_only(parser)
    add("--simulated-clock", metavar="TIME", help="for a rehearsal: the time, as 2027-03-01T09:00")
    add("--example", type=Path, metavar="DIR", help="write a made-up block's three files, to try")
    add_reading_options(parser)
    add_file_options(parser)
    parser.epilog = _EXAMPLES


def run(args: argparse.Namespace) -> None:
    if args.example:
        _write_example(args)
        return
    if args.ledger is None:
        raise InputError(f"name the folder for the ledger, in --ledger. {_EXAMPLES}")
    from peerwatt.reports import month as report
    from peerwatt.reports.bill import write_issued
    from peerwatt.treasury import month

    treasury, progress = treasury_of(args), Progress()
    _require_out(args.out, treasury.ledger)
    treasury.backup_folder(args.backups)
    request = month.Request(
        meter_files=args.meters,
        market=args.market,
        roster=args.roster,
        choices=reading_choices(args),
        export_only=[parse_meter(it) for it in args.export_only],
        estimate_gaps=args.estimate_gaps,
        simulated_clock=args.simulated_clock,
    )
    with asking(args):
        plan = month.plan(treasury, request, progress)
    if shown := report.plan_text(plan):
        note(f"\n{shown}\n")
    if plan.has_work:
        confirm(args, "Go ahead?")
    if plan.is_first:
        note(report.keys_text(treasury))
    outcome = month.carry_out(treasury, plan, progress, args.backups)
    # With nothing new, it prints what a killed run, or a slip, has left unprinted.
    last_run = next(treasury.bills.runs(), [])
    folders = write_issued(args.out, last_run, again=bool(outcome.issued))
    if args.json:
        print_json(report.outcome_json(outcome))
    (note if args.json else print)(report.outcome_text(plan, outcome, folders))


def _require_out(out: Path, ledger: Path) -> None:
    if blocked := next((it for it in (out, *out.parents) if it.is_file()), None):
        raise InputError(f"--out: {blocked} is a file; name a folder")
    if out.resolve() == ledger.resolve():
        raise InputError("--out: the printed bills need a folder of their own, not the ledger's")


def _write_example(args: argparse.Namespace) -> None:
    from peerwatt.treasury.example import write_example

    if args.meters or args.ledger or args.market or args.roster:
        raise InputError("--example only writes three files, so give it alone")
    meters, market, roster = map(str, write_example(args.example, date.today()))
    places = ["--ledger", str(args.example / "ledger"), "--out", str(args.example / "bills")]
    command = ["peerwatt", "bill", meters, "--market", market, "--roster", roster, *places]
    print(printable(f"Wrote {meters}, {market} and {roster}. To bill that month:"))
    print(f"  {printable(shlex.join(command))}")
    print("For your own homes, edit the last two, and give a new --ledger.")
