"""`peerwatt meter`: the utility's readings."""

from __future__ import annotations

import argparse
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from clearing.errors import InputError
from clearing.slots import DaySlots
from oracle.settings.settings import Settings
from peerwatt.cli.console import Progress, print_json, print_result
from peerwatt.cli.live.actions import AS_UTILITY, URL, Actions, add_yes, confirm
from peerwatt.cli.live.keys import add_approve_recovery
from peerwatt.cli.live.mending import add_for_utility
from peerwatt.cli.options.common import (
    add_date,
    add_file_options,
    add_json,
    add_repeated,
    file_options,
    required_date,
)
from peerwatt.cli.options.meters import (
    add_export_only,
    add_meter_options,
    add_reading_options,
    in_zone,
    meter_data,
    reading_options,
)
from peerwatt.cli.options.session import given_key, opened
from peerwatt.notes import note
from peerwatt.wording import counted

if TYPE_CHECKING:
    from peerwatt.files.readings import ReadingsFile
    from peerwatt.roles.session.session import Session


def configure(parser: argparse.ArgumentParser) -> None:
    example = "readings.csv --date 2027-03-01"
    actions = Actions(parser, f"submit {example} {AS_UTILITY.example}")
    _add_submit_and_correct(actions, example)
    _add_inspect(actions)
    summary = "show the days that wait for readings, and all debts and credits"
    add_json(actions.add("status", status, summary, URL))
    add_approve_recovery(actions)
    add_for_utility(actions)


def _add_submit_and_correct(actions: Actions, example: str) -> None:
    summary = "sign a finished day's readings, settle its deviations and pay its sellers"
    first = actions.add("submit", submit, summary, example, key=AS_UTILITY)
    first.add_argument(
        "--allow-gaps", action="store_true", help="a missing reading means no deviation"
    )
    summary = "correct or supply readings, for 366 days after their day (62 under format 2)"
    later = actions.add("correct", correct, summary, example, key=AS_UTILITY)
    meaning = "remove those of this member's readings that the files leave out"
    add_repeated(later, "--remove", "WHO", meaning)
    for action in (first, later):
        what = "a file of participant,slot,import_kwh,export_kwh; or the utility's meter files"
        action.add_argument("files", type=Path, nargs="+", metavar="FILE", help=what)
        add_date(action)
        whose = "whose each meter is (default: the ledger folder's roster)"
        action.add_argument("--roster", type=Path, metavar="FILE", help=whose)
        add_export_only(action)
        add_reading_options(action)
        add_json(action)
        add_yes(action)
        add_file_options(action)


def submit(args: argparse.Namespace) -> None:
    from peerwatt.reports.live import readings as report
    from peerwatt.roles.readings.posting import prepare_readings, submit_readings

    with opened(args) as session:
        key, day = given_key(args), required_date(args)
        source, read = _given_readings(args, session)
        draft = prepare_readings(session, key, day, source, read, allow_gaps=args.allow_gaps)
        if draft.needs_signing:
            note(report.readings_preview(draft, session.settings))
            confirm(args)
        done = submit_readings(session, key, draft, Progress())
        print_result(args.json, report.metered_json, report.metered_text, done, session.settings)


def correct(args: argparse.Namespace) -> None:
    from peerwatt.reports.live import readings as report
    from peerwatt.roles.readings.posting import prepare_correction, submit_correction

    with opened(args) as session:
        key, day = given_key(args), required_date(args)
        source, read = _given_readings(args, session)
        removing = [session.find("--remove", who) for who in args.remove]
        draft = prepare_correction(session, key, day, source, read, removing)
        if draft.charges:
            note(report.correction_preview(draft, session.settings))
            confirm(args)
        charges = submit_correction(session, key, draft, Progress())
        if args.json:
            print_json(report.corrected_json(day, charges))
        elif charges:
            print(f"Corrected {counted(sum(one.readings for one in charges), 'reading')} of {day}.")
        else:
            print(f"The ledger has these readings for {day} already.")


def _given_readings(
    args: argparse.Namespace, session: Session
) -> tuple[str, Callable[[DaySlots], ReadingsFile]]:
    from peerwatt.files.readings import is_readings_file, read_readings
    from peerwatt.files.roster import Roster, read_roster
    from peerwatt.roles.readings.roll import read_meter_files
    from peerwatt.roles.roster import roster_in

    source, options = ", ".join(map(str, args.files)), file_options(args)
    if len(args.files) == 1 and is_readings_file(args.files[0], options):
        return source, partial(read_readings, args.files[0], options=options)
    ledger, reading = session.connection.ledger, reading_options(args, session.settings.timezone)
    roster = roster_in(ledger.path) if ledger else Roster()
    if args.roster:
        roster = read_roster(args.roster, note_others=False)
    return source, lambda slots: read_meter_files(
        session, slots.day, args.files, roster, reading, args.export_only
    )


def _add_inspect(actions: Actions) -> None:
    summary = "show how meter files are read: participants, columns, period, totals and gaps"
    parser = actions.add("inspect", inspect, summary, "examples/meters.csv", connects=False)
    add_meter_options(parser, gaps="skip")
    add_json(parser)
    add_file_options(parser)


def inspect(args: argparse.Namespace) -> None:
    from peerwatt.reports.meter_files import as_json, as_text

    if not args.meters:
        raise InputError("name the meter files to inspect")
    settings = Settings() if args.timezone is None else in_zone("--timezone", args.timezone)
    found = as_json(meter_data(args, settings), settings.timezone)
    if args.json:
        print_json(found)
    else:
        print(as_text(found))


def status(args: argparse.Namespace) -> None:
    from peerwatt.reports.live import readings as report
    from peerwatt.roles.readings.posting import meter_status

    with opened(args, write=False) as session:
        found = meter_status(session)
        print_result(args.json, report.status_json, report.status_text, found, session.settings)
