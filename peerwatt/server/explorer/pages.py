"""Which page shows which views."""

import datetime as dt
from collections import defaultdict
from typing import Annotated

from fastapi import APIRouter, Request, Response
from fastapi.responses import RedirectResponse
from pydantic import BeforeValidator

from ledger.market.events import EVENT_TYPES
from ledger.market.market import ROLES
from peerwatt.audit.report import CHECKS
from peerwatt.books.day import IndexedDay, day_awaiting_readings, day_to_show
from peerwatt.books.posting import BOOKKEEPING
from peerwatt.books.snapshot import NEWEST, NotFound
from peerwatt.server.auth.audience import anyone, explorers, overseers, owner, viewer
from peerwatt.server.auth.rights import closes_ledger
from peerwatt.server.explorer import api, charts
from peerwatt.server.explorer.api import PAGE_SIZE, Account, Cursor, newest
from peerwatt.server.explorer.rendering import Visit, visit
from peerwatt.server.explorer.views import (
    chain,
    days,
    drafts,
    events,
    grid,
    participants,
    public,
    slots,
)
from peerwatt.server.site import Site
from peerwatt.server.values import page_of, who

# A form sends a field that was left empty as "".
_UNLESS_EMPTY = BeforeValidator(lambda value: value or None)
FormDate = Annotated[dt.date | None, _UNLESS_EMPTY]
FormAccount = Annotated[Account | None, _UNLESS_EMPTY]
_SHORT_LIST = 10


def page_router(site: Site) -> APIRouter:
    router = APIRouter(include_in_schema=False)
    for add_routes in (_days, _accounts, _ledger):
        add_routes(router, site)
    return router


def _days(router: APIRouter, site: Site) -> None:
    @router.get("/")
    @anyone
    def home(request: Request) -> Response:
        with visit(site, request) as it:
            date = public.front_day(it.snapshot, viewer().sees_all) if it.market.shares else None
            date = date or day_to_show(it.snapshot)
            return _day_page(it, date, welcome=True) if date else it.show("empty", section="day")

    @router.get("/days")
    @anyone
    def list_days(request: Request, date: FormDate = None, cursor: Cursor = None) -> Response:
        if date:
            return RedirectResponse(f"/days/{date}", 303)
        with visit(site, request) as it:
            if not viewer().sees_all:
                page = public.days_page(it.snapshot, newest(cursor), _SHORT_LIST)
                return it.show("public_days", page=page)
            return it.show("days", page=days.days_page(it.snapshot, newest(cursor), _SHORT_LIST))

    @router.get("/days/{date}")
    @anyone
    def day_page(request: Request, date: dt.date, cursor: Cursor = None) -> Response:
        with visit(site, request) as it:
            return _day_page(it, date, welcome=False, first=cursor or 0)

    @router.get("/days/{date}/slots/{label}")
    @anyone
    def slot_page(date: dt.date, label: str) -> Response:
        with visit(site) as it:
            day = IndexedDay(it.snapshot, date)
            if not viewer().sees_all:
                return RedirectResponse(f"/days/{date}#at-{day.slot(label)}", 303)
            slot = slots.slot_view(day, day.slot(label))
            plot = charts.curves_plot(slot)
            return it.show("slot", slot=slot, plot=plot, labels=day.labels, terms=day.terms)

    @router.get("/grid")
    @overseers
    def grid_page(request: Request, date: FormDate = None, slot: str = "") -> Response:
        with visit(site, request) as it:
            if not (
                date := date or public.front_day(it.snapshot, True) or day_to_show(it.snapshot)
            ):
                return it.show("empty", section="grid")
            day = IndexedDay(it.snapshot, date)
            view = grid.grid_view(day, site.ledger.documents, day.slot(slot) if slot else None)
            plan = view.checks
            if view.metered:
                view = view.model_copy(update=vars(view.metered))
            return it.show(
                "grid",
                grid=view,
                plan=plan,
                missing=grid.missing_readings(day),
                labels=day.labels,
                drawing=charts.draw_feeder(view),
                plot=charts.loading_plot(view, day.labels, it.words),
                notable=charts.NOTABLE,
                near_limit=charts.NEAR_LIMIT,
            )


def _day_page(it: Visit, date: dt.date, welcome: bool, first: int = 0) -> Response:
    day = IndexedDay(it.snapshot, date)
    if not viewer().sees_all:
        return _public_day_page(it, day, welcome)
    view = days.day_view(day, first, PAGE_SIZE + 1)
    return it.show(
        "day",
        day=view,
        outcomes=page_of(view.outcomes, PAGE_SIZE, lambda row: row.participant.id, lambda row: row),
        labels=day.labels,
        plots=charts.day_plots(view, it.words),
        neighbours=day.neighbours(),
        welcome=welcome,
        wheeling_so_far=it.snapshot.totals.wheeling,
        kept_limits=grid.kept_limits(day, it.site.ledger.documents),
        missing=grid.missing_readings(day),
    )


def _public_day_page(it: Visit, day: IndexedDay, welcome: bool) -> Response:
    view = public.day_view(day, it.site.ledger.documents)
    return it.show(
        "public_day",
        day=view,
        plot=charts.price_plot(view.slots, it.words),
        neighbours=day.neighbours(),
        so_far=public.market_totals(it.snapshot) if welcome else None,
        fewest=public.FEWEST_HOMES,
        missing=grid.missing_readings(day),
    )


def _has_figures(outcome: days.Outcome) -> bool:
    """A day that waits for its readings has none for a member who made no offer."""
    return any(figure for figure in vars(outcome).values() if isinstance(figure, int))


