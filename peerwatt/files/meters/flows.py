"""One participant's series as its import, export and generation in each slot."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from itertools import permutations
from typing import Literal, NamedTuple

import numpy as np

from clearing.errors import InputError
from clearing.units import Bools, Ints
from oracle.settings.values import MINUTES_PER_DAY
from peerwatt.files.meters.questions import about_series
from peerwatt.files.meters.resample import SLOT_MINUTES, SlotEnergy, to_slots, whole_wh
from peerwatt.files.meters.series import ROLE_SETS, Intervals, MeterOptions, Role, Series
from peerwatt.files.meters.values import require_possible
from peerwatt.files.text import quoted
from peerwatt.notes import note

Gaps = Literal["stop", "skip", "zero"]

_MOST_STREAMS = 200
_FINEST_METER = 5
"""In minutes. Anything finer comes from a logger."""
_BATTERY: set[Role] = {"charge", "discharge"}


class Circuit(NamedTuple):
    role: Role
    energy: SlotEnergy
    may_alternate: bool


class Flows(NamedTuple):
    """By slot."""

    wh: Ints
    """Rows of import, export and generation."""
    present: Bools
    gaps: Bools
    """Among the readings, and not before or after them."""
    estimated: Bools
    issued: Ints


def needed(series: list[Series], options: MeterOptions) -> list[Series]:
    """Those of one participant's series that give its import and export, and its generation."""
    zone = options.clock
    name, roles = series[0].participant, {it.role for it in series} - _BATTERY
    whole = (each for each in ROLE_SETS if each <= roles)
    chosen = next(whole, None) or (roles if len(roles) < 2 else None)
    if chosen is None:
        cause = (
            f"{quoted(name)} has {' and '.join(sorted(roles))}, which do not give both its "
            "import and its export"
        )
        raise about_series([it for it in series if it.role in roles], cause, zone)
    if chosen <= {"load", "generation"}:
        # A battery lies behind the meter, between those two and the grid.
        _require_direction(series, zone)
        chosen = chosen | _BATTERY
    used = [it for it in series if it.role in chosen or it.role == "generation"]
    if unread := {it.source for it in series} - {it.source for it in used}:
        note(f"{min(unread)}: not used, as another file has {' and '.join(sorted(chosen))}")
    _require_counted_once(used)
    for it in used:
        require_possible(it.widened(), options.max_kw)
    return used + _around_exchanges([it for it in used if it.serial is not None])


def circuits(series: list[Series], zone: str, whole_slots: bool) -> list[Circuit]:
    parts: dict[tuple[Role, str], list[Series]] = defaultdict(list)
    for it in series:
        parts[it.role, it.part].append(it)
    found = []
    for (role, _), pieces in parts.items():
        energy = to_slots(pieces, zone)
        if not whole_slots and any(it.intervals.minutes.min() < _FINEST_METER for it in pieces):
            # A logger starts and stops at any minute, so its first and last slots count as read.
            energy.minutes[[0, -1]] = SLOT_MINUTES
        found.append(Circuit(role, energy, pieces[0].serial is None))
    return found


