"""`meter submit` and `status`."""

import argparse
from functools import partial

from peerwatt.cli.console import Progress, print_json
from peerwatt.cli.live.common import confirm, given_date, opened
from peerwatt.cli.live.keys import given_key
from peerwatt.cli.options.files import file_options
from peerwatt.files.readings import read_readings
from peerwatt.notes import note
from peerwatt.reports.live import metering as report
from peerwatt.roles.correcting import prepare_correction, submit_correction
from peerwatt.roles.metering import meter_status, prepare_readings, submit_readings
from peerwatt.wording import counted


def submit(args: argparse.Namespace) -> None:
    with opened(args) as session:
        key, day = given_key(args), given_date(args)
        assert day is not None
        read = partial(read_readings, args.file, options=file_options(args))
        draft = prepare_readings(
            session, key, day, str(args.file), read, allow_gaps=args.allow_gaps
        )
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
        read = partial(read_readings, args.file, options=file_options(args))
        draft = prepare_correction(session, key, day, str(args.file), read)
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


def status(args: argparse.Namespace) -> None:
    with opened(args, write=False) as session:
        found = meter_status(session)
        if args.json:
            print_json(report.status_json(found, session.settings))
        else:
            print(report.status_text(found, session.settings))
