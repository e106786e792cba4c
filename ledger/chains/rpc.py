"""Requests to nodes or a served ledger: retried where that can help, and failing in words."""

import json
import re
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar, cast
from urllib.parse import urlsplit

import requests
from requests.auth import AuthBase
from requests.utils import get_netrc_auth

from clearing.errors import InputError
from ledger.errors import LedgerError, NodeRefused, NodeUnreachable

DEFAULT_TIMEOUT = 120.0
LIMIT_EXCEEDED = -32005
_RETRY_PAUSES = (0.1, 0.4, 1.0)
_BUSY_PAUSE = 0.5
_BUSY, _GATEWAY_FAILURES = 429, (502, 503, 504)
_BAD_REQUEST = (400, 413)
_RATE_LIMIT = re.compile(r"rate.?limit|request rate|too many requests|per second")
_BETWEEN_URLS = re.compile(r"\s*,\s*(?=https?://)", re.IGNORECASE)

T = TypeVar("T")


class _Passing(NodeUnreachable):
    """A failure that may be over in a moment. A busy node is waited for, for `pause` seconds."""

    def __init__(self, message: str, pause: float | None = None) -> None:
        super().__init__(message)
        self.pause = pause


class Endpoint:
    """Every request that Peerwatt makes is safe to repeat, a signed one included."""

    def __init__(self, url: str, timeout: float = DEFAULT_TIMEOUT, what: str = "the node") -> None:
        try:
            parts = urlsplit(url)
            usable = parts.scheme in ("http", "https") and parts.hostname and parts.port != 0
        except ValueError:
            usable = False
        if not usable:
            raise InputError(f"the URL of {what} must look like http://HOST:PORT or https://HOST")
        self.url = url
        self.timeout = timeout
        # Providers put API keys in the rest of a URL, so messages leave that out.
        self.name = f"{what} at {parts.scheme}://{parts.netloc.rpartition('@')[2]}"
        self._session = _session_for(url)

    def send(self, method: str, path: str = "", **options: Any) -> requests.Response:
        """Call it within `attempt`. An HTTP error is raised."""
        response = self._session.request(method, self.url + path, timeout=self.timeout, **options)
        response.raise_for_status()
        return response

    def attempt(self, request: Callable[[], T]) -> T:
        """Raises `NodeRefused` on an HTTP error that repeating the request will not cure."""
        return _retried(lambda: self._once(request), self.timeout)

    def _once(self, request: Callable[[], T]) -> T:
        try:
            return request()
        except requests.Timeout:
            raise NodeUnreachable(
                f"{self.name} timed out: no answer in {self.timeout:g} seconds"
            ) from None
        except requests.HTTPError as error:
            response = cast("requests.Response", error.response)
            cause, status = _stated_cause(response), response.status_code
            trouble = f"{self.name} cannot take this now: {cause}"
            if status == _BUSY:
                wait = response.headers.get("Retry-After", "")
                raise _Passing(trouble, max(int(wait), 0.1) if wait.isdecimal() else 1.0) from None
            if status in _GATEWAY_FAILURES:
                raise _Passing(trouble) from None
            raise NodeRefused(f"{self.name} refused: {cause}", cause, status=status) from None
        except requests.RequestException as error:
            raise _Passing(f"cannot reach {self.name}: {_root_cause(error)}") from None


class _Node(Endpoint):
    def __init__(self, url: str, timeout: float, what: str, auth: AuthBase | None) -> None:
        super().__init__(url, timeout, what)
        self._auth = auth

    def ask(self, method: str, *params: Any) -> Any:
        request = {"jsonrpc": "2.0", "id": 1, "method": method, "params": params}
        try:
            response = self._once(lambda: self.send("POST", json=request, auth=self._auth))
            answer = json.loads(response.content)
        except (ValueError, RecursionError):
            answer = None
        if isinstance(answer, dict) and isinstance(error := answer.get("error"), dict):
            reason, code = _tame(error.get("message")), error.get("code")
            trouble = f"{self.name} cannot take this now: {reason}"
            if _RATE_LIMIT.search(reason.lower()) and "revert" not in reason:
                raise _Passing(trouble, _BUSY_PAUSE)
            # For logs the code also means too many results, which waiting does not cure.
            if code == LIMIT_EXCEEDED and method != "eth_getLogs":
                raise _Passing(trouble, _BUSY_PAUSE)
            if code == LIMIT_EXCEEDED and params[0]["fromBlock"] == params[0]["toBlock"]:
                raise _Passing(trouble)
            message = f"{self.name} refused {method}: {reason}"
            raise NodeRefused(message, reason, code, error.get("data"))
        if not isinstance(answer, dict) or "result" not in answer:
            raise NodeUnreachable(f"{self.name} does not answer in JSON-RPC")
        return answer["result"]