def _accounts(router: APIRouter, site: Site) -> None:
    @router.get("/participants")
    @explorers
    def list_participants(request: Request, cursor: Cursor = None) -> Response:
        if not viewer().sees_all:
            return RedirectResponse(f"/participants/{viewer().account}", 303)
        with visit(site, request) as it:
            roles = it.snapshot.standings(min(ROLES), max(ROLES))
            return it.show(
                "participants",
                page=participants.participants_page(it.snapshot, cursor or 0, PAGE_SIZE),
                roles=[
                    participants.participant_view(it.snapshot, role) for role in reversed(roles)
                ],
            )

    @router.get("/participants/0x{digits}")
    @anyone
    def by_address(request: Request, digits: str) -> Response:
        return search(request, f"0x{digits}")

    @router.get("/participants/{id}")
    @owner
    def participant_page(id: Account, date: FormDate = None, cursor: Cursor = None) -> Response:
        with visit(site) as it:
            account = participants.participant_view(it.snapshot, it.snapshot.standing(id))
            history = participants.participant_days_page(
                it.snapshot, id, newest(cursor), _SHORT_LIST
            )
            ended = [day for day in history.items if day.outcome]
            ended = [day for day in ended if day.outcome and _has_figures(day.outcome)] or ended
            date = date or next((day.date for day in ended or history.items), None)
            indexed = IndexedDay(it.snapshot, date) if date else None
            own = events.events_page(it.snapshot, {"account": id}, NEWEST, _SHORT_LIST, False)
            return it.show(
                "participant",
                account=account,
                history=history,
                cursor=cursor,
                day=indexed
                and public.own_day(participants.participant_day_view(indexed, id), viewer()),
                labels=indexed and indexed.labels,
                events=own,
            )

    @router.get("/offer")
    @explorers
    def offer_page(request: Request, date: FormDate = None) -> Response:
        with visit(site, request) as it:
            open_days = it.market.open_days
            if date and date not in open_days:
                raise NotFound("%(day)s is not open for offers", day=date)
            day = IndexedDay(it.snapshot, date or open_days[0]) if open_days else None
            return it.show(
                "offer",
                day=day and days.day_view(day, limit=0),
                labels=day and day.labels,
                terms=day and day.terms,
                unread=day_awaiting_readings(it.snapshot),
                embedded=site.ledger.manifest.embedded,
                most_file_bytes=drafts.MOST_FILE_BYTES,
            )

    @router.get("/search")
    @anyone
    def search(request: Request, q: api.SearchText = "") -> Response:
        with visit(site, request) as it:
            matches = public.own_matches(chain.search(it.snapshot, site.ledger.market, q), viewer())
            if len(matches) == 1:
                return RedirectResponse(matches[0].page, 303)
            return it.show("search", 200 if matches or not q else 404, q=q, matches=matches)


def _ledger(router: APIRouter, site: Site) -> None:
    @router.get("/ledger")
    @overseers
    def list_transactions(request: Request, cursor: Cursor = None) -> Response:
        with visit(site, request) as it:
            page = chain.transactions_page(it.snapshot, newest(cursor), 2 * _SHORT_LIST)
            return it.show("ledger", page=page)

    @router.get("/events")
    @explorers
    def list_events(
        date: FormDate = None,
        participant: FormAccount = None,
        kind: api.Kind = None,
        cursor: Cursor = None,
    ) -> Response:
        with visit(site) as it:
            filters = api.event_filters(date, participant, kind)
            chosen = {"date": date, "participant": participant, "kind": kind}
            return it.show(
                "events",
                page=events.events_page(it.snapshot, filters, newest(cursor), PAGE_SIZE, False),
                chosen={key: value for key, value in chosen.items() if value},
                accounts=[
                    who(it.snapshot, account)
                    for account in sorted(it.snapshot.names)
                    if viewer().sees(account)
                ],
                kinds=sorted(EVENT_TYPES.keys() - BOOKKEEPING),
            )

    @router.get("/blocks/{number}")
    @overseers
    def block_page(number: api.BlockNumber) -> Response:
        with visit(site) as it:
            return it.show("block", block=chain.block_view(it.snapshot, site.ledger.market, number))

    @router.get("/transactions/{hash}")
    @explorers
    def transaction_page(
        hash: api.TransactionHash, slot: str | None = None, participant: FormAccount = None
    ) -> Response:
        with visit(site) as it:
            transaction = api.visible_transaction(site, it.snapshot, hash)
            chosen = [
                at
                for at, event in enumerate(transaction.events)
                if event.fields.get("slot", "") == slot
                or (event.participant and event.participant.id == participant)
            ]
            return it.show("transaction", transaction=transaction, chosen=chosen)

    @router.get("/audit")
    @anyone
    def audit_page(request: Request) -> Response:
        with visit(site, request) as it:
            audit = api.visible_audit(site, it.snapshot)
            embedded = site.ledger.manifest.embedded
            named = it.snapshot.publication.published.auditors
            return it.show(
                "audit",
                audit=audit,
                checks=CHECKS,
                embedded=embedded,
                auditors=named,
                is_closed=closes_ledger(it.snapshot),
            )

    @router.get("/api")
    @anyone
    def api_page(request: Request) -> Response:
        """FastAPI's own page would load from a CDN."""
        openapi, groups = request.app.openapi(), defaultdict(list)
        for path, methods in openapi["paths"].items():
            for method, operation in methods.items():
                groups[operation["tags"][0]].append((method, path, operation))
        with visit(site) as it:
            return it.show("api", openapi=openapi, groups=groups)
