"""Which of a file's channels count, whatever its format. No energy is left unexplained.

A channel that holds energy and is not used is a question, unless its numbers show it to be a sum,
a share or a register of those that are. Beside both import and export it is only a note.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from clearing.errors import InputError
from peerwatt.files.meters import headings, sums
from peerwatt.files.meters.intervals import as_series
from peerwatt.files.meters.measured import Measured, measured, with_totals_known
from peerwatt.files.meters.questions import about_roles, note_daylight, require_units_and_stamps
from peerwatt.files.meters.series import (
    ACTUAL,
    ESTIMATED,
    MISSING,
    MOST_CAUSES,
    MOST_CHANNELS,
    ROLE_SETS,
    Channel,
    MeterOptions,
    Series,
)
from peerwatt.files.meters.values import agree
from peerwatt.files.meters.words import REPEAT, kinds_in, says_only
from peerwatt.files.rows import Problems
from peerwatt.files.table import column_key
from peerwatt.files.text import quoted
from peerwatt.notes import note


def settled_series(channels: list[Channel], options: MeterOptions) -> list[Series]:
    if len(channels) > MOST_CHANNELS:
        raise InputError(
            f"{channels[0].source} is past the limit of {MOST_CHANNELS:,} series of readings"
        )
    found = measured([it for each in channels if (it := _mapped(each, options))], options)
    meters = _by_meter(it for it in found if it.role)
    spare = [it for it in found if not it.role]
    for name, meter in meters.items():
        twins = list(_twins(meter))
        meter = with_totals_known([it for it in meter if it not in twins])
        meters[name] = _with_blanks_filled(_one_role_set(_stamped(meter, twins)))
        spare += twins
        if len(meter) == 1 and not meter[0].channel.meaning.mapped:
            note_daylight(meter[0])
    _require_explained(spare, meters)
    meters = {name: it for name, it in meters.items() if not _is_everyone(name, meters)}
    used = [it for meter in meters.values() for it in meter]
    if not used:
        return []
    require_units_and_stamps(used)
    problems = Problems(used[0].source, MOST_CAUSES)
    series = [as_series(it, problems) for it in used]
    problems.check()
    series = _counted_once(used, series)
    if count := sum(int(it.intervals.estimated.sum()) for it in series):
        note(
            "%(file)s: %(count)s readings are flagged as estimated or substituted",
            file=used[0].source,
            count=f"{count:,}",
        )
    return series


def _mapped(channel: Channel, options: MeterOptions) -> Channel | None:
    """None if it is not wanted. A channel with no role gets the one that a person gave it."""
    it = channel.meaning
    if it.role:
        return channel if options.wants(it.participant) else None
    if options.columns.get(column_key(channel.label)) == headings.IGNORE:
        return None
    given = headings.meaning(channel.label, options.columns)
    if given is None or not given.mapped:
        return channel
    name, unit = given.participant or it.participant, it.unit or given.unit
    return replace(channel, meaning=replace(given, participant=name, unit=unit))


def _by_meter(found: Iterable[Measured]) -> dict[str, list[Measured]]:
    meters = defaultdict(list)
    for it in found:
        meters[it.meter].append(it)
    return dict(meters)


def _twins(meter: list[Measured]) -> Iterator[Measured]:
    """Of two channels for one thing, energy per interval is used before a power or a total."""

    def form(it: Measured) -> tuple[bool, ...]:
        headed = it.channel.meaning
        return headed.running, bool(headed.unit and not headed.unit.is_energy), it.climbs

    alike = defaultdict(list)
    for it in meter:
        alike[it.role, it.channel.meaning.part].append(it)
    for group in (it for it in alike.values() if len({each.name for each in it}) > 1):
        best = min(group, key=lambda it: (form(it), -it.read.sum(), bool(REPEAT.search(it.name))))
        for it in group:
            # Rows under two labels may continue each other.
            differs = form(it) != form(best) or not it.channel.in_rows
            overlaps = it.stamps.min() <= best.stamps.max() and best.stamps.min() <= it.stamps.max()
            if it.name != best.name and differs and overlaps:
                yield it


def _stamped(meter: list[Measured], twins: list[Measured]) -> list[Measured]:
    """A register is read at its row's time, so its differences show which end that time is."""
    if any(it.channel.stamp for it in meter):
        return meter
    shown = {sums.stamp_shown(it, twin) for it in meter for twin in twins if twin.climbs} - {None}
    stamp = shown.pop() if len(shown) == 1 else None
    return [it.changed(stamp=stamp) for it in meter] if stamp else meter


def _one_role_set(meter: list[Measured]) -> list[Measured]:
    """Utilities call import "consumption". Beside an export, the numbers may show that it is."""
    roles = {it.role for it in meter}
    if "load" not in roles or _is_whole(meter) or not roles & {"import", "export"}:
        return meter
    energy = sums.Energies(meter)
    load, made, export = (energy.of_role(it) for it in ("load", "generation", "export"))
    if "export" in roles and not any(
        it.channel.meaning.mapped for it in meter if it.role == "load"
    ):
        # A home's own load does not stop while it exports.
        stops = np.count_nonzero((export > 0) & (load == 0)) > max(1, np.count_nonzero(export) / 4)
        is_net = made.any() and sums.same(export, (made - load).clip(0))
        if (stops and not is_net) or not (made.any() or export.any()):
            return [it.as_role("import") if it.role == "load" else it for it in meter]
    within = sums.fits(export, made + np.abs(energy.of_role("discharge", "charge")))
    within &= sums.fits(
        energy.of_role("import"), load + np.abs(energy.of_role("charge", "discharge"))
    )
    if "generation" in roles and not within:
        raise about_roles(meter, f"its {' and '.join(sorted(map(str, roles)))} do not add up")
    return meter


