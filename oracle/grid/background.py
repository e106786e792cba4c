"""Load outside the market that changes from slot to slot."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from clearing.errors import InputError
from clearing.units import Ints, format_fixed, parse_fixed

FORMAT = 1
POWER_PLACES = 3
MAX_WATTS = 10**9


@dataclass(frozen=True, eq=False)
class Background:
    """Mean power drawn at `buses`, in place of the feeder's own loads and generators there.

    `watts` and `vars` have a row for each slot and a column for each bus. Generation is negative.
    """

    buses: tuple[int, ...]
    watts: Ints
    vars: Ints

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Background) and self.to_dict() == other.to_dict()

    def to_dict(self) -> dict[str, Any]:
        return {
            "format": FORMAT,
            "buses": [
                {"bus": bus, "kw": _written(self.watts[:, at]), "kvar": _written(self.vars[:, at])}
                for at, bus in enumerate(self.buses)
            ],
        }

    @classmethod
    def from_dict(cls, data: Mapping[str, Any]) -> Self:
        version = data.get("format") if isinstance(data, Mapping) else None
        if type(version) is int and version > FORMAT:
            raise InputError(f"background load in format {version} needs a newer Peerwatt")
        try:
            if version != FORMAT:
                raise ValueError("it states no format")
            buses = tuple(entry["bus"] for entry in data["buses"])
            if not buses or {type(bus) for bus in buses} != {int} or len(set(buses)) < len(buses):
                raise ValueError("it must name each of its buses once, by index")
            series = [[_read(entry[key]) for entry in data["buses"]] for key in ("kw", "kvar")]
            if len({len(values) for part in series for values in part}) > 1:
                raise ValueError("its lists differ in length")
        except (KeyError, TypeError, ValueError) as error:
            cause = f"{error} is missing" if isinstance(error, KeyError) else error
            raise InputError(f"the background load cannot be read: {cause}") from None
        return cls(buses, *(np.array(part, dtype=np.int64).T for part in series))


def _written(values: Ints) -> list[str]:
    return [format_fixed(value, POWER_PLACES) for value in values.tolist()]


def _read(texts: object) -> list[int]:
    if not isinstance(texts, list) or not all(isinstance(text, str) for text in texts):
        raise ValueError("kw and kvar must be lists of decimal strings")
    return list(map(parse_signed_power, texts))


def parse_signed_power(text: str) -> int:
    """kW or kvar, as W or var."""
    if text.startswith("-"):
        return -parse_fixed(text[1:], POWER_PLACES, MAX_WATTS)
    return parse_fixed(text, POWER_PLACES, MAX_WATTS)
