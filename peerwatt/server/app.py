"""The application: its routes, and what it says when something goes wrong."""

from collections.abc import AsyncIterator, Mapping, Sequence
from contextlib import asynccontextmanager
from importlib.metadata import version

from anyio.to_thread import current_default_thread_limiter
from fastapi import APIRouter, Depends, FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from fastapi.responses import JSONResponse
from fastapi.staticfiles import StaticFiles
from starlette.datastructures import Headers
from starlette.exceptions import HTTPException
from starlette.types import ASGIApp, Receive, Scope, Send

from clearing.choices import as_flag, choices_worded
from clearing.errors import InputError, PeerwattError
from ledger.formats.messages import PREFIX
from ledger.formats.stored import faults
from peerwatt.books.cache import Index
from peerwatt.books.snapshot import NotFound
from peerwatt.language import Words
from peerwatt.server.account.visit import to_sign_in
from peerwatt.server.auth.audience import SignInNeeded
from peerwatt.server.auth.gate import IdentifyViewer
from peerwatt.server.auth.routes import sign_in_router
from peerwatt.server.explorer.api import api_router
from peerwatt.server.explorer.pages import page_router
from peerwatt.server.explorer.rendering import render, visit
from peerwatt.server.guards import READS_IN_PROGRESS, Guards, RequestLimits
from peerwatt.server.site import Site
from peerwatt.server.turns import Turns

_THREADS = 2 * READS_IN_PROGRESS + 120
_WITH_STATIC = ("peerwatt.server", "peerwatt.server.account", "peerwatt.reports")
_ABOUT = (
    "Money, prices and energy are exact decimal strings, in the market's currency and kWh. "
    "A list gives `items` and `next`; pass `next` as `cursor` for the following page. "
    "On a private market, `/market` and the days have only prices and `totals`, unless a role or "
    "an auditor has signed in; what needs a session gets 401. "
    "A refusal gives one sentence under `detail`. "
    "A body over {0.body_bytes:,} bytes ({0.document_bytes:,} for a document) gets 413. "
    "One address may make {0.burst:,} requests at once and then {0.per_second:g} a second, "
    "each of pages, wallets' reads and writes; past that it gets 429 with `Retry-After`."
)


def create_app(site: Site, writers: Sequence[APIRouter], limits: RequestLimits) -> FastAPI:
    """`writers` are the routes that change the ledger."""
    app = FastAPI(
        title="Peerwatt",
        version=version("peerwatt"),
        description=_ABOUT.format(limits),
        openapi_url=f"{PREFIX}/openapi.json",
        docs_url=None,
        redoc_url=None,
        lifespan=_with_more_threads,
        generate_unique_id_function=lambda route: route.name,
        dependencies=[Depends(site.gate.admit)],
    )
    for router in (page_router(site), api_router(site), *writers):
        app.include_router(router)
    if site.gate.signs_in:
        app.include_router(sign_in_router(site.gate))
    app.mount("/static", StaticFiles(packages=[(package, "static") for package in _WITH_STATIC]))

    def explain(request: Request, error: Exception) -> Response:
        status, detail, headers = _refusal(error)
        if request.url.path.startswith((f"{PREFIX}/", "/demo/")):
            return JSONResponse({"detail": detail}, status, headers)
        if isinstance(error, SignInNeeded) and site.gate.signs_in and request.method == "GET":
            return to_sign_in(request)
        try:
            with visit(site, request) as it:
                told = ""
                if isinstance(error, RequestValidationError):
                    told = it.words.say(
                        "Part of this address is mistyped or missing. Check the link. "
                        "A day is written like 2027-03-31."
                    )
                elif it.words.language != "en":
                    told = it.words.tell(str(error) if isinstance(error, NotFound) else detail)
                return it.show("error", status, code=status, detail=detail, told=told)
        except PeerwattError:
            shown = {"market": None, "demo": False, "code": status, "detail": detail, "told": ""}
            return render("error", status, Words("en"), **shown)

    for kind in (PeerwattError, HTTPException, RequestValidationError):
        app.add_exception_handler(kind, explain)
    app.add_middleware(_WakeAfterWrites, index=site.index)
    app.add_middleware(IdentifyViewer, gate=site.gate)
    app.add_middleware(_ChoicesForTheReader)
    # On a node a read spends its time waiting for the network, and must not hold up the others.
    turns = Turns() if site.ledger.manifest.embedded else None
    app.add_middleware(Guards, limits=limits, turns=turns)
    return app


@asynccontextmanager
async def _with_more_threads(_: FastAPI) -> AsyncIterator[None]:
    """A read that waits for its turn holds a thread, and a write must still get one."""
    current_default_thread_limiter().total_tokens = _THREADS
    yield


def _refusal(error: Exception) -> tuple[int, str, Mapping[str, str] | None]:
    if isinstance(error, HTTPException):
        missing = "there is nothing at this address"
        detail = missing if error.detail == "Not Found" else error.detail
        return error.status_code, detail, error.headers
    if isinstance(error, RequestValidationError):
        return 422, faults(error.errors()), None
    # Anything else is the server's own trouble, such as a node that cannot be reached.
    status = 404 if isinstance(error, NotFound) else 422 if isinstance(error, InputError) else 503
    return status, str(error).encode(errors="replace").decode(), None


class _ChoicesForTheReader:
    """The command line prints the API's refusals as they come, and a page has no flags.

    Drafts are the explorer's alone. The wording is set for each request, since the server's
    own thread may have inherited either.
    """

    def __init__(self, app: ASGIApp) -> None:
        self._app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        path = scope.get("path", "")
        is_api = path.startswith(f"{PREFIX}/") and path != f"{PREFIX}/drafts"
        # A browser names the origin of whatever a page posts to the API.
        for_terminal = is_api and "origin" not in Headers(scope=scope)
        with choices_worded(as_flag) if for_terminal else choices_worded():
            await self._app(scope, receive, send)


class _WakeAfterWrites:
    def __init__(self, app: ASGIApp, index: Index) -> None:
        self._app, self._index = app, index

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        await self._app(scope, receive, send)
        if scope.get("path") == f"{PREFIX}/offers":
            self._index.wake()
