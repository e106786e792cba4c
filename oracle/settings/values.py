"""The kinds of value in a market file: how each is checked, and how it is published."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from datetime import date, time
from decimal import Decimal
from difflib import get_close_matches
from functools import partial
from typing import Any

from clearing.errors import InputError, Message, joined
from clearing.units import (
    MONEY_PLACES,
    format_fixed,
    format_money,
    format_price,
    parse_fixed,
    parse_money,
    parse_price,
    parse_signed_price,
)

MINUTES_PER_DAY = 24 * 60
_FIRST_YEAR, _LAST_YEAR = 1970, 2399
_MOST_ITEMS = 400


@dataclass(frozen=True)
class Kind:
    read: Callable[[Any], Any]
    write: Callable[[Any], Any] = lambda value: value
    attribute: str | None = None
    """Where the value is kept, if not under the key's own name."""


class BadKeys(InputError):
    """Every bad key of a table, so that one run shows them all."""

    def __init__(self, causes: Mapping[str, str]) -> None:
        self.causes = causes
        lines = (Message("%(key)s: %(cause)s", key=key, cause=it) for key, it in causes.items())
        super().__init__(joined(lines))


def read_keys(kinds: Mapping[str, Kind], table: object) -> dict[str, Any]:
    """The values that `table` gives, by attribute."""
    if not isinstance(table, Mapping):
        raise InputError(f"expected a table of keys, not {shown(table)}")
    values = {}
    causes: dict[str, str] = {}
    for key, value in table.items():
        try:
            if key not in kinds:
                raise InputError(f"unknown key; {suggest(key, list(kinds))}")
            values[kinds[key].attribute or key] = kinds[key].read(value)
        except BadKeys as error:
            causes |= {f"{key}.{inner}": cause for inner, cause in error.causes.items()}
        except InputError as error:
            causes[key if str(key).isprintable() else repr(key)] = str(error)
    if causes:
        raise BadKeys(causes)
    return values


def write_keys(kinds: Mapping[str, Kind], source: object) -> dict[str, Any]:
    """None is left out: it stands for a default that follows other keys."""
    values = {key: getattr(source, kind.attribute or key) for key, kind in kinds.items()}
    return {key: kinds[key].write(value) for key, value in values.items() if value is not None}


def section(build: Callable[..., object], kinds: Mapping[str, Kind]) -> Kind:
    return Kind(lambda table: build(**read_keys(kinds, table)), partial(write_keys, kinds))


def suggest(word: object, known: Sequence[str]) -> str:
    close = get_close_matches(str(word)[:80].lower(), known, n=1)
    return f"did you mean {close[0]}?" if close else f"expected one of {', '.join(known)}"


def shown(value: object) -> str:
    if isinstance(value, Mapping | list):
        return "a list" if isinstance(value, list) else "a table"
    return repr(value[:80]) if isinstance(value, str) else str(value).lower()


def digits(value: object) -> str:
    if isinstance(value, bool) or not isinstance(value, str | int | float | Decimal):
        raise InputError(f"expected a number, not {shown(value)}")
    return str(Decimal(value) if isinstance(value, int) else value)


def number(least: str, most: str, build: Callable[[str], object] = Decimal) -> Kind:
    """A decimal from `least` to `most`."""

    def read(value: object) -> object:
        units = parse_fixed(digits(value), MONEY_PLACES, int(Decimal(most).scaleb(MONEY_PLACES)))
        exact = format_fixed(units, MONEY_PLACES)
        if Decimal(exact) < Decimal(least):
            raise InputError(
                "%(amount)s is below the minimum, %(least)s", amount=exact, least=least
            )
        return build(exact)

    return Kind(read, lambda value: f"{Decimal(str(value)).normalize():f}")


def whole(least: int, most: int) -> Kind:
    def build(exact: str) -> int:
        if not exact.isdecimal():
            raise InputError("%(text)s is not a whole number", text=exact)
        return int(exact)

    return Kind(number(str(least), str(most), build).read)


def percent_as_bps(attribute: str) -> Kind:
    return Kind(
        lambda value: parse_fixed(digits(value), 2, 10_000),
        lambda bps: format_fixed(bps, 2),
        attribute,
    )


def choice(*words: str) -> Kind:
    def read(value: object) -> str:
        if not isinstance(value, str) or value.lower() not in words:
            raise InputError(f"{shown(value)} is not known; {suggest(value, words)}")
        return value.lower()

    return Kind(read)


def text(most_bytes: int) -> Kind:
    def read(value: object) -> str:
        if not isinstance(value, str) or not value.strip():
            raise InputError("expected some text in quotes, not %(text)s", text=shown(value))
        if re.search(r"[\x00-\x1f\x7f-\x9f\ud800-\udfff]", value):
            raise InputError(f"{shown(value)} holds a control character")
        if len(value.encode()) > most_bytes:
            raise InputError("longer than %(most)s bytes of UTF-8", most=most_bytes)
        return value

    return Kind(read)


def several(kind: Kind) -> Kind:
    """A list in which order and repeats mean nothing. One value may stand alone."""

    def read(value: object) -> tuple[Any, ...]:
        items = value if isinstance(value, list) else [value]
        if len(items) > _MOST_ITEMS:
            raise InputError(f"more than {_MOST_ITEMS} entries; drop those that are past")
        return tuple(sorted({kind.read(item) for item in items}))

    return Kind(read, lambda items: [kind.write(item) for item in items])


def read_clock(value: object) -> int:
    """Minutes since midnight, from `HH:MM` or a TOML time. The day ends at `24:00`."""
    written = value.isoformat() if isinstance(value, time) else value
    match = isinstance(written, str) and re.fullmatch(r"(\d\d?)[:.](\d\d)(:00)?", written.strip())
    if match and int(match[2]) < 60:
        minutes = int(match[1]) * 60 + int(match[2])
        if minutes <= MINUTES_PER_DAY:
            return minutes
    raise InputError(f'expected a 24-hour time such as "18:00", not {shown(value)}')


def write_clock(minutes: int) -> str:
    return f"{minutes // 60:02d}:{minutes % 60:02d}"


def _read_flag(value: object) -> bool:
    if not isinstance(value, bool):
        raise InputError(f"expected true or false without quotes, not {shown(value)}")
    return value


def _read_date(value: object) -> date:
    try:
        day = date.fromisoformat(str(value))
    except ValueError:
        raise InputError(f"expected a date such as 2027-04-13, not {shown(value)}") from None
    if not _FIRST_YEAR <= day.year <= _LAST_YEAR:
        hint = "; subtract 543 from a Buddhist-era year" if day.year > _LAST_YEAR else ""
        raise InputError(f"{day} is outside the years {_FIRST_YEAR} to {_LAST_YEAR}{hint}")
    return day


PRICE = Kind(lambda value: parse_price(digits(value)), format_price)
SIGNED_PRICE = Kind(lambda value: parse_signed_price(digits(value)), format_price)
MONEY = Kind(lambda value: parse_money(digits(value)), format_money)
FLAG = Kind(_read_flag)
CLOCK = Kind(read_clock, write_clock)
DATE = Kind(_read_date, date.isoformat)
