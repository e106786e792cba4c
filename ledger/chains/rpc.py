"""Requests to nodes or a served ledger: retried where that can help, and failing in words.

web3.py speaks JSON-RPC. What it lacks is here: a provider that fails over between nodes.
"""

import re
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar, cast
from urllib.parse import urlsplit

import requests
from requests.auth import AuthBase
from requests.utils import get_netrc_auth
from web3 import HTTPProvider, Web3
from web3.exceptions import Web3Exception
from web3.middleware import ExtraDataToPOAMiddleware, Web3Middleware
from web3.providers import JSONBaseProvider
from web3.types import RPCEndpoint, RPCResponse

from clearing.errors import InputError
from ledger.errors import LIMIT_EXCEEDED, LedgerError, NodeRefused, NodeUnreachable

DEFAULT_TIMEOUT = 120.0
_RETRY_PAUSES = (0.1, 0.4, 1.0)
_BUSY_PAUSE = 0.5
_BUSY, _GATEWAY_FAILURES = 429, (502, 503, 504)
_BAD_REQUEST = (400, 413)
_ABOUT_A_NODE = ("eth_chainId", "eth_blockNumber")
_RATE_LIMIT = re.compile(r"rate.?limit|request rate|too many requests|per second")
_BETWEEN_URLS = re.compile(r"\s*,\s*(?=https?://)", re.IGNORECASE)

T = TypeVar("T")


class Passing(NodeUnreachable):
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
        return retried(lambda: self._once(request), self.timeout)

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
                raise Passing(trouble, max(int(wait), 0.1) if wait.isdecimal() else 1.0) from None
            if status in _GATEWAY_FAILURES:
                raise Passing(trouble) from None
            raise NodeRefused(f"{self.name} refused: {cause}", cause, status=status) from None
        except requests.RequestException as error:
            raise Passing(f"cannot reach {self.name}: {_root_cause(error)}") from None


class _Node(Endpoint):
    def __init__(self, url: str, timeout: float, what: str, auth: AuthBase | None) -> None:
        super().__init__(url, timeout, what)
        # Left to itself, web3.py would repeat a transaction's sending.
        options = {"timeout": timeout, "auth": auth}
        self._http = HTTPProvider(url, options, self._session, exception_retry_configuration=None)

    def ask(self, method: str, params: Any = ()) -> RPCResponse:
        """A result, or an error that is about the request. The node's own trouble is raised."""
        try:
            answer: Any = self._once(lambda: self._http.make_request(RPCEndpoint(method), params))
        except (ValueError, RecursionError):
            answer = None
        if isinstance(answer, dict) and isinstance(error := answer.get("error"), dict):
            self._require_not_busy(method, params, _tame(error.get("message")), error.get("code"))
        elif not isinstance(answer, dict) or "result" not in answer:
            raise NodeUnreachable(f"{self.name} does not answer in JSON-RPC")
        return cast("RPCResponse", answer)

    def _require_not_busy(self, method: str, params: Any, reason: str, code: object) -> None:
        trouble = f"{self.name} cannot take this now: {reason}"
        if _RATE_LIMIT.search(reason.lower()) and "revert" not in reason:
            raise Passing(trouble, _BUSY_PAUSE)
        # The code also means too much gas, or too many logs, which waiting does not cure.
        if code != LIMIT_EXCEEDED or "gas limit" in reason:
            return
        if method != "eth_getLogs":
            raise Passing(trouble, _BUSY_PAUSE)
        if params[0].get("fromBlock") == params[0].get("toBlock"):
            raise Passing(trouble)


