"""`peerwatt statement`: one account, from the market's books."""

import argparse
from datetime import date
from pathlib import Path
from typing import TYPE_CHECKING

from clearing.errors import InputError
from peerwatt.cli.console import Progress, print_json
from peerwatt.cli.options.common import bind, flag_date, require_in_order
from peerwatt.cli.options.session import add_connection_options, add_sign_in, connect, given_keys
from peerwatt.files.options import DETECT
from peerwatt.files.spreadsheet import write_csv
from peerwatt.files.text import quoted
from peerwatt.notes import note

if TYPE_CHECKING:
    from ledger.market.values import Account


def configure(parser: argparse.ArgumentParser) -> None:
    bind(parser, run)
    add = parser.add_argument
    add(
        "participant",
        nargs="?",
        metavar="PARTICIPANT",
        help="a name or an address, or `utility` or `operator`; without one, everyone's balance",
    )
    add("--date", metavar="YYYY-MM-DD", help="also list that day's trades and deviations")
    add("--from", dest="first", metavar="YYYY-MM-DD", help="the first day to cover")
    add("--to", dest="last", metavar="YYYY-MM-DD", help="the last day to cover")
    add("--json", action="store_true", help="print JSON, with every line")
    add("--csv", type=Path, metavar="FILE", help="write every line of the statement")
    add("--trades-csv", type=Path, metavar="FILE", help="write every trade in the market")
    add_connection_options(parser)
    add_sign_in(parser)
    parser.epilog = (
        "examples:\n  peerwatt statement S1 --ledger ledger --csv s1.csv\n"
        "  peerwatt statement S1 --ledger ledger --from 2030-06-01 --to 2030-06-30"
    )


def run(args: argparse.Namespace) -> None:
    from ledger.market.market import OPERATOR, UTILITY
    from peerwatt.books.cache import read_books
    from peerwatt.books.snapshot import Snapshot
    from peerwatt.books.statement import Statement, account_statement, day_lines
    from peerwatt.reports import statement as report
    from peerwatt.reports.statement_text import balances_text, lines_table, statement_text

    day, first, last = _dates(args)

    def write_trades(books: Snapshot) -> None:
        write_csv(args.trades_csv, report.TRADE_COLUMNS, report.trade_rows(books, first, last))

    def read(books: Snapshot) -> tuple[Statement, str]:
        assert account is not None
        every_line = bool(args.json or args.csv)
        found = account_statement(books, account.id, first, last, every_line=every_line)
        return found, lines_table(found, day, day_lines(books, account.id, day)) if day else ""

    with connect(args, keys=given_keys(args)) as connection:
        market, ledger = connection.market, connection.ledger
        latest = market.at(market.chain.head().number)
        accounts = [*latest.participants(), latest.account(UTILITY), latest.account(OPERATOR)]
        account = None if args.participant is None else _find(accounts, args.participant)
        if args.trades_csv:
            read_books(market, ledger, write_trades, Progress())
            note(f"Wrote {args.trades_csv}")
        if account is None:
            if args.json:
                print_json(report.balances_json(accounts))
            else:
                print(balances_text(accounts))
            return
        statement, lines = read_books(market, ledger, read, Progress())
    if args.csv:
        rows = report.line_rows(statement)
        write_csv(args.csv, report.LINE_COLUMNS, rows, report.FIRST_LINE_COLUMNS)
        note(f"Wrote {args.csv}")
    if args.json:
        print_json(report.statement_json(statement))
    else:
        print(statement_text(statement, lines))


def _dates(args: argparse.Namespace) -> tuple[date | None, date | None, date | None]:
    given = {"--date": args.date, "--from": args.first, "--to": args.last}
    day, first, last = (text and flag_date(flag, text, DETECT) for flag, text in given.items())
    if args.participant is None and (day or args.csv):
        raise InputError("--date and --csv need a participant")
    if args.participant is None and (first or last) and not args.trades_csv:
        raise InputError("--from and --to need a participant, or --trades-csv")
    require_in_order(first, last)
    if day and not (first or day) <= day <= (last or day):
        raise InputError(f"--date {day} is outside --from and --to")
    return day or None, first or None, last or None


def _find(accounts: "list[Account]", who: str) -> "Account":
    from peerwatt.roles.session.session import UnknownAccount, find_account

    try:
        return find_account(accounts, who)
    except UnknownAccount as unknown:
        advice = unknown.advice or "; leave the name out to list them"
        raise InputError(f"the market has no participant {quoted(who)}{advice}") from None
