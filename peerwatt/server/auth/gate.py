"""From a request to who made it and from which site, and from a key to its session."""

import time
from dataclasses import replace
from urllib.parse import urlsplit

from fastapi import HTTPException, Request, Response
from fastapi.concurrency import run_in_threadpool
from fastapi.responses import JSONResponse
from starlette.datastructures import MutableHeaders
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from clearing.choices import Choice
from clearing.errors import InputError, PeerwattError
from ledger.chains.pauses import pausing_with
from ledger.folder import Ledger
from ledger.formats.messages import PREFIX, site_of
from ledger.market import passkeys
from peerwatt.books.cache import Index
from peerwatt.books.snapshot import Snapshot
from peerwatt.server.auth.audience import Viewer, audience_of, ledger_readers, viewed_by, viewer
from peerwatt.server.auth.rights import PublicKeys, needs_ledger, reported_lost_at, viewer_of
from peerwatt.server.auth.sessions import LIFETIMES, Kind, Sessions, block_of
from peerwatt.studies.run.keys import is_simulation

_LOOPBACK = ("127.0.0.1", "::1")
_SET_BY_PROXIES = ("forwarded", "x-forwarded-for", "x-forwarded-proto")
_RPC = f"{PREFIX}/rpc"


def parse_public_url(url: str) -> str:
    try:
        parts = urlsplit(url)
        extras = parts.path.strip("/") or parts.query or parts.fragment or parts.username
        if parts.scheme in ("http", "https") and parts.hostname and not extras:
            return site_of(url)
    except ValueError:
        pass
    raise InputError("the public URL must look like https://HOST or https://HOST:PORT")


class Sites:
    """The addresses that are this server's own. A request's word on that is never taken."""

    def __init__(self, public_url: str | None, host: str) -> None:
        """`host` is the name that the server listens on."""
        self.public_url = None if public_url is None else parse_public_url(public_url)
        self._host = host

    def own(self, request: Request) -> set[str]:
        """The public URL, and the socket's own address for a request that came straight to it."""
        sites = {self.public_url} if self.public_url else set()
        is_proxied = any(header in request.headers for header in _SET_BY_PROXIES)
        if request.scope.get("server") and not is_proxied:
            address, port = request.scope["server"]
            names = {address, self._host, *(["localhost"] if address in _LOOPBACK else [])}
            hosts = (f"[{name}]" if ":" in name else name for name in names)
            sites |= {site_of(f"http://{host}:{port}") for host in hosts}
        return sites

    def require_own(self, request: Request, site: object) -> None:
        if not isinstance(site, str) or site not in self.own(request):
            raise self.refusal()

    def is_foreign(self, request: Request) -> bool:
        """Whether a browser says that another site made the request. A link is followed."""
        headers = request.headers
        if "origin" in headers:
            return headers["origin"] not in self.own(request)
        is_link = request.method == "GET" and headers.get("sec-fetch-dest") == "document"
        return headers.get("sec-fetch-site") in ("cross-site", "same-site") and not is_link

    def refusal(self) -> HTTPException:
        advice = (
            f"this market is at {self.public_url}"
            if self.public_url
            else "if that is this market's address, its operator must give it in "
            f"{Choice('public_url')}"
        )
        return HTTPException(403, f"a request from or for another site is refused; {advice}")


def is_private(ledger: Ledger) -> bool:
    return ledger.market.rules.signed_actions and not is_simulation(ledger)


