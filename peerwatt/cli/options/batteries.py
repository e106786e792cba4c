"""The flags that give members batteries, shared by `simulate` and `compare`."""

import argparse
from collections.abc import Sequence
from pathlib import Path
from typing import get_args

from clearing.errors import InputError
from peerwatt.cli.options.files import file_options
from peerwatt.files.batteries import read_batteries
from peerwatt.studies.simulate.staging import Control, Storage


def add_battery_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("batteries", "added to what the meters show").add_argument
    add(
        "--batteries",
        type=Path,
        metavar="FILE",
        help="participant,capacity_kwh,power_kw and optionally efficiency_percent (default: 90)",
    )
    add(
        "--battery-control",
        choices=get_args(Control),
        help="serve the home alone (the default), or also follow the feeder's net flow",
    )


def storage(args: argparse.Namespace, names: Sequence[str]) -> Storage | None:
    if args.batteries is None:
        if args.battery_control:
            raise InputError("--battery-control needs --batteries")
        return None
    batteries = read_batteries(args.batteries, names, file_options(args))
    return Storage(batteries, args.battery_control or "home")
