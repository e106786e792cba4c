"""`peerwatt tariff cost`: a feeder's value from an asset register."""

import argparse
from pathlib import Path

from oracle.tariff.assets import Utility
from peerwatt.cli.options.files import file_options
from peerwatt.cli.options.studies import between
from peerwatt.reports.study import Report
from peerwatt.reports.tariff.cost import cost_report
from peerwatt.studies.tariff.cost import STUDY_KM, feeder_km, value_feeder

EXAMPLE = "assets.csv --km 0.42"


def configure(parser: argparse.ArgumentParser) -> None:
    add, amount, usual = parser.add_argument, between("0.000001", "1e15"), Utility()
    add("assets", nargs="?", type=Path, metavar="ASSETS", help="default: the study's register")
    length = parser.add_mutually_exclusive_group()
    length.add_argument(
        "--km", type=amount, default=STUDY_KM, help="the feeder's length (default: %(default)s)"
    )
    length.add_argument("--feeder", metavar="FILE", help="take its length from this")
    for flag, default, parts, meaning in (
        ("--sales-kwh", (usual.lv_sales_kwh, usual.all_sales_kwh), ("LV", "ALL"), "yearly sales"),
        ("--network-km", usual.network_km, ("LV", "MV", "HV"), "the network's length"),
        ("--cost-per-km", usual.cost_per_km, ("LV", "MV", "HV"), "the network's cost"),
    ):
        meaning += f" (default: {' '.join(map(str, default))})"
        add(flag, type=amount, nargs=len(parts), default=default, metavar=parts, help=meaning)


def report(args: argparse.Namespace) -> Report:
    utility = Utility(args.sales_kwh[0], args.sales_kwh[1], args.network_km, args.cost_per_km)
    km = feeder_km(args.feeder) if args.feeder else args.km
    return cost_report(value_feeder(args.assets, utility, km, file_options(args)))