class Gate:
    def __init__(self, ledger: Ledger, index: Index, sites: Sites) -> None:
        self.ledger, self.index, self.sites = ledger, index, sites
        self.signs_in = ledger.market.rules.signed_actions
        self.private = is_private(ledger)
        self.sessions = Sessions(ledger.path)
        self._public_keys = PublicKeys()
        # Browsers share cookies between the ports of a host, and so between its markets.
        self._cookie = f"peerwatt-{ledger.market.address[2:10].lower()}"

    def close(self) -> None:
        self.sessions.close()

    async def admit(self, request: Request) -> None:
        """Before every route."""
        if self.private and request.scope["path"] != _RPC:
            self.require_own_site(request)
        # A wallet's extension is another site. It asks for the chain's id, as a visitor.
        elif not viewer().reads_ledger and await run_in_threadpool(
            needs_ledger, await request.body(), self.ledger.market, viewer()
        ):
            ledger_readers.require()
        if audience := audience_of(request.scope["endpoint"]):
            audience.require(**request.path_params)
        elif self.private:
            raise HTTPException(403, "this route does not say who may see it, so nobody may")

    def require_own_site(self, request: Request) -> None:
        if self.sites.is_foreign(request):
            raise self.sites.refusal()

    def require_own_passkey(self, request: Request, signature: bytes) -> None:
        """The contract does not look at which site asked a passkey to sign."""
        self.sites.require_own(request, passkeys.origin_of(signature))

    def start_session(self, request: Request, response: Response, key: str) -> None:
        """For a key that has just proved itself. It counts once the key holds an account."""
        self.require_own_site(request)
        if earlier := self.token_in(request):
            self.sessions.end(earlier)
        token = self.new_token(key, "browser")
        self._set_cookie(request, response, token, LIFETIMES["browser"])

    def new_token(self, key: str, kind: Kind) -> str:
        return self.sessions.start(key, kind, self.ledger.market.chain.head().number)

    def end_session(self, request: Request, response: Response) -> None:
        if token := self.token_in(request):
            self.sessions.end(token)
        self._set_cookie(request, response, "", 0)

    def public_keys(self) -> list[bytes]:
        with self.index.snapshot() as snapshot:
            return list(self._public_keys.all(snapshot))

    def public_key(self, key: str) -> bytes | None:
        """None unless the key is a passkey that the ledger knows."""
        return next((it for it in self.public_keys() if passkeys.address_of(it) == key), None)

    def token_in(self, request: Request) -> str | None:
        if not self.signs_in or self.sites.is_foreign(request):
            return None
        scheme, _, token = request.headers.get("authorization", "").partition(" ")
        if scheme.lower() == "bearer":
            return token.strip()
        return request.cookies.get(self._cookie_name(request))

    def holder_of(self, token: str) -> Viewer:
        if (held := self.sessions.find(token)) is None:
            return Viewer()
        with pausing_with(None), self.index.snapshot() as snapshot:
            is_lost = block_of(token) < reported_lost_at(snapshot, held.key)
            found = self.viewer_in(snapshot, held.key)
        if is_lost:
            self.sessions.end(token)
            return Viewer()
        if held.kind == "device":
            return Viewer(prices_of=found.account)
        # A browser may wait to be admitted. A command signs in again, and is told why it cannot.
        return found if found.is_known or held.kind == "browser" else Viewer()

    def viewer_in(self, snapshot: Snapshot, key: str) -> Viewer:
        real_time = 0 if self.ledger.manifest.simulated else int(time.time())
        return viewer_of(snapshot, key, max(snapshot.timestamp, real_time))

    def _is_secure(self, request: Request) -> bool:
        """A browser that came straight to the socket, as at localhost, is on plain http."""
        public, direct = self.sites.public_url or "", f"http://{request.headers.get('host')}"
        if not public.startswith("https:"):
            return False
        return request.headers.get("origin") == public or direct not in self.sites.own(request)

    def _cookie_name(self, request: Request) -> str:
        """The prefix keeps a neighbouring subdomain from setting it."""
        secure = f"__Host-{self._cookie}"
        return secure if secure in request.cookies or self._is_secure(request) else self._cookie

    def _set_cookie(self, request: Request, response: Response, token: str, seconds: int) -> None:
        name, secure = self._cookie_name(request), self._is_secure(request)
        response.set_cookie(name, token, seconds, secure=secure, httponly=True, samesite="lax")


class IdentifyViewer:
    """Makes `viewer()` answer, for the routes and for the pages that explain their errors."""

    def __init__(self, app: ASGIApp, gate: Gate) -> None:
        self._app, self._gate = app, gate

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http" or scope["path"].startswith("/static/"):
            return await self._app(scope, receive, send)
        gate, token = self._gate, self._gate.token_in(Request(scope))
        try:
            asking = await run_in_threadpool(gate.holder_of, token) if token else Viewer()
        except PeerwattError as error:
            return await JSONResponse({"detail": str(error)}, 503)(scope, receive, send)
        if not gate.private:
            asking = replace(asking, sees_all=True, reads_ledger=True)

        async def send_unkept(message: Message) -> None:
            if message["type"] == "http.response.start" and (gate.private or token):
                MutableHeaders(scope=message)["Cache-Control"] = "no-store"
            await send(message)

        with viewed_by(asking):
            return await self._app(scope, receive, send_unkept)
