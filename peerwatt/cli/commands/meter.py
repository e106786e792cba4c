"""`peerwatt meter`: the utility's readings."""

import argparse
from pathlib import Path

from peerwatt.cli.options.files import add_file_options
from peerwatt.cli.options.live import URL, Actions, add_date, add_json, add_yes, run_action
from peerwatt.cli.options.meters import add_meter_options


def configure(parser: argparse.ArgumentParser) -> None:
    example = f"readings.csv --date 2027-03-01 --key utility.json {URL}"
    actions = Actions(parser, f"submit {example}")
    submit = actions.add(
        "submit",
        "metering.submit",
        "sign a finished day's readings, settle its deviations and pay its sellers",
        example,
        key="the utility's keystore",
    )
    add = submit.add_argument
    add("file", type=Path, metavar="FILE", help="participant,slot,import_kwh,export_kwh")
    add_date(submit)
    add("--allow-gaps", action="store_true", help="a missing reading means no deviation")
    add_json(submit)
    add_yes(submit)
    add_file_options(submit)
    inspect = actions.add(
        "inspect",
        "inspecting.inspect",
        "show how meter files are read: participants, columns, period, totals and gaps",
        "examples/meters.csv",
        key=None,
        connects=False,
    )
    add_meter_options(inspect, gaps="skip")
    add_json(inspect)
    add_file_options(inspect)
    summary = "show the days that wait for readings, and all debts and credits"
    add_json(actions.add("status", "metering.status", summary, URL, key=None))


def run(args: argparse.Namespace) -> None:
    run_action(args)
