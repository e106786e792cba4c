"""Participants' names."""

import unicodedata

from clearing.errors import InputError
from peerwatt.files.text import quoted

MAX_NAME_CHARACTERS = 64
# Controls, lone surrogates and line separators; then the marks that reverse the text after them.
_BARRED_CATEGORIES = {"Cc", "Cs", "Zl", "Zp"}
_BARRED = set("\u202a\u202b\u202c\u202d\u202e\u2066\u2067\u2068\u2069")


def parse_name(text: str) -> str:
    """The name in composed form (NFC), so that both spellings of an accent are one participant."""
    name = unicodedata.normalize("NFC", text).replace("\xa0", " ").strip()
    if not name:
        raise InputError("the name is empty")
    if not name.isprintable() and any(
        char in _BARRED or unicodedata.category(char) in _BARRED_CATEGORIES for char in name
    ):
        raise InputError(f"the name {quoted(name)} has a control character or line break")
    if len(name) > MAX_NAME_CHARACTERS:
        raise InputError(
            f"the name {quoted(name)} has {len(name)} characters; the most is {MAX_NAME_CHARACTERS}"
        )
    return name


def require_name_fits(name: str, most_bytes: int) -> None:
    """`most_bytes` is the contract's, and the study's holds only 21 characters of Thai."""
    if (size := len(name.encode())) > most_bytes:
        raise InputError(
            f"the name {quoted(name)} takes {size} bytes of UTF-8; the most is {most_bytes}"
        )
