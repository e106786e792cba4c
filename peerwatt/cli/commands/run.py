"""`peerwatt run`: an orders file through wallets, the grid check and the contract."""

import argparse
from pathlib import Path

from peerwatt.cli.options.files import add_file_options
from peerwatt.cli.options.market import add_market_options, on_files_day


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("orders", type=Path, metavar="ORDERS", help="CSV or xlsx: participant,slot,side,kwh,price")
    add("--ledger", type=Path, metavar="DIR", required=True, help="created if it does not exist")
    add("--feeder", metavar="FILE", help="a pandapower JSON file, or `builtin`, to check the grid")
    add(
        "--background", type=Path, metavar="FILE", help="load by slot, in place of the feeder's own"
    )
    add("--participants", type=Path, metavar="FILE", help="participant,bus and optionally limit_kw")
    add("--meters", type=Path, metavar="FILE", help="participant,slot,import_kwh,export_kwh")
    add("--rpc", metavar="URL", help="a development node, in place of the embedded chain")
    add("--json", action="store_true", help="print JSON, with every trade")
    add_market_options(parser)
    add_file_options(parser)
    parser.epilog = (
        "This is a simulation: it holds every key and sets the clock. Without --date, a ledger\n"
        "that has days takes its latest, so the same command finishes an interrupted run.\n\n"
        "example:\n  peerwatt run examples/orders.csv --ledger ledger --feeder builtin"
    )


def run(args: argparse.Namespace) -> None:
    from peerwatt.studies.run.from_files import run_files

    on_files_day(run_files, args)