class Rpc:
    """One chain, through whichever of its nodes answers. It stays with a node until that fails."""

    def __init__(
        self,
        urls: str,
        timeout: float = DEFAULT_TIMEOUT,
        what: str = "the node",
        auth: AuthBase | None = None,
    ) -> None:
        """`urls` are joined by commas. They share `timeout`, so a silent one leaves time over."""
        listed = _BETWEEN_URLS.split(urls)
        self.timeout = timeout
        self._nodes = [_Node(url, timeout / len(listed), what, auth) for url in listed]
        self._current = self._nodes[0]
        self._move_on = False
        self.height = -1
        """The last block seen. No node takes over without it, as it would show work as undone."""
        self.chain_id: int | None = None
        with self.understood():
            self.chain_id = int(self("eth_chainId"), 16)

    @property
    def name(self) -> str:
        return self._current.name

    def __call__(self, method: str, *params: object) -> Any:
        return _retried(lambda: self._in_turn(method, params), self.timeout)

    def once(self, method: str, *params: object) -> Any:
        """With no repeat, so that a refusal cannot be the answer to a second copy."""
        try:
            return self._current.ask(method, *params)
        except LedgerError as error:
            self._move_on = not _is_about_the_request(error)
            raise

    @contextmanager
    def understood(self) -> Iterator[None]:
        try:
            yield
        except (TypeError, ValueError, KeyError, AttributeError) as error:
            raise LedgerError(f"{self.name} gave an answer that no EVM node gives") from error

    def _in_turn(self, method: str, params: tuple[object, ...]) -> Any:
        first, self._move_on = self._nodes.index(self._current) + self._move_on, False
        failures: list[LedgerError] = []
        for node in self._nodes[first:] + self._nodes[:first]:
            try:
                if node is not self._current:
                    self._require_fit(node)
                    self._current = node
                return node.ask(method, *params)
            except LedgerError as error:
                if node is self._current and _is_about_the_request(error):
                    raise
                failures.append(error)
        if len(failures) == 1:
            raise failures[0]
        message = "; ".join(map(str, failures))
        if passing := [error for error in failures if isinstance(error, _Passing)]:
            raise _Passing(message, min((e.pause for e in passing if e.pause), default=None))
        raise NodeUnreachable(message)

    def _require_fit(self, node: _Node) -> None:
        if self.chain_id is None:
            return
        try:
            chain_id, height = (int(node.ask(f"eth_{of}"), 16) for of in ("chainId", "blockNumber"))
        except (TypeError, ValueError):
            raise NodeUnreachable(f"{node.name} gave an answer that no EVM node gives") from None
        if chain_id != self.chain_id:
            raise NodeUnreachable(f"{node.name} is on chain {chain_id}, not {self.chain_id}")
        if height < self.height:
            raise _Passing(
                f"{node.name} is behind, at block {height} of {self.height}", _BUSY_PAUSE
            )


def _session_for(url: str) -> requests.Session:
    """It reads proxies, certificates and .netrc once, which takes as long as a node's answer."""
    session = requests.Session()
    found = session.merge_environment_settings(url, {}, None, None, None)
    session.proxies, session.verify = dict(found["proxies"]), found["verify"]
    session.auth, session.trust_env = get_netrc_auth(url), False
    return session


def _is_about_the_request(error: LedgerError) -> bool:
    """Anything else is the node's own trouble, which the next node may not have."""
    return isinstance(error, NodeRefused) and error.status in (None, *_BAD_REQUEST)


def _retried(request: Callable[[], T], timeout: float) -> T:
    deadline, pauses = time.monotonic() + timeout, iter(_RETRY_PAUSES)
    while True:
        try:
            return request()
        except _Passing as trouble:
            pause = trouble.pause or next(pauses, timeout)
            if time.monotonic() + pause >= deadline:
                raise
        time.sleep(pause)


def _stated_cause(response: requests.Response) -> str:
    try:
        body = response.json()
        return _tame(body["detail"] if "detail" in body else body["error"]["message"])
    except (ValueError, TypeError, KeyError, RecursionError):
        return _tame(f"HTTP {response.status_code} {response.reason}")


def _root_cause(error: BaseException) -> str:
    """The system's own words; those of `requests` would show the whole URL."""
    while inner := error.__cause__ or error.__context__:
        error = inner
    if isinstance(error, OSError) and error.strerror:
        return error.strerror.lower()
    return f"the connection failed ({type(error).__name__})"


def _tame(text: object) -> str:
    """Another machine's words, made safe for a terminal."""
    return "".join(char if char.isprintable() else " " for char in str(text)[:500])
