"""`peerwatt statement`: one account, from the chain's events."""

import argparse
from pathlib import Path
from typing import TYPE_CHECKING

from clearing.errors import InputError
from peerwatt.cli.console import Progress, print_json
from peerwatt.cli.options.connection import add_connection_options, connect
from peerwatt.cli.options.market import flag_date
from peerwatt.files.options import DETECT
from peerwatt.files.spreadsheet import write_csv
from peerwatt.files.text import quoted
from peerwatt.notes import note

if TYPE_CHECKING:
    from ledger.market.market import Account


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "participant",
        nargs="?",
        metavar="PARTICIPANT",
        help="a name or an address, or `utility` or `operator`; without one, everyone's balance",
    )
    add("--date", metavar="YYYY-MM-DD", help="also list that day's trades and deviations")
    add("--json", action="store_true", help="print JSON, with every line")
    add("--csv", type=Path, metavar="FILE", help="write every line of the statement")
    add("--trades-csv", type=Path, metavar="FILE", help="write every trade in the market")
    add_connection_options(parser)
    parser.epilog = "example:\n  peerwatt statement S1 --ledger ledger --csv s1.csv"


def run(args: argparse.Namespace) -> None:
    from peerwatt.reports import statement as report
    from peerwatt.roles.statement import Books

    if args.participant is None and (args.date or args.csv):
        raise InputError("--date and --csv need a participant")
    day = flag_date("--date", args.date, DETECT) if args.date else None
    with connect(args) as connection:
        books = Books(connection.market)
        account = None if args.participant is None else _find(books.accounts, args.participant)
        if args.trades_csv:
            trades = report.trade_rows(books.events(Progress()))
            write_csv(args.trades_csv, report.TRADE_COLUMNS, trades)
            note(f"Wrote {args.trades_csv}")
        if account is None:
            if args.json:
                print_json(report.balances_json(books.accounts))
            else:
                print(report.balances_text(books.accounts))
            return
        statement = books.statement(account, Progress())
    if args.csv:
        write_csv(args.csv, report.LINE_COLUMNS, report.line_rows(statement))
        note(f"Wrote {args.csv}")
    if args.json:
        print_json(report.statement_json(statement))
    else:
        print(report.statement_text(statement, day))


def _find(accounts: "list[Account]", who: str) -> "Account":
    from peerwatt.roles.accounts import UnknownAccount, find_account

    try:
        return find_account(accounts, who)
    except UnknownAccount as unknown:
        advice = unknown.advice or "; leave the name out to list them"
        raise InputError(f"the market has no participant {quoted(who)}{advice}") from None
