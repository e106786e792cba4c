"""`peerwatt payments`: bank statements, payments by hand, payouts and the year's books."""

from __future__ import annotations

import argparse
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING

from peerwatt.cli.console import Progress, Values, print_result
from peerwatt.cli.live.actions import Actions
from peerwatt.cli.options.common import (
    Handler,
    add_file_options,
    add_json,
    file_options,
    given_date,
    parsed,
)
from peerwatt.cli.options.treasury import add_treasury_options, confirm, treasury_of
from peerwatt.notes import note
from peerwatt.wording import printable

if TYPE_CHECKING:
    from peerwatt.treasury.folder import Treasury
    from peerwatt.treasury.payments.plan import Plan

_STATEMENT = "camt.053, camt.054, MT940, CSV or xlsx"
_HOME = "a nickname, or `pot`"
_REASON = "it stays on the ledger and shows on the bill, so name no person"


def configure(parser: argparse.ArgumentParser) -> None:
    actions = Actions(parser, "import statement.xml --ledger court")

    def action(
        name: str, handler: Handler, summary: str, example: str = ""
    ) -> argparse.ArgumentParser:
        example = f"{example} --ledger court".strip()
        added = actions.add(name, handler, summary, example, connects=False)
        add_treasury_options(added)
        return added

    def add_day(to: argparse.ArgumentParser) -> None:
        to.add_argument("--date", metavar="YYYY-MM-DD", help="the bank's (default: today)")

    summary = "show how a bank statement is read; needs no ledger"
    it = actions.add("inspect", inspect, summary, "statement.xml", connects=False)
    it.add_argument("file", type=Path, metavar="STATEMENT", help=_STATEMENT)
    add_json(it)
    add_file_options(it)

    it = action(
        "import", import_, "book the payments in bank statements, each once", "statement.xml"
    )
    it.add_argument("files", type=Path, nargs="+", metavar="STATEMENT", help=_STATEMENT)
    add_file_options(it)

    it = action("list", list_, "list the payments that wait to be assigned")
    it.add_argument("--all", action="store_true", help="list the booked ones too, with numbers")

    it = action("assign", assign, "say whose a listed payment is", "17 --to 'Flat 3'")
    it.add_argument("numbers", type=int, nargs="+", metavar="NUMBER")
    whose = f"{_HOME}; `nobody`; or `duplicate`, if it is counted already"
    it.add_argument("--to", metavar="HOME", required=True, help=whose)

    example = "61,80 --from 'Flat 3' --date 2026-11-03"
    it = action("record", record, "record a payment by hand", example)
    it.add_argument("amount", metavar="AMOUNT")
    add = it.add_mutually_exclusive_group(required=True).add_argument
    add("--from", dest="payer", metavar="HOME", help=f"who paid it in: {_HOME}")
    add("--to", metavar="HOME", help="whom it was paid out for; `pot` for the grid's bill")
    it.add_argument("--reference", default="", help="the bank's or a receipt's; each counts once")
    add_day(it)

    it = action("reverse", reverse, "take back a payment that was wrong", "17 --reason Mistyped")
    it.add_argument("number", type=int, metavar="NUMBER", help="as `payments list --all` shows")
    it.add_argument("--reason", required=True, help=_REASON)

    it = action("write-off", write_off, "give up what a home owes", "'Flat 3' --reason Moved")
    it.add_argument("home", metavar="HOME")
    it.add_argument("amount", nargs="?", metavar="AMOUNT", help="default: all that is billed")
    it.add_argument("--reason", required=True, help=_REASON)

    action("late", late, "list the homes that have not paid in time")

    summary = "withdraw homes' credit in whole cents, and list what the bank is to pay"
    add = action("payout", payout, summary, "--out payouts.xml").add_argument
    add("homes", nargs="*", metavar="HOME", help="default: all in credit whose key you hold")
    add("--out", type=Path, metavar="FILE", help="also write a pain.001 file, in euros")
    add("--again", action="store_true", help="only write the last file once more")

    it = action("paid", paid, "mark payouts as paid, with no statement", "'Flat 3'")
    it.add_argument("ids", nargs="+", metavar="PAYOUT", help="its id, its file's, or its home")
    add_day(it)

    summary = "write a year's journal, and a summary for the accountant and for each home"
    add = action("year", year, summary, "2026 --out accounts").add_argument
    add("year", type=int, metavar="YEAR")
    add("--out", type=Path, metavar="DIR", help="the folder for the files")


