"""`peerwatt meter inspect`: how meter files are read, before anyone relies on them."""

import argparse

from clearing.errors import InputError
from oracle.settings.settings import Settings
from peerwatt.cli.console import print_json
from peerwatt.cli.options.meters import meter_data, with_timezone
from peerwatt.reports.meter_files import as_json, as_text


def inspect(args: argparse.Namespace) -> None:
    if not args.meters:
        raise InputError("name the meter files to inspect")
    settings = with_timezone(Settings(), args)
    found = as_json(meter_data(args, settings), settings.timezone)
    if args.json:
        print_json(found)
    else:
        print(as_text(found))
