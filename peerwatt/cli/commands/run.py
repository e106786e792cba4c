"""`peerwatt run`: an orders file through wallets, the grid check and the contract."""

import argparse
import sys
from pathlib import Path

from peerwatt.cli.console import Progress
from peerwatt.cli.options.common import add_file_options, add_json, bind, file_options
from peerwatt.cli.options.market import (
    add_market_options,
    market_date,
    market_settings,
    on_files_day,
)


def configure(parser: argparse.ArgumentParser) -> None:
    bind(parser, lambda args: on_files_day(_play, args))
    add = parser.add_argument
    add("orders", type=Path, metavar="ORDERS", help="CSV or xlsx: participant,slot,side,kwh,price")
    add("--ledger", type=Path, metavar="DIR", required=True, help="created if it does not exist")
    add("--feeder", metavar="FILE", help="a pandapower JSON file, or `builtin`, to check the grid")
    add(
        "--background", type=Path, metavar="FILE", help="load by slot, in place of the feeder's own"
    )
    add(
        "--participants",
        type=Path,
        metavar="FILE",
        help="participant,bus and optionally limit_kw, phase",
    )
    add("--meters", type=Path, metavar="FILE", help="participant,slot,import_kwh,export_kwh")
    add("--rpc", metavar="URL", help="a development node, in place of the embedded chain")
    add_json(parser, "print JSON, with every trade")
    add_market_options(parser)
    add_file_options(parser)
    parser.epilog = (
        "This is a simulation: it holds every key and sets the clock. Without --date, a ledger\n"
        "that has days takes its latest, so the same command finishes an interrupted run.\n\n"
        "examples:\n  peerwatt run examples/orders.csv --ledger ledger --feeder builtin\n"
        "  peerwatt run examples/orders.csv --ledger street --rules community \\\n"
        "      --meters examples/readings.csv"
    )


def _play(args: argparse.Namespace) -> None:
    from peerwatt.reports.run import played_text, write_played_json
    from peerwatt.studies.run.from_files import DayFiles, run_files

    node = None
    if args.rpc is not None:
        from ledger.chains.node import NodeChain

        node = NodeChain(args.rpc)
    settings = market_settings(args)
    day = None if args.date is None else market_date(args, settings)
    files = DayFiles(
        args.orders,
        args.meters,
        args.participants,
        args.feeder,
        args.background,
        file_options(args),
    )
    played = run_files(args.ledger, files, settings, day, node, Progress())
    if args.json:
        write_played_json(played, sys.stdout)
    else:
        print(played_text(played))
