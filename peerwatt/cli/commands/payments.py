"""`peerwatt payments`: bank statements, payments by hand, payouts and the year's books."""

import argparse
from pathlib import Path

from peerwatt.cli.console import print_result
from peerwatt.cli.live.actions import Actions
from peerwatt.cli.options.common import add_file_options, add_json, file_options

_STATEMENT = "camt.053, camt.054, MT940, CSV or xlsx"


def configure(parser: argparse.ArgumentParser) -> None:
    actions = Actions(parser, "inspect statement.xml")
    summary = "show how a bank statement is read; needs no ledger"
    it = actions.add("inspect", inspect, summary, "statement.xml", connects=False)
    it.add_argument("file", type=Path, metavar="STATEMENT", help=_STATEMENT)
    add_json(it)
    add_file_options(it)


def inspect(args: argparse.Namespace) -> None:
    from peerwatt.files.bank.reading import read_statement
    from peerwatt.reports.bank import statement_json, statement_text

    statement = read_statement(args.file, file_options(args))
    print_result(args.json, statement_json, statement_text, statement)
