"""Failures that the command line reports as a message rather than a traceback."""

from collections.abc import Iterable, Sequence
from typing import Self


class Message(str):
    """Text that keeps its template and values, so that a page can say it in another language.

    The value `cause` is a message too, and `key` is the name of a column or a setting.

    >>> message = str(InputError("%(day)s has not come yet", day="Monday"))
    >>> message, message.template
    ('Monday has not come yet', '%(day)s has not come yet')
    """

    template: str
    values: dict[str, object]
    parts: tuple[str, ...] = ()

    def __new__(cls, template: str, /, **values: object) -> Self:
        message = super().__new__(cls, template % values if values else template)
        message.template, message.values = template, values
        return message

    def __str__(self) -> Self:
        return self


def joined(messages: Iterable[str], separator: str = "\n") -> Message:
    whole = Message(separator.join(parts := tuple(messages)))
    whole.parts = parts
    return whole


class PeerwattError(Exception):
    """Something the user can put right. The message names the cause."""

    exit_status = 2

    def __init__(self, *args: object, **values: object) -> None:
        """With `values`, the message is their template."""
        super().__init__(*([Message(str(args[0]), **values)] if values else args))


class InputError(PeerwattError, ValueError):
    """A file, option or message that cannot be used."""


def fault_list(faults: Sequence[str], most: int = 20) -> InputError:
    """One fault on each line, and a count of those beyond `most`."""
    rest = [f"and {len(faults) - most:,} more"] if len(faults) > most else []
    return InputError("\n".join([*faults[:most], *rest]))


class CheckFailed(PeerwattError):
    """The input was understood, and it did not pass."""

    exit_status = 1