class Nodes(JSONBaseProvider):
    """One chain, through whichever of its nodes answers. It stays with a node until that fails."""

    # Otherwise a node could have this machine fetch any URL, by the way a call reverts.
    global_ccip_read_enabled = False

    def __init__(
        self,
        urls: str,
        timeout: float = DEFAULT_TIMEOUT,
        what: str = "the node",
        auth: AuthBase | None = None,
    ) -> None:
        """`urls` are joined by commas. They share `timeout`, so a silent one leaves time over."""
        super().__init__()
        listed = _BETWEEN_URLS.split(urls)
        self.timeout = timeout
        self._nodes = [_Node(url, timeout / len(listed), what, auth) for url in listed]
        self._current = self._nodes[0]
        self._move_on = False
        self.height = -1
        """The last block seen. No node takes over without it, as it would show work as undone."""
        # A permissioned network's blocks hold their validators' seals, which web3.py would refuse.
        self.web3 = Web3(self, middleware=[ExtraDataToPOAMiddleware, _Refusals])
        """It raises each error of a node as `NodeRefused`."""
        self.chain_id: int | None = None
        with self.understood():
            self.chain_id = int(self.web3.eth.chain_id)

    @property
    def name(self) -> str:
        return self._current.name

    def make_request(self, method: RPCEndpoint, params: Any) -> RPCResponse:
        if method != "eth_sendRawTransaction":
            return retried(lambda: self._in_turn(method, params), self.timeout)
        # With no repeat, so that a refusal cannot be the answer to a second copy.
        try:
            return self._current.ask(method, params)
        except LedgerError as error:
            self._move_on = not _is_about_the_request(error)
            raise

    def make_batch_request(self, requests: list[tuple[RPCEndpoint, Any]]) -> list[RPCResponse]:
        return [self.make_request(*request) for request in requests]

    def unformatted(self, method: str, *params: object) -> Any:
        """A result as the node gave it."""
        return self.web3.manager.request_blocking(RPCEndpoint(method), params)

    @contextmanager
    def understood(self) -> Iterator[None]:
        try:
            yield
        except (TypeError, ValueError, KeyError, AttributeError, Web3Exception) as error:
            raise LedgerError(f"{self.name} gave an answer that no EVM node gives") from error

    def _in_turn(self, method: str, params: Any) -> RPCResponse:
        first, self._move_on = self._nodes.index(self._current) + self._move_on, False
        failures: list[LedgerError] = []
        for node in self._nodes[first:] + self._nodes[:first]:
            try:
                if node is not self._current:
                    self._require_fit(node)
                    self._current = node
                return node.ask(method, params)
            except LedgerError as error:
                if node is self._current and _is_about_the_request(error):
                    raise
                failures.append(error)
        if len(failures) == 1:
            raise failures[0]
        message = "; ".join(map(str, failures))
        if passing := [error for error in failures if isinstance(error, Passing)]:
            raise Passing(message, min((e.pause for e in passing if e.pause), default=None))
        raise NodeUnreachable(message)

    def _require_fit(self, node: _Node) -> None:
        if self.chain_id is None:
            return
        try:
            asked = (_accepted(node.name, it, node.ask(it)) for it in _ABOUT_A_NODE)
            chain_id, height = (int(answer["result"], 16) for answer in asked)
        except (TypeError, ValueError):
            raise NodeUnreachable(f"{node.name} gave an answer that no EVM node gives") from None
        if chain_id != self.chain_id:
            raise NodeUnreachable(f"{node.name} is on chain {chain_id}, not {self.chain_id}")
        if height < self.height:
            raise Passing(f"{node.name} is behind, at block {height} of {self.height}", _BUSY_PAUSE)


class _Refusals(Web3Middleware):
    """Ahead of web3.py's reading of errors, which takes some that are no revert for one."""

    def response_processor(self, method: RPCEndpoint, response: RPCResponse) -> RPCResponse:
        return _accepted(cast("Nodes", self._w3.provider).name, method, response)


def _accepted(node: str, method: str, response: RPCResponse) -> RPCResponse:
    if isinstance(error := response.get("error"), dict):
        reason = _tame(error.get("message"))
        message = f"{node} refused {method}: {reason}"
        raise NodeRefused(message, reason, error.get("code"), error.get("data"))
    # Some nodes send a null error beside the result, which web3.py would refuse.
    return {"jsonrpc": "2.0", "id": 0, "result": response["result"]}


def _session_for(url: str) -> requests.Session:
    """It reads proxies, certificates and .netrc once, which takes as long as a node's answer."""
    session = requests.Session()
    found = session.merge_environment_settings(url, {}, None, None, None)
    session.proxies, session.verify = dict(found["proxies"]), found["verify"]
    session.auth, session.trust_env = get_netrc_auth(url), False
    return session


def _is_about_the_request(error: LedgerError) -> bool:
    """Anything else is the node's own trouble, which the next node may not have."""
    return isinstance(error, NodeRefused) and error.status in _BAD_REQUEST


def retried(request: Callable[[], T], timeout: float) -> T:
    deadline, pauses = time.monotonic() + timeout, iter(_RETRY_PAUSES)
    while True:
        try:
            return request()
        except Passing as trouble:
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
