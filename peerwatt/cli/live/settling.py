"""`oracle settle` and `watch`."""

import argparse
import time

from peerwatt.cli.console import Progress
from peerwatt.cli.live.common import given_date, given_feeder, opened, require_watchable
from peerwatt.cli.live.keys import given_key
from peerwatt.cli.options.files import file_options
from peerwatt.notes import note
from peerwatt.reports.live.days import tended_text
from peerwatt.roles.session import Session
from peerwatt.roles.settling import Oracle, Tended


def settle(args: argparse.Namespace) -> None:
    with opened(args) as session:
        oracle = _oracle(args, session)
        if day := given_date(args) or oracle.next_due():
            _print(session, oracle.settle(day, Progress()))
            oracle.warn_of_arrears()
        else:
            print("No day is waiting for the oracle.")


def watch(args: argparse.Namespace) -> None:
    require_watchable(args)
    with opened(args) as session:
        market, oracle = session.market, _oracle(args, session)
        note(f"Watching {market.address} on chain {market.chain.chain_id}")
        while True:
            oracle.tend_all(lambda tended: _print(session, tended), Progress)
            time.sleep(args.poll)


def _oracle(args: argparse.Namespace, session: Session) -> Oracle:
    key, feeder, options = given_key(args), given_feeder(args), file_options(args)
    return Oracle(session, key, feeder=feeder, background=args.background, options=options)


def _print(session: Session, tended: Tended) -> None:
    print(tended_text(tended.state, tended.record, session.settings), flush=True)
