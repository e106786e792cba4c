"""The flags that say how to read meter files, shared by `simulate` and `compare`."""

import argparse
import shlex
from collections.abc import Callable
from copy import deepcopy
from datetime import date
from pathlib import Path

from clearing.choices import Choice
from clearing.errors import InputError
from clearing.progress import Report, silent
from oracle.settings.settings import Settings
from peerwatt.cli.console import Progress
from peerwatt.cli.options.common import add_file_options, file_options, given_days, require_in_order
from peerwatt.files.meters.days import Gaps, MeterData, Selection, read_meters
from peerwatt.files.meters.headings import TARGETS, mapped_column
from peerwatt.files.meters.series import INTERVALS, UNITS, MeterOptions
from peerwatt.files.options import Ambiguous
from peerwatt.notes import notes_sent_to
from peerwatt.wording import printable

_MOST_QUESTIONS = 12


def add_meter_options(parser: argparse.ArgumentParser, gaps: Gaps = "stop") -> None:
    parser.add_argument(
        "meters",
        type=Path,
        nargs="*",
        metavar="METERS",
        help="meter files: CSV, xlsx, NEM12, Green Button or zip",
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
    add = parser.add_argument_group("meter files", "for what a file leaves open").add_argument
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
        "--values",
        choices=["interval", "total"],
        help="energy per interval, or a running total (default: what the numbers show)",
    )
    add("--max-kw", type=_kilowatts, metavar="KW", help="the most that a reading can be")


def reading_options(args: argparse.Namespace, zone: str) -> MeterOptions:
    return MeterOptions(
        in_zone("--clock", args.clock).timezone if args.clock else zone,
        UNITS.get(args.unit),
        args.stamp,
        args.interval,
        dict(map(mapped_column, args.column)),
        file_options(args),
        args.values,
        args.max_kw,
    )


def meter_data(args: argparse.Namespace, settings: Settings) -> MeterData:
    for path in args.meters:
        if path.is_dir():
            raise InputError(f"{path} is a folder; name the meter files, as in {path / '*.csv'}")

    def read(given: argparse.Namespace, report: Report = silent) -> MeterData:
        zone = settings.timezone if given.timezone == args.timezone else given.timezone
        selection = Selection(zone, *chosen_days(given), given.gaps)
        return read_meters(given.meters, reading_options(given, zone), selection, report)

    try:
        return read(args, Progress())
    except Ambiguous as question:
        raise InputError(_with_a_command(question, args, read)) from None


def chosen_days(args: argparse.Namespace) -> tuple[date | None, date | None]:
    first, last = given_days(args)
    require_in_order(first, last)
    return first, last


def _with_a_command(
    question: Ambiguous, args: argparse.Namespace, read: Callable[[argparse.Namespace], MeterData]
) -> str:
    """Each question that the files raise, and a command that reads them on likely answers."""
    parser = argparse.ArgumentParser()
    add_meter_options(parser)
    add_file_options(parser)
    messages: list[str] = []
    flags: list[str] = []
    error: InputError = question
    while str(error) not in messages:
        messages.append(str(error))
        if not isinstance(error, Ambiguous) or not error.guesses or len(messages) > _MOST_QUESTIONS:
            break
        for guess in error.guesses:
            flags += [str(Choice(guess.name)), guess.value]
        answers = [f"{flag}={value}" for flag, value in zip(flags[::2], flags[1::2], strict=True)]
        given = parser.parse_args(answers, deepcopy(args))
        given.meters = args.meters
        try:
            with notes_sent_to(lambda _: None):
                read(given)
        except InputError as later:
            error = later
            continue
        command = printable(shlex.join(["peerwatt", *args.typed, *flags]))
        advice = "This command reads the files. What it adds is a guess, so check it first:"
        return "\n".join([*messages, advice, f"  {command}"])
    if len(messages) > 1:
        messages.insert(-1, f"With {printable(shlex.join(flags))}, it would next stop at:")
    return "\n".join(messages)


def _kilowatts(text: str) -> float:
    if not text.replace(".", "", 1).isdecimal() or not float(text):
        raise argparse.ArgumentTypeError(f"{text!r} is not a power above 0, in kW")
    return float(text)


def in_zone(flag: str, zone: str) -> Settings:
    try:
        return Settings.from_dict(Settings().to_dict() | {"timezone": zone})
    except InputError as error:
        raise InputError(str(error).replace("timezone", flag, 1)) from None