def inspect(args: argparse.Namespace) -> None:
    from peerwatt.files.bank.reading import read_statement
    from peerwatt.reports.bank import statement_json, statement_text

    statement = read_statement(args.file, file_options(args))
    print_result(args.json, statement_json, statement_text, statement)


def import_(args: argparse.Namespace) -> None:
    from peerwatt.files.bank.reading import read_statement
    from peerwatt.treasury.payments.matching import plan_import

    _book(args, plan_import, [read_statement(it, file_options(args)) for it in args.files])


def list_(args: argparse.Namespace) -> None:
    from peerwatt.reports.payments import listing_json, listing_text
    from peerwatt.treasury.payments.matching import listing

    print_result(args.json, listing_json, listing_text, *listing(treasury_of(args), args.all))


def assign(args: argparse.Namespace) -> None:
    from peerwatt.treasury.payments.by_hand import plan_assignment

    _book(args, plan_assignment, args.numbers, args.to)


def record(args: argparse.Namespace) -> None:
    from peerwatt.treasury.payments.by_hand import plan_record

    amount = _amount(args.amount)
    home, amount = (args.payer, amount) if args.to is None else (args.to, -amount)
    _book(args, plan_record, home, amount, given_date(args), args.reference)


def reverse(args: argparse.Namespace) -> None:
    from peerwatt.treasury.payments.by_hand import plan_reversal

    _book(args, plan_reversal, args.number, args.reason)


def write_off(args: argparse.Namespace) -> None:
    from peerwatt.treasury.payments.by_hand import plan_write_off

    amount = None if args.amount is None else _amount(args.amount)
    _book(args, plan_write_off, args.home, amount, args.reason)


def late(args: argparse.Namespace) -> None:
    from peerwatt.reports.payments import late_json, late_text
    from peerwatt.treasury.payments.late import late_homes

    print_result(args.json, late_json, late_text, late_homes(treasury_of(args)))


def payout(args: argparse.Namespace) -> None:
    from peerwatt.reports.payments import payouts_json, payouts_text
    from peerwatt.treasury.payments import payouts

    treasury, order = treasury_of(args), None
    if not args.again:
        plan = payouts.plan_payouts(treasury, args.homes)
        if args.out:
            payouts.require_orders(treasury, plan.currency, args.out)
        _show_and_carry_out(args, treasury, plan)
    if args.out and (order := payouts.write_order(treasury, args.out, args.again)):
        note(f"Wrote {printable(str(args.out))}, order {order.id}. Give it to the bank once.")
    elif args.out or args.again:
        note("No file was written. Each payout goes into one; --again --out FILE repeats the last.")
    print_result(args.json, payouts_json, payouts_text, payouts.open_payouts(treasury), order)


def paid(args: argparse.Namespace) -> None:
    from peerwatt.treasury.payments.payouts import plan_paid

    _book(args, plan_paid, args.ids, given_date(args))


def year(args: argparse.Namespace) -> None:
    from peerwatt.reports.year import write_year, year_json, year_text
    from peerwatt.treasury.payments.year import year_summary

    summary = year_summary(treasury_of(args), args.year)
    if args.out:
        note(f"Open {printable(str(write_year(args.out, summary)[0]))}.")
    print_result(args.json, year_json, year_text, summary)


def _amount(text: str) -> int:
    from peerwatt.files.numbers import typed_money

    return parsed("the amount", typed_money, text)


def _book(
    args: argparse.Namespace, make_plan: Callable[[Treasury, *Values], Plan], *values: *Values
) -> None:
    from peerwatt.reports.payments import outcome_text, plan_json

    treasury = treasury_of(args)
    plan = make_plan(treasury, *values)
    _show_and_carry_out(args, treasury, plan)
    print_result(args.json, plan_json, outcome_text, plan)


def _show_and_carry_out(args: argparse.Namespace, treasury: Treasury, plan: Plan) -> None:
    from peerwatt.reports.payments import plan_text
    from peerwatt.treasury.payments.plan import carry_out

    if plan.has_work:
        note(plan_text(plan))
        confirm(args, "Go ahead all the same?" if plan.questions else "Go ahead?")
    carry_out(treasury, plan, Progress())
