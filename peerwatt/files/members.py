"""Members files, for comparing schemes: `participant`, and `microgrid` or `pv_kw` or both."""

from collections.abc import Sequence
from dataclasses import dataclass
from decimal import Decimal
from pathlib import Path

from clearing.errors import InputError
from peerwatt.files.options import DETECT, FileOptions
from peerwatt.files.table import read_table
from peerwatt.files.text import quoted


@dataclass(frozen=True)
class Member:
    microgrid: str | None = None
    pv_kw: float | None = None


def read_members(path: Path, names: Sequence[str], options: FileOptions = DETECT) -> list[Member]:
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
        listed[owner]: Member(groups[at] if groups else None, None if kw < 0 else float(kw))
        for owner, at, kw in zip(owners.tolist(), group.tolist(), sizes, strict=True)
    }
    if missing := [name for name in names if name not in members]:
        more = f" or {len(missing) - 1:,} more" * (len(missing) > 1)
        raise InputError(f"{path} has no row for {quoted(missing[0])}{more}")
    return [members[name] for name in names]
