"""`peerwatt tariff plan`: reinforcements under load growth, and the rate that pays for them."""

import argparse

from oracle.settings import values
from oracle.tariff.plan import TRANSFORMER_KVA, WorkPrices
from peerwatt.cli.console import Progress
from peerwatt.cli.options.studies import (
    add_cost_options,
    add_market_file,
    between,
    checked,
    market_file,
    with_cost_flags,
)
from peerwatt.reports.study import Report
from peerwatt.reports.tariff.plan import plan_report
from peerwatt.studies.tariff.plan import STUDY_ACQUIRED, STUDY_PEAK_KW, Outlook, plan_growth

EXAMPLE = "--feeder feeder.json --base 150000 --acquired 260000"


def configure(parser: argparse.ArgumentParser) -> None:
    add, prices = parser.add_argument, WorkPrices()
    add("--feeder", default="builtin", metavar="FILE", help="pandapower JSON (default: builtin)")
    add_market_file(parser)
    add(
        "--peak-kw",
        type=between("0.001", "1e9"),
        metavar="N",
        help=f"scale its loads to this in year 1 (default: as they are; builtin {STUDY_PEAK_KW})",
    )
    add(
        "--horizon",
        type=checked(values.whole(1, 100)),
        default=Outlook.horizon,
        help="in years (default: %(default)s)",
    )
    for flag, default, most, meaning in (
        ("--acquired", STUDY_ACQUIRED, "1e12", "what replacing the feeder costs"),
        ("--line-per-km", prices.line_per_km, "1e12", "a new line's cost today"),
        ("--transformer-per-kva", prices.transformer_per_kva, "1e9", "a guess; give your own"),
        ("--inflation-percent", prices.inflation_percent, "100", "of those two, each year"),
    ):
        meaning += f" (default: {default})"
        add(flag, type=between("0", most), default=default, metavar="N", help=meaning)
    add(
        "--transformer-kva",
        type=between("1", "1e6"),
        nargs="+",
        default=TRANSFORMER_KVA,
        metavar="N",
        help="the sizes to choose from (default: the usual ones from 50 to 2500)",
    )
    add_cost_options(parser, without=("asset_return_percent",))


def report(args: argparse.Namespace) -> Report:
    settings = with_cost_flags(market_file(args), args)
    prices = WorkPrices(args.line_per_km, args.transformer_per_kva, args.inflation_percent)
    outlook = Outlook(args.peak_kw, args.horizon, args.acquired, prices, args.transformer_kva)
    return plan_report(plan_growth(settings, outlook, args.feeder, Progress()))
