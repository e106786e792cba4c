"""Who may reach the pages: the one browser that used the link, and only from the pages."""

import secrets

from starlette.requests import Request
from starlette.responses import PlainTextResponse, RedirectResponse, Response
from starlette.types import ASGIApp, Receive, Scope, Send

_COOKIE = "treasurer"
_REFUSAL = """\
This link works once, in one browser. For a new one, run `peerwatt treasurer` again.
Dieser Link gilt einmal, in einem Browser. Für einen neuen starten Sie `peerwatt treasurer` erneut.
ลิงก์นี้ใช้ได้ครั้งเดียวในเบราว์เซอร์เดียว หากต้องการลิงก์ใหม่ ให้เรียก `peerwatt treasurer` อีกครั้ง
"""


class Door:
    def __init__(self, origin: str) -> None:
        self._origin, self._host = origin, origin.partition("//")[2]
        self._entrance, self._pass = f"/enter/{secrets.token_urlsafe()}", secrets.token_urlsafe()
        # Browsers keep cookies apart by path and not by port. So the pages are under a secret path,
        # or any other server on this machine that she visits would be sent the pass.
        self.root = f"/{secrets.token_hex(16)}"
        self._is_used = False
        self.link = origin + self._entrance

    def before(self, app: ASGIApp) -> ASGIApp:
        async def guarded(scope: Scope, receive: Receive, send: Send) -> None:
            answer = self._answer(Request(scope)) if scope["type"] == "http" else None
            await (answer or app)({**scope, "root_path": self.root}, receive, send)

        return guarded

    def _answer(self, request: Request) -> Response | None:
        """None lets it in."""
        if self._is_from_here(request):
            path, shown = request.scope["path"], request.cookies.get(_COOKIE, "")
            if _same(path, self._entrance) and not self._is_used:
                self._is_used, welcome = True, RedirectResponse(f"{self.root}/", 303)
                welcome.set_cookie(
                    _COOKIE, self._pass, path=self.root, httponly=True, samesite="strict"
                )
                return welcome
            if _same(shown, self._pass) and path.startswith(f"{self.root}/"):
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
