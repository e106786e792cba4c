"""Small pieces of text for people: amounts, counts, tables and advice on a slip."""

import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from datetime import date
from itertools import groupby

from clearing.errors import Message
from clearing.units import MONEY_PLACES

CENT: int = 10 ** (MONEY_PLACES - 2)


def did_you_mean(word: str, known: Iterable[str]) -> str:
    """The end of a message, or nothing where no known word is close.

    >>> did_you_mean("mali", ["Mali", "Somchai"]), did_you_mean("Anna", ["Mali"])
    ("; did you mean 'Mali'?", '')
    """
    from difflib import get_close_matches  # only after a slip, to keep every start quick

    spelt = {each.casefold(): each for each in known}
    close = get_close_matches(word.casefold(), spelt, n=1, cutoff=0.75)
    return Message("; did you mean %(word)s?", word=repr(spelt[close[0]])) if close else ""


def to_cents(money: int) -> int:
    """Rounded to hundredths, half away from zero, and still in billionths."""
    return (abs(money) + CENT // 2) // CENT * CENT * (-1 if money < 0 else 1)


def up_to_cents(money: int) -> int:
    """So that paying in what a sentence asks for is enough."""
    return -(-money // CENT) * CENT


def rounded_money(money: int) -> str:
    """Money to two places, for reading rather than for sums."""
    cents = to_cents(money) // CENT
    return f"{'-' * (cents < 0)}{abs(cents) // 100:,}.{abs(cents) % 100:02d}"


def plain_money(money: int) -> str:
    """To two places and with no thousands' mark, for a file."""
    return rounded_money(money).replace(",", "")


def first_few(names: Sequence[str], most: int = 5) -> str:
    """
    >>> first_few("abcd", 2), first_few("ab", 2)
    ('a, b and 2 more', 'a, b')
    """
    few, more = ", ".join(names[:most]), len(names) - most
    return Message("%(few)s and %(more)s more", few=few, more=f"{more:,}") if more > 0 else few


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def slot_spans(slots: Sequence[int], labels: Sequence[str] | Mapping[int, str]) -> str:
    """Rising slots by their labels, with each run of three or more as its first and last.

    >>> slot_spans([0, 1, 2, 4, 5], "abcdef")
    'a to c, e, f'
    """
    parts = []
    for _, pairs in groupby(enumerate(slots), lambda pair: pair[1] - pair[0]):
        run = [labels[slot] for _, slot in pairs]
        parts += [f"{run[0]} to {run[-1]}"] if len(run) > 2 else run
    return ", ".join(parts)


def day_spans(days: Iterable[date]) -> str:
    """
    >>> day_spans(date(2027, 3, day) for day in (1, 2, 3, 9))
    '2027-03-01 to 2027-03-03, 2027-03-09'
    """
    labels = {day.toordinal(): day.isoformat() for day in sorted(days)}
    return slot_spans([*labels], labels)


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
