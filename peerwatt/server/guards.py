"""What every request passes before a route sees it: limits on rate and size, and its turn."""

import asyncio
import math
from dataclasses import dataclass
from enum import Enum, auto

from starlette.datastructures import Headers, MutableHeaders
from starlette.responses import JSONResponse
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from ledger.chains.pauses import pausing_with
from ledger.formats.messages import PREFIX
from peerwatt.server.relay.limits import RateLimiter
from peerwatt.server.relay.rpc import is_send
from peerwatt.server.turns import LONG_READ_SECONDS, Read, Turns

_MIB = 2**20
_DOCUMENTS, _RPC = f"{PREFIX}/documents", f"{PREFIX}/rpc"
_POSTED_READS = (f"{PREFIX}/drafts", f"{PREFIX}/sign-", "/join/")
_ASKED_BY_WALLETS = (f"{PREFIX}/door", f"{PREFIX}/terms/", _DOCUMENTS)
READS_IN_PROGRESS = 64
"""Of each kind. Each holds a thread; the rest wait without one."""
_SECURITY_HEADERS = {
    "Content-Security-Policy": "default-src 'none'; script-src 'self'; style-src 'self'; "
    "font-src 'self'; img-src 'self'; connect-src 'self'; form-action 'self'; base-uri 'none'; "
    "frame-ancestors 'none'",
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "same-origin",
}


@dataclass(frozen=True)
class RequestLimits:
    body_bytes: int = _MIB
    document_bytes: int = 32 * _MIB
    """For the oracle's inputs, which list every cap of a day."""
    burst: int = 3_000
    """Requests that one address may make at once. A roomful of wallets shares an address."""
    per_second: float = 200


class _Kind(Enum):
    PAGE = auto()
    CALL = auto()
    WRITE = auto()


class Guards:
    """Each kind of request has its own allowance, so readers cannot use up a writer's."""

    def __init__(self, app: ASGIApp, limits: RequestLimits, turns: Turns | None) -> None:
        self._app, self._limits, self._turns = app, limits, turns
        seconds = limits.burst / limits.per_second
        self._rates = {kind: RateLimiter(limits.burst, seconds) for kind in _Kind}
        self._places = {
            kind: asyncio.Semaphore(READS_IN_PROGRESS) for kind in (_Kind.PAGE, _Kind.CALL)
        }

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            return await self._app(scope, receive, send)

        async def send_secured(message: Message) -> None:
            if message["type"] == "http.response.start":
                MutableHeaders(scope=message).update(_SECURITY_HEADERS)
            await send(message)

        is_document = scope["path"].startswith(_DOCUMENTS)
        limit = self._limits.document_bytes if is_document else self._limits.body_bytes
        body = await _read_body(scope, receive, limit)
        if body is None:
            detail = f"the request is too large; the limit is {limit:,} bytes"
            return await JSONResponse({"detail": detail}, 413)(scope, receive, send_secured)

        kind = _kind_of(scope, body[0].get("body", b""))
        if wait := self._rates[kind].spend((scope.get("client") or ("",))[0]):
            detail = f"too many requests; the limit is {self._limits.per_second:g} a second"
            refusal = JSONResponse({"detail": detail}, 429, {"Retry-After": str(math.ceil(wait))})
            return await refusal(scope, receive, send_secured)

        async def replay() -> Message:
            return body.pop() if body else await receive()

        if self._turns is None:
            return await self._app(scope, replay, send_secured)
        if kind is _Kind.WRITE:
            with self._turns.writing():
                return await self._app(scope, replay, send_secured)
        return await self._read(self._turns, kind, scope, replay, send_secured)

    async def _read(
        self, turns: Turns, kind: _Kind, scope: Scope, receive: Receive, send: Send
    ) -> None:
        await self._places[kind].acquire()
        read = Read(turns.calls if kind is _Kind.CALL else turns.pages)

        def end() -> None:
            if not read.is_over:
                read.end()
                self._places[kind].release()
                if kind is _Kind.CALL and read.spent < LONG_READ_SECONDS:
                    turns.linger()

        async def end_and_send(message: Message) -> None:
            # A slow client must not keep its turn while it takes the answer.
            end()
            await send(message)

        try:
            with pausing_with(read.pause):
                await self._app(scope, receive, end_and_send)
        finally:
            end()


def _kind_of(scope: Scope, body: bytes) -> _Kind:
    path = scope["path"]
    if path == _RPC:
        return _Kind.WRITE if is_send(body) else _Kind.CALL
    if scope["method"] in ("GET", "HEAD"):
        return _Kind.CALL if path.startswith(_ASKED_BY_WALLETS) else _Kind.PAGE
    return _Kind.PAGE if path.startswith(_POSTED_READS) else _Kind.WRITE


async def _read_body(scope: Scope, receive: Receive, limit: int) -> list[Message] | None:
    """The whole body as one message, or None past the limit, whatever length it declares."""
    declared = Headers(scope=scope).get("content-length", "")
    if declared.isdecimal() and (len(declared) > 18 or int(declared) > limit):
        return None
    body = bytearray()
    while True:
        message = await receive()
        if message["type"] != "http.request":
            return [message]
        body += message.get("body", b"")
        if len(body) > limit:
            return None
        if not message.get("more_body"):
            return [{"type": "http.request", "body": bytes(body)}]
