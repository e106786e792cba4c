"""A meter table as channels: which cells belong to which participant, and what they measure."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from itertools import islice

import numpy as np

from clearing.errors import InputError
from clearing.units import Ints
from peerwatt.files.meters import headings
from peerwatt.files.meters.columns import Columns
from peerwatt.files.meters.marks import Marks
from peerwatt.files.meters.owners import find_owners
from peerwatt.files.meters.series import (
    MISSING,
    MOST_CAUSES,
    MOST_CHANNELS,
    UNITS,
    Cells,
    Channel,
    Meaning,
    MeterOptions,
    Unit,
    filled,
)
from peerwatt.files.meters.stamps import Stamps, no_such_period, read_stamps
from peerwatt.files.meters.titles import Titles, open_tables
from peerwatt.files.meters.values import NO_READING, holds_numbers, loose_readings, readings
from peerwatt.files.meters.words import kinds_in, says_only
from peerwatt.files.names import parse_name
from peerwatt.files.options import Ambiguous, Question, naming
from peerwatt.files.rows import row_ranges
from peerwatt.files.sheet import Sheet
from peerwatt.files.table import FileTable, column_key
from peerwatt.files.text import quoted
from peerwatt.notes import note

_ENTITY = {"entity_id", "statistic_id"}
"""Home Assistant's sensors, which all belong to one home."""
_MOST_LABELS = 50


@dataclass(frozen=True, eq=False)
class Grid:
    """A table whose times are known."""

    table: FileTable
    stamps: Stamps
    marks: Marks
    options: MeterOptions
    _values: dict[tuple[int, bool], Ints] = field(default_factory=dict)

    def channel(
        self, label: str, meaning: Meaning, rows: Ints, columns: list[int], in_rows: bool = False
    ) -> Channel:
        """`rows` index the table. There are several `columns` where times head them."""
        table, found = self.table, self.stamps
        rows = self.marks.latest(rows, found.by_row)
        offsets = np.array([found.by_column.get(at, 0) for at in columns])
        stamps = (found.by_row[rows, None] + offsets).ravel()
        values = np.stack([self._column(at, meaning)[rows] for at in columns], 1).ravel()
        rows = np.repeat(rows, len(columns))
        if found.day_ends is not None:
            spare = stamps > found.day_ends[rows]
            bad = np.isin(np.arange(len(table)), rows[spare & (values != MISSING) & (values != 0)])
            table.reject(bad, no_such_period(self.options.clock))
            stamps, values, rows = stamps[~spare], values[~spare], rows[~spare]
        lengths, quality, ragged = (
            filled(len(rows)) if it is None or not it.any() else it[rows].astype(np.int64)
            for it in (found.lengths, self.marks.quality(columns[0], meaning), found.ragged)
        )
        values = self.marks.scaled(values, rows, meaning.participant)
        cells = Cells(stamps, lengths, values, table.rows[rows], quality, filled(len(rows)), ragged)
        return Channel(
            table.source, label, meaning, cells, found.stamp, None, found.in_utc, in_rows
        )

    def _column(self, at: int, meaning: Meaning) -> Ints:
        is_used = meaning.role is not None
        if (at, is_used) not in self._values:
            values = (readings if is_used else loose_readings)(self.table, at)
            self._values[at, is_used] = self.marks.with_substitutes(at, values)
        return self._values[at, is_used]


def read_tables(
    sheet: Sheet, header: int, options: MeterOptions, given: Titles | None = None
) -> list[Channel]:
    """`given` stands for the titles of a report that is known."""
    channels = []
    for table, titles in open_tables(sheet, header, options.files, given):
        table.show_at_most(MOST_CAUSES)
        if titles.is_fuel:
            note(f"{table.source}: its title says that it is not electricity, so it is left out")
        elif not len(table):
            raise table.header_error("a header and no readings")
        else:
            titles = replace(titles, unit=None) if options.unit else titles
            channels += _of_table(table, titles, options)
    return channels


