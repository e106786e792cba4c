"""The ways in to an audit: a ledger folder, an export, or a market on a node."""

import sqlite3
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from itertools import groupby
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING

from clearing.choices import Choice
from clearing.errors import PeerwattError
from clearing.progress import Report, silent
from ledger.chains.chain import Log, Transaction
from ledger.disk import cause_of
from ledger.errors import LedgerDamaged, LedgerError
from ledger.folder import Ledger, open_ledger
from ledger.formats.documents import Documents, Undamaged
from ledger.formats.export import read_records, require_size
from ledger.market.market import Market
from ledger.market.versions import open_market
from peerwatt.audit.auditor import Auditor
from peerwatt.audit.contract_state import check_code, read_holdings
from peerwatt.audit.export_records import errors_as_damage, ledger_records
from peerwatt.audit.history import Expected, History
from peerwatt.audit.replay import Replay
from peerwatt.audit.report import AuditReport, Finding
from peerwatt.audit.table_store import TableStore
from peerwatt.books.cache import cache_fault

if TYPE_CHECKING:
    from ledger.chains.node import NodeChain

_NOTHING = Expected()
_FIRST_SPAN, _WIDEST_SPAN = 16, 10_000
_BYTES_PER_QUERY = 250_000


def audit_folder(
    path: Path, expected: Expected = _NOTHING, progress: Report = silent
) -> AuditReport:
    """An embedded ledger, up to the head seen at the start. Nothing is written to it."""
    report = AuditReport()
    with ExitStack() as stack:
        try:
            with errors_as_damage():
                ledger = stack.enter_context(open_ledger(path))
                head = ledger.market.chain.head()
        except LedgerDamaged as error:
            report.add(Finding("chain", str(error)))
            return report
        history, scratch = History(report, expected), stack.enter_context(_scratch())
        replay = Replay(report, ledger_records(ledger, head), history, scratch, ledger.market)
        replay.run(lambda block: progress("Replaying blocks", block, head.number))
        check_cache(report, ledger, progress)
    return report


def check_cache(report: AuditReport, ledger: Ledger, progress: Report = silent) -> None:
    """Statements and bills read the folder's cache, which no hash or signature covers."""
    if report.passed and (fault := cache_fault(ledger, progress)):
        report.add(Finding("funds", fault))


def audit_export(
    path: Path, expected: Expected = _NOTHING, progress: Report = silent
) -> AuditReport:
    report, size = AuditReport(), path.stat().st_size
    require_size(size, str(path))
    with path.open("rb") as file, _scratch() as scratch:
        replay = Replay(report, read_records(file, str(path)), History(report, expected), scratch)
        # A pipe has no size and no position.
        replay.run(
            lambda _: progress(
                "Replaying the export, in kB", size and file.tell() // 1000, size // 1000
            )
        )
    return report


def audit_node(
    node: "NodeChain",
    address: str,
    documents: Documents,
    expected: Expected = _NOTHING,
    progress: Report = silent,
) -> AuditReport:
    """The same checks of the events, which are taken on the node's word."""
    head = node.head()
    market = open_market(node, address, head.number)
    report = AuditReport(node.chain_id, address, head=head.number, head_hash=head.hash)
    history = History(report, expected)
    report.note(
        "The chain was not replayed. Its blocks and their times, the events, the code and the "
        "balances were taken from the node, so use one that you run or trust."
    )
    # First, as a node soon forgets the state of older blocks.
    holdings = read_holdings(report, market)
    deployment = _deployment(market, holdings.created_at) if holdings else None
    check_code(report, node, address, deployment)
    if holdings is None:
        return report
    with _scratch() as scratch, closing(TableStore(scratch)) as tables:
        auditor = Auditor(report, market, Undamaged(documents), tables, history)
        first = holdings.created_at
        for number, logs in groupby(_logs(market, first, head.number), lambda log: log.block):
            progress("Checking blocks", number - first, head.number - first)
            block = node.block(number)
            if block is None:
                raise LedgerError(f"the node has events of block {number}, and not the block")
            auditor.follow(block.timestamp, logs)
        if node.block(head.number) != head:
            raise LedgerError(
                "the chain reorganised during the audit; "
                f"run it again with more {Choice('confirmations')}"
            )
        if expected.head is not None:
            height = node.height_of(expected.head)
            history.head_found_at = None if height is None or height > head.number else height
        for number in history.bill_hashes:
            if number <= head.number and (block := node.block(number)):
                history.bill_hashes[number] = block.hash
        auditor.follow(head.timestamp, ())
        auditor.finish(holdings)
    return report


@contextmanager
def _scratch() -> Iterator[Path]:
    with TemporaryDirectory(prefix="peerwatt-audit-") as folder:
        try:
            yield Path(folder)
        except sqlite3.OperationalError as error:
            cause = f"cannot use {folder}: {cause_of(error)}"
            raise PeerwattError(f"{cause}; set TMPDIR to another") from error


def _deployment(market: Market, block: int) -> Transaction | None:
    chain = market.chain
    log = next(chain.logs(market.address, block, block), None)
    receipt = chain.receipt(log.transaction, block) if log else None
    if receipt is None or receipt.created != market.address:
        return None
    return chain.transaction(receipt.transaction, block)


def _logs(market: Market, first: int, last: int) -> Iterator[Log]:
    """In ranges that narrow where events are dense, so that no answer holds many days."""
    span = _FIRST_SPAN
    while first <= last:
        size, end = 0, min(first + span - 1, last)
        for log in market.chain.logs(market.address, first, end):
            size += len(log.data) + 32 * len(log.topics)
            yield log
        first = end + 1
        span = min(2 * span, _WIDEST_SPAN) if size < _BYTES_PER_QUERY else max(span // 2, 1)
