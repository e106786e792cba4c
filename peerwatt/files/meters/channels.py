"""Which cells of a meter table belong to which participant, and what they measure."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from clearing.errors import InputError
from clearing.units import Ints
from peerwatt.files.meters import headings
from peerwatt.files.meters.headings import Meaning
from peerwatt.files.meters.series import UNITS, Unit
from peerwatt.files.meters.stamps import Stamps
from peerwatt.files.names import parse_name
from peerwatt.files.problems import row_ranges
from peerwatt.files.table import FileTable, column_key
from peerwatt.files.text import quoted
from peerwatt.notes import note


@dataclass(frozen=True, eq=False)
class Channel:
    label: str
    meaning: Meaning
    """With its participant filled in."""
    rows: Ints
    """Indexes into the table."""
    columns: list[int]


def find_channels(table: FileTable, stamps: Stamps, mapped: Mapping[str, str]) -> list[Channel]:
    """A value is labelled by its row's channel, where there is one, or else by its heading."""
    keys = ["" if mapped.get(key, key) != key else key for key in table.keys]
    who, kind = headings.participant_column(keys), headings.channel_column(keys)
    unit = headings.unit_column(keys)
    taken = {who, kind, unit, *stamps.columns, *stamps.by_column}
    others = [at for at, key in enumerate(table.keys) if key and at not in taken]
    values = (
        list(stamps.by_column) or [at for at in others if headings.is_plain_value(keys[at])][:1]
    )

    by_heading: dict[int, Meaning] = {}
    if not stamps.by_column and (kind is None or not values):
        by_heading, kind = _meanings(table, others, mapped, named=who is not None), None
        values = list(by_heading)
    if unused := [quoted(table.headings[at]) for at in others if at not in values]:
        note(f"{table.source}: not using {', '.join(unused[:10])}")

    names, owners = ([], _zeros(table)) if who is None else table.names(who)
    (labels, kinds), (units, unit_of) = _words(table, kind), _words(table, unit)
    table.check()
    channels = []
    for rows in _groups(owners, kinds, unit_of):
        owner, label = names[owners[rows[0]]] if names else "", labels[kinds[rows[0]]]
        found = [(table.headings[at], it, [at]) for at, it in by_heading.items()]
        if not by_heading and (it := _channel_meaning(table, label, values, mapped)):
            found = [(label or it.role, it, values)]
        for text, it, columns in found:
            stated = _stated_unit(table, units[unit_of[rows[0]]], rows)
            whose = it.participant or owner or Path(table.source).stem
            it = replace(it, participant=_name(table, whose), unit=it.unit or stated)
            channels.append(Channel(text, it, rows, columns))
    return channels


def _meanings(
    table: FileTable, columns: list[int], mapped: Mapping[str, str], named: bool
) -> dict[int, Meaning]:
    found = {}
    for at in columns:
        heading = table.headings[at]
        try:
            it = headings.meaning(heading, mapped) or headings.fallback_meaning(heading, mapped)
        except InputError as error:
            raise table.header_error(str(error)) from None
        if it:
            found[at] = it
    if not found:
        example = table.headings[columns[0]] if columns else "HEADING"
        raise table.header_error(
            f"no column says what it measures; {headings.how_to_map(example)}, "
            "or --column '*=ROLE' if each column is a participant"
        )
    # In "Self consumption" beside "Generation", "Self" is no participant.
    one_owner = named or not all(it.participant for it in found.values())
    seen = set()
    for at, it in found.items():
        unclear = one_owner and it.participant and table.keys[at] not in mapped
        if unclear or (it.participant, it.role, it.part) in seen:
            heading = table.headings[at]
            raise table.header_error(
                f"it is unclear whether {quoted(heading)} counts as {it.role}; "
                f"{headings.how_to_map(heading)}"
            )
        seen.add((it.participant, it.role, it.part))
    return found


def _channel_meaning(
    table: FileTable, label: str, values: list[int], mapped: Mapping[str, str]
) -> Meaning | None:
    key = column_key(label)
    try:
        it = headings.meaning(label, mapped) or headings.fallback_meaning(label, mapped)
    except InputError as error:
        raise InputError(f"{table.source}: {error}") from None
    if it is None:
        if headings.IGNORE in (mapped.get(key), mapped.get(headings.EVERY_OTHER)):
            return None
        what = f"the channel {quoted(label)}" if label else "the file"
        raise InputError(
            f"{table.source}: {what} does not say what it measures; "
            f"{headings.how_to_map(label or headings.EVERY_OTHER)}"
        )
    # Other words in a channel's name tell its circuits apart, as in "controlled load".
    part = it.part or column_key(it.participant)
    unit = it.unit or headings.unit_in(table.headings[values[0]])
    return Meaning(it.role, it.participant if key in mapped else "", part, unit)


def _stated_unit(table: FileTable, cell: str, rows: Ints) -> Unit | None:
    if cell and cell.lower() not in UNITS:
        raise InputError(
            f"{table.source}, {row_ranges(table.rows[rows])}: the unit {quoted(cell)} is not "
            f"one of {', '.join(unit.name for unit in UNITS.values())}"
        )
    return UNITS.get(cell.lower())


def _name(table: FileTable, text: str) -> str:
    try:
        return parse_name(text)
    except InputError as error:
        raise InputError(f"{table.source}: {error}") from None


def _words(table: FileTable, column: int | None) -> tuple[list[str], Ints]:
    if column is None:
        return [""], _zeros(table)
    index: dict[str, int] = {}
    positions = table.ints(column, lambda cell: index.setdefault(cell, len(index)))
    return list(index), positions


def _zeros(table: FileTable) -> Ints:
    return np.zeros(len(table), dtype=np.int64)


def _groups(*columns: Ints) -> Iterator[Ints]:
    """The rows of each combination of values, in the file's order."""
    rows = np.lexsort(columns[::-1])
    changes = np.any([np.diff(column[rows]) != 0 for column in columns], axis=0)
    yield from np.split(rows, np.flatnonzero(changes) + 1)
