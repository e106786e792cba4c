"""The flags that `simulate` and `compare` share: how members bid, and their batteries."""

import argparse
from collections.abc import Sequence
from pathlib import Path
from typing import get_args

from clearing.errors import InputError
from peerwatt.cli.options.common import add_repeated, file_options
from peerwatt.files.members import read_batteries
from peerwatt.studies.simulate.bids import BiddingPlan, Forecast, read_plan
from peerwatt.studies.simulate.days import Control, Storage


def add_bidding_options(parser: argparse.ArgumentParser) -> None:
    about = (
        "unless these say otherwise, each limit is the reference price under the community rules,\n"
        "and is drawn uniformly between floor and cap under the study's"
    )
    group = parser.add_argument_group("bidding", about)
    add = group.add_argument
    add(
        "--forecast",
        choices=get_args(Forecast),
        help="what members bid: their readings, the median of 14 earlier days, or nothing "
        "(default: perfect under the study's rules, none under the community's)",
    )
    add(
        "--seed",
        type=int,
        default=0,
        metavar="N",
        help="seeds the limits and arrivals (default: 0)",
    )
    meaning = "hours in which one participant, or everyone, orders ATO"
    add_repeated(group, "--ato", "[NAME=]HH:MM-HH:MM", meaning)
    add("--buy-limit", metavar="PRICE", help="one limit for every order to buy")
    add("--sell-limit", metavar="PRICE", help="one limit for every order to sell")


def bidding_plan(args: argparse.Namespace, names: Sequence[str]) -> BiddingPlan:
    return read_plan(names, args.seed, args.ato, args.buy_limit, args.sell_limit, args.forecast)


def add_battery_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("batteries", "added to what the meters show").add_argument
    add(
        "--batteries",
        type=Path,
        metavar="FILE",
        help="participant,capacity_kwh,power_kw and optionally efficiency_percent (default: 90)",
    )
    add(
        "--battery-control",
        choices=get_args(Control),
        help="serve the home alone (the default), or also follow the feeder's net flow",
    )


def storage(args: argparse.Namespace, names: Sequence[str]) -> Storage | None:
    if args.batteries is None:
        if args.battery_control:
            raise InputError("--battery-control needs --batteries")
        return None
    batteries = read_batteries(args.batteries, names, file_options(args))
    return Storage(batteries, args.battery_control or "home")
