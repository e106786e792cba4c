"""`peerwatt statement`: one account, from the chain's events."""

import argparse
import unicodedata
from pathlib import Path
from typing import TYPE_CHECKING

from clearing.errors import InputError
from clearing.units import format_money
from peerwatt.cli.console import Progress, print_json
from peerwatt.cli.options.connection import add_connection_options, connect
from peerwatt.cli.options.market import flag_date
from peerwatt.files.options import DETECT
from peerwatt.files.spreadsheet import write_csv
from peerwatt.files.text import quoted
from peerwatt.notes import note
from peerwatt.wording import did_you_mean, rounded_money, table

if TYPE_CHECKING:
    from collections.abc import Iterator

    from ledger.market.events import Event
    from ledger.market.market import Account, Market

_BALANCES = ("free", "locked", "held", "debt")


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
    from ledger.market.market import OPERATOR, UTILITY
    from peerwatt.reports import statement as report
    from peerwatt.roles.statement import build_statement

    if args.participant is None and (args.date or args.csv):
        raise InputError("--date and --csv need a participant")
    day = flag_date("--date", args.date, DETECT) if args.date else None
    with connect(args) as connection:
        market = connection.market.at(connection.market.chain.head().number)
        accounts = [*market.participants(), market.account(UTILITY), market.account(OPERATOR)]
        account = None if args.participant is None else _find(accounts, args.participant)
        if args.trades_csv:
            write_csv(args.trades_csv, report.TRADE_COLUMNS, report.trade_rows(_events(market)))
            note(f"Wrote {args.trades_csv}")
        if account is None:
            _print_balances(accounts, args.json)
            return
        statement = build_statement(_events(market), account.id)
    if args.csv:
        write_csv(args.csv, report.LINE_COLUMNS, report.line_rows(statement))
        note(f"Wrote {args.csv}")
    if args.json:
        print_json(report.statement_json(statement))
    else:
        print(report.statement_text(statement, day))


def _events(market: "Market") -> "Iterator[Event]":
    from ledger.market.events import Event

    progress, first = Progress(), market.created_at
    for event in market.events(list[type[Event]]()):
        progress("Reading blocks", event.log.block - first, (market.block or 0) - first)
        yield event


def _find(accounts: "list[Account]", wanted: str) -> "Account":
    name = unicodedata.normalize("NFC", wanted)
    # An address first, as anyone could take another's address for a name.
    found = [account for account in accounts if account.key.lower() == wanted.lower()]
    found = found or [account for account in accounts if account.name == name]
    if len(found) > 1:
        raise InputError(f"{quoted(wanted)} names two accounts; give an address")
    if not found:
        advice = did_you_mean(name, (account.name for account in accounts))
        advice = advice or "; leave the name out to list them"
        raise InputError(f"the market has no participant {quoted(wanted)}{advice}")
    return found[0]


def _print_balances(accounts: "list[Account]", as_json: bool) -> None:
    if as_json:
        listed = [
            {"participant": account.name, "address": account.key}
            | {key: format_money(getattr(account, key)) for key in _BALANCES}
            for account in accounts
        ]
        print_json({"accounts": listed})
        return
    rows = (
        [account.name, account.key, *(rounded_money(getattr(account, key)) for key in _BALANCES)]
        for account in accounts
    )
    print(table(["Account", "Address", *map(str.capitalize, _BALANCES)], rows, text_columns=2))
