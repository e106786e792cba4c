"""Which cells of a meter table belong to which participant, and what they measure."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np

from clearing.errors import InputError
from clearing.units import Ints
from peerwatt.files.meters import headings
from peerwatt.files.meters.columns import Columns
from peerwatt.files.meters.headings import Meaning
from peerwatt.files.meters.owners import Owners
from peerwatt.files.meters.series import UNITS, Unit
from peerwatt.files.meters.stamps import Stamps
from peerwatt.files.meters.titles import Titles
from peerwatt.files.meters.values import NO_READING, holds_numbers
from peerwatt.files.meters.words import kinds_in, says_only
from peerwatt.files.names import parse_name
from peerwatt.files.options import Ambiguous
from peerwatt.files.rows import row_ranges
from peerwatt.files.table import FileTable, column_key
from peerwatt.files.text import quoted
from peerwatt.notes import note

_ENTITY = {"entity_id", "statistic_id"}
"""Home Assistant's sensors, which all belong to one home."""
_MOST_LABELS = 50


@dataclass(frozen=True, eq=False)
class Channel:
    label: str
    meaning: Meaning
    """With its participant filled in."""
    rows: Ints
    """Indexes into the table."""
    columns: list[int]
    in_rows: bool
    """Whether a cell of each row labels it, and not a heading."""


def find_channels(
    table: FileTable, stamps: Stamps, owners: Owners, titles: Titles, mapped: Mapping[str, str]
) -> list[Channel]:
    """A value is labelled by its row's channel, where there is one, or else by its heading."""
    taken = {*owners.columns, *stamps.columns, *stamps.by_column}
    free = [at for at, key in enumerate(table.keys) if key and at not in taken]
    units = [at for at in free if _is_unit_column(table, at, mapped)]
    kinds = _channel_columns(table, [at for at in free if at not in units], mapped)
    others = [at for at in free if at not in (*units, *kinds)]
    kind = kinds[0] if kinds else None
    values = list(stamps.by_column) or _value_column(table, others, kind, mapped)

    by_heading: dict[int, Meaning] = {}
    if not values:
        by_heading = Columns(table, others, mapped).meanings(owners.stated, titles.role)
    if unused := [quoted(table.headings[at]) for at in others if at not in (*values, *by_heading)]:
        note(f"{table.source}: not using {', '.join(unused[:10])}")

    names, whose = owners.of_rows(table)
    labels, label_of = _words(table, kind)
    sensor = next((at for at in kinds[1:] if table.keys[at] in _ENTITY), None)
    sensors, sensor_of = _words(table, sensor)
    unit_words = {at: _words(table, at) for at in units}
    table.check()
    if not values:
        # Beside headed values, a row's label matters only if it is another fuel.
        label_of *= np.array([_is_aside(it, mapped, False) for it in labels])[label_of]
    channels, left_out = [], {}
    for rows in _groups(whose, label_of, sensor_of):
        label = labels[label_of[rows[0]]]
        found = [(table.headings[at], it, [at]) for at, it in by_heading.items()]
        if _is_aside(label, mapped, labels_values=bool(values)):
            left_out[label] = ""
            continue
        if values and (it := _channel_meaning(table, label, values, titles, mapped)):
            it = replace(it, part=it.part + sensors[sensor_of[rows[0]]])
            found = [(label, it, values)]
        for text, it, columns in found:
            # Where units are given several times, each follows its values.
            beside = next((at for at in units if at > columns[0]), units[0] if units else None)
            cells, cell_of = unit_words[beside] if beside is not None else ([""], None)
            for some in [rows] if cell_of is None else _regroup(rows, cell_of):
                cell = "" if cell_of is None else cells[cell_of[some[0]]]
                if kinds_in(cell) & {"fuel", "other"}:
                    left_out[cell] = row_ranges(table.rows[some])
                    continue
                unit = it.unit or _stated_unit(table, cell, some) or titles.unit
                name = _name(table, it.participant or names[whose[rows[0]]])
                own = replace(it, participant=name, unit=unit)
                channels.append(Channel(text, own, some, columns, bool(values)))
    _report_left_out(table, left_out, bool(channels))
    if kind is not None and table.keys[kind] in _ENTITY:
        _require_one_sensor_each(table, channels)
    return channels


