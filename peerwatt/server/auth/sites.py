"""The addresses that are this server's own. A request's word on that is never taken."""

from urllib.parse import urlsplit

from fastapi import HTTPException, Request

from clearing.choices import Choice
from clearing.errors import InputError
from ledger.formats.messages import site_of

_LOOPBACK = ("127.0.0.1", "::1")
_SET_BY_PROXIES = ("forwarded", "x-forwarded-for", "x-forwarded-proto")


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
