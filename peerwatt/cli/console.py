"""Terminal output: results on standard output, progress and questions on standard error."""

import json
import re
import sys
import time
from collections.abc import Callable
from typing import TypeVarTuple

from peerwatt.notes import note

Values = TypeVarTuple("Values")
_SECONDS_BETWEEN_LINES = 2.0
_NOT_ASCII = re.compile(r"[^\x00-\x7f]")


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


def agrees(question: str) -> bool:
    print(f"{question} [y/N] ", end="", file=sys.stderr, flush=True)
    return sys.stdin.readline().strip().lower() in ("y", "yes")


def print_result(
    as_json: bool,
    json_of: Callable[[*Values], object],
    text_of: Callable[[*Values], str],
    *values: *Values,
) -> None:
    if as_json:
        print_json(json_of(*values))
    else:
        print(text_of(*values))


def print_json(value: object) -> None:
    """Any script stays readable, but nothing in users' text can drive the terminal."""
    text = json.dumps(value, indent=2, ensure_ascii=False)
    print(_NOT_ASCII.sub(lambda found: _escaped_if_unprintable(found[0]), text))


def _escaped_if_unprintable(char: str) -> str:
    return char if char.isprintable() else json.dumps(char)[1:-1]
