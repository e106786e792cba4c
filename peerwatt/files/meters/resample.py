"""From a meter's own intervals to the market's slots, with each duplicate reported."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from clearing.choices import Choice
from clearing.errors import InputError, Message, joined
from clearing.slots import SLOT_SECONDS
from clearing.tables import Table
from clearing.units import MAX_WH, Ints, format_kwh
from peerwatt.files.meters.clocks import local_time
from peerwatt.files.meters.series import MOST_CAUSES, Intervals, Series
from peerwatt.files.text import quoted
from peerwatt.notes import note

SLOT_MINUTES = SLOT_SECONDS // 60
_MILLIWATT_MINUTES_PER_WH = 60_000
_MOST_MILLIWATTS = (MAX_WH - 1) * _MILLIWATT_MINUTES_PER_WH // SLOT_MINUTES


@dataclass(frozen=True, eq=False)
class SlotEnergy(Table):
    slot: Ints
    """Counted from 1970, rising."""
    milliwatt_minutes: Ints
    minutes: Ints
    """How much of the slot was read."""
    estimated: Ints
    issued: Ints


def to_slots(pieces: Sequence[Series], zone: str) -> SlotEnergy:
    """One circuit's energy by slot. A longer interval is spread evenly over its slots."""
    read = _without_repeats(pieces, zone)
    first = read.start // SLOT_MINUTES
    counts = (read.start + read.minutes - 1) // SLOT_MINUTES - first + 1
    each = np.repeat(np.arange(len(read)), counts)
    slot = first[each] + np.arange(len(each)) - (np.cumsum(counts) - counts)[each]
    ends = np.minimum((slot + 1) * SLOT_MINUTES, (read.start + read.minutes)[each])
    overlap = ends - np.maximum(slot * SLOT_MINUTES, read.start[each])
    last = np.flatnonzero(np.diff(slot, append=-1))
    energy = np.cumsum(overlap * read.milliwatts[each])[last]
    minutes = np.cumsum(overlap)[last]
    firsts = np.append(0, last[:-1] + 1)
    marks = (np.maximum.reduceat(it[each], firsts) for it in (read.estimated, read.issued))
    return SlotEnergy(slot[last], np.diff(energy, prepend=0), np.diff(minutes, prepend=0), *marks)


def whole_wh(circuits: Sequence[SlotEnergy], slots: Ints) -> Ints:
    """The circuits' sum in each of the consecutive `slots`.

    Their one running total is rounded, not each slot or circuit, so no energy is lost to rounding.
    """
    edges = np.append(slots, slots[-1] + 1)
    so_far = sum(
        np.append(0, it.milliwatt_minutes.cumsum())[it.slot.searchsorted(edges)] for it in circuits
    )
    return np.diff((so_far + _MILLIWATT_MINUTES_PER_WH // 2) // _MILLIWATT_MINUTES_PER_WH)


def _without_repeats(pieces: Sequence[Series], zone: str) -> Intervals:
    """In order of time. A later issue holds, an exact repeat counts once, and any other overlap
    is an error.
    """
    read = Intervals.join([piece.intervals for piece in pieces])
    piece_of = np.repeat(np.arange(len(pieces)), [len(piece.intervals) for piece in pieces])
    order = np.argsort(read.start, kind="stable")
    if read.issued.any():
        starts, time = np.unique(read.start, return_inverse=True)
        latest = np.zeros_like(starts)
        np.maximum.at(latest, time, read.issued)
        order = order[((read.issued == latest[time]) | (read.issued == 0))[order]]
        if old := len(read) - len(order):
            note(f"{pieces[0].source}: {old:,} readings give way to a later issue")
    read, piece_of = read.take(order), piece_of[order]
    what = f"the {pieces[0].role} of {quoted(pieces[0].participant)}"

    def place(at: int) -> str:
        return Message("%(file)s, row %(row)s", file=pieces[piece_of[at]].source, row=read.row[at])

    overlaps = np.flatnonzero(np.diff(read.start) < read.minutes[:-1]) + 1
    columns = (read.start, read.minutes, read.milliwatts)
    exact = np.all([column[overlaps] == column[overlaps - 1] for column in columns], axis=0)
    causes: list[str] = [
        Message(
            "%(place)s: %(what)s at %(when)s differs from %(other)s",
            place=place(at),
            what=what,
            when=local_time(read.start[at], zone),
            other=place(at - 1),
        )
        for at in overlaps[~exact][:MOST_CAUSES]
    ]
    if causes:
        causes.append(
            f"Duplicates that differ: {np.count_nonzero(~exact):,}. "
            f"If the clocks went back then, name the meter's zone with {Choice('timezone')}. "
            f"If a column tells the rows apart, name it with {Choice('column')} as the "
            "participant, the channel or the version."
        )
    causes += [
        f"{place(at)}: {what} is above the most that a slot can hold, {format_kwh(MAX_WH)} kWh"
        for at in np.flatnonzero(np.abs(read.milliwatts) > _MOST_MILLIWATTS)[:MOST_CAUSES]
    ]
    if causes:
        raise InputError(joined(causes))
    if len(overlaps):
        note(
            "%(place)s: %(what)s repeats %(other)s; exact duplicates, each counted once: %(count)s",
            place=place(overlaps[0]),
            what=what,
            other=place(overlaps[0] - 1),
            count=f"{len(overlaps):,}",
        )
    return read.take(np.delete(np.arange(len(read)), overlaps))
