"""`peerwatt oracle`: check the grid and settle days."""

import argparse
from pathlib import Path

from peerwatt.cli.options.files import add_file_options
from peerwatt.cli.options.live import URL, Actions, add_date, run_action

_ORACLE = "the oracle's keystore"
_AS_ORACLE = f"--key oracle.json {URL}"


def configure(parser: argparse.ArgumentParser) -> None:
    actions = Actions(parser, f"watch --background loads {_AS_ORACLE}")
    summary = "settle one day whose gate has closed, or finish one that was interrupted"
    settle = actions.add("settle", "settling.settle", summary, _AS_ORACLE, key=_ORACLE)
    add_date(settle, "the earliest that is due")
    summary = "stay running: settle each day at its gate, and void or close what is overdue"
    watch = actions.add("watch", "settling.watch", summary, _AS_ORACLE, key=_ORACLE)
    watch.add_argument(
        "--poll", type=float, default=5, metavar="SECONDS", help="how often to look (default: 5)"
    )
    for action in (settle, watch):
        add = action.add_argument
        add(
            "--background",
            type=Path,
            metavar="FILE|DIR",
            help="load by slot, or a folder of such files named YYYY-MM-DD.csv",
        )
        add("--feeder", metavar="FILE", help="your copy of the published feeder, if it is needed")
        add_file_options(action)


def run(args: argparse.Namespace) -> None:
    run_action(args)
