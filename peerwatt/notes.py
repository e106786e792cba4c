"""What people should know beside a result. It is logged, unless the caller takes it."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

_listeners: list[Callable[[str], None]] = []


def note(message: str) -> None:
    if _listeners:
        _listeners[-1](message)
        return
    # Imported late: the command line never needs it, and it slows every start.
    import logging

    logging.getLogger("peerwatt").warning("%s", message)


@contextmanager
def notes_sent_to(listener: Callable[[str], None]) -> Iterator[None]:
    """The notes of every thread go to `listener`, and nowhere else."""
    _listeners.append(listener)
    try:
        yield
    finally:
        _listeners.remove(listener)
