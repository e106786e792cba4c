"""Terminal output: results on standard output, progress and warnings on standard error."""

import json
import logging
import re
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager

from peerwatt.notes import LOG, note

_SECONDS_BETWEEN_LINES = 2.0
_NOT_ASCII = re.compile(r"[^\x00-\x7f]")


class _StandardError(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        print(self.format(record), file=sys.stderr, flush=True)


@contextmanager
def notes_shown() -> Iterator[None]:
    """Send notes to standard error, and nowhere else."""
    before = LOG.handlers, LOG.propagate, LOG.level
    LOG.handlers, LOG.propagate = [_StandardError()], False
    LOG.setLevel(logging.INFO)
    try:
        yield
    finally:
        LOG.handlers, LOG.propagate = before[:2]
        LOG.setLevel(before[2])


class Progress:
    """Call with a step and its count. Prints each new step, and a long one every few seconds."""

    def __init__(self) -> None:
        self._step = ""
        self._printed_at = 0.0

    def __call__(self, step: str, done: int = 0, total: int = 0) -> None:
        now = time.monotonic()
        if step != self._step or now - self._printed_at >= _SECONDS_BETWEEN_LINES:
            note(f"{step}: {done:,} of {total:,}" if done and total else step)
            self._step, self._printed_at = step, now


def print_json(value: object) -> None:
    """Any script stays readable, but nothing in users' text can drive the terminal."""
    text = json.dumps(value, indent=2, ensure_ascii=False)
    print(_NOT_ASCII.sub(lambda found: _escaped_if_unprintable(found[0]), text))


def _escaped_if_unprintable(char: str) -> str:
    return char if char.isprintable() else json.dumps(char)[1:-1]
