"""The choices that a message may name as a remedy. Each front end words them in its own way."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass


@dataclass(frozen=True)
class Choice:
    """Something that a person can set. In a message it reads as the front end at work names it.

    >>> f"give {Choice('date_order', 'dmy')}"
    'give the date order (dmy)'
    """

    name: str
    value: str = ""

    def __str__(self) -> str:
        return _wording.get()(self)


def as_flag(choice: Choice) -> str:
    """For the command line, and for the answers that a server gives it to print."""
    return f"--{choice.name.replace('_', '-')} {choice.value}".rstrip()


def _in_plain_words(choice: Choice) -> str:
    return f"the {choice.name.replace('_', ' ')}" + f" ({choice.value})" * bool(choice.value)


_wording: ContextVar[Callable[[Choice], str]] = ContextVar("wording", default=_in_plain_words)


@contextmanager
def choices_worded(wording: Callable[[Choice], str] = _in_plain_words) -> Iterator[None]:
    """A new thread has plain words, unless it is run in a copy of this context."""
    token = _wording.set(wording)
    try:
        yield
    finally:
        _wording.reset(token)