def _of_table(table: FileTable, titles: Titles, options: MeterOptions) -> list[Channel]:
    """A value is labelled by its row's channel, where there is one, or else by its heading."""
    owners, mapped = find_owners(table, titles, options), options.columns
    if not len(table):
        return []
    stamps = read_stamps(table, options)
    marks = Marks(
        table, options, titles.factors, {*owners.columns, *stamps.columns, *stamps.by_column}
    )
    taken = {*owners.columns, *stamps.columns, *stamps.by_column, *marks.columns}
    grid = Grid(table, stamps, marks, options)
    free = [at for at, key in enumerate(table.keys) if key and at not in taken]
    units = [at for at in free if _is_unit_column(table, at, mapped)]
    kinds = _channel_columns(table, [at for at in free if at not in units], mapped)
    others = [at for at in free if at not in (*units, *kinds)]
    kind = kinds[0] if kinds else None
    values = list(stamps.by_column) or _value_column(table, others, kind, mapped)

    by_heading: dict[int, Meaning] = {}
    if not values:
        by_heading = Columns(table, others, options).meanings(
            owners.column is not None, titles.role
        )
    unused = [at for at in others if at not in (*values, *by_heading)]
    if values and kind is not None:
        by_heading = Columns(table, unused, options).beside_values()
        unused = [at for at in unused if at not in by_heading]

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
    groups = list(islice(_groups(whose, label_of, sensor_of), MOST_CHANNELS + 1))
    if telling := _tells_rows_apart(grid, max(groups, key=len), unused):
        return _of_table(
            table, titles, replace(options, columns={**mapped, telling: "participant"})
        )
    if shown := [quoted(table.headings[at]) for at in unused[:10]]:
        note("%(file)s: not using %(text)s", file=table.source, text=", ".join(shown))
    for rows in groups:
        label = labels[label_of[rows[0]]]
        found = [(table.headings[at], it, [at]) for at, it in by_heading.items()]
        if _is_aside(label, mapped, labels_values=bool(values)):
            left_out[label] = ""
            continue
        if values and (it := _channel_meaning(table, label, values, titles, mapped, labels)):
            it = replace(it, part=it.part + sensors[sensor_of[rows[0]]])
            found = [(label, it, values), *found]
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
                with naming(table.source):
                    name = parse_name(it.participant or names[whose[rows[0]]])
                own = replace(it, participant=name, unit=unit)
                channels.append(grid.channel(text, own, some, columns, columns == values))
    _report_left_out(table, left_out, bool(channels))
    table.check()
    is_sensors = kind is not None and table.keys[kind] in _ENTITY
    return list(_one_sensor_each(channels)) if is_sensors else channels


def _tells_rows_apart(grid: Grid, rows: Ints, unused: list[int]) -> str | None:
    """Where times repeat, the key of a column of meters' numbers that has no known heading."""
    table = grid.table
    if not unused or grid.marks.has_versions:
        return None
    times, time, uses = np.unique(grid.stamps.by_row[rows], False, True, True)
    # The hour in which the clocks go back repeats too.
    if 4 * uses[uses > 1].sum() <= len(rows) or np.ptp(times[uses > 1]) < 2 * 60:
        return None
    for at in (at for at in unused if table.keys[at] not in grid.options.columns):
        cells, cell_of = _words(table, at)
        is_telling = len(np.unique(cell_of[rows] * len(times) + time)) > 0.95 * len(rows)
        if not is_telling or 2 * (len(cells) - 1) > len(rows):
            continue
        if all(re.fullmatch(r"[A-Z]{0,3}[0-9]{9}\w*", cell) for cell in cells[1:]):
            return table.keys[at]
        heading, answers = (
            table.headings[at],
            ("participant", "channel", "version", headings.IGNORE),
        )
        raise Ambiguous(
            f"{table.source}: times repeat, and {quoted(heading)} tells their rows apart, as "
            f"{' and '.join(map(quoted, cells[1:3]))}; pass "
            f"{headings.column_choice(heading, 'ROLE')}, where ROLE is {' or '.join(answers)}",
            [Question("column", answers, heading)],
        )
    return None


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
    cause = f"no column is known to hold the values; is it {quoted(heading)} (value or ignore)?"
    questions = [Question("column", ("value", headings.IGNORE), heading)]
    raise Ambiguous(str(table.header_error(cause)), questions)


