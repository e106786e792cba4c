"""`meter submit`, `correct` and `status`."""

import argparse
from collections.abc import Callable
from functools import partial

from clearing.slots import DaySlots
from peerwatt.cli.console import Progress, print_json
from peerwatt.cli.live.common import confirm, given_date, opened
from peerwatt.cli.live.keys import given_key
from peerwatt.cli.options.files import file_options
from peerwatt.cli.options.meters import reading_options
from peerwatt.files.readings import ReadingsFile, is_readings_file, read_readings
from peerwatt.files.roster import Roster, read_roster
from peerwatt.notes import note
from peerwatt.reports.live import metering as report
from peerwatt.roles.correcting import prepare_correction, submit_correction
from peerwatt.roles.expecting import read_meter_files
from peerwatt.roles.metering import meter_status, prepare_readings, submit_readings
from peerwatt.roles.roster import roster_in
from peerwatt.roles.session import Session
from peerwatt.wording import counted


def submit(args: argparse.Namespace) -> None:
    with opened(args) as session:
        key, day = given_key(args), given_date(args)
        assert day is not None
        source, read = _given_readings(args, session)
        draft = prepare_readings(session, key, day, source, read, allow_gaps=args.allow_gaps)
        if draft.needs_signing:
            note(report.readings_preview(draft, session.settings))
            confirm(args)
        done = submit_readings(session, key, draft, Progress())
        if args.json:
            print_json(report.metered_json(done, session.settings))
        else:
            print(report.metered_text(done, session.settings))


def correct(args: argparse.Namespace) -> None:
    with opened(args) as session:
        key, day = given_key(args), given_date(args)
        assert day is not None
        source, read = _given_readings(args, session)
        draft = prepare_correction(session, key, day, source, read)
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


def status(args: argparse.Namespace) -> None:
    with opened(args, write=False) as session:
        found = meter_status(session)
        if args.json:
            print_json(report.status_json(found, session.settings))
        else:
            print(report.status_text(found, session.settings))
