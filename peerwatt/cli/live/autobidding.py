"""`wallet autobid`."""

import argparse
import time

from clearing.bidding import REFERENCE
from clearing.errors import InputError
from clearing.units import parse_price
from peerwatt.cli.live.common import given_date, opened, parsed, require_watchable
from peerwatt.cli.live.keys import given_key
from peerwatt.reports.live.offering import autobid_text
from peerwatt.roles.autobidding import Autobidder, Limits
from peerwatt.roles.delegating import represented


def autobid(args: argparse.Namespace) -> None:
    if args.ato and (args.buy_limit or args.sell_limit):
        raise InputError("give --ato or limits, not both")
    buy, sell = (
        REFERENCE if text is None else parsed(flag, parse_price, text)
        for flag, text in (("--buy-limit", args.buy_limit), ("--sell-limit", args.sell_limit))
    )
    if args.watch:
        if args.date:
            raise InputError("give --watch or --date, not both")
        require_watchable(args)
    with opened(args) as session:
        key = given_key(args)
        member = represented(session, key, args.member)
        bidder = Autobidder(session, key, member, Limits(buy, sell, args.ato))
        if not args.watch:
            print(autobid_text(bidder.bid(given_date(args))))
            return
        _ = key.signer  # A wrong password must stop it now, and not at its first offer.
        while True:
            bidder.tend(lambda outcome: print(autobid_text(outcome), flush=True))
            time.sleep(args.poll)