def _is_unit_column(table: FileTable, at: int, mapped: Mapping[str, str]) -> bool:
    if table.keys[at] in mapped:
        return False
    if says_only(table.headings[at], {"unit"}):
        return not holds_numbers(table.cells(at))
    # A lone W could be anything.
    cells = {cell.lower() for cell in table.cells(at)[:_MOST_LABELS]}
    return cells <= set(UNITS) and cells != {"w"}


def _channel_columns(table: FileTable, free: list[int], mapped: Mapping[str, str]) -> list[int]:
    """The columns that say what each row measures, the most telling first."""

    def telling(at: int) -> float:
        cells = table.cells(at)[:_MOST_LABELS]
        said = sum(
            column_key(cell) in mapped or headings.has_role(cell) or "fuel" in kinds_in(cell)
            for cell in cells
        )
        return said / len(cells)

    def is_labels(at: int) -> bool:
        cells = table.cells(at)[:_MOST_LABELS]
        plain = any(says_only(it, {*headings.ROLES, "fuel"}, "tariff", "time") for it in cells)
        return plain and headings.EVERY_OTHER not in mapped and telling(at) >= 0.5

    if chosen := [at for at in free if mapped.get(table.keys[at]) == "channel"]:
        return chosen
    found = []
    for at in free:
        key, heading = table.keys[at], table.headings[at]
        if key in mapped or headings.unit_in(heading) or "other" in kinds_in(heading):
            continue
        if key in _ENTITY or says_only(heading, {"channel"}) or is_labels(at):
            found.append(at)
    return sorted(found, key=lambda at: (table.keys[at] in _ENTITY, -telling(at)))


def _value_column(
    table: FileTable, others: list[int], kind: int | None, mapped: Mapping[str, str]
) -> list[int]:
    """The one column whose meaning changes from row to row, if the table has that layout."""
    chosen = [at for at in others if mapped.get(table.keys[at]) == "value"]
    if chosen or kind is None:
        return chosen[:1]
    free = [at for at in others if table.keys[at] not in mapped]
    cells = table.cells(kind)
    plain = [at for at in free if headings.is_plain_value(table.headings[at])]
    plain.sort(key=lambda at: "running" in kinds_in(table.headings[at]))
    headed = [at for at in others if at not in free or headings.has_role(table.headings[at])]
    headed = [at for at in headed if mapped.get(table.keys[at]) != headings.IGNORE]
    if plain and (not headed or any(map(headings.has_role, cells))):
        return plain[:1]
    # Under "Usage", some rows may still be marked as export.
    said = frozenset().union(*map(kinds_in, cells[:_MOST_LABELS]))
    directed = "export" in said or ("generation" in said and bool(said & {"load", "import"}))
    if directed and len(headed) == 1:
        return headed
    if headed or not any(map(headings.has_role, cells)):
        return []
    numeric = [at for at in free if holds_numbers(table.cells(at))]
    numeric.sort(
        key=lambda at: (not headings.unit_in(table.headings[at]), -len(table.cells(at)), -at)
    )
    if not numeric:
        return []
    heading = table.headings[numeric[0]]
    cause = f"name the column of values, as in {headings.column_choice(heading, 'value')}"
    raise Ambiguous(str(table.header_error(cause)), headings.column_guesses([(heading, "value")]))


def _is_aside(label: str, mapped: Mapping[str, str], labels_values: bool) -> bool:
    kinds = {"fuel", "other", "derived"} if labels_values else {"fuel"}
    if column_key(label) in mapped:
        return not labels_values and mapped[column_key(label)] == headings.IGNORE
    return bool(kinds_in(label) & kinds)


