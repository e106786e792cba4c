"""A community's meter files as import and export for each participant, slot and day."""

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from datetime import date, datetime, timedelta
from itertools import combinations
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np

from clearing.choices import Choice
from clearing.errors import InputError
from clearing.progress import Report, silent
from clearing.slots import SLOT_SECONDS, DaySlots, day_slots
from clearing.tables import Readings
from clearing.units import MAX_WH, Bools, Ints, format_kwh
from peerwatt.files.meters.clocks import local_time
from peerwatt.files.meters.flows import Gaps as Gaps
from peerwatt.files.meters.flows import circuits, flows, needed
from peerwatt.files.meters.formats import read_series
from peerwatt.files.meters.resample import SLOT_MINUTES
from peerwatt.files.meters.series import MOST_CAUSES, ChannelRead, MeterOptions, Series
from peerwatt.files.meters.words import says_only, terms
from peerwatt.files.options import Ambiguous, Question
from peerwatt.files.sheet import Sheet
from peerwatt.files.text import quoted
from peerwatt.notes import note
from peerwatt.wording import printable

MAX_DAYS = 7_500
MAX_PARTICIPANT_SLOTS = 50_000_000
_MOST_NOTES = 10
_DATES = re.compile(
    r"(?:(?<!\d)20\d\d[-_.][01]\d(?:[-_.][0-3]\d)?|(?<=[-_ ])20[1-9]\d[01]\d[0-3]\d"
    r"|(?<![a-z])(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)"
    r"(?:r?uary|ch|il|e|y|ust|t?ember|ober)?[-_ ]?20\d\d)(?!\d)(?:[-_ ]to(?=[-_ ]))?",
    re.IGNORECASE,
)
_ELECTRICITY = re.compile("[eé]le[ck]tri|strom", re.IGNORECASE)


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


@dataclass(frozen=True, eq=False)
class MeterData:
    names: list[str]
    days: list[MeterDay]
    channels: dict[str, list[ChannelRead]] = field(default_factory=dict)
    """What each participant's readings were made from."""
    estimated_slots: dict[str, int] = field(default_factory=dict)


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
            by_name[series.participant].append(series.narrowed())
    by_name = _as_homes(by_name)
    names = sorted(by_name)
    if not names:
        return MeterData([], [])
    channels, metered = {}, []
    for at, name in enumerate(names):
        used = needed(by_name.pop(name), options)
        channels[name] = list(dict.fromkeys(it.how_read for it in used))
        if at < _MOST_NOTES:
            labels = dict.fromkeys(f"{it.role} is {it.label}" for it in used)
            note(printable(f"{name}: {'; '.join(labels)}"))
        metered.append(used)
    calendar = _calendar([it for used in metered for it in used], selection, len(names))
    edges = np.cumsum([0, *map(len, calendar)])
    slots = calendar[0].start // SLOT_SECONDS + np.arange(edges[-1])

    energy = np.zeros((3, len(names), len(slots)), dtype=np.int64)
    present, gaps = np.zeros((2, len(names), len(slots)), dtype=bool)
    estimated = {}
    for at, name in enumerate(names):
        used = [it.widened() for it in metered.pop(0)]
        found = circuits(used, selection.timezone, whole_slots=False)
        energy[:, at], present[at], gaps[at], marked, _ = flows(found, slots, selection.gaps)
        estimated[name] = int(marked.sum())
        if energy[:2, at].max() > MAX_WH:
            raise InputError(f"{quoted(name)} has a slot above {format_kwh(MAX_WH)} kWh")
    _report_gaps(names, gaps, ~present & ~gaps, slots, selection)
    spans = [slice(*edges[at : at + 2]) for at in range(len(calendar))]
    days = [
        MeterDay(day, energy[0, :, it], energy[1, :, it], energy[2, :, it], present[:, it])
        for day, it in zip(calendar, spans, strict=True)
        if present[:, it].any()
    ]
    if not days:
        raise InputError(f"there are no readings from {calendar[0].day} to {calendar[-1].day}")
    return MeterData(names, days, channels, estimated)


