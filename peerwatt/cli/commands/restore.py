"""`peerwatt restore`: a working ledger folder from an export."""

import argparse
from datetime import UTC, datetime
from pathlib import Path

from ledger.hex import to_hex
from peerwatt.cli.console import Progress, print_json
from peerwatt.cli.options.common import add_json, bind
from peerwatt.notes import note
from peerwatt.wording import printable


def configure(parser: argparse.ArgumentParser) -> None:
    bind(parser, run)
    add = parser.add_argument
    add("file", type=Path, metavar="EXPORT", help="a file that `peerwatt export` wrote")
    add("ledger", type=Path, metavar="DIR", help="a new or empty folder")
    add_json(parser)
    parser.epilog = (
        "Every block is replayed and audited. Whatever happened after the export is lost,\n"
        "so tell the members: their receipts show which offers to send again.\n\n"
        "example:\n  peerwatt restore ledger.jsonl ledger"
    )


def run(args: argparse.Namespace) -> None:
    from peerwatt.roles.backups import restore

    restored = restore(args.file, args.ledger, Progress())
    head, folder = restored.head, printable(str(args.ledger))
    if args.json:
        print_json(
            {
                "head": {"block": head.number, "hash": to_hex(head.hash), "time": head.timestamp},
                "audit_passed": restored.audit.passed,
                "missing_feeders": [digest.hex() for digest in restored.missing_feeders],
            }
        )
    else:
        time = f"{datetime.fromtimestamp(head.timestamp, UTC):%Y-%m-%d %H:%M} UTC"
        print(f"Restored {folder}, up to block {head.number:,} of {time}, {to_hex(head.hash)}")
        print("Offers, payments and readings after that block are not in it.")
    if restored.beside:
        note(f"Put back {' and '.join(restored.beside)}.")
    if not restored.audit.passed:
        note(f"Warning: this history fails its audit; `peerwatt audit {folder}` says why.")
    for digest in restored.missing_feeders:
        note(
            f"Warning: the export lacks the feeder {digest.hex()}, without which no day settles. "
            "Give its file to the oracle with --feeder."
        )
    if restored.audit.host:
        note(
            "No export holds the key that signs history. Before you serve the ledger, name a new "
            f"one: `peerwatt market sign-history --ledger {folder} --key OPERATOR`. "
            "`peerwatt service` does that itself, if it has the operator's key."
        )
    if restored.manifest.simulated:
        note(
            "If `run` or `demo` made this ledger, its keys were in simulation.json, which no "
            f"export holds. Copy that file into {folder} to play more days."
        )
