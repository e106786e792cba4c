"""`peerwatt export`: a ledger as one file to audit."""

import argparse
from pathlib import Path

from clearing.errors import InputError
from ledger.disk import replacing
from ledger.hex import to_hex
from peerwatt.cli.console import Progress, print_json
from peerwatt.cli.options.common import add_json, bind
from peerwatt.cli.options.session import add_sign_in, given_keys
from peerwatt.notes import note
from peerwatt.roles.session.connection import is_url
from peerwatt.wording import printable


def configure(parser: argparse.ArgumentParser) -> None:
    bind(parser, run)
    add = parser.add_argument
    add("ledger", metavar="DIR|URL", help="a ledger folder, which may be in use, or its URL")
    add("file", type=Path, metavar="FILE", help="the export to write, as JSON Lines")
    add_json(parser)
    add_sign_in(parser)
    parser.epilog = (
        "An export holds every block and transaction, and the inputs that the oracle committed\n"
        "to. It holds no key, and is signed if the market's history is.\n"
        "A market on a node has none: audit it with --rpc.\n\n"
        "example:\n  peerwatt export ledger ledger.jsonl"
    )


def run(args: argparse.Namespace) -> None:
    from ledger.formats.export import may_replace
    from peerwatt.audit.report import utc_text
    from peerwatt.roles.exports import fetch_export, write_export

    if not may_replace(args.file):
        raise InputError(f"{args.file} exists and is not an export; give another name")
    missing: list[bytes] = []
    with replacing(args.file) as file:
        if is_url(args.ledger):
            end = fetch_export(args.ledger, given_keys(args), file)
        else:
            end = write_export(Path(args.ledger), file, Progress(), missing.append)
    for digest in missing:
        note(f"The ledger lacks the document {digest.hex()}, so an audit will fail.")
    head, signed = to_hex(end.hash), end.head and end.head.to_dict()
    if args.json:
        print_json({"head": {"block": end.number, "hash": head}, "signed_head": signed})
    else:
        print(f"Wrote {printable(str(args.file))}, up to block {end.number:,}, {head}")
        if end.head:
            print(f"Signed as complete at {utc_text(end.head.message.time)}.")
