"""What every command uses: binding its handler, and the flags for files, dates and output."""

import argparse
from collections.abc import Callable
from dataclasses import fields
from datetime import date
from pathlib import Path
from typing import Any, TypeVar

from clearing.errors import InputError
from peerwatt.files.options import FileOptions
from peerwatt.files.text import quoted

T = TypeVar("T")
Handler = Callable[[argparse.Namespace], int | None]


def bind(parser: argparse.ArgumentParser, handler: Handler) -> None:
    """The handler returns the exit status, or None for 0."""
    parser.set_defaults(handler=handler)


def add_json(parser: argparse.ArgumentParser, meaning: str = "print JSON") -> None:
    parser.add_argument("--json", action="store_true", help=meaning)


def add_out(parser: argparse.ArgumentParser, meaning: str, *, required: bool = True) -> None:
    parser.add_argument("--out", type=Path, metavar="FILE", required=required, help=meaning)


def add_repeated(
    parser: argparse._ActionsContainer, flag: str, metavar: str, meaning: str, kind: Any = str
) -> None:
    meaning += "; may be repeated"
    parser.add_argument(flag, type=kind, action="append", default=[], metavar=metavar, help=meaning)


def add_date(parser: argparse.ArgumentParser, default: str | None = None) -> None:
    """Without a `default` to describe, the date is required."""
    meaning = "the trading day" + (f" (default: {default})" if default else "")
    parser.add_argument("--date", metavar="YYYY-MM-DD", required=not default, help=meaning)


def add_file_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("files", "needed only where a file is ambiguous").add_argument
    add("--encoding", metavar="NAME", help="code page of a file that is not Unicode, such as cp874")
    add("--decimal", choices=["point", "comma"], help="the decimal mark, for 1.234 and 1,234")
    add("--date-order", choices=["dmy", "mdy"], help="day or month first, for 01/02/2026")
    add("--sheet", metavar="NAME", help="the sheet to read from a workbook")


def file_options(args: argparse.Namespace) -> FileOptions:
    return FileOptions(*(getattr(args, field.name, None) for field in fields(FileOptions)))


def parsed(flag: str, parse: Callable[[str], T], text: str) -> T:
    try:
        return parse(text)
    except InputError as error:
        raise InputError(f"{flag}: {error}") from None


def flag_date(flag: str, text: str, options: FileOptions) -> date:
    from peerwatt.files.times import parse_date

    return parsed(flag, lambda text: parse_date(text, options.date_order), text)


def required_date(args: argparse.Namespace) -> date:
    return flag_date("--date", args.date, file_options(args))


def given_date(args: argparse.Namespace) -> date | None:
    return None if args.date is None else required_date(args)


def given_month(text: str) -> date:
    """Its first day."""
    try:
        return date.fromisoformat(f"{text}-01")
    except ValueError:
        raise InputError(f"{quoted(text)} is not a month such as 2027-03") from None


def given_days(args: argparse.Namespace) -> tuple[date | None, date | None]:
    """The dates in --from and --to."""
    first, last = (
        None if text is None else flag_date(flag, text, file_options(args))
        for flag, text in (("--from", args.first), ("--to", args.last))
    )
    return first, last


def chosen_days(args: argparse.Namespace) -> tuple[date | None, date | None]:
    """The same, refused where they are out of order."""
    first, last = given_days(args)
    require_in_order(first, last)
    return first, last


def require_in_order(first: date | None, last: date | None) -> None:
    if first and last and first > last:
        raise InputError(f"--from {first} is after --to {last}")
