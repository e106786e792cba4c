"""`peerwatt grid`: the oracle's grid check with no chain, and the built-in feeder as a file."""

import argparse
from functools import partial
from pathlib import Path

from clearing.errors import CheckFailed, InputError
from peerwatt.cli.console import Progress
from peerwatt.cli.live.actions import Actions
from peerwatt.cli.options.common import add_file_options, file_options
from peerwatt.cli.options.market import (
    add_market_options,
    market_date,
    market_settings,
    on_files_day,
)
from peerwatt.cli.options.studies import add_output_options, publish
from peerwatt.notes import note

_CHECK_EXAMPLE = "examples/orders.csv --participants examples/participants.csv"
_EXIT_STATUS = """Limits come from the [limits] table of --market.
Exit status: 0 when every slot is safe, with caps or without; 1 when a limit stays broken
or a slot cannot be checked."""


def configure(parser: argparse.ArgumentParser) -> None:
    actions = Actions(parser, f"check {_CHECK_EXAMPLE}")
    summary = "run a power flow for every slot, and show loading, voltages, losses and caps"
    handler = partial(on_files_day, _check)
    check = actions.add("check", handler, summary, _CHECK_EXAMPLE, connects=False)
    check.epilog = f"{_EXIT_STATUS}\n\n{check.epilog}"
    add = check.add_argument
    add("orders", type=Path, nargs="?", metavar="ORDERS", help="default: the feeder with no orders")
    add("--feeder", default="builtin", metavar="FILE", help="pandapower JSON (default: builtin)")
    add("--participants", type=Path, metavar="FILE", help="participant,bus[,phase] for ORDERS")
    add("--background", type=Path, metavar="FILE", help="bus,slot,load_kw outside the market")
    add_output_options(check)
    add_market_options(check)
    add_file_options(check)

    summary = "write the built-in feeder as pandapower JSON, as a start for your own"
    feeder = actions.add("feeder", _write_feeder, summary, "feeder.json", connects=False)
    feeder.add_argument("file", type=Path, metavar="FILE", help="a file that does not exist yet")


def _write_feeder(args: argparse.Namespace) -> None:
    from peerwatt.studies.grid import write_builtin_feeder

    write_builtin_feeder(args.file)
    note(f"Wrote {args.file}")


def _check(args: argparse.Namespace) -> None:
    from peerwatt.files.feeder import read_feeder
    from peerwatt.reports.grid import grid_report, verdict
    from peerwatt.studies.grid import PlacedOrders, check_files

    if args.orders and args.orders.suffix.lower() == ".json":
        raise InputError(f"ORDERS is a table; to check a feeder, write --feeder {args.orders}")
    if bool(args.orders) != bool(args.participants):
        raise InputError("give ORDERS and --participants together: each order needs its bus")
    settings = market_settings(args)
    checked = check_files(
        settings,
        market_date(args, settings),
        read_feeder(args.feeder),
        PlacedOrders(args.orders, args.participants) if args.orders else None,
        args.background,
        file_options(args),
        Progress(),
    )
    publish(grid_report(checked), args)
    if not checked.check.safe:
        raise CheckFailed(verdict(checked.check))