def flows(found: Sequence[Circuit], slots: Ints, gaps: Gaps) -> Flows:
    totals: dict[Role, Ints] = defaultdict(lambda: np.zeros_like(slots))
    complete = np.ones(len(slots), dtype=bool)
    marks = np.zeros((2, len(slots)), dtype=np.int64)
    for role in {it.role for it in found}:
        own = [it for it in found if it.role == role]
        totals[role] = whole_wh([it.energy for it in own], slots)
        minutes = np.zeros((len(own), len(slots)), dtype=np.int64)
        for at, (_, energy, _) in enumerate(own):
            kept = energy.take(slice(*np.searchsorted(energy.slot, [slots[0], slots[-1] + 1])))
            place = kept.slot - slots[0]
            minutes[at, place] = kept.minutes
            marks[:, place] = np.maximum(marks[:, place], [kept.estimated, kept.issued])
        read = minutes.sum(axis=0) if _take_turns(own) else minutes.min(axis=0)
        complete &= read >= SLOT_MINUTES
    if "import" in totals or "export" in totals:
        imported, exported = totals["import"], totals["export"]
    else:
        behind = totals["load"] - totals["generation"] + totals["charge"] - totals["discharge"]
        net = totals.get("net", behind)
        imported, exported = np.maximum(net, 0), np.maximum(-net, 0)
    # Data may begin or end within a slot, which is then left out but is no gap.
    first = min(it.slot[0] + (it.minutes[0] < SLOT_MINUTES) for _, it, _ in found)
    last = max(it.slot[-1] - (it.minutes[-1] < SLOT_MINUTES) for _, it, _ in found)
    metered = (slots >= first) & (slots <= last)
    present = metered if gaps == "zero" else complete
    energy = np.stack([imported, exported, totals["generation"].clip(0)]) * present
    return Flows(energy, present, metered & ~complete, present & (marks[0] > 0), marks[1])


def _around_exchanges(streams: list[Series]) -> list[Series]:
    """Zeros for the streams of a new meter before it came, and of the old one after it went.

    A meter was exchanged where one stream ends and another of its role takes over.
    """
    devices: dict[tuple[str, str | None], list[int]] = defaultdict(list)
    parts: dict[str, list[int]] = defaultdict(list)
    for it in streams:
        devices[it.part, it.serial] += it.minutes_spanned
        parts[it.part] += it.minutes_spanned
    samples = {it.part: it for it in streams}
    spans = [(samples[part].role, min(it), max(it)) for (part, _), it in devices.items()]
    exchanges = [
        (went, came)
        for (role, start, went), (other, came, end) in permutations(spans[:_MOST_STREAMS], 2)
        if role == other and start < came and went < end and went - came <= MINUTES_PER_DAY
    ]
    zeros = []
    for part, times in parts.items() if exchanges else ():
        first, last = min(times), max(times)
        before = [
            min(went, first) for went, came in exchanges if abs(first - came) < MINUTES_PER_DAY
        ]
        after = [max(came, last) for went, came in exchanges if abs(last - went) < MINUTES_PER_DAY]
        since, until = min(it[1] for it in spans), max(it[2] for it in spans)
        for start, end in ((since, max(before, default=since)), (min(after, default=until), until)):
            if start < end:
                nothing = Intervals.from_rows([(start, end - start, 0, 0, 0, 0)])
                zeros.append(replace(samples[part], intervals=nothing))
    return zeros


def _take_turns(own: list[Circuit]) -> bool:
    """Tariff registers may each be blank while another counts. Then one reading fills a slot."""
    if len(own) < 2 or not all(it.may_alternate for it in own):
        return False
    slots = np.concatenate([it.energy.slot for it in own])
    shared = len(slots) - len(np.unique(slots))
    return 2 * shared < min(len(it.energy) for it in own)


def _require_counted_once(series: list[Series]) -> None:
    """One file's tariffs or phases must not be added to another file's whole."""
    for share in (it for it in series if it.is_share):
        for whole in (it for it in series if it.role == share.role and not it.part):
            overlap = np.isin(share.intervals.start, whole.intervals.start).any()
            if overlap and whole.source != share.source:
                raise InputError(
                    f"{share.source} and {whole.source} both give the {share.role} of "
                    f"{quoted(share.participant)}, in parts and whole; pass only one of them"
                )


def _require_direction(series: list[Series], zone: str) -> None:
    battery = [it for it in series if it.role in _BATTERY and it.intervals.milliwatts.any()]
    roles = {it.role for it in series} & _BATTERY
    if len(roles) != 1 or all(it.mapped for it in battery):
        return
    cause = (
        f"{quoted(battery[0].heading)} is the only column of a battery, and its role is charge if "
        "it is positive while the battery charges, or else discharge"
    )
    raise about_series(battery[:1], cause, zone)
