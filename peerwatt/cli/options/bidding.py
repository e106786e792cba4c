"""The flags that say how simulated participants bid, shared by `simulate` and `compare`."""

import argparse
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from clearing.bidding import Bidding, bid
from clearing.errors import InputError
from clearing.tables import Orders
from clearing.terms import Terms
from clearing.units import parse_price
from oracle.settings.calendar import Hours
from peerwatt.files.meters.days import MeterDay
from peerwatt.files.names import parse_name
from peerwatt.files.text import quoted


@dataclass(frozen=True)
class BiddingPlan:
    bidding: Bidding
    ato: tuple[tuple[int | None, Hours], ...] = ()
    """A participant, or None for everyone, and hours in which its orders are ATO."""

    def orders(self, day: MeterDay, terms: Terms, with_ato: bool = True) -> Orders:
        ato = np.zeros(day.present.shape, dtype=bool)
        for who, hours in self.ato if with_ato else ():
            covered = [hours.covers(start) for start in day.slots.starts]
            ato[slice(None) if who is None else who] |= covered
        return bid(day.net_wh, terms, self.bidding, ato)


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


def bidding_plan(
    args: argparse.Namespace, names: Sequence[str], usual_ato: Sequence[str] = ()
) -> BiddingPlan:
    """`usual_ato` holds where no --ato is given, and is written the same way."""
    if args.seed < 0:
        raise InputError(f"--seed: {args.seed} is negative")
    limits = _limit("--buy-limit", args.buy_limit), _limit("--sell-limit", args.sell_limit)
    ato = tuple(_ato(text, names) for text in args.ato or usual_ato)
    return BiddingPlan(Bidding(args.seed, *limits), ato)


def _limit(flag: str, text: str | None) -> int | None:
    try:
        return None if text is None else parse_price(text)
    except InputError as error:
        raise InputError(f"{flag}: {error}") from None


def _ato(text: str, names: Sequence[str]) -> tuple[int | None, Hours]:
    name, named, hours = text.rpartition("=")
    try:
        if named and parse_name(name) not in names:
            raise InputError(f"the meter data has no participant {quoted(name)}")
        return names.index(parse_name(name)) if named else None, Hours.read(hours)
    except InputError as error:
        raise InputError(f"--ato: {error}") from None
