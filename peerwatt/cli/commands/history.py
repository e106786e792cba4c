"""`peerwatt history`: keep the host's signed heads, and compare them."""

import argparse
from pathlib import Path

from clearing.errors import CheckFailed, InputError
from peerwatt.cli.console import print_json
from peerwatt.cli.live.actions import URL, Actions
from peerwatt.cli.options.common import add_json
from peerwatt.cli.options.session import opened

_STATUS = {"agree": 0, "conflict": CheckFailed.exit_status, "unknown": InputError.exit_status}


def configure(parser: argparse.ArgumentParser) -> None:
    actions = Actions(parser, "compare receipt.json head.json")
    summary = "save the host's signed word on its latest block"
    add = actions.add("head", _save_head, summary, f"head.json {URL}").add_argument
    add("file", type=Path, metavar="FILE", help="the file to write")
    add("--block", type=int, metavar="N", help="an earlier block, to compare with a kept head")

    summary = "check two signed heads against each other, with no ledger"
    example = "receipt.json head.json\n\nExit status: 0 agree, 1 conflict, 2 cannot tell."
    compare = actions.add("compare", _compare, summary, example, connects=False)
    meaning = "a signed head, a countersigned receipt or a signed export"
    compare.add_argument("files", type=Path, nargs=2, metavar="FILE", help=meaning)
    add_json(compare)


def _save_head(args: argparse.Namespace) -> int:
    from ledger.disk import write_file
    from peerwatt.audit.report import utc_text
    from peerwatt.roles.setup import fetch_head

    # An earlier head may be the only evidence of a rewrite.
    if args.file.is_file() and args.file.stat().st_size:
        raise InputError(f"{args.file} exists already; give another name")
    with opened(args, write=False) as session:
        head = fetch_head(session, args.block)
    write_file(args.file, head.to_bytes())
    said = head.message
    print(f"Wrote {args.file}: at {utc_text(said.time)} the latest block was {said.block:,},")
    print(f"{said.hash}, signed by {head.host}.")
    return 0


def _compare(args: argparse.Namespace) -> int:
    from peerwatt.audit.history import compare_heads, read_head

    heads = [read_head(path) for path in args.files]
    found = compare_heads(*heads)
    if args.json:
        shown = [head.to_dict() for head in heads]
        print_json({"result": found.result, "reason": found.reason, "heads": shown})
    else:
        words = {"agree": "They agree", "conflict": "They CONFLICT", "unknown": "Cannot tell"}
        print(f"{words[found.result]}. {found.reason}")
    return _STATUS[found.result]
