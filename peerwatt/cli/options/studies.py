"""The flags that choose the forms of a study's report, and checks of the figures given to one."""

import argparse
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from clearing.errors import InputError
from ledger.disk import write_file
from oracle.settings import values
from peerwatt.cli.console import print_json
from peerwatt.notes import note
from peerwatt.reports.study_report import StudyReport

_PLOT_TYPES = (".png", ".svg", ".pdf")


def add_output_options(parser: argparse.ArgumentParser, default: str | None = None) -> None:
    group = parser.add_argument_group("output")
    add = partial(group.add_argument, default=default)
    add("--json", action="store_true", help="print JSON in place of the tables")
    add("--csv", type=Path, metavar="FILE", help="also write the main table")
    add_plot_option(group, "it", default)


def add_plot_option(parser: argparse._ActionsContainer, what: str, default: str | None) -> None:
    about = f"also draw {what}, as .png, .svg or .pdf"
    parser.add_argument("--plot", type=_plot_path, metavar="FILE", default=default, help=about)


def _plot_path(text: str) -> Path:
    if Path(text).suffix.lower() not in _PLOT_TYPES:
        raise argparse.ArgumentTypeError(f"{text} does not end in {', '.join(_PLOT_TYPES)}")
    return Path(text)


def publish(report: StudyReport, args: argparse.Namespace) -> None:
    if args.csv:
        report.write_csv(args.csv)
        note(f"Wrote {args.csv}")
    if args.plot:
        write_plot(report, args.plot)
    if args.json:
        print_json(report.to_dict())
    else:
        print(report.text())


def write_plot(report: StudyReport, path: Path) -> None:
    write_file(path, report.picture(path.suffix[1:].lower()))
    note(f"Wrote {path}")


def checked(kind: values.Kind) -> Callable[[str], Any]:
    """An argparse type that checks a flag as the market file checks a key."""

    def read(text: str) -> Any:
        try:
            return kind.read(text)
        except InputError as error:
            raise argparse.ArgumentTypeError(str(error)) from None

    return read


def between(least: str, most: str) -> Callable[[str], Any]:
    return checked(values.number(least, most, float))
