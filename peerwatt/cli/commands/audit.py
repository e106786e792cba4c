"""`peerwatt audit`: replay a ledger and work out every figure again."""

import argparse
import re
from dataclasses import replace
from datetime import UTC, date, datetime
from pathlib import Path
from typing import TYPE_CHECKING

from clearing.errors import CheckFailed, InputError
from ledger.disk import write_file
from peerwatt.cli.console import Progress, print_json
from peerwatt.cli.options.common import add_json, add_repeated, bind, require_in_order
from peerwatt.cli.options.session import add_node_options, connect
from peerwatt.notes import note
from peerwatt.roles.session.connection import address_in, is_url
from peerwatt.wording import printable

if TYPE_CHECKING:
    from peerwatt.audit.balances import BilledBalance
    from peerwatt.audit.history import Expected
    from peerwatt.audit.report import AuditReport
    from peerwatt.treasury.issued import IssuedBill


def configure(parser: argparse.ArgumentParser) -> None:
    bind(parser, run)
    add = parser.add_argument
    add("ledger", nargs="?", metavar="SOURCE", help="an export, or a ledger folder")
    add(
        "--expect-head",
        type=_hash,
        metavar="HASH",
        help="the hash of a block that you saw earlier, which must still be in the history",
    )
    meaning = "an offer's receipt, which must still be in the history"
    add_repeated(parser, "--receipt", "FILE", meaning, Path)
    meaning = "a signed head or an earlier signed export, which must still hold"
    add_repeated(parser, "--head", "FILE", meaning, Path)
    add(
        "--signed-after",
        type=_time,
        metavar="TIME",
        help="fail an export that is unsigned, or was signed before this time (default zone: UTC)",
    )
    add(
        "--stock-evm",
        action="store_true",
        help="replay on py-evm as it comes, without the shortcuts that the writer also takes",
    )
    meaning = "check the balances in a bills.csv, as a folder's own issued bills always are"
    add_repeated(parser, "--bills", "FILE", meaning, Path)
    add_json(parser)
    add("--address", metavar="0x...", help="the market's contract; checked where SOURCE is given")
    add = parser.add_argument_group("a report to file", "the audit covers every day").add_argument
    add("--report", type=Path, metavar="FILE", help="also write one HTML page that prints well")
    add("--from", dest="first", type=_date, metavar="DATE", help="the first day that it reports")
    add("--to", dest="last", type=_date, metavar="DATE", help="the last day that it reports")
    on_node = parser.add_argument_group("a market on a node", "--rpc, with --address or its folder")
    on_node.add_argument("--inputs", type=Path, metavar="DIR", help="the oracle's published inputs")
    add_node_options(on_node)
    parser.epilog = (
        "Exit status: 0 with no finding, 1 with any, 2 where the source cannot be audited.\n\n"
        "example:\n  peerwatt audit ledger.jsonl --receipt receipt.json\n"
        "  peerwatt audit ledger.jsonl --report march.html --from 2027-03-01 --to 2027-03-31\n"
        "  peerwatt audit --rpc http://127.0.0.1:8545 --address 0x... --inputs inputs"
    )


def run(args: argparse.Namespace) -> int:
    from ledger.chains.evm import stock_evm
    from peerwatt.audit.history import Expected, read_head, read_receipt

    receipts = {str(path): read_receipt(path) for path in args.receipt}
    heads = {str(path): read_head(path) for path in args.head}
    address = args.address and address_in("--address", args.address)
    expected = Expected(
        args.expect_head, receipts, args.chain_id, address, heads, args.signed_after
    )
    issued = _issued_in(args.ledger)
    expected = replace(expected, bills=_billed(issued, args.bills))
    if args.signed_after is not None and (args.rpc or (args.ledger and Path(args.ledger).is_dir())):
        raise InputError("--signed-after is for an export; a folder or a node has no signature")
    if is_url(args.ledger):
        raise InputError(
            "a server's answers cannot be replayed; download the export from its Audit page, "
            "or with `peerwatt export URL FILE`, and audit that file"
        )
    _check_report_options(args)
    if args.stock_evm and args.rpc:
        raise InputError("--stock-evm is for an export or a folder; a node's chain is not replayed")
    with stock_evm(args.stock_evm):
        report = _on_node(args, expected) if args.rpc else _replayed(args, expected)
    if args.stock_evm:
        report.note("The chain was replayed on py-evm as it comes, without Peerwatt's shortcuts.")
    if issued and report.passed:
        _check_figures(report, Path(args.ledger), issued)
    if args.json:
        print_json(report.to_dict())
    else:
        print(report.to_text())
    if args.report:
        _write_report(args, report)
    return 0 if report.passed else CheckFailed.exit_status


