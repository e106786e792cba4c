"""`peerwatt meter`: the utility's readings."""

import argparse
from pathlib import Path

from peerwatt.cli.options.files import add_file_options
from peerwatt.cli.options.live import URL, Actions, add_date, add_json, add_out, add_yes, run_action
from peerwatt.cli.options.meters import add_meter_options, add_reading_options

_UTILITY = "the utility's keystore"


def configure(parser: argparse.ArgumentParser) -> None:
    example = f"readings.csv --date 2027-03-01 --key utility.json {URL}"
    actions = Actions(parser, f"submit {example}")
    submit = actions.add(
        "submit",
        "metering.submit",
        "sign a finished day's readings, settle its deviations and pay its sellers",
        example,
        key=_UTILITY,
    )
    submit.add_argument(
        "--allow-gaps", action="store_true", help="a missing reading means no deviation"
    )
    summary = "correct or supply readings, for 62 days after their day"
    correct = actions.add("correct", "metering.correct", summary, example, key=_UTILITY)
    for action in (submit, correct):
        what = "a file of participant,slot,import_kwh,export_kwh; or the utility's meter files"
        action.add_argument("files", type=Path, nargs="+", metavar="FILE", help=what)
        add_date(action)
        whose = "whose each meter is (default: the ledger folder's roster)"
        action.add_argument("--roster", type=Path, metavar="FILE", help=whose)
        action.add_argument(
            "--export-only",
            action="append",
            default=[],
            metavar="METER",
            help="a meter with no import channel, whose import counts as 0; may be repeated",
        )
        add_reading_options(action)
        add_json(action)
        add_yes(action)
        add_file_options(action)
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
    summary = "agree that a member's lost account moves to a new key"
    example = f"acceptance.json --out recovery.json --key utility.json {URL}"
    approve = actions.add("approve-recovery", "recovering.approve", summary, example, key=_UTILITY)
    approve.add_argument("file", type=Path, metavar="FILE", help="from `wallet accept`")
    add_out(approve, "the file for the operator")
    add_yes(approve)


def run(args: argparse.Namespace) -> None:
    run_action(args)
