"""`peerwatt clear`: an orders file through the auction, with no chain and no grid check."""

import argparse
import sys
from pathlib import Path

from oracle.planning import plan_day
from peerwatt.cli.options.files import add_file_options, file_options
from peerwatt.cli.options.market import (
    add_market_options,
    market_date,
    market_settings,
    note_unlisted_rates,
    on_files_day,
)
from peerwatt.files.orders import read_orders
from peerwatt.reports.day import DayReport, write_json, write_text


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "orders", type=Path, metavar="ORDERS", help="CSV or xlsx: participant,slot,side,kwh,price"
    )
    parser.add_argument("--json", action="store_true", help="print JSON, with every trade")
    add_market_options(parser)
    add_file_options(parser)
    parser.epilog = "example:\n  peerwatt clear examples/orders.csv --pricing pay-as-bid"


def run(args: argparse.Namespace) -> None:
    on_files_day(_clear, args)


def _clear(args: argparse.Namespace) -> None:
    settings = market_settings(args)
    day = market_date(args, settings)
    slots, terms = settings.slots(day), settings.terms(day)
    file = read_orders(args.orders, slots, terms, file_options(args))
    note_unlisted_rates(settings, slots, file.orders)

    result = plan_day(settings, terms, file.orders).result
    names = dict(enumerate(file.names))
    report = DayReport(names, slots, terms, settings.currency, file.orders, result)
    (write_json if args.json else write_text)(report, sys.stdout)
