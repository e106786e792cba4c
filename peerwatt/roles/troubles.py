"""Failures that a long-running process outlives."""

from collections.abc import Iterator
from contextlib import contextmanager
from traceback import format_exc

from clearing.errors import PeerwattError
from peerwatt.notes import note


class Troubles:
    """Says each failure once, and when it is over."""

    def __init__(self) -> None:
        self._last: dict[str, str] = {}
        self._tried: dict[str, bool] = {}

    @contextmanager
    def noted(self, subject: str) -> Iterator[None]:
        try:
            yield
        except Exception as error:
            # Anything else is a fault of ours, which whoever mends it will want to trace.
            cause = str(error) if isinstance(error, PeerwattError | OSError) else format_exc()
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
        return failed
