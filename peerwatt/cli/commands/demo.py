"""`peerwatt demo`: the study's day on the built-in feeder, audited and then served."""

import argparse
import sys
from contextlib import ExitStack
from datetime import datetime
from pathlib import Path
from tempfile import TemporaryDirectory
from zoneinfo import ZoneInfo

from clearing.errors import CheckFailed
from oracle.settings.settings import Settings
from peerwatt.cli.commands.serve import add_listening_options
from peerwatt.cli.console import Progress
from peerwatt.notes import note

_INTRODUCTION = """\
Five homes that buy and three with 5 kWp of PV, on a feeder modelled on the one in
S. Sukchaisri's study (2019), trading that study's day. Every figure is from the chain's events.
"""


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--no-serve", action="store_true", help="stop after the audit")
    add("--ledger", type=Path, metavar="DIR", help="keep the ledger in this new folder")
    add("--json", action="store_true", help="print JSON as `run` does, with the audit; no serving")
    add_listening_options(parser)
    parser.epilog = "example:\n  peerwatt demo --no-serve"


def run(args: argparse.Namespace) -> None:
    progress = Progress()
    progress("Starting an embedded chain")
    from ledger.formats.folder import open_ledger
    from peerwatt.audit.sources import audit_folder
    from peerwatt.reports.run import summarise
    from peerwatt.studies.run.playing import Player, create_simulation
    from peerwatt.studies.run.study import study_scenario

    scenario = study_scenario(datetime.now(ZoneInfo(Settings.timezone)).date())
    with ExitStack() as stack:
        path = args.ledger or Path(stack.enter_context(TemporaryDirectory(prefix="peerwatt-")))
        create_simulation(path, scenario, report=progress)
        with open_ledger(path, write=True) as ledger:
            Player(ledger, progress).play(scenario)
            audit = audit_folder(path, progress=progress)
            summary = summarise(ledger.market, ledger.documents, scenario.day)
            if args.json:
                summary.write_json(sys.stdout, audit=audit.to_dict())
            else:
                print(f"\n{_INTRODUCTION}")
                summary.write_text(sys.stdout)
                print(f"\n{audit.verdict() if audit.passed else audit.to_text()}", flush=True)
        if not audit.passed:
            raise CheckFailed("the demo's ledger did not pass its audit")
        if not (args.no_serve or args.json):
            from peerwatt.server.serving import serve

            note("\nOpening tomorrow for offers. Visit the address below; Ctrl-C stops the demo.")
            serve(path, args.host, args.port, demo=True, audit=audit)
