"""`peerwatt demo`: the study's day on the built-in feeder, audited and then served."""

import argparse
import sys
from contextlib import ExitStack
from pathlib import Path
from tempfile import TemporaryDirectory

from clearing.errors import CheckFailed
from peerwatt.cli.commands.serve import add_listening_options, print_url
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
    from peerwatt.reports.run import played_text, write_played_json
    from peerwatt.studies.run.demo import play_demo

    with ExitStack() as stack:
        path = args.ledger or Path(stack.enter_context(TemporaryDirectory(prefix="peerwatt-")))
        demo = play_demo(path, progress)
        audit = demo.audit
        if args.json:
            write_played_json(demo.played, sys.stdout, audit=audit.to_dict())
        else:
            print(f"\n{_INTRODUCTION}\n{played_text(demo.played)}")
            print(f"\n{audit.verdict() if audit.passed else audit.to_text()}", flush=True)
        if not audit.passed:
            raise CheckFailed("the demo's ledger did not pass its audit")
        if not (args.no_serve or args.json):
            from peerwatt.server.serving import serve

            note("\nOpening tomorrow for offers. Visit the address below; Ctrl-C stops the demo.")
            serve(path, args.host, args.port, print_url, report=Progress(), demo=True, audit=audit)
