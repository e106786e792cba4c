"""A community's meter files as import and export for each participant, slot and day."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import date, datetime, timedelta
from pathlib import Path
from typing import Literal, NamedTuple
from zoneinfo import ZoneInfo

import numpy as np

from clearing.errors import InputError
from clearing.progress import Report, silent
from clearing.slots import SLOT_SECONDS, DaySlots, day_slots
from clearing.tables import Readings
from clearing.units import MAX_WH, Bools, Ints, format_kwh
from peerwatt.files.meters.clocks import local_time
from peerwatt.files.meters.layouts import read_series
from peerwatt.files.meters.resample import SLOT_MINUTES, SlotEnergy, to_slots
from peerwatt.files.meters.series import MeterOptions, Role, Series
from peerwatt.files.problems import MOST_CAUSES
from peerwatt.files.sheet import Sheet
from peerwatt.files.text import quoted
from peerwatt.notes import note
from peerwatt.wording import printable

MAX_DAYS = 7_500
MAX_PARTICIPANT_SLOTS = 50_000_000
Gaps = Literal["stop", "skip", "zero"]

# In order of preference: what the connection's own meter saw is what a market settles.
_ROLE_SETS: tuple[set[Role], ...] = ({"import", "export"}, {"net"}, {"load", "generation"})
_MOST_NOTES = 10


@dataclass(frozen=True, eq=False)
class MeterDay:
    """Each array is indexed by participant and slot. Energy is 0 where there is no reading."""

    slots: DaySlots
    import_wh: Ints
    export_wh: Ints
    generation_wh: Ints
    present: Bools

    @property
    def net_wh(self) -> Ints:
        return self.import_wh - self.export_wh

    @property
    def readings(self) -> Readings:
        participant, slot = np.nonzero(self.present)
        imported, exported = self.import_wh[self.present], self.export_wh[self.present]
        return Readings(participant, slot, imported, exported)


class ChannelRead(NamedTuple):
    role: Role
    label: str
    source: str


@dataclass(frozen=True, eq=False)
class MeterData:
    names: list[str]
    days: list[MeterDay]
    channels: dict[str, list[ChannelRead]] = field(default_factory=dict)
    """What each participant's readings were made from."""


@dataclass(frozen=True)
class Selection:
    """The market's days to keep. None is as far as the data goes."""

    timezone: str
    first: date | None = None
    last: date | None = None
    gaps: Gaps = "stop"


def read_meters(
    sources: Sequence[Path | Sheet],
    options: MeterOptions,
    selection: Selection,
    report: Report = silent,
) -> MeterData:
    """Participants come in order of name, so the order of files and rows changes nothing."""
    by_name: dict[str, list[Series]] = defaultdict(list)
    for done, source in enumerate(sources):
        report("Reading meter files", done, len(sources))
        for series in read_series(source, options):
            by_name[series.participant].append(series)
    names = sorted(by_name)
    channels = {
        name: [ChannelRead(it.role, it.label, it.source) for it in by_name[name]] for name in names
    }
    circuits = [
        _circuits(by_name.pop(name), selection.timezone, describe=at < _MOST_NOTES)
        for at, name in enumerate(names)
    ]
    calendar = _calendar([it for each in circuits for _, it in each], selection, len(names))
    edges = np.cumsum([0, *map(len, calendar)])
    slots = calendar[0].start // SLOT_SECONDS + np.arange(edges[-1])

    energy = np.zeros((3, len(names), len(slots)), dtype=np.int64)
    present, gaps = np.zeros((2, len(names), len(slots)), dtype=bool)
    for at, each in enumerate(circuits):
        energy[:, at], present[at], gaps[at] = _participant(each, slots, selection.gaps)
        if energy[:2, at].max() > MAX_WH:
            raise InputError(f"{quoted(names[at])} has a slot above {format_kwh(MAX_WH)} kWh")
    _report_gaps(names, gaps, ~present & ~gaps, slots, selection)
    spans = [slice(*edges[at : at + 2]) for at in range(len(calendar))]
    days = [
        MeterDay(day, energy[0, :, it], energy[1, :, it], energy[2, :, it], present[:, it])
        for day, it in zip(calendar, spans, strict=True)
        if present[:, it].any()
    ]
    if not days:
        raise InputError(f"there are no readings from {calendar[0].day} to {calendar[-1].day}")
    return MeterData(names, days, channels)


