"""A market on a node: the same checks of its events, which are taken on the node's word."""

from collections.abc import Iterator
from contextlib import closing
from itertools import groupby
from pathlib import Path
from typing import TYPE_CHECKING

from clearing.progress import Report
from ledger.chains.chain import Log, Transaction
from ledger.errors import LedgerError
from ledger.formats.documents import Documents, Undamaged
from ledger.market.market import Market
from ledger.market.versions import open_market
from peerwatt.audit.auditor import Auditor
from peerwatt.audit.history import History
from peerwatt.audit.holdings import read_holdings
from peerwatt.audit.releases import check_code
from peerwatt.audit.report import AuditReport
from peerwatt.audit.shelf import Shelf

if TYPE_CHECKING:
    from ledger.chains.node import NodeChain

_FIRST_SPAN, _WIDEST_SPAN = 16, 10_000
_BYTES_PER_QUERY = 250_000


def check_on_node(
    report: AuditReport,
    node: "NodeChain",
    address: str,
    documents: Documents,
    history: History,
    scratch: Path,
    progress: Report,
) -> None:
    head = node.head()
    market = open_market(node, address, head.number)
    report.chain_id, report.market = node.chain_id, address
    report.head, report.head_hash = head.number, head.hash
    report.note(
        "The chain was not replayed. Its blocks and their times, the events, the code and the "
        "balances were taken from the node, so use one that you run or trust."
    )
    # First, as a node soon forgets the state of older blocks.
    holdings = read_holdings(report, market)
    deployment = _deployment(market, holdings.created_at) if holdings else None
    check_code(report, node, address, deployment)
    if holdings is None:
        return
    with closing(Shelf(scratch)) as shelf:
        auditor = Auditor(report, market.domain, Undamaged(documents), shelf, history, node.code)
        first = holdings.created_at
        for number, logs in groupby(_logs(market, first, head.number), lambda log: log.block):
            progress("Checking blocks", number - first, head.number - first)
            block = node.block(number)
            if block is None:
                raise LedgerError(f"the node has events of block {number}, and not the block")
            auditor.follow(block.timestamp, logs)
        if node.block(head.number) != head:
            raise LedgerError(
                "the chain reorganised during the audit; run it again with more --confirmations"
            )
        if history.expected.head is not None:
            height = node.height_of(history.expected.head)
            history.head_found_at = None if height is None or height > head.number else height
        auditor.finish(holdings)


def _deployment(market: Market, block: int) -> Transaction | None:
    chain = market.chain
    log = next(chain.logs(market.address, block, block), None)
    receipt = chain.receipt(log.transaction) if log else None
    if receipt is None or receipt.created != market.address:
        return None
    return chain.transaction(receipt.transaction)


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
