"""The flags that say how to read meter files, shared by `simulate` and `compare`."""

import argparse
from datetime import date
from pathlib import Path

from clearing.errors import InputError
from oracle.settings.settings import Settings
from peerwatt.cli.console import Progress
from peerwatt.cli.options.files import file_options
from peerwatt.cli.options.market import flag_date
from peerwatt.files.meters.days import Gaps, MeterData, Selection, read_meters
from peerwatt.files.meters.headings import TARGETS, mapped_column
from peerwatt.files.meters.series import INTERVALS, UNITS, MeterOptions


def add_meter_options(parser: argparse.ArgumentParser, gaps: Gaps = "stop") -> None:
    parser.add_argument(
        "meters", type=Path, nargs="*", metavar="METERS", help="meter files: CSV, xlsx or NEM12"
    )
    add = parser.add_argument_group("meter data").add_argument
    add("--from", dest="first", metavar="DATE", help="the first day (default: the data's)")
    add("--to", dest="last", metavar="DATE", help="the last day (default: the data's)")
    add("--timezone", metavar="ZONE", help="the market's time zone, such as Europe/Zurich")
    add("--clock", metavar="ZONE", help="the zone of the files' times (default: the market's)")
    add("--stamp", choices=["start", "end"], help="which end of its interval a time marks")
    add(
        "--unit",
        type=str.lower,
        choices=list(UNITS),
        metavar="UNIT",
        help="kW, kWh, W, Wh, MW or MWh, for values whose file gives none",
    )
    add(
        "--interval",
        type=int,
        choices=INTERVALS,
        metavar="MINUTES",
        help="the length of an interval (default: the usual step between times)",
    )
    add(
        "--column",
        action="append",
        default=[],
        metavar="HEADING=[NAME:]ROLE",
        help=f"what a column or channel holds: {', '.join(TARGETS)}; "
        "'*=ROLE' makes every other column a participant; may be repeated",
    )
    add(
        "--gaps",
        choices=["stop", "skip", "zero"],
        default=gaps,
        help=f"on missing readings: stop, leave those slots out, or count them as 0 (default: {gaps})",
    )


def with_timezone(settings: Settings, args: argparse.Namespace) -> Settings:
    return settings if args.timezone is None else _in_zone(settings, "--timezone", args.timezone)


def meter_data(args: argparse.Namespace, settings: Settings) -> MeterData:
    for path in args.meters:
        if path.is_dir():
            raise InputError(f"{path} is a folder; name the meter files, as in {path / '*.csv'}")
    clock = _in_zone(settings, "--clock", args.clock or settings.timezone).timezone
    columns = dict(map(mapped_column, args.column))
    options = MeterOptions(
        clock, UNITS.get(args.unit), args.stamp, args.interval, columns, file_options(args)
    )
    selection = Selection(settings.timezone, *chosen_days(args), args.gaps)
    return read_meters(args.meters, options, selection, Progress())


def chosen_days(args: argparse.Namespace) -> tuple[date | None, date | None]:
    first, last = (
        None if text is None else flag_date(flag, text, file_options(args))
        for flag, text in (("--from", args.first), ("--to", args.last))
    )
    if first and last and first > last:
        raise InputError(f"--from {first} is after --to {last}")
    return first, last


def _in_zone(settings: Settings, flag: str, zone: str) -> Settings:
    try:
        return Settings.from_dict(settings.to_dict() | {"timezone": zone})
    except InputError as error:
        raise InputError(str(error).replace("timezone", flag, 1)) from None
