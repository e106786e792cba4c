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
from oracle.settings.values import MINUTES_PER_DAY
from peerwatt.files.meters.flows import circuits, flows, needed
from peerwatt.files.meters.layouts import read_series
from peerwatt.files.meters.resample import SLOT_MINUTES
from peerwatt.files.meters.series import MeterOptions, Role, Series
from peerwatt.files.meters.values import require_possible
from peerwatt.files.readings import ReadingsFile
from peerwatt.files.text import quoted

_WHOLE = ""
_SLOTS_A_DAY = 96


class Channel(NamedTuple):
    role: Role
    stream: str
    """NEM12 issues each stream of a role by itself. Any other file gives the role whole."""


@dataclass(frozen=True, eq=False)
class Issue:
    """What one file says of one channel of one meter."""

    meter: str
    channel: Channel
    slot: Ints
    """Counted from 1970, rising."""
    wh: Ints
    updated: Ints
    """When each reading was issued, or 0 where the file does not say."""
    received: int = 0
    """When it came, in any measure that rises."""

    def between(self, start: int, end: int) -> Self:
        """The slots that end after `start`, and by `end`."""
        part = slice(*np.searchsorted(self.slot, [start // SLOT_SECONDS, end // SLOT_SECONDS]))
        return replace(self, slot=self.slot[part], wh=self.wh[part], updated=self.updated[part])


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

    def file(self, keep: Bools | None = None) -> ReadingsFile:
        kept = self.present if keep is None else self.present & keep
        who, slot = np.nonzero(kept)
        readings = Readings(who, slot, self.import_wh[kept], self.export_wh[kept])
        return ReadingsFile(self.names, readings, np.arange(len(who)) + 1)


def read_issues(path: Path, options: MeterOptions, zone: str) -> list[Issue]:
    """Of the meters in `options.only`."""
    by_meter: dict[str, list[Series]] = defaultdict(list)
    for series in read_series(path, options):
        by_meter[series.participant].append(series)
    issues: list[Issue] = []
    for meter, own in by_meter.items():
        used = needed(own)
        for series in used:
            require_possible(series, options.max_kw)
        streams: dict[tuple[str, str], list[Series]] = defaultdict(list)
        for it in used:
            streams[(_WHOLE, _WHOLE) if it.updated is None else (it.role, it.part)].append(it)
        for (_, stream), group in streams.items():
            issues += _issues(meter, stream, group, zone)
    return issues


def _issues(meter: str, stream: str, group: list[Series], zone: str) -> Iterator[Issue]:
    found = circuits(group, zone, whole_slots=True)
    slots = np.unique(np.concatenate([it.energy.slot for it in found]))
    if slots[-1] - slots[0] > 7_500 * _SLOTS_A_DAY:
        raise InputError(f"{group[0].source}: the times of {quoted(meter)} span over 20 years")
    slots = np.arange(slots[0], slots[-1] + 1)
    (imported, exported, _), present, _ = flows(found, slots, "skip")
    if max(imported.max(), exported.max()) > MAX_WH:
        raise InputError(
            f"{group[0].source}: {quoted(meter)} has a slot above {format_kwh(MAX_WH)} kWh"
        )
    updated = _issue_times([it.updated for it in group if it.updated], slots)[present]
    given: dict[Role, Ints] = {"import": imported, "export": exported}
    if len(roles := {it.role for it in group}) == 1 and (role := roles.pop()) != "net":
        given = {role: imported if role in ("import", "load") else exported}
    for role, wh in given.items():
        yield Issue(meter, Channel(role, stream), slots[present], wh[present], updated)


def _issue_times(issues: list[Mapping[int, int]], slots: Ints) -> Ints:
    """In each slot, the latest issue of any of a meter's streams."""
    found = np.zeros_like(slots)
    for start, second in (each for days in issues for each in days.items()):
        ends = np.array([start, start + MINUTES_PER_DAY]) // SLOT_MINUTES
        day = found[slice(*np.searchsorted(slots, ends))]
        np.maximum(day, second, out=day)
    return found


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
    standing: dict[str, dict[Channel, Ints]] = defaultdict(dict)
    usual: dict[str, set[Channel]] = defaultdict(set)
    for issue in issues:
        if len(issue.between(slots.start - 86_400, slots.start).slot):
            usual[issue.meter].add(issue.channel)
        if len((part := issue.between(slots.start, slots.end)).slot):
            _lay_over(standing[issue.meter], part, slots)

    names, lacking = list(meters), {}
    imported, exported, received = np.zeros((3, len(names), len(slots)), dtype=np.int64)
    present = np.zeros(imported.shape, dtype=bool)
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
    return Combined(names, imported, exported, present, received, lacking)


def _lay_over(channels: dict[Channel, Ints], issue: Issue, slots: DaySlots) -> None:
    """A channel's rows are whether each slot is read, its Wh, its update and its arrival."""
    at, (role, stream) = issue.slot - slots.start // SLOT_SECONDS, issue.channel
    own = channels.setdefault(issue.channel, np.zeros((4, len(slots)), dtype=np.int64))
    newer = (issue.updated == 0) | (issue.updated >= own[2, at])
    at = at[newer]
    own[0, at], own[1, at], own[3, at] = 1, issue.wh[newer], issue.received
    own[2, at] = np.maximum(own[2, at], issue.updated[newer])
    for other, rows in channels.items():
        # A role given whole, and its streams, are the same energy.
        if other.role == role and (other.stream == _WHOLE) != (stream == _WHOLE):
            rows[:2, at] = 0


def _total(channels: dict[Channel, Ints], role: str, count: int) -> tuple[Ints, Bools, Ints]:
    """Wh, where all of them are read, and the latest arrival."""
    nothing = np.zeros((4, count), dtype=np.int64)
    own = {it.stream: rows for it, rows in channels.items() if it.role == role}
    whole = own.pop(_WHOLE, nothing)
    streams = np.array(list(own.values()) or [nothing])
    read = (whole[0] > 0) | (streams[:, 0] > 0).all(axis=0)
    return whole[1] + streams[:, 1].sum(axis=0), read, np.maximum(whole[3], streams[:, 3].max(0))


def _is_absent(channel: Channel, channels: Collection[Channel], roles: Collection[str]) -> bool:
    if channel.stream == _WHOLE:
        return channel.role in roles and all(it.role != channel.role for it in channels)
    return channel not in channels and Channel(channel.role, _WHOLE) not in channels
