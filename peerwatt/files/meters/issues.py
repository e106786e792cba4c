"""A utility's files as issues of readings, and what they come to together for one day.

Unlike a study's files, these overlap and disagree: each may replace part of an earlier one.
"""

from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple, Self

import numpy as np

from clearing.errors import InputError
from clearing.slots import SLOT_SECONDS, DaySlots
from clearing.tables import Readings
from clearing.units import MAX_WH, Bools, Ints, format_kwh
from peerwatt.files.meters.flows import circuits, flows, needed
from peerwatt.files.meters.formats import OpenedFile, read_series
from peerwatt.files.meters.series import ChannelRead, MeterOptions, Role, Series
from peerwatt.files.readings import ReadingsFile
from peerwatt.files.text import quoted
from peerwatt.notes import notes_kept

_WHOLE = ""
_SLOTS_A_DAY = 96
_ROWS = _IS_READ, _WH, _UPDATED, _RECEIVED, _ESTIMATED = range(5)
"""Of the array that holds one channel's day, with a column for each slot."""


class Stream(NamedTuple):
    role: Role
    stream: str
    """NEM12 issues each stream of a role by itself. Any other file gives the role whole."""


@dataclass(frozen=True, eq=False)
class Issue:
    """What one file says of one channel of one meter."""

    meter: str
    channel: Stream
    slot: Ints
    """Counted from 1970, rising."""
    wh: Ints
    updated: Ints
    """When each reading was issued, or 0 where the file does not say."""
    estimated: Bools
    received: int = 0
    """When it came, in any measure that rises."""

    def between(self, start: int, end: int) -> Self:
        """The slots that end after `start`, and by `end`."""
        part = slice(*np.searchsorted(self.slot, [start // SLOT_SECONDS, end // SLOT_SECONDS]))
        columns = ("slot", "wh", "updated", "estimated")
        return replace(self, **{name: getattr(self, name)[part] for name in columns})


class MeterSummary(NamedTuple):
    """Times are in seconds since 1970."""

    meter: str
    channels: list[ChannelRead]
    start: int
    end: int
    import_wh: int
    export_wh: int
    estimated_slots: int
    gaps: list[tuple[int, int]]


@dataclass(frozen=True, eq=False)
class MeterFile:
    issues: list[Issue]
    channels: dict[str, list[ChannelRead]]
    """What each meter's readings were made from."""
    notes: list[str]

    def summary(self) -> list[MeterSummary]:
        by_meter = defaultdict(list)
        for issue in self.issues:
            by_meter[issue.meter].append(issue)
        return [self._summary(meter, own) for meter, own in by_meter.items()]

    def _summary(self, meter: str, own: list[Issue]) -> MeterSummary:
        slots, streams = np.unique(np.concatenate([it.slot for it in own]), return_counts=True)
        start, end = int(slots[0]) * SLOT_SECONDS, (int(slots[-1]) + 1) * SLOT_SECONDS
        whole = slots[streams == len(own)] * SLOT_SECONDS
        edges = zip([start, *(whole + SLOT_SECONDS).tolist()], [*whole.tolist(), end], strict=True)
        imported, exported = (
            sum(int(it.wh.sum()) for it in own if it.channel.role in roles)
            for roles in (("import", "load"), ("export", "generation"))
        )
        estimated = len(np.unique(np.concatenate([it.slot[it.estimated] for it in own])))
        gaps = [(since, until) for since, until in edges if since < until]
        channels = self.channels[meter]
        return MeterSummary(meter, channels, start, end, imported, exported, estimated, gaps)


@dataclass(frozen=True, eq=False)
class Combined:
    """One day of the wanted meters. Arrays are indexed by name and slot."""

    names: list[str]
    import_wh: Ints
    export_wh: Ints
    present: Bools
    received: Ints
    """Of the latest issue in each reading."""
    lacking: dict[str, str]
    """By name, what has yet to come."""
    estimated: Bools

    def file(self, keep: Bools | None = None) -> ReadingsFile:
        kept = self.present if keep is None else self.present & keep
        who, slot = np.nonzero(kept)
        readings = Readings(who, slot, self.import_wh[kept], self.export_wh[kept])
        return ReadingsFile(self.names, readings, np.arange(len(who)) + 1)


def read_issues(path: Path | OpenedFile, options: MeterOptions, zone: str) -> list[Issue]:
    return read_meter_file(path, options, zone).issues


def read_meter_file(path: Path | OpenedFile, options: MeterOptions, zone: str) -> MeterFile:
    """Meters go by their own numbers where `options` has `only` or `known`."""
    by_meter: dict[str, list[Series]] = defaultdict(list)
    issues: list[Issue] = []
    channels = {}
    with notes_kept() as notes:
        for series in read_series(path, options):
            by_meter[series.participant].append(series)
        for meter, own in by_meter.items():
            used = needed(own, options)
            channels[meter] = list(dict.fromkeys(it.how_read for it in used))
            streams: dict[str, list[Series]] = defaultdict(list)
            for it in used:
                streams[_WHOLE if it.serial is None else it.part].append(it)
            for stream, group in streams.items():
                issues += (it for it in _issues(meter, stream, group, zone) if len(it.slot))
    return MeterFile(issues, channels, notes)


def _issues(meter: str, stream: str, group: list[Series], zone: str) -> Iterator[Issue]:
    found = circuits(group, zone, whole_slots=True)
    slots = np.unique(np.concatenate([it.energy.slot for it in found]))
    if slots[-1] - slots[0] > 7_500 * _SLOTS_A_DAY:
        raise InputError(f"{group[0].source}: the times of {quoted(meter)} span over 20 years")
    slots = np.arange(slots[0], slots[-1] + 1)
    (imported, exported, _), present, _, estimated, updated = flows(found, slots, "skip")
    if max(imported.max(), exported.max()) > MAX_WH:
        raise InputError(
            f"{group[0].source}: {quoted(meter)} has a slot above {format_kwh(MAX_WH)} kWh"
        )
    given: dict[Role, Ints] = {"import": imported, "export": exported}
    if len(roles := {it.role for it in group}) == 1 and (role := roles.pop()) != "net":
        given = {role: imported if role in ("import", "load") else exported}
    for role, wh in given.items():
        columns = (slots[present], wh[present], updated[present], estimated[present])
        yield Issue(meter, Stream(role, stream), *columns)


def combine(
    issues: Iterable[Issue],
    slots: DaySlots,
    meters: Mapping[str, str],
    sellers: Collection[str],
    export_only: Collection[str] = (),
) -> Combined:
    """`issues` are in order of arrival, and `meters` gives each wanted name's meter.

    A reading needs its import, and a seller's its export too: the other half may be on its way.
    No file tells a late import from a meter that has none, so `export_only` lists those meters.
    """
    standing: dict[str, dict[Stream, Ints]] = defaultdict(dict)
    usual: dict[str, set[Stream]] = defaultdict(set)
    for issue in issues:
        if len(issue.between(slots.start - 86_400, slots.start).slot):
            usual[issue.meter].add(issue.channel)
        if len((part := issue.between(slots.start, slots.end)).slot):
            _lay_over(standing[issue.meter], part, slots)

    names, lacking = list(meters), {}
    imported, exported, received = np.zeros((3, len(names), len(slots)), dtype=np.int64)
    present, estimated = np.zeros((2, *imported.shape), dtype=bool)
    for at, (name, meter) in enumerate(meters.items()):
        channels = standing[meter]
        behind = not any(it.role in ("import", "export") for it in channels)
        inward, outward = ("load", "generation") if behind else ("import", "export")
        (imported[at], has_in, when_in), (exported[at], has_out, when_out) = (
            _total(channels, role, len(slots)) for role in (inward, outward)
        )
        if behind:
            net = imported[at] - exported[at]
            imported[at], exported[at] = net.clip(0), (-net).clip(0)
        if meter in export_only and not any(it.role == inward for it in channels):
            has_in = has_out.copy()
        has_out |= name not in sellers and not any(it.role == outward for it in channels)
        present[at], received[at] = has_in & has_out, np.maximum(when_in, when_out)
        marks = [
            rows[_ESTIMATED] > 0 for it, rows in channels.items() if it.role in (inward, outward)
        ]
        estimated[at] = present[at] & np.any(marks, axis=0)
        if not channels:
            lacking[name] = "its readings" if meter else "a meter on the roster"
        elif not has_in.any():
            lacking[name] = f"its {inward}, unless its meter is listed as export-only"
        elif not has_out.any():
            lacking[name] = f"its {outward}"
        elif not present[at].all():
            lacking[name] = f"{np.count_nonzero(~present[at])} of its slots"
        elif absent := [it for it in usual[meter] if _is_absent(it, channels, (inward, outward))]:
            lacking[name] = f"its {min(absent).stream or min(absent).role}, as on the day before"
    return Combined(names, imported, exported, present, received, lacking, estimated)


def _lay_over(channels: dict[Stream, Ints], issue: Issue, slots: DaySlots) -> None:
    """Each of the issue's readings replaces the standing one, unless that was updated later."""
    at, (role, stream) = issue.slot - slots.start // SLOT_SECONDS, issue.channel
    own = channels.setdefault(issue.channel, np.zeros((len(_ROWS), len(slots)), dtype=np.int64))
    newer = (issue.updated == 0) | (issue.updated >= own[_UPDATED, at])
    at = at[newer]
    own[_IS_READ, at], own[_WH, at], own[_RECEIVED, at] = 1, issue.wh[newer], issue.received
    own[_UPDATED, at] = np.maximum(own[_UPDATED, at], issue.updated[newer])
    own[_ESTIMATED, at] = issue.estimated[newer]
    for other, rows in channels.items():
        # A role given whole, and its streams, are the same energy.
        if other.role == role and (other.stream == _WHOLE) != (stream == _WHOLE):
            rows[_IS_READ, at] = rows[_WH, at] = rows[_ESTIMATED, at] = 0


def _total(channels: dict[Stream, Ints], role: str, count: int) -> tuple[Ints, Bools, Ints]:
    """Wh, where all of them are read, and the latest arrival."""
    nothing = np.zeros((len(_ROWS), count), dtype=np.int64)
    own = {it.stream: rows for it, rows in channels.items() if it.role == role}
    whole = own.pop(_WHOLE, nothing)
    streams = np.array(list(own.values()) or [nothing])
    read = (whole[_IS_READ] > 0) | (streams[:, _IS_READ] > 0).all(axis=0)
    received = np.maximum(whole[_RECEIVED], streams[:, _RECEIVED].max(axis=0))
    return whole[_WH] + streams[:, _WH].sum(axis=0), read, received


def _is_absent(channel: Stream, channels: Collection[Stream], roles: Collection[str]) -> bool:
    if channel.stream == _WHOLE:
        return channel.role in roles and all(it.role != channel.role for it in channels)
    return channel not in channels and Stream(channel.role, _WHOLE) not in channels
