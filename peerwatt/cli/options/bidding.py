"""The flags that say how simulated participants bid, shared by `simulate` and `compare`."""

import argparse
from collections.abc import Sequence

from peerwatt.studies.simulate.bidding import BiddingPlan, read_plan


def add_bidding_options(parser: argparse.ArgumentParser) -> None:
    about = "each limit is drawn uniformly between floor and cap, unless these say otherwise"
    add = parser.add_argument_group("bidding", about).add_argument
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
    return read_plan(names, args.seed, args.ato, args.buy_limit, args.sell_limit)
