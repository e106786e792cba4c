"""Transformer factors, in a meter table's columns or in the text around it.

No file shows whether its readings have been multiplied already, so a factor is always a question.
"""

import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from itertools import pairwise, takewhile

import numpy as np
from numpy.typing import NDArray

from clearing.choices import Choice
from clearing.errors import InputError, Message
from peerwatt.files.meters.series import Factors
from peerwatt.files.meters.words import REPEAT, kinds_in, says_only, terms
from peerwatt.files.options import Ambiguous, Question, naming
from peerwatt.files.table import FileTable
from peerwatt.files.text import ascii_digits, quoted
from peerwatt.notes import note

_NUMBER = r"\d+(?:[.,'’]\d+)*"
_FACTOR = re.compile(rf"({_NUMBER})(?: ?[AV]? ?[/:] ?({_NUMBER}))?")
# A percentage, pulses for each kWh and grams for each kWh are no factors.
_STATED = re.compile(rf"(?>{_FACTOR.pattern})(?! ?(?:%|imp|\w* ?/ ?kwh))", re.IGNORECASE)
_AT_ONCE = re.compile(r"[\W_]*x? ?(?=\d)", re.IGNORECASE)
_LONGEST_TITLE = 300


def stated_factors(rows: Sequence[Sequence[str]]) -> tuple[str, ...]:
    """As they are written. A label's figure is in its own cell, in the next ones, or under it.

    >>> stated_factors([["Meter 7, CT ratio: 200/5 A"], ["Power factor", "0.9"], ["Faktor", "40"]])
    ('200/5', '40')
    """
    found: list[str] = []
    for row, below in pairwise([*rows, []]):
        for at, cell in enumerate(row):
            for label, rest in _labels(ascii_digits(REPEAT.sub("", cell[:_LONGEST_TITLE]))):
                beside = list(takewhile(_AT_ONCE.match, filter(None, row[at + 1 :])))
                others = beside or list(filter(_AT_ONCE.match, below[at : at + 1]))
                figures = _figures(rest) or [it for cell in others for it in _figures(cell)]
                # A loss factor or a load factor is a fraction, and a transformer's is whole.
                is_plain = says_only(label, {"factor"}, "circuit")
                found += (it for it in figures if is_plain or re.fullmatch(r"[^.,]+([.,]0+)?", it))
    return tuple(dict.fromkeys(found))


def factors_by_row(
    table: FileTable, columns: list[int], stated: Sequence[str], answer: Factors | None
) -> NDArray[np.float64] | None:
    """None where the readings are used as they are. `stated` are the titles' factors."""
    if answer == "applied":
        return None
    in_titles = [("the text around the table", it) for it in stated]
    in_headings = [(quoted(it), each) for it in table.headings for each in stated_factors([[it]])]
    in_columns = [(quoted(table.headings[at]), it) for at in columns for it in table.cells(at)]
    said = [*in_titles, *in_headings, *in_columns]
    number = table.number_reader(0, [text for _, text in said])
    shown = next((it for it in said if not _is_one(it[1], number)), None)
    if shown is None:
        return None
    opening = Message(
        "%(file)s: %(place)s has the factor %(factor)s",
        file=table.source,
        place=shown[0],
        factor=quoted(shown[1]),
    )
    if answer is None:
        raise Ambiguous(
            f"{opening}; pass {Choice('factors', 'apply')} to multiply the readings by it, or "
            f"{Choice('factors', 'applied')} if they have been, or if the roster has the factor",
            [Question("factors", ("apply", "applied"))],
        )
    with naming(table.source):
        found = [np.full(len(table), _value(it, number)) for it in stated]
    found += (
        np.array(table.values(at, lambda it: _value(it, number), 1.0, True)) for at in columns
    )
    table.check()
    if in_headings or any((it != found[0]).any() for it in found):
        raise InputError(
            f"{opening}, but no one factor is given for all of its readings; multiply them in the "
            f"file, or give the factor on the roster, and pass {Choice('factors', 'applied')}"
        )
    note("%(opening)s, by which its readings are multiplied", opening=opening)
    return found[0]


def _labels(cell: str) -> Iterator[tuple[str, str]]:
    """Each clause up to a word for a factor, and the rest of that clause."""
    for clause in re.split(r"[,;|] ", cell) if "factor" in kinds_in(cell) else ():
        for term in (it for it in terms(clause) if "factor" in it.kinds):
            yield re.split(r"[\d(]", clause[: term.end])[-1], clause[term.end :]


def _figures(text: str) -> list[str]:
    """The one that the text starts with, or else all that could be meant."""
    text = ascii_digits(text)
    if start := _AT_ONCE.match(text):
        first = _STATED.match(text, start.end())
        return [first[0]] if first else []
    apart = (it for it in _FACTOR.finditer(text) if not text[: it.start()][-1:].isalpha())
    return [it[0] for it in apart if _STATED.match(text, it.start())]


def _value(text: str, number: Callable[[str], str]) -> float:
    """A ratio may be written either way round, as 200/5 A or as 1:40."""
    found = _FACTOR.fullmatch(ascii_digits(text).strip("xX×AV "))
    sides = [float(number(it)) for it in found.groups() if it] if found else []
    if not sides or not min(sides):
        raise InputError(f"{quoted(text)} is not a factor above 0, or a ratio such as 200/5")
    return max(sides) / min(sides) if len(sides) > 1 else sides[0]


def _is_one(text: str, number: Callable[[str], str]) -> bool:
    with suppress(InputError):
        return not text or _value(text, number) == 1
    return False