def _calendar(read: list[Series], selection: Selection, people: int) -> list[DaySlots]:
    zone = ZoneInfo(selection.timezone)
    starts, ends = zip(*(it.minutes_spanned for it in read), strict=True)
    earliest, latest = (
        datetime.fromtimestamp(60 * minute, zone).date() for minute in (min(starts), max(ends) - 1)
    )
    first, last = max(selection.first or earliest, earliest), min(selection.last or latest, latest)
    count = (last - first).days + 1
    if count < 1:
        raise InputError(
            f"no day lies between {Choice('from')} and {Choice('to')}; "
            f"the data has {earliest} to {latest}"
        )
    if count * 96 * people > MAX_PARTICIPANT_SLOTS or count > MAX_DAYS:
        raise InputError(
            f"{people:,} participants from {first} to {last} are past the limit of {MAX_DAYS:,} "
            f"days or {MAX_PARTICIPANT_SLOTS:,} readings; choose fewer days with "
            f"{Choice('from')} and {Choice('to')}"
        )
    return [day_slots(first + timedelta(days=step), selection.timezone) for step in range(count)]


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
            f"Pass {Choice('gaps', 'skip')} to leave those slots out, or {Choice('gaps', 'zero')} "
            "to count what is missing as 0. If the clocks changed then, name the "
            f"meter's zone with {Choice('timezone')}."
        )
        raise Ambiguous(
            "\n  ".join([f"{count}:", *stretches(gaps), advice]),
            [Question("gaps", ("skip", "zero"))],
        )
    if gaps.any():
        action = "left out" if selection.gaps == "skip" else "what is missing counts as 0"
        note("\n  ".join([f"{count} ({action}):", *stretches(gaps)]))
    if outside.any():
        heading = f"{np.count_nonzero(outside):,} slots lie before or after a participant's data:"
        note("\n  ".join([heading, *stretches(outside)]))


def _as_homes(by_name: dict[str, list[Series]]) -> dict[str, list[Series]]:
    """`ann_2027-06.csv` and `ann_2027-07.csv` are one home, as are `import` and `export`."""
    filed = [
        name
        for name, series in sorted(by_name.items())
        if all(Path(it.source).stem == name for it in series)
    ]
    homes, alike = dict(by_name), defaultdict(list)
    # Alone, "Gas" may be a nickname.
    has_fuels = any(map(_ELECTRICITY.search, filed))
    for name in filed:
        if has_fuels and says_only(_DATES.sub("", name), {"fuel"}, "load"):
            note(f"{homes.pop(name)[0].source}: by its name it is not electricity: left out")
        else:
            alike[_bare(name)].append(name)
    for bare, names in alike.items():
        if len(names) < 2 or _differ([it for name in names for it in homes[name]]):
            continue
        home = bare or " and ".join(names[:2])
        series = [replace(it, participant=home) for name in names for it in homes.pop(name)]
        homes[home] = [*homes.get(home, []), *series]
        note(
            f"the {len(names)} files {quoted(names[0])} to {quoted(names[-1])} are read as one "
            f"participant, {quoted(home)}; if they are not, name each file after its owner"
        )
    return homes


def _bare(name: str) -> str:
    """
    >>> _bare("ann_import_2027-06-01_to_2027-06-30"), _bare("export")
    ('ann', '')
    """
    name = _DATES.sub("", name)
    for term in reversed(terms(name)):
        if term.kinds & {"import", "export"}:
            name = name[: term.start] + name[term.end :]
    return name.strip(" _-.")


def _differ(series: list[Series]) -> bool:
    """Two readings of one thing at one time are two meters'."""
    for one, other in combinations(series, 2):
        if (one.role, one.part) == (other.role, other.part):
            first, second = one.intervals, other.intervals
            if first.start.max() < second.start.min() or second.start.max() < first.start.min():
                continue
            _, own, theirs = np.intersect1d(first.start, second.start, return_indices=True)
            if (first.milliwatts[own] != second.milliwatts[theirs]).any():
                return True
    return False
