"""Blocks and transactions, and finding things by name, address or hash."""

import datetime as dt
import re
import unicodedata
from contextlib import suppress
from typing import Literal

from ledger.chains import chain
from ledger.chains.chain import checksummed
from ledger.hex import from_hex, to_hex
from ledger.market.market import Market
from peerwatt.books.day import IndexedDay
from peerwatt.books.posting import function_of, shown_logs
from peerwatt.books.snapshot import IndexedTransaction, NotFound, Snapshot
from peerwatt.server.explorer.views.events import Describer, Event
from peerwatt.server.values import Hash, Page, View, Who, moment, page_of, who

_MOST_MATCHES = 50
_MOST_READ_FROM_CHAIN = 5


class TransactionSummary(View):
    hash: Hash
    block: int
    time: dt.datetime
    sender: str
    account: Who | None
    """Whose key the sender is."""
    function: str
    gas_used: int
    event_count: int


class Transaction(TransactionSummary):
    to: str | None
    events: list[Event]


class BlockSummary(View):
    number: int
    hash: Hash
    time: dt.datetime


class Block(BlockSummary):
    parent_hash: Hash
    state_root: Hash
    gas_used: int
    transaction_count: int
    transactions: list[TransactionSummary]
    """In a crowded block, only the market's."""


class Match(View):
    kind: Literal["participant", "day", "block", "transaction", "contract"]
    name: str
    page: str
    """Its path in the explorer."""


def transactions_page(snapshot: Snapshot, cursor: int, limit: int) -> Page[TransactionSummary]:
    rows = snapshot.transactions(cursor, limit + 1)
    return page_of(rows, limit, lambda row: row.id, lambda row: _summary(snapshot, row))


def blocks_page(snapshot: Snapshot, cursor: int, limit: int) -> Page[BlockSummary]:
    query = (
        "SELECT block, block_hash, timestamp FROM transactions WHERE block <= ? "
        "GROUP BY block ORDER BY block DESC LIMIT ?"
    )
    return page_of(
        snapshot.rows(query, cursor, limit + 1),
        limit,
        lambda row: row[0],
        lambda row: BlockSummary(number=row[0], hash=row[1], time=moment(snapshot, row[2])),
    )


def block_view(snapshot: Snapshot, market: Market, number: int) -> Block:
    block = market.chain.block(number)
    if block is None:
        raise NotFound(f"there is no block {number}; the latest is {snapshot.block}")
    if len(block.transactions) > _MOST_READ_FROM_CHAIN:
        rows = snapshot.transactions_in(number)
    else:
        rows = [_read(snapshot, market, digest)[0] for digest in block.transactions]
    return Block.of(
        block,
        time=moment(snapshot, block.timestamp),
        transaction_count=len(block.transactions),
        transactions=[_summary(snapshot, row) for row in rows],
    )


def transaction_view(snapshot: Snapshot, market: Market, digest: str) -> Transaction:
    """From the chain, so that a receipt's link works before the index has caught up."""
    row, sent, receipt = _read(snapshot, market, from_hex(digest))
    events = map(
        Describer(snapshot).describe, map(market.decode_event, shown_logs(market, receipt))
    )
    return Transaction(**vars(_summary(snapshot, row)), to=sent.to, events=list(events))


def search(snapshot: Snapshot, market: Market, text: str) -> list[Match]:
    text = unicodedata.normalize("NFC", text.strip())
    if not text:
        return []
    accounts = snapshot.named_like(text, _MOST_MATCHES)
    matches: list[Match] = []
    if found := re.fullmatch("(?:0x)?([0-9a-f]{40})", text.lower()):
        key = checksummed(found[1])
        accounts += filter(None, [snapshot.holder_of(key)])
        if key == market.address:
            page = f"/blocks/{market.created_at}"
            matches.append(Match(kind="contract", name="The market", page=page))
    elif found := re.fullmatch("(?:0x)?([0-9a-f]{64})", text.lower()):
        matches += _by_hash(snapshot, market, bytes.fromhex(found[1]))
    elif re.fullmatch("[0-9]{1,15}", text) and int(text) <= snapshot.block:
        matches.append(_block_match(int(text)))
    elif re.fullmatch("[0-9]{4}-[0-9]{2}-[0-9]{2}", text):
        with suppress(ValueError, NotFound):
            IndexedDay(snapshot, dt.date.fromisoformat(text))
            matches.append(Match(kind="day", name=text, page=f"/days/{text}"))
    return matches + [
        Match(kind="participant", name=snapshot.names[account], page=f"/participants/{account}")
        for account in accounts
    ]


def _by_hash(snapshot: Snapshot, market: Market, digest: bytes) -> list[Match]:
    if _block_of(snapshot, digest) or market.chain.receipt(digest):
        name = to_hex(digest)
        return [Match(kind="transaction", name=name, page=f"/transactions/{name}")]
    number = snapshot.value("SELECT block FROM transactions WHERE block_hash = ?", digest)
    if digest == snapshot.block_hash:
        number = snapshot.block
    return [] if number is None else [_block_match(number)]


def _block_of(snapshot: Snapshot, transaction: bytes) -> int | None:
    number: int | None = snapshot.value(
        "SELECT block FROM transactions WHERE hash = ?", transaction
    )
    return number


def _block_match(number: int) -> Match:
    return Match(kind="block", name=str(number), page=f"/blocks/{number}")


def _read(
    snapshot: Snapshot, market: Market, digest: bytes
) -> tuple[IndexedTransaction, chain.Transaction, chain.Receipt]:
    number = _block_of(snapshot, digest)
    sent, receipt = market.chain.transaction(digest, number), market.chain.receipt(digest, number)
    block = market.chain.block(receipt.block) if receipt else None
    if sent is None or receipt is None or block is None:
        raise NotFound("this chain has no transaction with that hash")
    row = IndexedTransaction(
        id=0,
        hash=digest,
        block=block.number,
        timestamp=block.timestamp,
        sender=sent.sender,
        account=snapshot.holder_of(sent.sender),
        function=function_of(market, sent.to, sent.data),
        gas_used=receipt.gas_used,
        events=len(shown_logs(market, receipt)),
    )
    return row, sent, receipt


def _summary(snapshot: Snapshot, row: IndexedTransaction) -> TransactionSummary:
    account = None if row.account is None else who(snapshot, row.account)
    time = moment(snapshot, row.timestamp)
    return TransactionSummary.of(row, time=time, account=account, event_count=row.events)
