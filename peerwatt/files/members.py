"""What a study is told about the members in its meter data.

A members file has `participant`, and `microgrid` or `pv_kw` or both. A batteries file has
`participant,capacity_kwh,power_kw` and, optionally, `efficiency_percent`.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from decimal import Decimal
from pathlib import Path

import numpy as np

from clearing.batteries import Batteries
from clearing.errors import InputError
from clearing.slots import SLOTS_PER_HOUR
from clearing.units import ENERGY_PLACES, MAX_WH, WHOLE_BPS
from peerwatt.files.options import DETECT, FileOptions
from peerwatt.files.table import read_table
from peerwatt.files.text import quoted
from peerwatt.wording import did_you_mean

_BATTERY_COLUMNS = ("participant", "capacity_kwh", "power_kw")
_EFFICIENCY, _USUAL_BPS, _LEAST_BPS = "efficiency_percent", 9_000, 1_000
_EVERYONE_ELSE = "*"


@dataclass(frozen=True)
class MemberRow:
    microgrid: str | None = None
    pv_kw: float | None = None


def read_members(
    path: Path, names: Sequence[str], options: FileOptions = DETECT
) -> list[MemberRow]:
    """One for each of `names`. The file may list others too."""
    table = read_table(path, ["participant"], options, optional=["microgrid", "pv_kw"])
    if "microgrid" not in table and "pv_kw" not in table:
        raise table.header_error("the header needs microgrid or pv_kw beside participant")
    listed, owners = table.names("participant")
    table.reject_repeats(owners, "this participant")
    groups, group = table.names("microgrid") if "microgrid" in table else ([], owners)
    sizes = table.decimals("pv_kw", empty=Decimal(-1))
    table.check()
    members = {
        listed[owner]: MemberRow(groups[at] if groups else None, None if kw < 0 else float(kw))
        for owner, at, kw in zip(owners.tolist(), group.tolist(), sizes, strict=True)
    }
    if missing := [name for name in names if name not in members]:
        more = f" or {len(missing) - 1:,} more" * (len(missing) > 1)
        raise InputError(f"{path} has no row for {quoted(missing[0])}{more}")
    return [members[name] for name in names]


def read_batteries(path: Path, names: Sequence[str], options: FileOptions = DETECT) -> Batteries:
    """In the order of `names`. Whoever has no row takes that of `*`, or else has no battery."""
    table = read_table(path, _BATTERY_COLUMNS, options, optional=[_EFFICIENCY])
    listed, owners = table.names("participant")
    capacity, watts = (
        table.fixed(column, ENERGY_PLACES, MAX_WH) for column in _BATTERY_COLUMNS[1:]
    )
    bps = table.fixed(_EFFICIENCY, 2, WHOLE_BPS, empty=_USUAL_BPS)
    table.reject(bps < _LEAST_BPS, f"{_EFFICIENCY}: that is below 10%; write 90% as 90")
    table.reject((capacity > 0) & (watts < SLOTS_PER_HOUR), "power_kw: a battery needs some power")
    table.reject_repeats(owners, "this participant")
    table.check()
    if not len(table):
        raise InputError(f"{table.source} lists no battery")
    whose, known = [listed[owner] for owner in owners], {*names, _EVERYONE_ELSE}
    table.reject(
        [name not in known for name in whose],
        lambda at: (
            f"the meter data has no participant {quoted(whose[at])}"
            + did_you_mean(whose[at], names)
        ),
    )
    table.check()
    row_of = {name: row for row, name in enumerate(whose)}
    rows = np.array([row_of.get(name, row_of.get(_EVERYONE_ELSE, -1)) for name in names])
    return Batteries(
        capacity[rows] * (rows >= 0), watts[rows] // SLOTS_PER_HOUR, bps[rows] / WHOLE_BPS
    )