def _channel_meaning(
    table: FileTable, label: str, values: list[int], titles: Titles, mapped: Mapping[str, str]
) -> Meaning | None:
    key, heading = column_key(label), table.headings[values[0]]
    try:
        it = headings.meaning(label, mapped) or headings.fallback_meaning(label, mapped)
    except Ambiguous as error:
        raise Ambiguous(f"{table.source}: {error}", error.guesses) from None
    if it is None and headings.IGNORE in (mapped.get(key), mapped.get(headings.EVERY_OTHER)):
        return None
    if it is None and titles.role and not label:
        it = Meaning(titles.role)
    if it is None:
        what = f"the channel {quoted(label)}" if label else "the file"
        name = label or headings.EVERY_OTHER
        guess = "import" if not label or label == _first_unknown(table, label) else headings.IGNORE
        raise Ambiguous(
            f"{table.source}: {what} does not say what it measures; {headings.how_to_map(name)}",
            headings.column_guesses([(name, guess)]),
        )
    # Other words in a channel's name tell its circuits apart, as in "pool load".
    return replace(
        it,
        participant=it.participant if key in mapped else "",
        part=it.part if key in mapped else it.part + column_key(it.participant),
        unit=it.unit or headings.unit_in(heading),
        running=it.running or "running" in kinds_in(heading),
    )


def _first_unknown(table: FileTable, label: str) -> str | None:
    """The label to guess is import: the first of a column in which none has a role."""
    cells = next(it for it in map(table.cells, range(len(table.keys))) if label in it)
    return None if any(map(headings.has_role, cells)) else cells[0]


def _require_one_sensor_each(table: FileTable, channels: list[Channel]) -> None:
    """A second sensor may be another tariff, or an appliance that the first already counts."""
    first: dict[str, Channel] = {}
    for it in channels:
        other = first.setdefault(it.meaning.role, it)
        if it.label != other.label and not it.meaning.mapped and not it.meaning.split:
            raise Ambiguous(
                f"{table.source}: it is unclear whether {quoted(it.label)} adds to "
                f"{quoted(other.label)}; {headings.how_to_map(it.label)}",
                headings.column_guesses([(it.label, headings.IGNORE)]),
            )


def _report_left_out(table: FileTable, left_out: dict[str, str], any_kept: bool) -> None:
    for text, rows in left_out.items():
        if rows and not any_kept:
            raise _unknown_unit(table, text, rows)
        note(f"{table.source}: the rows of {quoted(text)} are not metered electricity: left out")


def _stated_unit(table: FileTable, cell: str, rows: Ints) -> Unit | None:
    unit = headings.unit_in(cell)
    if cell and not unit and cell.lower() not in NO_READING:
        raise _unknown_unit(table, cell, row_ranges(table.rows[rows]))
    return unit


def _unknown_unit(table: FileTable, cell: str, rows: str) -> InputError:
    known = ", ".join(unit.name for unit in UNITS.values())
    return InputError(f"{table.source}, {rows}: the unit {quoted(cell)} is not one of {known}")


def _name(table: FileTable, text: str) -> str:
    try:
        return parse_name(text)
    except InputError as error:
        raise InputError(f"{table.source}: {error}") from None


def _words(table: FileTable, column: int | None) -> tuple[list[str], Ints]:
    if column is None:
        return [""], np.zeros(len(table), dtype=np.int64)
    index = {"": 0}
    positions = table.ints(column, lambda cell: index.setdefault(cell, len(index)), empty=0)
    return list(index), positions


def _groups(*columns: Ints) -> Iterator[Ints]:
    """The rows of each combination of values, in the file's order."""
    combined = np.ravel_multi_index(columns, [int(it.max()) + 1 for it in columns])
    rows = np.argsort(combined, kind="stable")
    yield from np.split(rows, np.flatnonzero(np.diff(combined[rows])) + 1)


def _regroup(rows: Ints, column: Ints) -> Iterator[Ints]:
    return (rows[some] for some in _groups(column[rows]))
