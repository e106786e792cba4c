"""Advice on a mistyped name or flag."""

from collections.abc import Iterable
from difflib import get_close_matches


def did_you_mean(word: str, known: Iterable[str]) -> str:
    """The end of a message, or nothing where no known word is close.

    >>> did_you_mean("mali", ["Mali", "Somchai"]), did_you_mean("Anna", ["Mali"])
    ("; did you mean 'Mali'?", '')
    """
    spelt = {each.casefold(): each for each in known}
    close = get_close_matches(word.casefold(), spelt, n=1, cutoff=0.75)
    return f"; did you mean {spelt[close[0]]!r}?" if close else ""
