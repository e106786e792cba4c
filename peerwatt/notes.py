"""What people should know beside a result. It is logged, unless the caller takes it."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from clearing.errors import Message, PeerwattError

_listeners: list[Callable[[str], None]] = []
_kept: ContextVar[list[str] | None] = ContextVar("kept", default=None)


def note(message: str, /, **values: object) -> None:
    message = Message(message, **values) if values else message
    if (kept := _kept.get()) is not None:
        kept.append(message)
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


@contextmanager
def notes_kept() -> Iterator[list[str]]:
    """This thread's notes, which also go where they would."""
    kept: list[str] = []
    token = _kept.set(kept)
    try:
        yield kept
    finally:
        _kept.reset(token)


class Troubles:
    """The failures that a long-running process outlives. Each is noted once, and when it ends."""

    def __init__(self) -> None:
        self._last: dict[str, str] = {}
        self._tried: dict[str, bool] = {}
        self.is_disk_full = False
        """Whether that was a cause in this round."""

    @contextmanager
    def noted(self, subject: str) -> Iterator[None]:
        try:
            yield
        except Exception as error:
            from traceback import format_exc  # late, as it slows every start

            from ledger.disk import explained, is_full

            # Anything else is a fault of ours, which whoever mends it will want to trace.
            cause = str(error) if isinstance(error, PeerwattError) else format_exc()
            if isinstance(error, OSError):
                cause = explained(error)
            self.is_disk_full |= is_full(error)
            if self._last.get(subject) != cause:
                note(f"{subject}: {cause}; trying again")
            self._last[subject], self._tried[subject] = cause, False
        else:
            self._tried[subject] = True
            if self._last.pop(subject, None):
                note(f"{subject}: working again")

    def end_round(self) -> list[str]:
        """The subjects that failed in it. One that was not tried is no trouble any more."""
        failed = [subject for subject, worked in self._tried.items() if not worked]
        self._last, self._tried = {subject: self._last[subject] for subject in failed}, {}
        self.is_disk_full = False
        return failed
