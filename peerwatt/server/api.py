"""The JSON API. Its docstrings are its documentation."""

import datetime as dt
from typing import Annotated, Any, Literal

from fastapi import APIRouter, Path, Query, Response
from fastapi.responses import FileResponse, JSONResponse
from pydantic import Field

from clearing.slots import SLOTS_PER_HOUR
from ledger.formats.head import SignedHead
from ledger.formats.messages import PREFIX, Refusal
from ledger.hex import to_hex
from ledger.market.events import EVENT_TYPES
from peerwatt.audit.host import NoSuchHead, signed_head
from peerwatt.files.spreadsheet import csv_bytes
from peerwatt.reports.statement import LINE_COLUMNS, line_rows, statement_json
from peerwatt.server.auditing import Audit
from peerwatt.server.index.day import IndexedDay
from peerwatt.server.index.snapshot import NEWEST, NotFound
from peerwatt.server.site import Site
from peerwatt.server.values import Page
from peerwatt.server.views import (
    chain,
    days,
    drafts,
    events,
    grid,
    market,
    participants,
    prices,
    slots,
)

Cursor = Annotated[int | None, Query(ge=0, le=NEWEST, description="`next` of the page before")]
Limit = Annotated[int, Query(ge=1, le=100)]
Account = Annotated[int, Field(ge=0, lt=2**16)]
BlockNumber = Annotated[int, Path(ge=0, le=NEWEST)]
TransactionHash = Annotated[str, Path(pattern="^0x[0-9a-fA-F]{64}$")]
Kind = Annotated[str | None, Query(pattern=f"^({'|'.join(EVENT_TYPES)})?$")]
SearchText = Annotated[str, Query(max_length=200)]
Power = Annotated[float, Query(ge=0.004, le=20_000, description="The power to be priced")]

PAGE_SIZE = 50
_REFUSALS: dict[int | str, dict[str, Any]] = {
    status: {"model": Refusal} for status in (400, 404, 413, 422, 429)
}


def api_router(site: Site) -> APIRouter:
    router = APIRouter(prefix=PREFIX, responses=_REFUSALS)
    for tag, add_routes in [("market", _days), ("participants", _accounts), ("ledger", _ledger)]:
        part = APIRouter(tags=[tag])
        add_routes(part, site)
        router.include_router(part)
    return router


def newest(cursor: int | None) -> int:
    return NEWEST if cursor is None else cursor


def event_filters(date: dt.date | None, account: int | None, kind: str | None) -> dict[str, object]:
    return {"day": date and date.toordinal(), "account": account, "kind": kind or None}


def _days(router: APIRouter, site: Site) -> None:
    @router.get("/market")
    def get_market() -> market.Market:
        """The market as a whole, with the utility's wheeling revenue and return so far."""
        with site.index.snapshot() as snapshot:
            return market.market_view(site, snapshot)

    @router.get("/days")
    def list_days(cursor: Cursor = None, limit: Limit = PAGE_SIZE) -> Page[days.DaySummary]:
        """Opened days, newest first."""
        with site.index.snapshot() as snapshot:
            return days.days_page(snapshot, newest(cursor), limit)

    @router.get("/days/{date}")
    def get_day(date: dt.date) -> days.Day:
        """Price and volume in every slot, efficiency, and each participant's outcome."""
        with site.index.snapshot() as snapshot:
            return days.day_view(IndexedDay(snapshot, date))

    @router.get("/days/{date}/slots/{slot}")
    def get_slot(date: dt.date, slot: str) -> slots.Slot:
        """A slot's book, trades and readings, and why its price won. `slot` is such as 12:45."""
        with site.index.snapshot() as snapshot:
            day = IndexedDay(snapshot, date)
            return slots.slot_view(day, day.slot(slot))

    @router.get("/days/{date}/slots/{slot}/grid")
    def get_grid(date: dt.date, slot: str) -> grid.Grid:
        """Loading, voltages and losses on the feeder, and each cap with its cause."""
        with site.index.snapshot() as snapshot:
            day = IndexedDay(snapshot, date)
            return grid.grid_view(day, site.ledger.documents, day.slot(slot))


