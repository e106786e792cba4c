"""A person's answers to what meter files leave open, as options for reading them."""

from collections.abc import Iterable
from dataclasses import fields, replace
from typing import Any
from zoneinfo import available_timezones

from clearing.choices import Choice
from clearing.errors import InputError
from peerwatt.files.meters.headings import mapped_column
from peerwatt.files.meters.series import INTERVALS, UNITS, MeterOptions
from peerwatt.files.options import FileOptions
from peerwatt.files.text import quoted

_OF_FILES = [field.name for field in fields(FileOptions)]
NAMES = ("clock", "stamp", "unit", "interval", "column", "values", "max_kw", "factors", *_OF_FILES)
_ALLOWED: dict[str, dict[str, Any]] = {
    "unit": UNITS,
    "interval": {str(it): it for it in INTERVALS},
    **{
        name: {word: word for word in words.split()}
        for name, words in {
            "stamp": "start end",
            "values": "interval total",
            "factors": "apply applied",
            "decimal": "point comma",
            "date_order": "dmy mdy",
        }.items()
    },
}


def answered(options: MeterOptions, choices: Iterable[Choice]) -> MeterOptions:
    """A later choice holds over an earlier one. A `timezone` is taken as the meter's clock."""
    for choice in choices:
        name = "clock" if choice.name == "timezone" else choice.name
        value = _parsed(name, choice.value)
        if name == "column":
            options = replace(options, columns={**options.columns, value[0]: value[1]})
        elif name in _OF_FILES:
            options = replace(options, files=replace(options.files, **{name: value}))
        else:
            options = replace(options, **{name: value})
    return options


def _parsed(name: str, text: str) -> Any:
    if name == "column":
        return mapped_column(text)
    if text.lower() in _ALLOWED.get(name, ()):
        return _ALLOWED[name][text.lower()]
    if name == "max_kw" and text.replace(".", "", 1).isdecimal() and float(text):
        return float(text)
    if name in ("encoding", "sheet") or (name == "clock" and text in available_timezones()):
        return text
    advice = f"; give {' or '.join(_ALLOWED[name])}" if name in _ALLOWED else ""
    raise InputError(f"{Choice(name)} cannot be {quoted(text)}{advice}")
