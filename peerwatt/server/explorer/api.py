"""The JSON API. Its docstrings are its documentation."""

import datetime as dt
from typing import Annotated, Literal

from fastapi import APIRouter, HTTPException, Path, Query, Response
from fastapi.responses import FileResponse, JSONResponse
from pydantic import Field

from clearing.choices import Choice
from clearing.slots import SLOTS_PER_HOUR
from ledger.formats.head import SignedHead
from ledger.formats.messages import PREFIX
from ledger.hex import to_hex
from ledger.market.events import EVENT_TYPES
from peerwatt.books.day import IndexedDay
from peerwatt.books.snapshot import NEWEST, NotFound, Snapshot
from peerwatt.files.spreadsheet import csv_bytes
from peerwatt.reports.statement import LINE_COLUMNS, line_rows, statement_json
from peerwatt.roles.host import NoSuchHead, signed_head
from peerwatt.server.audits import Audit
from peerwatt.server.auth.audience import (
    anyone,
    explorers,
    ledger_readers,
    overseers,
    owner,
    owner_or_device,
    viewer,
)
from peerwatt.server.explorer.views import (
    chain,
    days,
    drafts,
    events,
    grid,
    participants,
    prices,
    public,
    slots,
)
from peerwatt.server.site import Site
from peerwatt.server.values import Page, View, refusals

Cursor = Annotated[int | None, Query(ge=0, le=NEWEST, description="`next` of the page before")]
Limit = Annotated[int, Query(ge=1, le=100)]
Account = Annotated[int, Field(ge=0, lt=2**16)]
BlockNumber = Annotated[int, Path(ge=0, le=NEWEST)]
TransactionHash = Annotated[str, Path(pattern="^0x[0-9a-fA-F]{64}$")]
Kind = Annotated[str | None, Query(pattern=f"^({'|'.join(EVENT_TYPES)})?$")]
SearchText = Annotated[str, Query(max_length=200)]
FileBlock = Annotated[int | None, Query(ge=0, description="Name the file for this earlier block")]
Power = Annotated[float, Query(ge=0.004, le=20_000, description="The power to be priced")]

PAGE_SIZE = 50


def api_router(site: Site) -> APIRouter:
    router = APIRouter(prefix=PREFIX, responses=refusals(400, 404, 413, 422, 429))
    for tag, add_routes in [("market", _days), ("participants", _accounts), ("ledger", _ledger)]:
        part = APIRouter(tags=[tag])
        add_routes(part, site)
        router.include_router(part)
    return router


def newest(cursor: int | None) -> int:
    return NEWEST if cursor is None else cursor


def event_filters(date: dt.date | None, account: int | None, kind: str | None) -> dict[str, object]:
    """A member has only its own events."""
    if not viewer().sees_all:
        account = viewer().account if account is None else account
        owner.require(id=str(account))
    return {"day": date and date.toordinal(), "account": account, "kind": kind or None}


def visible_transaction(site: Site, snapshot: Snapshot, digest: str) -> chain.Transaction:
    found = public.own_part(chain.transaction_view(snapshot, site.ledger.market, digest), viewer())
    if found is None:
        raise HTTPException(403, "none of this transaction's events is yours")
    return found


def visible_audit(site: Site, snapshot: Snapshot) -> Audit:
    audit = site.auditor.latest(to_hex(snapshot.block_hash))
    return audit if viewer().sees_all else audit.verdict_only()


def _instead(view: View) -> Response:
    """In the place of the route's own model, for those who may not see all of that."""
    return JSONResponse(view.model_dump(mode="json"))


def _days(router: APIRouter, site: Site) -> None:
    @router.get("/market", response_model=days.Market)
    @anyone
    def get_market() -> days.Market | Response:
        """The market as a whole, with the utility's wheeling revenue and return so far."""
        with site.index.snapshot() as snapshot:
            view = days.market_view(site, snapshot)
            return view if viewer().sees_all else JSONResponse(public.market_fields(snapshot, view))

    @router.get("/days", response_model=Page[days.DaySummary])
    @anyone
    def list_days(
        cursor: Cursor = None, limit: Limit = PAGE_SIZE
    ) -> Page[days.DaySummary] | Response:
        """Opened days, newest first."""
        with site.index.snapshot() as snapshot:
            if not viewer().sees_all:
                return _instead(public.days_page(snapshot, newest(cursor), limit))
            return days.days_page(snapshot, newest(cursor), limit)

    @router.get("/days/{date}", response_model=days.Day)
    @anyone
    def get_day(date: dt.date) -> days.Day | Response:
        """Price and volume in every slot, efficiency, and each participant's outcome."""
        with site.index.snapshot() as snapshot:
            day = IndexedDay(snapshot, date)
            if viewer().sees_all:
                return days.day_view(day)
            return _instead(public.day_view(day, site.ledger.documents))

    @router.get("/days/{date}/slots/{slot}", response_model=slots.Slot)
    @anyone
    def get_slot(date: dt.date, slot: str) -> slots.Slot | Response:
        """A slot's book, trades and readings, and why its price won. `slot` is such as 12:45."""
        with site.index.snapshot() as snapshot:
            day = IndexedDay(snapshot, date)
            if not viewer().sees_all:
                return _instead(public.slot_views(day)[day.slot(slot)])
            return slots.slot_view(day, day.slot(slot))

    @router.get("/days/{date}/slots/{slot}/grid")
    @overseers
    def get_grid(date: dt.date, slot: str) -> grid.Grid:
        """Loading, voltages and losses on the feeder, and each cap with its cause."""
        with site.index.snapshot() as snapshot:
            day = IndexedDay(snapshot, date)
            return grid.grid_view(day, site.ledger.documents, day.slot(slot))


