"""`peerwatt tariff cost`: a feeder's value from an asset register."""

import argparse
from math import fsum
from pathlib import Path
from typing import TYPE_CHECKING

from clearing.errors import InputError
from oracle.tariff.assets import GROUPS, Utility, feeder_value
from peerwatt.cli.options.files import file_options
from peerwatt.cli.options.studies import EXAMPLES, between
from peerwatt.files.assets import read_assets
from peerwatt.reports.study import Column, Listing, Report, Value

if TYPE_CHECKING:
    from matplotlib.figure import Figure

EXAMPLE = "assets.csv --km 0.42"
_STUDY_KM = 0.29383
_COLUMNS = (
    Column("group", "Group"),
    Column("register_acquired", "Register, acquired", 0),
    Column("register_book", "Register, book", 0),
    Column("lv_percent", "LV %", 2),
    Column("acquired", "Feeder, acquired", 2),
    Column("book", "Feeder, book", 2),
)


def configure(parser: argparse.ArgumentParser) -> None:
    add, amount, usual = parser.add_argument, between("0.000001", "1e15"), Utility()
    add("assets", nargs="?", type=Path, metavar="ASSETS", help="default: the study's register")
    length = parser.add_mutually_exclusive_group()
    length.add_argument(
        "--km", type=amount, default=_STUDY_KM, help="the feeder's length (default: %(default)s)"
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
    assets = read_assets(args.assets or EXAMPLES / "study_assets.csv", file_options(args))
    utility = Utility(args.sales_kwh[0], args.sales_kwh[1], args.network_km, args.cost_per_km)
    km = _length(args.feeder) if args.feeder else args.km
    if utility.lv_sales_kwh > utility.all_sales_kwh:
        raise InputError("--sales-kwh: LV sales are above all sales; give LV first")
    if km > utility.network_km[0]:
        raise InputError(
            f"a feeder of {km:g} km is longer than the whole LV network (--network-km)"
        )
    groups = {group: [asset for asset in assets if asset.group == group] for group in GROUPS}
    values = {group: feeder_value(members, utility, km) for group, members in groups.items()}
    rows: list[list[Value]] = [
        [
            group,
            fsum(asset.acquired for asset in members),
            fsum(asset.book for asset in members),
            100 * utility.lv_share(group),
            *values[group],
        ]
        for group, members in groups.items()
    ]
    acquired, book = feeder_value(assets, utility, km)

    def draw(figure: "Figure") -> None:
        axes = figure.subplots()
        for side, (label, hatch) in enumerate((("As acquired", ""), ("At book value", "//"))):
            places = [at + 0.4 * side - 0.2 for at in range(len(GROUPS))]
            heights = [value[side] for value in values.values()]
            axes.bar_label(axes.bar(places, heights, 0.4, label=label, hatch=hatch), fmt="{:,.0f}")
        axes.set_xticks(range(len(GROUPS)), GROUPS)
        axes.set_ylabel("Value, in the register's currency")
        axes.legend()

    return Report(
        title="A feeder's part of " + (args.assets.name if args.assets else "the study's register"),
        facts=[
            (Column("km", "Length, km", 5), km),
            (Column("acquired", "Value as acquired", 2), acquired),
            (Column("book", "Book value", 2), book),
        ],
        listings=[Listing("groups", _COLUMNS, rows)],
        notes=[f"To charge for it, set base = {book:.0f} under [cost] in the market file."],
        draw=draw,
    )


def _length(feeder: str) -> float:
    from oracle.wheeling.network import Network
    from peerwatt.files.feeder import read_feeder

    return float(Network(read_feeder(feeder)).circuit_km.sum())
