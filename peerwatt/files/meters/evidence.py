"""What a table's names and numbers show about how its columns belong together."""

import re
from collections import defaultdict
from collections.abc import Mapping

import numpy as np

from clearing.units import Bools
from peerwatt.files.meters import headings
from peerwatt.files.meters.headings import Meaning
from peerwatt.files.meters.values import is_zero, rough_values
from peerwatt.files.meters.words import kinds_in, terms
from peerwatt.files.table import FileTable

_PHASE_NAMES = ("abc", "rs", "rst", "uv", "ryb", "12", "123")
_PHASE_CODES = ({"pa", "pb", "pc"}, {"la", "lb", "lc"}, {"an", "bn", "cn"})
_MOST_TARIFFS = 6


def looks_like_one_home(table: FileTable, named: Mapping[int, Meaning], names: list[str]) -> bool:
    """Whether the `names` in these columns' headings could be circuits, phases or tariffs."""
    if any("participant" in kinds_in(it) for it in names):
        return False
    circuits = sum("circuit" in kinds_in(re.sub(r"\d", " ", name)) for name in names)
    if 2 * circuits > len(names):
        return True
    if len(names) > _MOST_TARIFFS:
        return False
    # A DataFrame's pivot puts names last as well.
    is_file = table.rows[0] > 0
    last = is_file and not any(headings.is_named_first(table.headings[at]) for at in named)
    bare = {"".join(it.word for it in terms(name)) for name in names}
    if bare in _PHASE_CODES or (last and bare in map(set, _PHASE_NAMES)):
        return True
    by_role = defaultdict(list)
    for at, it in named.items():
        by_role[it.role].append(at)
    # A meter's phases each have the same registers, and no load or solar of their own.
    alike = all(len(it) == len(names) for it in by_role.values())
    registers = {"import", "export"} if len(names) == 3 else {"import"}
    if is_file and alike and bare in (set("ab"), set("abc")) and set(by_role) <= registers:
        return True
    return len(table) >= (4 if last or (is_file and len(by_role) == 1) else 12) and any(
        _take_turns(table, columns) for role, columns in by_role.items() if role != "generation"
    )


def fits_within(table: FileTable, part: int, whole: int | None) -> bool:
    """A circuit that another column already counts is never the larger of the two."""
    if whole is None:
        return False
    return bool(np.less_equal(rough_values(table, part), rough_values(table, whole)).all())


def is_worked_out(table: FileTable, column: int, known: Mapping[int, Meaning]) -> bool:
    """Whether each of its rows follows from the load and the generation, as a balance does."""
    load, made = (
        np.sum([rough_values(table, at) for at, it in known.items() if it.role == role], axis=0)
        for role in ("load", "generation")
    )
    net, values = load - made, np.array(rough_values(table, column))
    sums = (load, made, load + made, net, -net, net.clip(0), (-net).clip(0), np.minimum(load, made))
    return any(np.allclose(values, it, rtol=0.001, atol=0.002) for it in sums)


def _take_turns(table: FileTable, columns: list[int]) -> bool:
    """Tariff registers never move at the same time, and neighbours' meters do."""

    def moving(at: int) -> Bools:
        cells = np.array(table.texts(at, optional=True))
        active = ~np.array(table.values(at, is_zero, True, optional=True))
        changed: Bools = active & np.append(False, cells[1:] != cells[:-1])
        # A running total is never zero, and moves when it changes.
        return changed if active.all() and changed.sum() > 2 else active

    moves = np.array([moving(at) for at in columns])
    return bool(moves.any(axis=1).sum() > 1 and moves.sum(axis=0).max() == 1)
