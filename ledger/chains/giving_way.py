"""The points at which a read may be paused, so that a server can put writes first."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_pause: ContextVar[Callable[[], None] | None] = ContextVar("pause", default=None)


def give_way() -> None:
    """Call it with no lock held: it may wait, or raise where the read is dropped."""
    if pause := _pause.get():
        pause()


@contextmanager
def pausing_with(pause: Callable[[], None] | None) -> Iterator[None]:
    """For this task and the threads that it hands its context to. None is for a write."""
    token = _pause.set(pause)
    try:
        yield
    finally:
        _pause.reset(token)
