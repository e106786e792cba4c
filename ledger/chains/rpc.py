"""Requests to a node or a served ledger: retried where that can help, and failing in words."""

import time
from collections.abc import Callable
from typing import Any, TypeVar, cast
from urllib.parse import urlsplit

import requests
from web3 import HTTPProvider
from web3.types import RPCEndpoint

from clearing.errors import InputError
from ledger.errors import NodeRefused, NodeUnreachable

DEFAULT_TIMEOUT = 120.0
_RETRY_PAUSES = (0.1, 0.4, 1.0)
_BUSY, _GATEWAY_FAILURES = 429, (502, 503, 504)

T = TypeVar("T")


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

    def attempt(self, request: Callable[[], T]) -> T:
        """Raises `NodeRefused` on an HTTP error that repeating the request will not cure."""
        deadline, pauses = time.monotonic() + self.timeout, iter(_RETRY_PAUSES)
        while True:
            try:
                return request()
            except requests.Timeout:
                raise NodeUnreachable(
                    f"{self.name} timed out: no answer in {self.timeout:g} seconds"
                ) from None
            except requests.HTTPError as error:
                response = cast("requests.Response", error.response)
                cause = _stated_cause(response)
                if response.status_code == _BUSY:
                    wait = response.headers.get("Retry-After", "")
                    pause = max(int(wait), 0.1) if wait.isdecimal() else 1.0
                elif response.status_code in _GATEWAY_FAILURES:
                    pause = next(pauses, self.timeout)
                else:
                    raise NodeRefused(f"{self.name} refused: {cause}", cause) from None
                trouble = f"{self.name} cannot take this now: {cause}"
            except requests.RequestException as error:
                trouble = f"cannot reach {self.name}: {_root_cause(error)}"
                pause = next(pauses, self.timeout)
            if time.monotonic() + pause >= deadline:
                raise NodeUnreachable(trouble)
            time.sleep(pause)


class Rpc(Endpoint):
    def __init__(self, url: str, timeout: float = DEFAULT_TIMEOUT, what: str = "the node") -> None:
        super().__init__(url, timeout, what)
        self._provider = HTTPProvider(url, {"timeout": timeout}, exception_retry_configuration=None)

    def __call__(self, method: str, *params: object) -> Any:
        try:
            answer: Any = self.attempt(
                lambda: self._provider.make_request(RPCEndpoint(method), list(params))
            )
        except (ValueError, RecursionError):
            answer = None
        if isinstance(answer, dict) and isinstance(error := answer.get("error"), dict):
            reason = _tame(error.get("message"))
            message = f"{self.name} refused {method}: {reason}"
            raise NodeRefused(message, reason, error.get("code"), error.get("data"))
        if not isinstance(answer, dict) or "result" not in answer:
            raise NodeUnreachable(f"{self.name} does not answer in JSON-RPC")
        return answer["result"]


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
