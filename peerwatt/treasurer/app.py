"""The routes. A page only reads. A form starts a piece of work, which has a page of its own."""

import re
import secrets
import shutil
from collections.abc import Callable
from datetime import date
from hashlib import sha256
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

from fastapi import FastAPI, Request
from fastapi.responses import FileResponse, HTMLResponse, RedirectResponse, Response
from fastapi.staticfiles import StaticFiles
from starlette.background import BackgroundTask
from starlette.concurrency import run_in_threadpool
from starlette.datastructures import UploadFile

from clearing.errors import PeerwattError
from peerwatt.books.bills import next_month
from peerwatt.language import LANGUAGES, Words
from peerwatt.reports import letters
from peerwatt.server.guards import Guards, RequestLimits
from peerwatt.server.languages import keep_choice, language_of, switches
from peerwatt.treasurer import billing, handover, homes, money, rates
from peerwatt.treasurer.door import Door
from peerwatt.treasurer.office import Fields, Office, Task, View, Work, failure

MOST_UPLOAD_BYTES = 200_000_000
SHORTEST_PASSWORD = 8
_MOST_FILES, _LONGEST_NAME, _QUICK_SECONDS = 2_000, 60, 0.7
_STYLED = ("treasurer", "server", "server.account", "reports")


def overview(office: Office, query: Fields) -> View:
    """The first page: what to do next."""
    treasury, settings = office.treasury, office.settings()
    if settings is None or not treasury.has_ledger:
        return View("welcome", {"homes": len(office.roster())})
    last, this = treasury.bills.last_month, date.today().replace(day=1)
    due = next_month(last) if last else (settings.start or this).replace(day=1)
    values = {
        "due": due if due < this else None,
        "mailing": letters.plan_bills(treasury),
        "reminders": letters.plan_reminders(treasury),
    }
    return View("overview", values | money.standing(treasury) | handover.last_taken(treasury))


PAGES: dict[str, Callable[[Office, Fields], View]] = {
    "": overview,
    "setup": rates.setup_page,
    "month": billing.page,
    "money": money.page,
    "homes": homes.page,
    "home": homes.home_page,
    "backup": handover.page,
}
TASKS: dict[str, Task] = billing.TASKS | handover.TASKS | homes.TASKS | money.TASKS | rates.TASKS


def create_app(office: Office, door: Door) -> FastAPI:
    app, routes = FastAPI(openapi_url=None), _Routes(office, door.root)
    app.mount("/static", StaticFiles(packages=[(f"peerwatt.{it}", "static") for it in _STYLED]))
    app.post("/password")(routes.unlock)
    app.post("/do/{name}")(routes.begin)
    app.get("/work/{id}")(routes.watch)
    app.post("/work/{id}")(routes.press)
    app.get("/work/{id}/file")(routes.download)
    app.get("/{name:path}")(routes.page)
    app.add_middleware(Guards, limits=RequestLimits(body_bytes=MOST_UPLOAD_BYTES), turns=None)

    @app.middleware("http")
    async def before_the_body(request: Request, call_next: Callable[[Request], Any]) -> Any:
        declared = request.headers.get("content-length", "")
        if declared.isdecimal() and int(declared[:18]) > MOST_UPLOAD_BYTES:
            return routes.render(request, View("refused", {"why": "large"}), status=413)
        path = request.url.path.removeprefix(door.root)
        if not (office.password or path.startswith(("/static/", "/password"))):
            return routes.render(request, View("password", {"why": ""}))
        return await call_next(request)

    app.add_middleware(door.before)
    return app