def _accounts(router: APIRouter, site: Site) -> None:
    @router.get("/participants")
    def list_participants(
        cursor: Cursor = None, limit: Limit = PAGE_SIZE
    ) -> Page[participants.Participant]:
        """In order of registration."""
        with site.index.snapshot() as snapshot:
            return participants.participants_page(snapshot, cursor or 0, limit)

    @router.get("/participants/{id}")
    def get_participant(id: Account) -> participants.Participant:
        """Where an account stands. The operator is 65535, the utility 65534, the oracle 65533."""
        with site.index.snapshot() as snapshot:
            return participants.participant_view(snapshot, snapshot.standing(id))

    @router.get("/participants/{id}/days")
    def list_participant_days(
        id: Account, cursor: Cursor = None, limit: Limit = PAGE_SIZE
    ) -> Page[participants.ParticipantDaySummary]:
        """The days on which it had an offer, a reading or a place on the roll, newest first."""
        with site.index.snapshot() as snapshot:
            return participants.participant_days_page(snapshot, id, newest(cursor), limit)

    @router.get("/participants/{id}/days/{date}")
    def get_participant_day(id: Account, date: dt.date) -> participants.ParticipantDay:
        """Its live offer, trades, readings and corrections on one day."""
        with site.index.snapshot() as snapshot:
            return participants.participant_day_view(IndexedDay(snapshot, date), id)

    @router.get("/participants/{id}/statement", responses={200: {"content": {"text/csv": {}}}})
    def get_statement(id: Account, format: Literal["json", "csv"] = "json") -> Response:
        """Its whole history, as `peerwatt statement` gives it."""
        with site.index.snapshot() as snapshot:
            statement = participants.statement_of(snapshot, id)
        headers = {"Content-Disposition": f'attachment; filename="statement-{id}.{format}"'}
        if format == "json":
            return JSONResponse(statement_json(statement), headers=headers)
        return Response(csv_bytes(LINE_COLUMNS, line_rows(statement)), 200, headers, "text/csv")

    @router.get("/participants/{id}/expected-prices/{direction}")
    def list_expected_prices(
        id: Account,
        direction: prices.Direction,
        kw: Power = 1,
        outlook: prices.Outlook = "expected",
    ) -> list[prices.ExpectedPrice]:
        """An expectation of what a kWh costs to import, or earns exported, in each coming slot.

        It is from the participant's trades, and from sharing as on recent days; the rest is at the
        utility's rate. With `outlook=worst` nothing is shared.
        """
        flow = prices.Flow(direction, round(kw * 1000 / SLOTS_PER_HOUR))
        with site.index.snapshot() as snapshot:
            return prices.expected_prices(snapshot, id, flow, outlook, site.now(snapshot))

    @router.post("/drafts")
    def draft_offer(request: drafts.DraftRequest) -> drafts.Draft:
        """Check orders, and get what they could cost and the message to sign. Changes nothing."""
        with site.index.snapshot() as snapshot:
            return drafts.draft(site, snapshot, request)


def _ledger(router: APIRouter, site: Site) -> None:
    @router.get("/blocks")
    def list_blocks(cursor: Cursor = None, limit: Limit = PAGE_SIZE) -> Page[chain.BlockSummary]:
        """The blocks that hold the market's events, newest first."""
        with site.index.snapshot() as snapshot:
            return chain.blocks_page(snapshot, newest(cursor), limit)

    @router.get("/blocks/{number}")
    def get_block(number: BlockNumber) -> chain.Block:
        """Any block of the chain."""
        with site.index.snapshot() as snapshot:
            return chain.block_view(snapshot, site.ledger.market, number)

    @router.get("/transactions")
    def list_transactions(
        cursor: Cursor = None, limit: Limit = PAGE_SIZE
    ) -> Page[chain.TransactionSummary]:
        """The transactions that hold the market's events, newest first."""
        with site.index.snapshot() as snapshot:
            return chain.transactions_page(snapshot, newest(cursor), limit)

    @router.get("/transactions/{hash}")
    def get_transaction(hash: TransactionHash) -> chain.Transaction:
        """A transaction with its decoded events."""
        with site.index.snapshot() as snapshot:
            return chain.transaction_view(snapshot, site.ledger.market, hash)

    @router.get("/events")
    def list_events(
        date: dt.date | None = None,
        participant: Account | None = None,
        kind: Kind = None,
        cursor: Cursor = None,
        limit: Limit = PAGE_SIZE,
    ) -> Page[events.Event]:
        """Decoded events, newest first. Trades are inside `SlotSettled`, which names no one."""
        with site.index.snapshot() as snapshot:
            filters = event_filters(date, participant, kind)
            return events.events_page(snapshot, filters, newest(cursor), limit)

    @router.get("/search")
    def search(q: SearchText) -> list[chain.Match]:
        """By name, address, hash, block number or date. At most 50 names match."""
        with site.index.snapshot() as snapshot:
            return chain.search(snapshot, site.ledger.market, q)

    @router.get("/head")
    def get_head(block: Annotated[int | None, Query(ge=0, le=NEWEST)] = None) -> SignedHead:
        """The host's signed word on its latest block, or on `block`. 404 if it signs none."""
        try:
            return signed_head(site.ledger, block)
        except NoSuchHead as error:
            raise NotFound(str(error)) from None

    @router.get("/audit")
    def get_audit() -> Audit:
        """The latest audit. Where the chain has moved on since, this starts another."""
        with site.index.snapshot() as snapshot:
            return site.auditor.latest(to_hex(snapshot.block_hash))

    @router.get(
        "/export", response_class=Response, responses={200: {"content": {"application/jsonl": {}}}}
    )
    def get_export() -> FileResponse:
        """The whole ledger as one file, for `peerwatt audit`. Not for a market on a node."""
        if not site.ledger.manifest.embedded:
            raise NotFound("a market on a node has no export; audit it with --rpc")
        with site.index.snapshot() as snapshot:
            block = snapshot.block
        last, path = site.exports.covering(block)
        return FileResponse(path, media_type="application/jsonl", filename=f"ledger-{last}.jsonl")
