"""`peerwatt oracle`: check the grid and settle days."""

from __future__ import annotations

import argparse
import time
from pathlib import Path
from typing import TYPE_CHECKING

from peerwatt.cli.console import Progress
from peerwatt.cli.live.actions import URL, Actions, KeyFlag, given_feeder, require_watchable
from peerwatt.cli.options.common import add_date, add_file_options, file_options, given_date
from peerwatt.cli.options.session import given_key, opened
from peerwatt.notes import note

if TYPE_CHECKING:
    from peerwatt.roles.days import LiveOracle, Tended
    from peerwatt.roles.session.session import Session


_AS_ORACLE = KeyFlag("the oracle's keystore", f"--key oracle.json {URL}")


def configure(parser: argparse.ArgumentParser) -> None:
    actions = Actions(parser, f"watch --background loads {_AS_ORACLE.example}")
    summary = "settle one day whose gate has closed, or finish one that was interrupted"
    once = actions.add("settle", settle, summary, key=_AS_ORACLE)
    add_date(once, "the earliest that is due")
    summary = "stay running: settle each day at its gate, and void or close what is overdue"
    always = actions.add("watch", watch, summary, key=_AS_ORACLE)
    always.add_argument(
        "--poll", type=float, default=5, metavar="SECONDS", help="how often to look (default: 5)"
    )
    for action in (once, always):
        add = action.add_argument
        add(
            "--background",
            type=Path,
            metavar="FILE|DIR",
            help="load by slot, or a folder of such files named YYYY-MM-DD.csv",
        )
        add("--feeder", metavar="FILE", help="your copy of the published feeder, if it is needed")
        add_file_options(action)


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


def _oracle(args: argparse.Namespace, session: Session) -> LiveOracle:
    from peerwatt.roles.days import LiveOracle

    key, feeder, options = given_key(args), given_feeder(args), file_options(args)
    return LiveOracle(session, key, feeder=feeder, background=args.background, options=options)


def _print(session: Session, tended: Tended) -> None:
    from peerwatt.reports.live.days import tended_text

    print(tended_text(tended.state, tended.record, session.settings), flush=True)
