"""`peerwatt tariff calendar`: the prices that a market's calendar sets for one day."""

import argparse

from peerwatt.cli.options.market import (
    add_rates_option,
    add_rules_option,
    market_date,
    market_settings,
)
from peerwatt.cli.options.studies import add_market_file
from peerwatt.reports.study import Report
from peerwatt.reports.tariff.calendar import calendar_report
from peerwatt.studies.tariff.calendar import day_prices

EXAMPLE = "--market market.toml --date 2027-04-21"


def configure(parser: argparse.ArgumentParser) -> None:
    add_market_file(parser)
    add_rules_option(parser)
    add_rates_option(parser)
    parser.add_argument("--date", metavar="YYYY-MM-DD", help="default: tomorrow")


def report(args: argparse.Namespace) -> Report:
    settings = market_settings(args)
    day = market_date(args, settings)
    return calendar_report(day_prices(settings, day, example=not (args.market or args.rates)))
