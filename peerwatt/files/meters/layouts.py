"""Reading one meter file, whatever its layout, into series."""

from collections import defaultdict
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from clearing.choices import Choice
from clearing.errors import InputError
from oracle.settings.values import MINUTES_PER_DAY
from peerwatt.files.meters import headings
from peerwatt.files.meters.channels import Channel, find_channels
from peerwatt.files.meters.green_button import is_xml, read_green_button
from peerwatt.files.meters.intervals import Measured
from peerwatt.files.meters.nem12 import is_nem_header, read_nem12
from peerwatt.files.meters.owners import find_owners
from peerwatt.files.meters.series import INTERVALS, MOST_CAUSES, MeterOptions, Series
from peerwatt.files.meters.stamps import Stamps, no_such_period, read_stamps
from peerwatt.files.meters.titles import likeness, open_table
from peerwatt.files.meters.values import MISSING, agree, readings
from peerwatt.files.meters.words import kinds_in
from peerwatt.files.options import Ambiguous
from peerwatt.files.sheet import Sheet, Unpacked, read_sheet, unpack
from peerwatt.files.table import FileTable
from peerwatt.files.text import quoted
from peerwatt.notes import note

MOST_CHANNELS = 5_000


def read_series(source: Path | Sheet, options: MeterOptions) -> list[Series]:
    """The series that have readings."""
    files = [source] if isinstance(source, Sheet) else unpack(source)
    found = [it for file in files for it in _of_file(file, options) if len(it.intervals)]
    if not found and options.only is None:
        name = source.source if isinstance(source, Sheet) else source
        raise InputError(f"{name} holds no readings")
    return found


def _of_file(file: Unpacked | Sheet, options: MeterOptions) -> list[Series]:
    if isinstance(file, Unpacked) and is_xml(file.data):
        return read_green_button(file, options)
    sheet, header = read_sheet(file, options.files, partial(likeness, mapped=options.columns))
    if is_nem_header(sheet.row(header)):
        return read_nem12(sheet, header, options)
    table, titles = open_table(sheet, header, options.files)
    table.show_at_most(MOST_CAUSES)
    if titles.is_fuel:
        note(f"{table.source}: its title says that it is not electricity, so it is left out")
        return []
    if not len(table):
        raise table.header_error("a header and no readings")
    owners = find_owners(table, titles, options)
    if not len(table):
        return []
    stamps = read_stamps(table, options)
    if options.unit:
        titles = replace(titles, unit=None)
    channels = find_channels(table, stamps, owners, titles, options.columns)
    if options.only is not None:
        channels = [it for it in channels if it.meaning.participant in options.only]
    if len(channels) > MOST_CHANNELS:
        raise InputError(
            f"{sheet.source} is past the limit of {MOST_CHANNELS:,} series of readings"
        )
    measured = _measured(table, stamps, channels, options)
    running = _running_totals(measured, options)
    _require_known(measured, running)
    series = [it.series(as_total) for it, as_total in zip(measured, running, strict=True)]
    table.check()
    return _counted_once([it.channel for it in measured], series)


def _measured(
    table: FileTable, found: Stamps, channels: list[Channel], options: MeterOptions
) -> list[Measured]:
    values = {at: readings(table, at) for at in {at for it in channels for at in it.columns}}
    table.check()
    measured = []
    for it in channels:
        offsets = np.array([found.by_column.get(at, 0) for at in it.columns])
        stamps = (found.by_row[it.rows, None] + offsets).ravel()
        cells = np.stack([values[at][it.rows] for at in it.columns], 1).ravel()
        rows = np.repeat(it.rows, len(offsets))
        if found.day_ends is not None:
            spare = stamps > found.day_ends[rows]
            filled = rows[spare & (cells != MISSING) & (cells != 0)]
            table.reject(np.isin(np.arange(len(table)), filled), no_such_period(options.clock))
            stamps, cells, rows = stamps[~spare], cells[~spare], rows[~spare]
        each = Measured(table, found, it, options, stamps, cells, rows)
        if each.read.any():
            measured.append(each)
        elif each.unit:
            note(f"{each.where} has no readings, and is not used")
    # A tariff's rows may be too few to show their interval.
    step = next((it.step for it in measured if it.step in INTERVALS), None)
    return [
        replace(it, file_step=step)
        if it.step is None or (it.channel.meaning.split and it.channel.in_rows and it.step > 60)
        else it
        for it in measured
    ]