class _Routes:
    def __init__(self, office: Office, root: str) -> None:
        self._office, self._root = office, root
        self._begun: dict[bytes, str] = {}

    async def unlock(self, request: Request) -> Response:
        office, form, why = self._office, await _fields(request), ""
        password, is_new = form.get("password", ""), not office.treasury.has_ledger
        if office.password:
            return self._to("/")
        if is_new and (len(password) < SHORTEST_PASSWORD or password != form.get("again")):
            why = "unfit"
        else:
            try:
                await run_in_threadpool(office.unlock, password)
            except PeerwattError:
                why = "wrong"
        if why:
            return self.render(request, View("password", {"why": why}), status=403)
        return self._to("/")

    def page(self, request: Request, name: str) -> Response:
        office, work = self._office, self._office.work
        if work and work.is_running:
            return self._to(f"/work/{work.id}")
        try:
            view = PAGES[name](office, request.query_params) if name in PAGES else View("/")
        except (PeerwattError, OSError) as error:
            view = failure(error)
        return self.render(request, view)

    async def begin(self, request: Request, name: str) -> Response:
        """Each showing of a form has a ticket, so the same form sent twice is one piece of work."""
        office = self._office
        async with request.form(max_files=_MOST_FILES) as form:
            fields = {key: it for key, it in form.items() if isinstance(it, str)}
            files = [
                it for it in form.getlist("file") if isinstance(it, UploadFile) and it.filename
            ]
            digests = [sha256(it.file.read()).digest() for it in files]
            sent = sha256(repr((name, fields, digests)).encode()).digest()
            # Nothing is awaited from here on, so two requests cannot both start.
            if sent in self._begun:
                return self._to(f"/work/{self._begun[sent]}")
            if name not in TASKS or (office.work and office.work.is_running):
                return self.render(request, View("refused", {"why": "busy"}), status=409)
            if office.work:
                shutil.rmtree(office.work.folder, ignore_errors=True)
            back = self._place(request.headers.get("referer", ""))
            back = "/" if back.startswith("/work/") else back  # That work ends here.
            try:
                work = office.work = Work(office, fields, back)
                work.files = [_saved(it, work.folder / str(at)) for at, it in enumerate(files)]
            except OSError as error:
                return self.render(request, failure(error), status=507)
            self._begun[sent] = work.id
            work.start(TASKS[name])
        return self._to(f"/work/{work.id}")

    def watch(self, request: Request, id: str) -> Response:
        if (work := self._work(id)) is None:
            return self.render(request, View("refused", {"why": "over"}))
        work.wait(_QUICK_SECONDS)
        if work.is_running:
            return self.render(request, View("progress"), work)
        would_lose_notes = work.notes and work.view.template.startswith("/")
        return self.render(request, View("saved") if would_lose_notes else work.view, work)

    async def press(self, request: Request, id: str) -> Response:
        form = await _fields(request)
        if work := self._work(id):
            work.press(form)
        return self._to(f"/work/{id}")

    def download(self, id: str) -> Response:
        if (work := self._work(id)) is None or (file := work.view.file) is None:
            return self._to(f"/work/{id}")
        after = BackgroundTask(work.view.values.get("when_taken", lambda: None))
        return FileResponse(file, filename=file.name, background=after)

    def _work(self, id: str) -> Work | None:
        work = self._office.work
        return work if work and work.id == id else None

    def render(
        self, request: Request, view: View, work: Work | None = None, status: int = 200
    ) -> Response:
        if view.template.startswith("/"):
            return self._to(view.template)
        office, last = self._office, self._office.work
        try:
            settings = office.settings() if office.password else None
        except (PeerwattError, OSError):
            settings = None  # The page that needs it says why.
        zone = (settings.currency, settings.timezone) if settings else ()
        here = self._place(str(request.url))
        is_retry = last and last.view.template == "failed" and last.back == here
        page = Words(language_of(request), *zone).render(
            f"treasurer/templates/{view.template}.html",
            **view.values,
            **{"office": office, "settings": settings, "work": work, "path": request.url.path},
            typed=last.form if last and is_retry else {},
            root=self._root,
            ticket=secrets.token_hex(8),
            languages=LANGUAGES,
            switches=switches(request),
            without_folders=self._without_folders,
            limits={"megabytes": MOST_UPLOAD_BYTES // 10**6, "password": SHORTEST_PASSWORD},
        )
        response = HTMLResponse(page, status, {"Cache-Control": "no-store"})
        keep_choice(request, response)
        return response

    def _place(self, url: str) -> str:
        parts = urlsplit(url)
        path = parts.path.removeprefix(self._root).lstrip("/")
        return f"/{path}?{parts.query}".removesuffix("?")

    def _to(self, place: str) -> Response:
        return RedirectResponse(self._root + place, 303)

    def _without_folders(self, text: str) -> str:
        """She knows a file by its name, and not by where its upload is kept."""
        return re.sub(rf"{re.escape(str(self._office.scratch))}/\w+/(\d+/)?", "", text)


async def _fields(request: Request) -> Fields:
    async with request.form(max_files=0) as form:
        return {key: it for key, it in form.items() if isinstance(it, str)}


def _saved(upload: UploadFile, folder: Path) -> Path:
    """It keeps its name, after which a file with no meter number in it is named."""
    name = re.sub(r"[/\\\x00-\x1f]", "_", upload.filename or "")[-_LONGEST_NAME:].lstrip(".")
    folder.mkdir()
    upload.file.seek(0)
    with (path := folder / (name or "file")).open("wb") as file:
        shutil.copyfileobj(upload.file, file)
    return path
