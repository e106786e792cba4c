"""`peerwatt tariff return`: annual cost, ROIC, and the two reverse questions."""

import argparse

from oracle.settings import values
from oracle.tariff.returns import AMOUNT
from peerwatt.cli.options.studies import (
    add_cost_options,
    add_market_file,
    checked,
    market_file,
    with_cost_flags,
)
from peerwatt.reports.study import Report
from peerwatt.reports.tariff.returns import returns_report
from peerwatt.studies.tariff.returns import STUDY_TRADED_KWH, yearly_returns

EXAMPLE = "--base 220423.50 --years 20 --revenue 3836.15"


def configure(parser: argparse.ArgumentParser) -> None:
    add_market_file(parser)
    parser.add_argument(
        "--traded-kwh-per-day",
        type=checked(values.number("0.001", "1000000000")),
        default=STUDY_TRADED_KWH,
        metavar="N",
        help="default: %(default)s, as in the study",
    )
    income = parser.add_mutually_exclusive_group().add_argument
    income("--revenue", type=checked(AMOUNT), metavar="N", help="from wheeling, in a year")
    income("--rate", type=checked(AMOUNT), metavar="N", help="per kWh (default: the market's)")
    add_cost_options(parser, without=("growth_percent", "asset_return_percent"))


def report(args: argparse.Namespace) -> Report:
    settings = with_cost_flags(market_file(args), args)
    return returns_report(
        yearly_returns(settings, args.traded_kwh_per_day, args.revenue, args.rate)
    )
