"""`peerwatt clear`: an orders file through the auction, with no chain and no grid check."""

import argparse
import sys
from pathlib import Path

from peerwatt.cli.options.common import add_file_options, add_json, bind, file_options
from peerwatt.cli.options.market import (
    add_market_options,
    market_date,
    market_settings,
    on_files_day,
)
from peerwatt.reports.day import day_text, write_json
from peerwatt.studies.clear import clear_file


def configure(parser: argparse.ArgumentParser) -> None:
    bind(parser, lambda args: on_files_day(_clear, args))
    parser.add_argument(
        "orders", type=Path, metavar="ORDERS", help="CSV or xlsx: participant,slot,side,kwh,price"
    )
    add_json(parser, "print JSON, with every trade")
    add_market_options(parser)
    add_file_options(parser)
    parser.epilog = (
        "examples:\n  peerwatt clear examples/orders.csv --rules community\n"
        "  peerwatt clear examples/orders.csv --pricing pay-as-bid"
    )


def _clear(args: argparse.Namespace) -> None:
    settings = market_settings(args)
    cleared = clear_file(args.orders, settings, market_date(args, settings), file_options(args))
    if args.json:
        write_json(cleared, sys.stdout)
    else:
        print(day_text(cleared))
