"""`peerwatt demo`: a market on the built-in feeder, audited and then served."""

import argparse
import sys
from contextlib import ExitStack
from pathlib import Path
from tempfile import TemporaryDirectory
from urllib.parse import urlsplit

from clearing.errors import CheckFailed
from clearing.rules import RULES
from peerwatt.cli.commands.serve import add_listening_options, print_url
from peerwatt.cli.console import Progress
from peerwatt.cli.options.common import add_json, bind
from peerwatt.cli.options.market import add_rules_option
from peerwatt.notes import note


def configure(parser: argparse.ArgumentParser) -> None:
    bind(parser, run)
    add = parser.add_argument
    add_rules_option(parser)
    add("--no-serve", action="store_true", help="stop after the audit")
    add("--ledger", type=Path, metavar="DIR", help="keep the ledger in this new folder")
    add_json(parser, "print JSON as `run` does, with the audit; no serving")
    add_listening_options(parser)
    parser.epilog = "examples:\n  peerwatt demo --rules community\n  peerwatt demo --no-serve"


def run(args: argparse.Namespace) -> None:
    progress = Progress()
    progress("Starting an embedded chain")
    from peerwatt.reports.run import demo_text, write_demo_json
    from peerwatt.studies.run.demo import play_demo

    rules = RULES[args.rules or "study"]
    with ExitStack() as stack:
        path = args.ledger or Path(stack.enter_context(TemporaryDirectory(prefix="peerwatt-")))
        demo = play_demo(path, progress, rules)
        audit = demo.audit
        if args.json:
            write_demo_json(demo, sys.stdout)
        else:
            print(f"\n{demo_text(demo)}", flush=True)
        if not audit.passed:
            raise CheckFailed("the demo's ledger did not pass its audit")
        if not (args.no_serve or args.json):
            from peerwatt.server.startup import serve

            note("\nOpening tomorrow for offers. Visit the address below; Ctrl-C stops the demo.")
            ready = _print_with_invitation if rules.signed_actions else print_url
            serve(path, args.host, args.port, ready, report=Progress(), demo=True, audit=audit)


def _print_with_invitation(url: str) -> None:
    """Passkeys work at localhost, and at no bare address."""
    local = f"http://localhost:{urlsplit(url).port}"
    is_local = urlsplit(url).hostname in ("127.0.0.1", "0.0.0.0")
    print_url(local if is_local else url)
    if is_local:
        note(f"To join as a household, open {local}/join")
