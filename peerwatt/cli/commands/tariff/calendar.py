"""`peerwatt tariff calendar`: the prices that a market's calendar sets for one day."""

import argparse

from peerwatt.cli.options.market import market_date
from peerwatt.cli.options.studies import add_market_file, market_file
from peerwatt.reports.study import Report
from peerwatt.reports.tariff.calendar import calendar_report
from peerwatt.studies.tariff.calendar import day_prices

EXAMPLE = "--market market.toml --date 2027-04-21"


def configure(parser: argparse.ArgumentParser) -> None:
    add_market_file(parser)
    parser.add_argument("--date", metavar="YYYY-MM-DD", help="default: tomorrow")


def report(args: argparse.Namespace) -> Report:
    settings = market_file(args)
    day = market_date(args, settings)
    return calendar_report(day_prices(settings if args.market else None, day))
