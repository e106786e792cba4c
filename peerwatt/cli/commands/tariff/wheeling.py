"""`peerwatt tariff wheeling`: one day's trades under every wheeling method."""

import argparse
from dataclasses import replace
from pathlib import Path

from oracle.settings.values import PRICE
from peerwatt.cli.console import Progress
from peerwatt.cli.options.files import file_options
from peerwatt.cli.options.market import add_market_options, market_date, market_settings
from peerwatt.cli.options.studies import add_cost_options, checked, with_cost_flags
from peerwatt.reports.study import Report
from peerwatt.reports.tariff.wheeling import wheeling_report
from peerwatt.studies.tariff.wheeling import WheelingFiles, compare_methods

EXAMPLE = "orders.csv --feeder feeder.json --participants participants.csv"


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("orders", nargs="?", type=Path, metavar="ORDERS", help="default: the study's day")
    add("--feeder", default="builtin", metavar="FILE", help="pandapower JSON (default: builtin)")
    add("--participants", type=Path, metavar="FILE", help="participant,bus (default: the study's)")
    add("--background", type=Path, metavar="FILE", help="load outside the market, by slot")
    add("--max-wheeling", type=checked(PRICE), metavar="RATE", help="for every method")
    add("--counterflow", choices=["charged", "free"], help="in flow MW-mile (default: charged)")
    add("--trades", action="store_true", help="list each trade's rates, and write those to --csv")
    add_market_options(parser)
    add_cost_options(parser)


def report(args: argparse.Namespace) -> Report:
    settings = with_cost_flags(market_settings(args), args)
    settings = replace(settings, counterflow=args.counterflow or settings.counterflow)
    day = market_date(args, settings)
    files = WheelingFiles(
        args.orders, args.feeder, args.participants, args.background, file_options(args)
    )
    study = compare_methods(settings, day, files, args.max_wheeling, Progress())
    return wheeling_report(study, args.trades)
