"""What settles a file that could be read in more than one way."""

from collections.abc import Sequence
from dataclasses import dataclass

from clearing.choices import Choice
from clearing.errors import InputError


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


class Ambiguous(InputError):
    """Something that a choice or one edit would settle. `guesses` are the likeliest answer."""

    def __init__(self, message: str, guesses: Sequence[Choice] = ()) -> None:
        super().__init__(message)
        self.guesses = list(guesses)
