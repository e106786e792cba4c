"""The flags that say how simulated participants bid, shared by `simulate` and `compare`."""

import argparse
from collections.abc import Sequence
from typing import get_args

from peerwatt.studies.simulate.bidding import BiddingPlan, Forecast, read_plan


def add_bidding_options(parser: argparse.ArgumentParser) -> None:
    about = (
        "unless these say otherwise, each limit is the reference price under the community rules,\n"
        "and is drawn uniformly between floor and cap under the study's"
    )
    add = parser.add_argument_group("bidding", about).add_argument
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
    add(
        "--ato",
        action="append",
        default=[],
        metavar="[NAME=]HH:MM-HH:MM",
        help="hours in which one participant, or everyone, orders ATO; may be repeated",
    )
    add("--buy-limit", metavar="PRICE", help="one limit for every order to buy")
    add("--sell-limit", metavar="PRICE", help="one limit for every order to sell")


def bidding_plan(args: argparse.Namespace, names: Sequence[str]) -> BiddingPlan:
    return read_plan(names, args.seed, args.ato, args.buy_limit, args.sell_limit, args.forecast)
