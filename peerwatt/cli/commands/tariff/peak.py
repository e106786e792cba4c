"""`peerwatt tariff peak`: design a critical peak day."""

import argparse
from functools import partial
from pathlib import Path

from oracle.settings.calendar import HOURS
from oracle.tariff.demand import MODELS, Demand
from peerwatt.cli.options.files import file_options
from peerwatt.cli.options.market import market_date
from peerwatt.cli.options.studies import add_market_file, between, checked, market_file
from peerwatt.reports.study import Report
from peerwatt.reports.tariff.peak import peak_report
from peerwatt.studies.tariff.peak import PeakCase, design_peak

EXAMPLE = "plants.csv --load load.csv --return-percent 30"


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("plants", nargs="?", type=Path, metavar="PLANTS", help="default: five made-up plants")
    add("--load", type=Path, metavar="FILE", help="the baseline, slot,mw (default: a made-up day)")
    add_market_file(parser)
    add("--date", metavar="YYYY-MM-DD", help="whose rates are the baseline (default: tomorrow)")
    span = partial(add, type=checked(HOURS), metavar="FROM-TO")
    percent = partial(add, type=between("0", "100"), default=0, metavar="N")
    span("--hours", help="the critical hours (default: the market's, or 13:00-16:00)")
    add("--model", choices=MODELS, default=MODELS[0], help="the one to advise by (default: linear)")
    add("--elasticity", type=_elasticity, default=Demand.elasticity, help="default: %(default)s")
    percent("--return-percent", help="of the cut (default: 0)")
    span("--return-hours", help="when it returns (default: the next three hours)")
    percent("--loss-percent", help="of demand (default: 0)")
    add("--no-discount", action="store_true", help="leave the other slots' rates as they are")
    add("--rate", type=between("0.000001", "4294"), help="try this rate in place of the best")


def report(args: argparse.Namespace) -> Report:
    settings = market_file(args)
    case = PeakCase(
        plants=args.plants,
        load=args.load,
        hours=args.hours,
        demand=Demand(args.model, args.elasticity),
        return_percent=args.return_percent,
        return_hours=args.return_hours,
        loss_percent=args.loss_percent,
        discounted=not args.no_discount,
        rate=args.rate,
    )
    return peak_report(design_peak(settings, market_date(args, settings), case, file_options(args)))


def _elasticity(text: str) -> float:
    if not text.startswith("-"):
        raise argparse.ArgumentTypeError("it must be negative, as demand falls when rates rise")
    return -float(between("0.001", "5")(text[1:]))
