"""The points at which a read may be paused, so that a server can put writes first."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_pause: ContextVar[Callable[[], None] | None] = ContextVar("pause", default=None)


def give_way() -> None:
    """Let other work go first. Hold no lock: this may wait, or raise if the read is dropped."""
    if pause := _pause.get():
        pause()


@contextmanager
def pausing_with(pause: Callable[[], None] | None) -> Iterator[None]:
    """Make `give_way` call `pause`, here and in threads given this context. None never pauses."""
    token = _pause.set(pause)
    try:
        yield
    finally:
        _pause.reset(token)
