"""What settles a file that could be read in more than one way."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import NamedTuple

from clearing.choices import Choice
from clearing.errors import InputError, Message


@dataclass(frozen=True)
class FileOptions:
    """None means: work it out from the file, or stop and ask."""

    encoding: str | None = None
    decimal: str | None = None
    """`point` or `comma`."""
    date_order: str | None = None
    """`dmy` or `mdy`."""
    sheet: str | None = None


DETECT = FileOptions()


class Evidence(NamedTuple):
    """What helps a person to tell what a column measures."""

    total: float
    unit: str
    """Of the total. Empty where the file gives none."""
    first: tuple[str, ...]
    """Its first values that are not 0."""
    by_night: bool | None
    """None where the file has no night."""

    def __str__(self) -> str:
        night = {True: "; flows by night", False: "; nothing by night", None: ""}[self.by_night]
        total = f"total {self.total:,.3f} {self.unit}".rstrip()
        return f"{total}; first values {', '.join(self.first) or 'all 0'}{night}"


@dataclass(frozen=True)
class Question:
    name: str
    """Of the choice that answers it."""
    answers: tuple[str, ...] = ()
    """Empty where the answer is free text."""
    column: str = ""
    evidence: Evidence | None = None

    def choice(self, answer: str) -> Choice:
        return Choice(self.name, f"{self.column}={answer}" if self.column else answer)


class Ambiguous(InputError):
    """Something that the answers to its questions, or one edit, would settle."""

    def __init__(self, message: str, questions: Sequence[Question] = ()) -> None:
        super().__init__(message)
        self.questions = list(questions)
        self.sample: list[list[str]] = []
        """The file's header and first rows."""


@contextmanager
def naming(place: str) -> Iterator[None]:
    """Puts the file or the place before the cause of a refusal, which keeps its questions."""
    try:
        yield
    except InputError as error:
        error.args = (Message("%(file)s: %(cause)s", file=place, cause=str(error)),)
        raise
