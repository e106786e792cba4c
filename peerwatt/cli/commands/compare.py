"""`peerwatt compare`: each member's bill and the utility's revenue under every scheme."""

import argparse
from dataclasses import replace
from pathlib import Path

from clearing.errors import InputError
from peerwatt.cli.console import Progress
from peerwatt.cli.options.common import add_file_options, bind, chosen_days, file_options
from peerwatt.cli.options.market import add_market_options, market_settings
from peerwatt.cli.options.meters import add_meter_options, meter_data
from peerwatt.cli.options.session import add_connection_options, add_sign_in, connect, given_keys
from peerwatt.cli.options.simulation import (
    add_battery_options,
    add_bidding_options,
    bidding_plan,
    storage,
)
from peerwatt.cli.options.studies import add_output_options, between, publish
from peerwatt.files.members import read_members
from peerwatt.reports.comparison import comparison_report
from peerwatt.studies import EXAMPLES
from peerwatt.studies.compare.comparison import USUAL_SWEEP, Community, compare


def configure(parser: argparse.ArgumentParser) -> None:
    bind(parser, run)
    parser.epilog = (
        "A ledger gives its readings and its settings. With no meter files and no ledger,\n"
        "this runs on a made-up community of nine.\n\n"
        "example:\n  peerwatt compare meters.csv --members members.csv --sweep"
    )
    add = parser.add_argument
    add("--members", type=Path, metavar="FILE", help="participant, with microgrid and pv_kw")
    add(
        "--sweep",
        type=between("0.01", "1000"),
        nargs="*",
        metavar="PERCENT",
        help="also try PV of these shares of each microgrid's peak load (default: 50 75 100 125)",
    )
    add("--swap-pv", action="store_true", help="first give the largest PV to who has the least")
    add_output_options(parser)
    add_meter_options(parser)
    add_connection_options(parser)
    add_sign_in(parser)
    add_bidding_options(parser)
    add_battery_options(parser)
    add_market_options(parser, with_date=False)
    add_file_options(parser)


def run(args: argparse.Namespace) -> None:
    community = _from_ledger(args) if args.ledger or args.rpc or args.address else _from_files(args)
    names = community.data.names
    members = read_members(args.members, names, file_options(args)) if args.members else None
    comparison = compare(
        community,
        bidding_plan(args, names),
        members,
        storage=storage(args, names),
        swap_pv=args.swap_pv,
        sweep=() if args.sweep is None else args.sweep or USUAL_SWEEP,
        report=Progress(),
    )
    publish(comparison_report(comparison), args)


def _from_files(args: argparse.Namespace) -> Community:
    notes = []
    if not args.meters:
        args.meters = [EXAMPLES / "community_meters.csv"]
        args.members = args.members or EXAMPLES / "community_members.csv"
        notes.append("This is a made-up community.")
    settings = market_settings(args)
    data = meter_data(args, settings)
    return Community(data, {day.slots.day: settings for day in data.days}, notes=notes)


def _from_ledger(args: argparse.Namespace) -> Community:
    if args.meters:
        raise InputError("give meter files or a ledger, not both")
    from peerwatt.studies.compare.history import read_history

    with connect(args, keys=given_keys(args)) as connection:
        history = read_history(connection.market, *chosen_days(args), Progress())
    settings = {}
    for day, published in history.settings.items():
        settings[day] = market_settings(args, published)
        if published.tariff and settings[day].dynamic_rates and not settings[day].tariff:
            settings[day] = settings[day].with_tariff(published.tariff)
        if {settings[day].timezone, args.timezone} - {published.timezone, None}:
            raise InputError(f"the ledger's time zone is {published.timezone}, and cannot change")
    return replace(history, settings=settings)