def _is_aside(label: str, mapped: Mapping[str, str], labels_values: bool) -> bool:
    kinds = {"fuel", "other", "derived"} if labels_values else {"fuel"}
    if column_key(label) in mapped:
        return not labels_values and mapped[column_key(label)] == headings.IGNORE
    return bool(kinds_in(label) & kinds)


def _channel_meaning(
    table: FileTable,
    label: str,
    values: list[int],
    titles: Titles,
    mapped: Mapping[str, str],
    labels: list[str],
) -> Meaning | None:
    key, heading = column_key(label), table.headings[values[0]]
    it = headings.meaning(label, mapped) or headings.fallback_meaning(label, mapped)
    if it is None and headings.IGNORE in (mapped.get(key), mapped.get(headings.EVERY_OTHER)):
        return None
    if "share" in kinds_in(label) and key not in mapped:
        it = Meaning(None)
    elif it is None and titles.role and not label:
        it = Meaning(titles.role)
    elif it is None and says_only(label, {"plain", "filler"}) and "load" in kinds_in(heading):
        # Under "Usage", the rows of plain "Electricity" are what those of export are not.
        it = Meaning("import" if any("export" in kinds_in(each) for each in labels) else "load")
    elif it is None:
        what = f"the channel {quoted(label)}" if label else "the file"
        it = Meaning(None, doubt=f"{what} does not say what it measures", answers=headings.ANSWERS)
    # Other words in a channel's name tell its circuits apart, as in "pool load".
    return replace(
        it,
        participant=it.participant if key in mapped else "",
        part=it.part if key in mapped else it.part + column_key(it.participant),
        unit=it.unit or headings.unit_in(heading),
        running=it.running or "running" in kinds_in(heading),
    )


def _one_sensor_each(channels: list[Channel]) -> Iterator[Channel]:
    """A second sensor may be another tariff, or an appliance that the first already counts."""
    first: dict[str | None, Channel] = {}
    for channel in channels:
        it, other = channel.meaning, first.setdefault(channel.meaning.role, channel)
        if it.role and channel.label != other.label and not it.mapped and not it.split:
            doubt = f"it is unclear whether {quoted(channel.label)} adds to {quoted(other.label)}"
            it = replace(it, role=None, doubt=doubt, answers=headings.ANSWERS)
        yield replace(channel, meaning=it)


def _report_left_out(table: FileTable, left_out: dict[str, str], any_kept: bool) -> None:
    for text, rows in left_out.items():
        if rows and not any_kept:
            raise _unknown_unit(table, text, rows)
        note(
            "%(file)s: the rows of %(text)s are not metered electricity: left out",
            file=table.source,
            text=quoted(text),
        )


def _stated_unit(table: FileTable, cell: str, rows: Ints) -> Unit | None:
    unit = headings.unit_in(cell)
    if cell and not unit and cell.lower() not in NO_READING:
        raise _unknown_unit(table, cell, row_ranges(table.rows[rows]))
    return unit


def _unknown_unit(table: FileTable, cell: str, rows: str) -> InputError:
    known = ", ".join(unit.name for unit in UNITS.values())
    return InputError(
        "%(file)s, %(rows)s: the unit %(text)s is not one of %(known)s",
        file=table.source,
        rows=rows,
        text=quoted(cell),
        known=known,
    )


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
