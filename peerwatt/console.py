"""Terminal output: results on standard output, progress and warnings on standard error."""

import json
import re
import sys
import time
import unicodedata
from collections.abc import Iterable, Sequence

from clearing.units import MONEY_PLACES

_SECONDS_BETWEEN_LINES = 2.0
_NOT_ASCII = re.compile(r"[^\x00-\x7f]")


def note(message: str) -> None:
    print(message, file=sys.stderr, flush=True)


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


def rounded_money(money: int) -> str:
    """Money to two places, half away from zero, for reading rather than for sums."""
    cent = 10 ** (MONEY_PLACES - 2)
    cents = (abs(money) + cent // 2) // cent
    return f"{'-' if money < 0 and cents else ''}{cents // 100:,}.{cents % 100:02d}"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def printable(text: str) -> str:
    """Users' text with control characters escaped, so that it cannot drive the terminal."""
    if text.isprintable():
        return text
    return "".join(char if char.isprintable() else ascii(char)[1:-1] for char in text)


def table(header: Sequence[str], rows: Iterable[Sequence[str]], text_columns: int = 1) -> str:
    """Aligned columns: the first `text_columns` to the left, the rest to the right."""
    lines = [[printable(cell) for cell in row] for row in (header, *rows)]
    widths = [max(map(_width, column)) for column in zip(*lines, strict=True)]

    def pad(index: int, cell: str) -> str:
        space = " " * (widths[index] - _width(cell))
        return cell + space if index < text_columns else space + cell

    return "\n".join("  ".join(map(pad, range(len(line)), line)).rstrip() for line in lines)


def _width(text: str) -> int:
    """Terminal cells: Thai vowel and tone marks take none, and CJK characters two."""
    if text.isascii():
        return len(text)
    return sum(
        1 + (unicodedata.east_asian_width(char) in "WF")
        for char in text
        if unicodedata.category(char) != "Mn"
    )
