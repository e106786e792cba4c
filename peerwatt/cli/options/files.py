"""The flags that settle what a file leaves ambiguous."""

import argparse
from dataclasses import fields

from peerwatt.files.options import FileOptions


def add_file_options(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("files", "needed only where a file is ambiguous")
    group.add_argument(
        "--encoding", metavar="NAME", help="code page of a file that is not Unicode, such as cp874"
    )
    group.add_argument(
        "--decimal", choices=["point", "comma"], help="the decimal mark, for 1.234 and 1,234"
    )
    group.add_argument(
        "--date-order", choices=["dmy", "mdy"], help="day or month first, for 01/02/2026"
    )
    group.add_argument("--sheet", metavar="NAME", help="the sheet to read from a workbook")


def file_options(args: argparse.Namespace) -> FileOptions:
    return FileOptions(*(getattr(args, field.name, None) for field in fields(FileOptions)))