def _circuits(series: list[Series], zone: str, describe: bool) -> list[tuple[Role, SlotEnergy]]:
    """The circuits of one participant that give its import and export, and its generation."""
    name, roles = series[0].participant, {it.role for it in series}
    whole = (needed for needed in _ROLE_SETS if needed <= roles)
    chosen = next(whole, None) or (roles if len(roles) == 1 else None)
    if chosen is None:
        raise InputError(
            f"{series[0].source}: {quoted(name)} has {' and '.join(sorted(roles))}, which do not "
            "give both its import and its export; say what each column is with --column, "
            "such as --column consumption=import"
        )
    used = [it for it in series if it.role in chosen or it.role == "generation"]
    if unread := {it.source for it in series} - {it.source for it in used}:
        note(f"{min(unread)}: not used, as another file has {' and '.join(sorted(chosen))}")
    if describe:
        labels = dict.fromkeys(f"{it.role} is {it.label}" for it in used)
        note(printable(f"{name}: {'; '.join(labels)}"))
    parts: dict[tuple[Role, str], list[Series]] = defaultdict(list)
    for it in used:
        parts[it.role, it.part].append(it)
    return [(role, to_slots(pieces, zone)) for (role, _), pieces in parts.items()]


def _calendar(circuits: list[SlotEnergy], selection: Selection, people: int) -> list[DaySlots]:
    zone = ZoneInfo(selection.timezone)
    earliest, latest = (
        datetime.fromtimestamp(int(slot) * SLOT_SECONDS, zone).date()
        for slot in (min(it.slot[0] for it in circuits), max(it.slot[-1] for it in circuits))
    )
    first, last = max(selection.first or earliest, earliest), min(selection.last or latest, latest)
    count = (last - first).days + 1
    if count < 1:
        raise InputError(
            f"no day lies between --from and --to; the data has {earliest} to {latest}"
        )
    if count * 96 * people > MAX_PARTICIPANT_SLOTS or count > MAX_DAYS:
        raise InputError(
            f"{people:,} participants from {first} to {last} are past the limit of {MAX_DAYS:,} "
            f"days or {MAX_PARTICIPANT_SLOTS:,} readings; choose fewer days with --from and --to"
        )
    return [day_slots(first + timedelta(days=step), selection.timezone) for step in range(count)]


def _participant(
    circuits: list[tuple[Role, SlotEnergy]], slots: Ints, gaps: Gaps
) -> tuple[Ints, Bools, Bools]:
    """Import, export and generation; the slots that count; and the gaps among the readings."""
    totals: dict[Role, Ints] = defaultdict(lambda: np.zeros_like(slots))
    complete = np.ones(len(slots), dtype=bool)
    for role, circuit in circuits:
        kept = circuit.take(slice(*np.searchsorted(circuit.slot, [slots[0], slots[-1] + 1])))
        totals[role][kept.slot - slots[0]] += kept.wh
        complete &= np.isin(slots, kept.slot[kept.minutes == SLOT_MINUTES])
    if "import" in totals or "export" in totals:
        imported, exported = totals["import"], totals["export"]
    else:
        net = totals["net"] if "net" in totals else totals["load"] - totals["generation"]
        imported, exported = np.maximum(net, 0), np.maximum(-net, 0)
    # Data may begin or end within a slot, which is then left out but is no gap.
    first = min(it.slot[0] + (it.minutes[0] < SLOT_MINUTES) for _, it in circuits)
    last = max(it.slot[-1] - (it.minutes[-1] < SLOT_MINUTES) for _, it in circuits)
    metered = (slots >= first) & (slots <= last)
    present = metered if gaps == "zero" else complete
    energy = np.stack([imported, exported, totals["generation"]]) * present
    return energy, present, metered & ~complete


def _report_gaps(
    names: list[str], gaps: Bools, outside: Bools, slots: Ints, selection: Selection
) -> None:
    def stretches(missing: Bools) -> list[str]:
        edges = np.flatnonzero(np.diff(missing, prepend=False, append=False, axis=1))
        people, places = np.divmod(edges, len(slots) + 1)
        times = (slots[0] + places[: 2 * MOST_CAUSES]) * SLOT_MINUTES
        return [
            f"{quoted(names[who])} from {local_time(start, selection.timezone)} "
            f"to {local_time(end, selection.timezone)}"
            for who, start, end in zip(people[::2], times[::2], times[1::2], strict=False)
        ]

    count = f"{np.count_nonzero(gaps):,} slots lack a reading"
    if gaps.any() and selection.gaps == "stop":
        advice = (
            "Pass --gaps skip to leave those slots out, or --gaps zero to count what is missing "
            "as 0. If the clocks changed then, name the meter's zone with --timezone."
        )
        raise InputError("\n  ".join([f"{count}:", *stretches(gaps), advice]))
    if gaps.any():
        action = "left out" if selection.gaps == "skip" else "what is missing counts as 0"
        note("\n  ".join([f"{count} ({action}):", *stretches(gaps)[:_MOST_NOTES]]))
    if outside.any():
        heading = f"{np.count_nonzero(outside):,} slots lie before or after a participant's data:"
        note("\n  ".join([heading, *stretches(outside)[:_MOST_NOTES]]))
