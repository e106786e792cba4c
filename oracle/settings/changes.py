"""The `[[changes]]` of a market file: rates that hold from a given day on."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from datetime import date
from functools import partial
from typing import Any

from clearing.errors import InputError
from oracle.settings import values
from oracle.settings.rates import (
    CRITICAL_PEAK_KEYS,
    TIME_OF_USE_KEYS,
    UTILITY_RATE,
    WHEELING,
    CriticalPeak,
    TimeOfUse,
)

_MOST_CHANGES = 400

Pairs = tuple[tuple[str, Any], ...]

RATE_KEYS = {
    "feed_in": UTILITY_RATE,
    "retail": UTILITY_RATE,
    "floor": values.PRICE,
    "cap": values.PRICE,
    "reference": values.PRICE,
    "wheeling": WHEELING,
    "max_wheeling": values.PRICE,
    "buyer_share_percent": values.percent_as_bps("buyer_share_bps"),
}
SHARING_PRICE = values.choice("reference", "ratio")
_TABLES = {"time_of_use": TimeOfUse, "critical_peak": CriticalPeak}


@dataclass(frozen=True)
class Change:
    first: date
    rates: Pairs
    """By attribute. Of a table such as `time_of_use`, it holds only the keys that change."""

    def over(self, before: object) -> dict[str, Any]:
        """The attributes that it gives to the settings that held until then."""
        return {
            name: replace(getattr(before, name) or _TABLES[name](), **dict(value))
            if name in _TABLES
            else value
            for name, value in self.rates
        }


def changes_without(changes: tuple[Change, ...], names: Collection[str]) -> tuple[Change, ...]:
    """Less the rates of these names, and less any change that then changes nothing."""
    kept = (Change(it.first, tuple(p for p in it.rates if p[0] not in names)) for it in changes)
    return tuple(change for change in kept if change.rates)


def _read_pairs(kinds: Mapping[str, values.Kind], table: object) -> Pairs:
    return tuple(sorted(values.read_keys(kinds, table).items()))


def _write_pairs(kinds: Mapping[str, values.Kind], pairs: Pairs) -> dict[str, Any]:
    keys = {kind.attribute or key: key for key, kind in kinds.items()}
    return {keys[name]: kinds[keys[name]].write(value) for name, value in pairs}


def _some_of(kinds: Mapping[str, values.Kind]) -> values.Kind:
    return values.Kind(partial(_read_pairs, kinds), partial(_write_pairs, kinds))


_KEYS = {
    "from": values.DATE,
    **RATE_KEYS,
    "sharing_price": SHARING_PRICE,
    "standing_charge": values.MONEY,
    "time_of_use": _some_of(TIME_OF_USE_KEYS),
    "critical_peak": _some_of(CRITICAL_PEAK_KEYS),
}


def _read_change(table: object) -> Change:
    rates = dict(_read_pairs(_KEYS, table))
    if "from" not in rates:
        raise InputError("it needs its first day, such as from = 2027-01-01")
    first = rates.pop("from")
    if not rates:
        raise InputError("it changes nothing; add a rate, such as retail = 0.31")
    return Change(first, tuple(rates.items()))


def _read_changes(value: object) -> tuple[Change, ...]:
    """An error names a change by its place in the file, from 1."""
    tables = value if isinstance(value, list) else [value]
    if len(tables) > _MOST_CHANGES:
        raise InputError(f"more than {_MOST_CHANGES} entries; drop those that are long past")
    placed = {str(place): table for place, table in enumerate(tables, 1)}
    changes = values.read_keys(dict.fromkeys(placed, values.Kind(_read_change)), placed)
    by_day: dict[date, Change] = {}
    for change in changes.values():
        if by_day.setdefault(change.first, change) is not change:
            raise InputError(f"two are from {change.first}; write them as one")
    return tuple(by_day[day] for day in sorted(by_day))


def _write_changes(changes: tuple[Change, ...]) -> list[dict[str, Any]]:
    return [_write_pairs(_KEYS, (("from", it.first), *it.rates)) for it in changes]


CHANGES = values.Kind(_read_changes, _write_changes)
