"""Failures that a long-running process outlives."""

from collections.abc import Iterator
from contextlib import contextmanager

from clearing.errors import PeerwattError
from peerwatt.notes import note


class Troubles:
    """Says each failure once, and when it is over."""

    def __init__(self) -> None:
        self._last: dict[str, str] = {}

    @contextmanager
    def noted(self, subject: str) -> Iterator[None]:
        try:
            yield
        except (PeerwattError, OSError) as error:
            if self._last.get(subject) != str(error):
                note(f"{subject}: {error}; trying again")
            self._last[subject] = str(error)
        else:
            if self._last.pop(subject, None):
                note(f"{subject}: working again")
