"""Each route declares who may see it. On a private market, one that does not is seen by nobody."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any, TypeVar

from fastapi import HTTPException

Endpoint = TypeVar("Endpoint", bound=Callable[..., Any])
_DECLARED = "audience"


@dataclass(frozen=True)
class Viewer:
    """With no arguments, a visitor to a private market."""

    key: str | None = None
    """That signed in."""
    account: int | None = None
    """That the key holds now."""
    sees_all: bool = False
    """A role, a named auditor, or anyone at all on an open market."""
    reads_ledger: bool = False
    prices_of: int | None = None
    """The member whose device this is."""
    acts_for: frozenset[int] = frozenset()
    """The accounts whose delegate it is, or which a recovery is moving to it."""
    ledger_is_closed: bool = False
    """The market keeps its ledger from members."""

    @property
    def accounts(self) -> frozenset[int]:
        return self.acts_for if self.account is None else self.acts_for | {self.account}

    @property
    def is_known(self) -> bool:
        return self.reads_ledger or bool(self.accounts)

    def sees(self, account: int) -> bool:
        return self.sees_all or account == self.account


class SignInNeeded(HTTPException):
    def __init__(self, detail: str = "this market is private; sign in to see this") -> None:
        super().__init__(401, detail, {"WWW-Authenticate": "Bearer"})


_viewer: ContextVar[Viewer | None] = ContextVar("viewer", default=None)


def viewer() -> Viewer:
    """Of the request in hand."""
    return _viewer.get() or Viewer()


@contextmanager
def viewed_by(who: Viewer) -> Iterator[None]:
    before = _viewer.set(who)
    try:
        yield
    finally:
        _viewer.reset(before)


@dataclass(frozen=True)
class Audience:
    """A decorator, which goes under the router's."""

    who: str
    admits: Callable[[Viewer, Mapping[str, str]], bool]
    """Given the path's parameters."""
    reason: Callable[[Viewer], str | None] = lambda _: None
    """For a refusal that `who` would not explain."""

    def __call__(self, endpoint: Endpoint) -> Endpoint:
        setattr(endpoint, _DECLARED, self)
        return endpoint

    def require(self, **path: str) -> None:
        asking = viewer()
        if self.admits(asking, path):
            return
        if asking.key is None and asking.prices_of is None:
            raise SignInNeeded
        raise HTTPException(403, self.reason(asking) or f"this is only for {self.who}")


def _owns(asking: Viewer, path: Mapping[str, str]) -> bool:
    return asking.sees_all or _is_about(asking.account, path)


def _is_about(account: int | None, path: Mapping[str, str]) -> bool:
    return account is not None and path["id"] == str(account)


_OVERSEERS = "the operator, the utility, the oracle and the market's auditors"
_CLOSED = (
    'this needs the ledger, and the market has ledger_open_to = "auditors", so only '
    f"{_OVERSEERS} may fetch it. A member's own figures, bills and statement are at /me"
)
anyone = Audience("anyone", lambda asking, _: True)
account_holder = Audience("whoever holds an account", lambda asking, _: asking.account is not None)
explorers = Audience(
    f"members, {_OVERSEERS}", lambda asking, _: asking.sees_all or asking.account is not None
)
"""For a route that shows each member only its own part."""
owner = Audience(f"that member, {_OVERSEERS}", _owns)
owner_or_device = Audience(
    f"that member and its devices, {_OVERSEERS}",
    lambda asking, path: _owns(asking, path) or _is_about(asking.prices_of, path),
)
ledger_readers = Audience(
    f"present members, {_OVERSEERS}",
    lambda asking, _: asking.reads_ledger,
    lambda asking: _CLOSED if asking.ledger_is_closed else None,
)
overseers = Audience(_OVERSEERS, lambda asking, _: asking.sees_all)


def audience_of(endpoint: object) -> Audience | None:
    return getattr(endpoint, _DECLARED, None)
