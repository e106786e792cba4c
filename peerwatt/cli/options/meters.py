"""The flags that say how to read meter files."""

import argparse
import shlex
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from clearing.choices import Choice
from clearing.errors import InputError
from oracle.settings.settings import Settings
from peerwatt.cli.console import Progress
from peerwatt.cli.options.common import add_repeated, chosen_days
from peerwatt.files.meters.answers import NAMES, answered
from peerwatt.files.meters.days import Gaps, MeterData, Selection, read_meters
from peerwatt.files.meters.headings import TARGETS
from peerwatt.files.meters.series import INTERVALS, UNITS, MeterOptions
from peerwatt.files.options import Ambiguous
from peerwatt.wording import printable


def add_meter_options(parser: argparse.ArgumentParser, gaps: Gaps = "stop") -> None:
    parser.add_argument(
        "meters",
        type=Path,
        nargs="*",
        metavar="METERS",
        help="meter files: CSV, xlsx, NEM12, Green Button, SDAT, MSCONS, EDA, PEA or zip",
    )
    add = parser.add_argument_group("meter data").add_argument
    add("--from", dest="first", metavar="DATE", help="the first day (default: the data's)")
    add("--to", dest="last", metavar="DATE", help="the last day (default: the data's)")
    add("--timezone", metavar="ZONE", help="the market's time zone, such as Europe/Zurich")
    add(
        "--gaps",
        choices=["stop", "skip", "zero"],
        default=gaps,
        help=f"on missing readings: stop, skip those slots, or count them as 0 (default: {gaps})",
    )
    add_reading_options(parser)


def add_reading_options(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("meter files", "for what a file leaves open")
    add = group.add_argument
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
    meaning = (
        f"what a column or channel holds: {', '.join(TARGETS)}; "
        "'*=ROLE' makes every other column a participant"
    )
    add_repeated(group, "--column", "HEADING=[NAME:]ROLE", meaning)
    add(
        "--values",
        choices=["interval", "total"],
        help="energy per interval, or a running total (default: what the numbers show)",
    )
    add(
        "--factors",
        choices=["apply", "applied"],
        help="whether a transformer factor in the file is still to be applied to the readings",
    )
    add("--max-kw", type=_kilowatts, metavar="KW", help="the most that a reading can be")


def add_export_only(parser: argparse.ArgumentParser) -> None:
    meaning = "a meter with no import channel, whose import counts as 0"
    add_repeated(parser, "--export-only", "METER", meaning)


def reading_choices(args: argparse.Namespace) -> list[Choice]:
    """Those that were given, the file options among them."""
    given = {name: getattr(args, name, None) or [] for name in NAMES}
    given["clock"] = args.clock and in_zone("--clock", args.clock).timezone
    lists = {name: it if isinstance(it, list) else [it] for name, it in given.items() if it}
    return [Choice(name, str(value)) for name, values in lists.items() for value in values]


def reading_options(args: argparse.Namespace, zone: str) -> MeterOptions:
    return answered(MeterOptions(zone), reading_choices(args))


@contextmanager
def asking(args: argparse.Namespace) -> Iterator[None]:
    """Ends an open question with the typed command, and a placeholder for each answer."""
    try:
        yield
    except Ambiguous as error:
        if not error.questions:
            raise
        flags = []
        for it in error.questions:
            choice = it.choice("ROLE" if it.column else it.name.upper())
            flags += [str(Choice(choice.name)), choice.value]
        command = printable(shlex.join(["peerwatt", *args.typed, *flags]))
        advice = "Put your answers in place of the words in capitals, and run:"
        raise InputError(f"{error}\n{advice}\n  {command}") from None


def meter_data(args: argparse.Namespace, settings: Settings) -> MeterData:
    for path in args.meters:
        if path.is_dir():
            raise InputError(f"{path} is a folder; name the meter files, as in {path / '*.csv'}")
    selection = Selection(settings.timezone, *chosen_days(args), args.gaps)
    with asking(args):
        options = reading_options(args, settings.timezone)
        return read_meters(args.meters, options, selection, Progress())


def _kilowatts(text: str) -> float:
    if not text.replace(".", "", 1).isdecimal() or not float(text):
        raise argparse.ArgumentTypeError(f"{text!r} is not a power above 0, in kW")
    return float(text)


def in_zone(flag: str, zone: str) -> Settings:
    try:
        return Settings.from_dict(Settings().to_dict() | {"timezone": zone})
    except InputError as error:
        raise InputError(str(error).replace("timezone", flag, 1)) from None