def _running_totals(measured: list[Measured], options: MeterOptions) -> list[bool]:
    """A register that hardly moves is judged by the others of its meter."""
    if options.values:
        is_total = options.values == "total"
        return [is_total and (it.unit is None or it.unit.is_energy) for it in measured]
    meters = defaultdict(list)
    for it in measured:
        meters[it.channel.meaning.participant].append(it)
    running = []
    for it in measured:
        meter = meters[it.channel.meaning.participant]
        beside = {other.verdict for other in meter}
        steady = it.verdict != "interval" or bool(it.unit and it.unit.is_energy and it.never_falls)
        is_total = it.verdict == "total" or ("total" in beside and steady)
        if it.verdict == "unclear" and it.unit and not it.unit.is_energy:
            raise Ambiguous(
                f"{it.where} climbs as a running total does, but is in {it.unit.name}; correct "
                f"the unit, or pass {Choice('values', 'interval')} if it is power"
            )
        if not is_total and _is_in_doubt(it, meter):
            raise Ambiguous(
                f"{it.where} could be a running total, going by its numbers; pass "
                f"{Choice('values', 'total')} if it is, or {Choice('values', 'interval')} "
                "for energy per interval",
                [Choice("values", "total")],
            )
        running.append(is_total)
    return running


def _is_in_doubt(it: Measured, meter: list[Measured]) -> bool:
    """One meter's columns are of one kind, so a ramp beside energy per interval is that too."""
    if it.verdict not in ("step", "ramp"):
        return it.verdict == "unclear" or it.is_idle_register
    # An inverter's portal gives the day's yield so far beside other figures.
    if kinds_in(it.name) & {"sum", "so far"}:
        return True
    others = [other for other in meter if other.verdict in ("interval", "constant")]
    if it.verdict == "step":
        return not any(other.values[other.read].any() for other in others)
    return not any(
        not other.never_falls for other in others if other.unit is None or other.unit.is_energy
    )


def _require_known(measured: list[Measured], running: list[bool]) -> None:
    causes, guesses = [], []
    if bare := [(it, total) for it, total in zip(measured, running, strict=True) if not it.unit]:
        it, is_total = bare[0]
        values = np.abs(np.diff(it.values[it.read]) if is_total else it.values[it.read]) / 1e6
        is_small = not values.any() or np.median(values[values > 0]) < 30
        causes.append(
            f"{quoted(it.name)} has no unit; "
            f"pass {Choice('unit', 'kW')} or {Choice('unit', 'kWh')} (or W or Wh)"
        )
        guesses.append(Choice("unit", "kWh" if is_small else "Wh"))
    if not all(running) and not (it := measured[running.index(False)]).found.stamp:
        causes.append(
            "the times could mark the start or the end of each interval; "
            f"pass {Choice('stamp', 'start')} or {Choice('stamp', 'end')}"
        )
        guesses.append(Choice("stamp", "end" if _begins_one_step_in(it) else "start"))
    if causes:
        source = measured[0].table.source
        raise Ambiguous("\n".join(f"{source}: {cause}" for cause in causes), guesses)


def _begins_one_step_in(measured: Measured) -> bool:
    """An export begins at midnight, so a first time just after it is likely an end."""
    earliest = measured.rows[measured.stamps.argmin()]
    written = (measured.table.row(int(earliest))[at] for at in measured.found.columns)
    hours, minutes = divmod(measured.step or 0, 60)
    shown = any(f"{sep}{hours:02d}:{minutes:02d}" in f" {it}" for it in written for sep in " T")
    return shown or int(measured.stamps.min()) // 2 % MINUTES_PER_DAY == measured.step


def _counted_once(channels: list[Channel], series: list[Series]) -> list[Series]:
    """A file may give a home's energy whole, by tariff and by phase. Only one of those is used."""
    splits: dict[tuple[str, str], dict[str, list[int]]] = defaultdict(lambda: defaultdict(list))
    for at, it in enumerate(channel.meaning for channel in channels):
        if it.split or not it.part:
            family = it.split if it.part else "whole"
            splits[it.participant, it.role][family].append(at)

    def energy(places: list[int]) -> float:
        each = (series[at].intervals for at in places)
        return sum(float(it.milliwatts.astype(float) @ it.minutes) for it in each)

    spare: list[int] = []
    for found in splits.values():
        whole, tariffs = found["whole"], found["tariff"]
        spare += found["phase"] if whole or tariffs else []
        if not (whole and tariffs):
            continue
        first = channels[whole[0]]
        adds_up = agree(energy(whole), energy(tariffs))
        if first.meaning.split == "sum" or (adds_up and (len(tariffs) > 1 or not first.in_rows)):
            spare += tariffs
        elif not first.in_rows:
            labels = [channels[at].label for at in tariffs]
            raise Ambiguous(
                f"{series[0].source}: it is unclear whether {quoted(labels[0])} adds to "
                f"{quoted(first.label)} or is part of it; {headings.how_to_map(labels[0])}",
                headings.column_guesses((label, first.meaning.role) for label in labels),
            )
    if spare:
        labels = list(dict.fromkeys(quoted(channels[at].label) for at in spare))
        note(f"{series[0].source}: not using {', '.join(labels[:10])}, which others add up")
    return [it for at, it in enumerate(series) if at not in spare]
