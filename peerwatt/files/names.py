"""Participants' names and meters' numbers, cleaned in one way wherever they are read."""

import re
import unicodedata

from clearing.errors import InputError
from peerwatt.files.text import INVISIBLE, quoted, trimmed

MAX_NAME_CHARACTERS = 64
# Controls, lone surrogates and line separators; then the marks that reverse the text after them.
_BARRED_CATEGORIES = {"Cc", "Cs", "Zl", "Zp"}
_BARRED = set("\u202a\u202b\u202c\u202d\u202e\u2066\u2067\u2068\u2069")


def parse_name(text: str) -> str:
    """The name in composed form (NFC), so that both spellings of an accent are one participant."""
    name = trimmed(unicodedata.normalize("NFC", text).replace("\xa0", " "))
    if not name:
        raise InputError("the name is empty")
    if not name.isprintable() and any(
        char in _BARRED or unicodedata.category(char) in _BARRED_CATEGORIES for char in name
    ):
        raise InputError(f"the name {quoted(name)} has a control character or line break")
    if len(name) > MAX_NAME_CHARACTERS:
        raise InputError(
            "the name %(name)s has %(count)s characters; the most is %(most)s",
            name=quoted(name),
            count=len(name),
            most=MAX_NAME_CHARACTERS,
        )
    return name


def parse_meter(text: str) -> str:
    """Without invisible characters, or what keeps a spreadsheet from rounding a long number.

    >>> parse_meter('="0541"'), parse_meter("'05\\u200b41\\n")
    ('0541', '0541')
    """
    number = re.sub(f"[{INVISIBLE}]", "", text).strip()
    if len(number.splitlines()) > 1:
        raise InputError(f"the meter number {quoted(number)} has a line break")
    return parse_name(unwrapped(number))


def unwrapped(number: str) -> str:
    found = re.fullmatch(r"=\"(\w+)\"|'(\d+)", number)
    return found[1] or found[2] if found else number


def require_name_fits(name: str, most_bytes: int) -> None:
    """`most_bytes` is the contract's, and the study's holds only 21 characters of Thai."""
    if (size := len(name.encode())) > most_bytes:
        raise InputError(
            "the name %(name)s takes %(count)s bytes of UTF-8; the most is %(most)s",
            name=quoted(name),
            count=size,
            most=most_bytes,
        )
