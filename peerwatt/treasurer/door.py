"""Who may reach the pages: the one browser that used the link, and only from the pages."""

import secrets

from starlette.requests import Request
from starlette.responses import PlainTextResponse, RedirectResponse, Response
from starlette.types import ASGIApp, Receive, Scope, Send

_REFUSAL = """\
This link works once, in one browser. For a new one, run `peerwatt treasurer` again.
Dieser Link gilt einmal, in einem Browser. Für einen neuen starten Sie `peerwatt treasurer` erneut.
ลิงก์นี้ใช้ได้ครั้งเดียวในเบราว์เซอร์เดียว หากต้องการลิงก์ใหม่ ให้เรียก `peerwatt treasurer` อีกครั้ง
"""


class Door:
    def __init__(self, origin: str) -> None:
        self._origin, self._host = origin, origin.partition("//")[2]
        self._entrance, self._pass = f"/enter/{secrets.token_urlsafe()}", secrets.token_urlsafe()
        # Browsers do not keep cookies apart by port, and she may have two folders open.
        self._cookie = f"treasurer-{origin.rpartition(':')[2]}"
        self._is_used = False
        self.link = origin + self._entrance

    def before(self, app: ASGIApp) -> ASGIApp:
        async def guarded(scope: Scope, receive: Receive, send: Send) -> None:
            answer = self._answer(Request(scope)) if scope["type"] == "http" else None
            await (answer or app)(scope, receive, send)

        return guarded

    def _answer(self, request: Request) -> Response | None:
        """None lets it in."""
        if self._is_from_here(request):
            is_inside = _same(request.cookies.get(self._cookie, ""), self._pass)
            if _same(request.scope["path"], self._entrance) and (is_inside or not self._is_used):
                self._is_used, welcome = True, RedirectResponse("/", 303)
                welcome.set_cookie(self._cookie, self._pass, httponly=True, samesite="strict")
                return welcome
            if is_inside:
                return None
        return PlainTextResponse(_REFUSAL, 403)

    def _is_from_here(self, request: Request) -> bool:
        headers = request.headers
        unnamed = self._origin if request.method == "GET" else None
        return (
            headers.get("host") == self._host
            and headers.get("origin", unnamed) == self._origin
            and headers.get("sec-fetch-site", "none") in ("none", "same-origin")
        )


def _same(given: str, secret: str) -> bool:
    return secrets.compare_digest(given.encode(errors="replace"), secret.encode())
