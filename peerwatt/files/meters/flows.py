"""One participant's series as its import, export and generation in each slot."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Literal, NamedTuple

import numpy as np

from clearing.errors import InputError
from clearing.units import Bools, Ints
from peerwatt.files.meters import headings
from peerwatt.files.meters.resample import SLOT_MINUTES, SlotEnergy, to_slots
from peerwatt.files.meters.series import ROLE_SETS, Role, Series
from peerwatt.files.options import Ambiguous
from peerwatt.files.text import quoted
from peerwatt.notes import note

Gaps = Literal["stop", "skip", "zero"]

_FINEST_METER = 5
"""In minutes. Anything finer comes from a logger."""
_BATTERY: set[Role] = {"charge", "discharge"}
# With no full set of roles: the column that is likeliest to be misnamed, and what it then is.
_LIKELY: dict[frozenset[Role], tuple[Role, str]] = {
    frozenset({"load", "export"}): ("load", "import"),
    frozenset({"import", "generation"}): ("generation", "export"),
    frozenset({"import", "load"}): ("load", headings.IGNORE),
    frozenset({"export", "generation"}): ("generation", headings.IGNORE),
}


class Circuit(NamedTuple):
    role: Role
    energy: SlotEnergy
    may_alternate: bool


def needed(series: list[Series]) -> list[Series]:
    """Those of one participant's series that give its import and export, and its generation."""
    name, roles = series[0].participant, {it.role for it in series} - _BATTERY
    whole = (each for each in ROLE_SETS if each <= roles)
    chosen = next(whole, None) or (roles if len(roles) < 2 else None)
    if chosen is None:
        role, guess = _LIKELY[frozenset(roles)]
        odd = list(dict.fromkeys(it.heading for it in series if it.role == role))
        raise Ambiguous(
            f"{series[0].source}: {quoted(name)} has {' and '.join(sorted(roles))}, which do not "
            "give both its import and its export; say what each column is, "
            f"as in {headings.column_choice(odd[0], guess)}",
            headings.column_guesses((heading, guess) for heading in odd),
        )
    if chosen <= {"load", "generation"}:
        # A battery lies behind the meter, between those two and the grid.
        _require_direction(series)
        chosen = chosen | _BATTERY
    used = [it for it in series if it.role in chosen or it.role == "generation"]
    if unread := {it.source for it in series} - {it.source for it in used}:
        note(f"{min(unread)}: not used, as another file has {' and '.join(sorted(chosen))}")
    _require_counted_once(used)
    return used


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
        found.append(Circuit(role, energy, pieces[0].updated is None))
    return found


def flows(found: Sequence[Circuit], slots: Ints, gaps: Gaps) -> tuple[Ints, Bools, Bools]:
    """Import, export and generation; the slots that count; and the gaps among the readings."""
    totals: dict[Role, Ints] = defaultdict(lambda: np.zeros_like(slots))
    complete = np.ones(len(slots), dtype=bool)
    for role in {it.role for it in found}:
        own = [it for it in found if it.role == role]
        minutes = np.zeros((len(own), len(slots)), dtype=np.int64)
        for at, (_, energy, _) in enumerate(own):
            kept = energy.take(slice(*np.searchsorted(energy.slot, [slots[0], slots[-1] + 1])))
            totals[role][kept.slot - slots[0]] += kept.wh
            minutes[at, kept.slot - slots[0]] = kept.minutes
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
    return energy, present, metered & ~complete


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


def _require_direction(series: list[Series]) -> None:
    battery = [it for it in series if it.role in _BATTERY and it.intervals.milliwatts.any()]
    roles = {it.role for it in series} & _BATTERY
    if len(roles) != 1 or all(it.mapped for it in battery):
        return
    first, guess = battery[0], "charge"
    for sun in (it.intervals for it in series if it.role == "generation"):
        # A battery charges while the sun shines.
        _, own, theirs = np.intersect1d(first.intervals.start, sun.start, return_indices=True)
        if first.intervals.milliwatts[own].astype(float) @ sun.milliwatts[theirs] < 0:
            guess = "discharge"
    raise Ambiguous(
        f"{first.source}: {quoted(first.heading)} is the only column of a battery; pass "
        f"{headings.column_choice(first.heading, 'charge')} if it is positive while the "
        "battery charges, with discharge if it is positive while it discharges, or with ignore",
        headings.column_guesses([(first.heading, guess)]),
    )