def _is_everyone(name: str, meters: dict[str, list[Measured]]) -> bool:
    """Rows of "Total" may lie among the meters' own."""
    if len(meters) < 3 or not says_only(name, {"sum"}):
        return False
    own = meters[name]
    energy = sums.Energies([it for other in meters if other != name for it in meters[other]], own)
    if adds_up := all(sums.same(energy.of(it), energy.of_role(str(it.role))) for it in own):
        note(
            "%(file)s: not using %(text)s, which is the sum of the other meters",
            file=own[0].source,
            text=quoted(name),
        )
    return adds_up


def _is_whole(meter: list[Measured]) -> bool:
    roles = {it.role for it in meter}
    return any(needed <= roles for needed in ROLE_SETS[:2])


def _with_blanks_filled(meter: list[Measured]) -> list[Measured]:
    """A blank in one direction is 0 while the other flows.

    Where the column writes other zeros out, a blank may be a lost reading, so it is an estimate.
    """
    pair = [it for it in meter if it.role in ("import", "export")]
    if len(pair) != 2 or pair[0].role == pair[1].role or any(it.is_total for it in pair):
        return meter
    for it, other in (pair, pair[::-1]):
        cells = it.channel.cells
        if it.read.all() or it.channel.values or not np.array_equal(it.stamps, other.stamps):
            continue
        blank = (
            ~it.read & (cells.quality == ACTUAL) & (other.values != MISSING) & (other.values != 0)
        )
        if blank.any():
            note(f"{it.where} is blank in {blank.sum():,} rows of {other.role}, and counts as 0")
            quality = np.where(blank, ESTIMATED * (it.values == 0).any(), cells.quality)
            mended = it.changed(cells=replace(cells, value=cells.value * ~blank, quality=quality))
            meter = [mended if each is it else each for each in meter]
    return meter


def _require_explained(spare: list[Measured], meters: dict[str, list[Measured]]) -> None:
    everyone = [it for meter in meters.values() for it in meter]
    unclear: list[Measured] = []
    left_out: list[Measured] = []
    for name, own in _by_meter(spare).items():
        used = meters.get(name) or [it for it in everyone if not own[0].channel.in_rows]
        is_whole, energy = _is_whole(used), sums.Energies(used, own)
        for it in own:
            said = it.channel.meaning
            # Among the columns of several homes, one with no role may be another home's.
            is_other = name not in meters and "participant" in kinds_in(it.name)
            if said.is_derived or said.answers:
                is_known = said.is_derived and name in meters
            elif (is_whole and not is_other) or (it.role and it.channel.values):
                is_known = True
            else:
                is_known = bool(used) and not said.doubt and energy.explains(it)
            (left_out if is_known else unclear).append(it)
    if unclear:
        raise about_roles(unclear if meters else sums.without_copies(unclear), used=everyone)
    _note_unused(left_out, "which the other channels account for")


def _counted_once(used: list[Measured], series: list[Series]) -> list[Series]:
    """A file may give a home's energy whole, by tariff and by phase. Only one of those is used."""
    splits: dict[tuple[str, str], dict[str, list[int]]] = defaultdict(lambda: defaultdict(list))
    for at, (it, one) in enumerate(zip(used, series, strict=True)):
        if it.channel.meaning.split or not one.part:
            family = it.channel.meaning.split if one.part else "whole"
            splits[one.participant, one.role][family].append(at)

    def energy(places: list[int]) -> float:
        each = (series[at].intervals for at in places)
        return sum(float(it.milliwatts.astype(float) @ it.minutes) for it in each)

    spare: list[int] = []
    for found in splits.values():
        whole, tariffs = found["whole"], found["tariff"]
        spare += found["phase"] if whole or tariffs else []
        if not (whole and tariffs):
            continue
        first = used[whole[0]].channel
        adds_up = agree(energy(whole), energy(tariffs))
        if first.meaning.split == "sum" or (adds_up and (len(tariffs) > 1 or not first.in_rows)):
            spare += tariffs
        elif not first.in_rows:
            label = quoted(used[tariffs[0]].name)
            cause = f"it is unclear whether {label} adds to {quoted(first.label)} or is part of it"
            raise about_roles([used[at] for at in tariffs], cause)
    _note_unused([used[at] for at in spare], "which others add up")
    return [it for at, it in enumerate(series) if at not in spare]


def _note_unused(found: list[Measured], why: str) -> None:
    if labels := list(dict.fromkeys(quoted(it.name) for it in found)):
        note(
            "%(file)s: not using %(text)s, %(why)s",
            file=found[0].source,
            text=", ".join(labels[:10]),
            why=why,
        )