def _issued_in(source: str | None) -> "list[IssuedBill]":
    if not (source and (Path(source) / "treasury").is_dir()):
        return []
    from peerwatt.treasury.folder import Treasury

    return list(Treasury(Path(source)).bills.newest_first())[::-1]


def _billed(issued: "list[IssuedBill]", tables: list[Path]) -> "dict[str, BilledBalance]":
    if not (issued or tables):
        return {}
    from peerwatt.treasury.audit import billed_balances, read_billed_balances

    given = {name: it for path in tables for name, it in read_billed_balances(path).items()}
    return billed_balances(issued) | given


def _check_figures(report: "AuditReport", folder: Path, issued: "list[IssuedBill]") -> None:
    from peerwatt.audit.report import Finding
    from peerwatt.treasury.audit import faults_in

    for fault in faults_in(folder, issued):
        report.add(Finding("funds", fault))


def _check_report_options(args: argparse.Namespace) -> None:
    """Before the audit, which can take long."""
    if args.report is None:
        if args.first or args.last:
            raise InputError("--from and --to choose the period of a report; give --report FILE")
        return
    from peerwatt.reports.audit_page import may_replace

    require_in_order(args.first, args.last)
    if not args.report.parent.is_dir():
        raise InputError(f"--report: there is no folder {args.report.parent}")
    if not may_replace(args.report):
        raise InputError(f"{args.report} exists and is not an audit report; give another name")


def _write_report(args: argparse.Namespace, report: "AuditReport") -> None:
    from peerwatt.reports.audit_page import AuditPeriod, Source, audit_page

    # A node's URL often holds a secret.
    source = Source("a node") if args.rpc else Source.at(Path(args.ledger))
    made = f"{datetime.now(UTC):%Y-%m-%d %H:%M} UTC"
    write_file(args.report, audit_page(report, source, AuditPeriod(args.first, args.last), made))
    note(f"Wrote {printable(str(args.report))}.")


def _replayed(args: argparse.Namespace, expected: "Expected") -> "AuditReport":
    if args.ledger is None:
        raise InputError("name an export or a ledger folder, or else give --rpc with --address")
    if args.inputs or args.confirmations:
        raise InputError("--inputs and --confirmations need --rpc")
    from peerwatt.audit.sources import audit_export, audit_folder

    source = Path(args.ledger)
    return (audit_folder if source.is_dir() else audit_export)(source, expected, Progress())


def _on_node(args: argparse.Namespace, expected: "Expected") -> "AuditReport":
    from ledger.chains.node import NodeChain
    from peerwatt.audit.report import SIMULATED
    from peerwatt.audit.sources import audit_node, check_cache

    if args.ledger and Path(args.ledger).is_file():
        raise InputError("an export holds its own chain, so takes no --rpc")
    if args.inputs and not args.inputs.is_dir():
        raise InputError(f"--inputs: {args.inputs} is not a folder")
    with connect(args) as connection:
        node, address = connection.market.chain, connection.market.address
        assert isinstance(node, NodeChain)
        report = audit_node(node, address, connection.documents, expected, Progress())
        if connection.ledger:
            check_cache(report, connection.ledger, Progress())
    if connection.ledger and connection.ledger.manifest.simulated:
        report.note(SIMULATED)
    if report.failures["inputs"] and not (args.ledger or args.inputs):
        report.note("A node keeps no inputs. Give the oracle's folder of them with --inputs DIR.")
    return report


def _date(text: str) -> date:
    try:
        return date.fromisoformat(text)
    except ValueError:
        raise argparse.ArgumentTypeError("give a day such as 2027-03-01") from None


def _time(text: str) -> int:
    try:
        moment = datetime.fromisoformat(text)
        if not 1970 < moment.year < 3000:
            raise ValueError(text)
    except ValueError:
        raise argparse.ArgumentTypeError("give a time such as 2027-03-01T18:00+07:00") from None
    return int(moment.replace(tzinfo=moment.tzinfo or UTC).timestamp())


def _hash(text: str) -> bytes:
    if not re.fullmatch("(0x)?[0-9a-fA-F]{64}", text):
        raise argparse.ArgumentTypeError("a block's hash is 0x and 64 hexadecimal digits")
    return bytes.fromhex(text[-64:])
