"""`peerwatt grid`: the oracle's grid check with no chain, and the built-in feeder as a file."""

import argparse
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from clearing.errors import CheckFailed, InputError, PeerwattError
from clearing.slots import SLOTS_PER_HOUR
from clearing.tables import Orders
from ledger.disk import write_file
from peerwatt.cli.console import Progress
from peerwatt.cli.options.files import add_file_options, file_options
from peerwatt.cli.options.market import (
    add_market_options,
    market_date,
    market_settings,
    on_files_day,
)
from peerwatt.cli.options.output import add_output_options, publish
from peerwatt.files.orders import OrdersFile, read_orders
from peerwatt.files.participants import read_participants
from peerwatt.files.problems import row_ranges
from peerwatt.files.text import quoted
from peerwatt.notes import note

if TYPE_CHECKING:
    from oracle.grid.feeder import Feeder

_CHECK = "run a power flow for every slot, and show loading, voltages, losses and caps"
_FEEDER = "write the built-in feeder as pandapower JSON, as a start for your own"
_CHECK_EXAMPLE = """example:
  peerwatt grid check examples/orders.csv --participants examples/participants.csv"""
_EXIT_STATUS = """Limits come from the [limits] table of --market.
Exit status: 0 when every slot is safe, with caps or without; 1 when a limit stays broken
or a slot cannot be checked."""


def configure(parser: argparse.ArgumentParser) -> None:
    parser.epilog = _CHECK_EXAMPLE
    actions = parser.add_subparsers(dest="action", required=True, metavar="ACTION")

    epilog = f"{_EXIT_STATUS}\n\n{_CHECK_EXAMPLE}"
    check = actions.add_parser("check", help=_CHECK, description=_CHECK, epilog=epilog)
    add = check.add_argument
    add("orders", type=Path, nargs="?", metavar="ORDERS", help="default: the feeder with no orders")
    add("--feeder", default="builtin", metavar="FILE", help="pandapower JSON (default: builtin)")
    add("--participants", type=Path, metavar="FILE", help="participant,bus; needed with ORDERS")
    add("--background", type=Path, metavar="FILE", help="bus,slot,load_kw outside the market")
    add_output_options(check)
    add_market_options(check)
    add_file_options(check)

    epilog = "example:\n  peerwatt grid feeder feeder.json"
    feeder = actions.add_parser("feeder", help=_FEEDER, description=_FEEDER, epilog=epilog)
    feeder.add_argument("file", type=Path, metavar="FILE", help="a file that does not exist yet")


def run(args: argparse.Namespace) -> None:
    if args.action == "feeder":
        _write_builtin(args.file)
    else:
        on_files_day(_check, args)


def _write_builtin(path: Path) -> None:
    from oracle.grid.builtin import builtin_feeder

    document = builtin_feeder().document
    if path.is_file() and path.read_bytes() != document:
        raise PeerwattError(f"{path} exists and holds something else; choose another name")
    write_file(path, document)
    note(f"Wrote {path}")


def _check(args: argparse.Namespace) -> None:
    from oracle.grid.check import check_grid
    from peerwatt.files.background import read_background
    from peerwatt.files.feeder import read_feeder
    from peerwatt.reports.grid import grid_report, verdict
    from peerwatt.reports.grid_plot import CheckedDay

    if args.orders and args.orders.suffix.lower() == ".json":
        raise InputError(f"ORDERS is a table; to check a feeder, write --feeder {args.orders}")
    if bool(args.orders) != bool(args.participants):
        raise InputError("give ORDERS and --participants together: each order needs its bus")
    settings, options = market_settings(args), file_options(args)
    day = market_date(args, settings)
    slots, feeder = settings.slots(day), read_feeder(args.feeder)
    background = args.background and read_background(args.background, slots, feeder, options)
    orders, names, bus_of = Orders.from_rows([]), [], {}
    if args.orders:
        file = read_orders(args.orders, slots, settings.terms(day), options)
        orders, names, bus_of = file.orders, file.names, _buses(file, feeder, args)

    check = check_grid(feeder, orders, bus_of, len(slots), settings.limits, background, Progress())
    checked = CheckedDay(feeder, slots, settings.limits, orders, names, bus_of, background, check)
    publish(grid_report(checked), args)
    if not check.safe:
        raise CheckFailed(verdict(check))


def _buses(file: OrdersFile, feeder: "Feeder", args: argparse.Namespace) -> dict[int, int]:
    listed = {row.name: row for row in read_participants(args.participants, file_options(args))}
    faults = [
        f"{args.participants}, row {row.row}: {fault}"
        for row in listed.values()
        if (fault := feeder.bus_fault(row.bus))
    ]
    bus_of = {}
    for participant in np.unique(file.orders.participant).tolist():
        name, own = file.names[participant], file.orders.participant == participant
        if name not in listed:
            place = f"{args.orders}, {row_ranges(file.rows[own])}"
            faults.append(f"{place}: {quoted(name)} is not in {args.participants}")
            continue
        bus_of[participant], limit = listed[name].bus, listed[name].limit_watts
        if limit and (over := own & (file.orders.wh * SLOTS_PER_HOUR > limit)).any():
            place = f"{args.orders}, {row_ranges(file.rows[over])}"
            note(f"{place}: above the limit_kw of {quoted(name)}, so a ledger would refuse it")
    if faults:
        raise InputError("\n".join(faults))
    return bus_of