def _accounts(router: APIRouter, site: Site) -> None:
    @router.get("/participants")
    @overseers
    def list_participants(
        cursor: Cursor = None, limit: Limit = PAGE_SIZE
    ) -> Page[participants.Participant]:
        """In order of registration."""
        with site.index.snapshot() as snapshot:
            return participants.participants_page(snapshot, cursor or 0, limit)

    @router.get("/participants/{id}")
    @owner
    def get_participant(id: Account) -> participants.Participant:
        """Where an account stands. The operator is 65535, the utility 65534, the oracle 65533."""
        with site.index.snapshot() as snapshot:
            return participants.participant_view(snapshot, snapshot.standing(id))

    @router.get("/participants/{id}/days")
    @owner
    def list_participant_days(
        id: Account, cursor: Cursor = None, limit: Limit = PAGE_SIZE
    ) -> Page[participants.ParticipantDaySummary]:
        """The days on which it had an offer, a reading or a place on the roll, newest first."""
        with site.index.snapshot() as snapshot:
            return participants.participant_days_page(snapshot, id, newest(cursor), limit)

    @router.get("/participants/{id}/days/{date}")
    @owner
    def get_participant_day(id: Account, date: dt.date) -> participants.ParticipantDay:
        """Its live offer, trades, readings and corrections on one day."""
        with site.index.snapshot() as snapshot:
            day = participants.participant_day_view(IndexedDay(snapshot, date), id)
        return public.own_day(day, viewer())

    @router.get("/participants/{id}/statement", responses={200: {"content": {"text/csv": {}}}})
    @owner
    def get_statement(id: Account, format: Literal["json", "csv"] = "json") -> Response:
        """Its whole history, as `peerwatt statement` gives it."""
        with site.index.snapshot() as snapshot:
            statement = public.own_statement(participants.statement_of(snapshot, id), viewer())
        headers = {"Content-Disposition": f'attachment; filename="statement-{id}.{format}"'}
        if format == "json":
            return JSONResponse(statement_json(statement), headers=headers)
        return Response(csv_bytes(LINE_COLUMNS, line_rows(statement)), 200, headers, "text/csv")

    @router.get("/participants/{id}/expected-prices/{direction}")
    @owner_or_device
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
    @anyone
    def draft_offer(request: drafts.DraftRequest) -> drafts.Draft:
        """Check orders, and get what they could cost and the message to sign. Changes nothing."""
        if request.address not in (None, viewer().key):
            overseers.require()
        with site.index.snapshot() as snapshot:
            return drafts.draft(site, snapshot, request)


def _ledger(router: APIRouter, site: Site) -> None:
    @router.get("/blocks")
    @overseers
    def list_blocks(cursor: Cursor = None, limit: Limit = PAGE_SIZE) -> Page[chain.BlockSummary]:
        """The blocks that hold the market's events, newest first."""
        with site.index.snapshot() as snapshot:
            return chain.blocks_page(snapshot, newest(cursor), limit)

    @router.get("/blocks/{number}")
    @overseers
    def get_block(number: BlockNumber) -> chain.Block:
        """Any block of the chain."""
        with site.index.snapshot() as snapshot:
            return chain.block_view(snapshot, site.ledger.market, number)

    @router.get("/transactions")
    @overseers
    def list_transactions(
        cursor: Cursor = None, limit: Limit = PAGE_SIZE
    ) -> Page[chain.TransactionSummary]:
        """The transactions that hold the market's events, newest first."""
        with site.index.snapshot() as snapshot:
            return chain.transactions_page(snapshot, newest(cursor), limit)

    @router.get("/transactions/{hash}")
    @explorers
    def get_transaction(hash: TransactionHash) -> chain.Transaction:
        """A transaction with its decoded events."""
        with site.index.snapshot() as snapshot:
            return visible_transaction(site, snapshot, hash)

    @router.get("/events")
    @explorers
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
    @anyone
    def search(q: SearchText) -> list[chain.Match]:
        """By name, address, hash, block number or date. At most 50 names match."""
        with site.index.snapshot() as snapshot:
            return public.own_matches(chain.search(snapshot, site.ledger.market, q), viewer())

    @router.get("/head")
    @anyone
    def get_head(block: Annotated[int | None, Query(ge=0, le=NEWEST)] = None) -> SignedHead:
        """The host's signed word on its latest block, or on `block`. 404 if it signs none."""
        try:
            return signed_head(site.ledger, block)
        except NoSuchHead as error:
            raise NotFound(str(error)) from None

    @router.get("/audit")
    @anyone
    def get_audit() -> Audit:
        """The latest audit. Where the chain has moved on since, this starts another."""
        with site.index.snapshot() as snapshot:
            return visible_audit(site, snapshot)

    @router.get(
        "/export", response_class=Response, responses={200: {"content": {"application/jsonl": {}}}}
    )
    @ledger_readers
    def get_export(named_for: FileBlock = None) -> FileResponse:
        """The whole ledger as one file, for `peerwatt audit`. Not for a market on a node."""
        if not site.ledger.manifest.embedded:
            raise NotFound(f"a market on a node has no export; audit it with {Choice('rpc')}")
        with site.index.snapshot() as snapshot:
            block = snapshot.block
        last, path = site.exports.covering(block)
        name = f"ledger-{last if named_for is None else min(named_for, last)}.jsonl"
        return FileResponse(path, media_type="application/jsonl", filename=name)
