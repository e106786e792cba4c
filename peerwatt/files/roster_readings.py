"""From a day's readings by meter to each home's, by the roster's dates, factors and shares."""

from collections import defaultdict
from collections.abc import Collection, Iterable
from dataclasses import dataclass
from fractions import Fraction
from math import lcm

import numpy as np

from clearing.slots import SLOT_SECONDS, DaySlots
from clearing.units import Bools, Ints
from peerwatt.files.meters.issues import Combined, Issue, combine
from peerwatt.files.roster import Roster, Row

# As the contract turns its rounding from slot to slot, so that no sharer always gets the odd Wh.
_STEP, _TURN = 40_503, 65_536


@dataclass(frozen=True, eq=False)
class HomeReadings(Combined):
    """By nickname. A reading is present where every one of the home's meters has one."""

    listed: Bools
    """Where one of the home's rows holds."""
    metered: Bools
    """Where one that names a meter does."""
    limits_wh: Ints
    sells: Bools


def slots_of(row: Row, slots: DaySlots) -> Bools:
    """Those that lie within its dates."""
    starts, zone = np.arange(slots.start, slots.end, SLOT_SECONDS), slots.starts[0].tzinfo
    first = row.start.replace(tzinfo=zone).timestamp() if row.start else slots.start
    end = row.end.replace(tzinfo=zone).timestamp() if row.end else slots.end
    return (starts >= first) & (starts < end)


def by_meter(
    issues: Iterable[Issue],
    slots: DaySlots,
    roster: Roster,
    export_only: Collection[str] = (),
    sellers: Collection[str] | None = None,
) -> Combined:
    """A meter that sells is waited for until its export has come too.

    `sellers` are nicknames, for a market whose ledger says who sells in the place of the roster.
    """
    selling = {
        row.meter
        for nickname, home in roster.items()
        for row in home.rows
        if (row.sells if sellers is None or len(home.rows) > 1 else nickname in sellers)
        and slots_of(row, slots).any()
    }
    meters = {meter: meter for meter in sorted(roster.meters)}
    return combine(issues, slots, meters, selling, export_only)


def by_home(meters: Combined, slots: DaySlots, roster: Roster, names: list[str]) -> HomeReadings:
    """For the homes in `names`. One that is not on the roster has no reading."""
    shape, places = (len(names), len(slots)), {name: at for at, name in enumerate(names)}
    imported, exported, received, limits_watts = np.zeros((4, *shape), dtype=np.int64)
    listed, metered, missing, estimated, sells = np.zeros((5, *shape), dtype=bool)
    lacking = {
        name: "a meter on the roster"
        for name in names
        if name not in roster or not any(row.meter for row in roster[name].rows)
    }
    sharers: dict[str, list[tuple[str, Row]]] = defaultdict(list)
    for nickname, row in sorted(roster.rows, key=lambda it: it[0]):
        sharers[row.meter].append((nickname, row))
    for nickname, row in roster.rows:
        if (at := places.get(nickname)) is not None:
            listed[at] |= (own := slots_of(row, slots))
            metered[at] |= own & bool(row.meter)
            limits_watts[at] += own * row.limit_watts
            sells[at] |= own & row.sells
    for source, meter in enumerate(meters.names):
        whole = np.array([meters.import_wh[source], meters.export_wh[source]])
        rows = [row for _, row in sharers[meter]]
        for (nickname, row), wh in zip(sharers[meter], _split(whole, rows, slots), strict=True):
            if (at := places.get(nickname)) is None:
                continue
            own = slots_of(row, slots)
            imported[at] += wh[0]
            exported[at] += wh[1]
            missing[at] |= (absent := own & ~meters.present[source])
            estimated[at] |= own & meters.estimated[source]
            received[at] = np.maximum(received[at], own * meters.received[source])
            if meter in meters.lacking and (absent.any() or own.all()):
                lacking[nickname] = meters.lacking[meter]
    return HomeReadings(
        names=names,
        import_wh=imported,
        export_wh=exported,
        present=metered & ~missing,
        received=received,
        lacking={name: lacking[name] for name in names if name in lacking},
        estimated=estimated,
        listed=listed,
        metered=metered,
        limits_wh=limits_watts * SLOT_SECONDS // 3_600,
        sells=sells,
    )


def unclaimed_wh(meters: Combined, slots: DaySlots, roster: Roster) -> list[tuple[str, int]]:
    """The meters that showed energy outside the dates of all their rows, and how much."""
    wh, places = (meters.import_wh + meters.export_wh) * meters.present, meters.names
    for _, row in roster.rows:
        if row.meter:
            wh[places.index(row.meter), slots_of(row, slots)] = 0
    return [(places[at], int(wh[at].sum())) for at in np.flatnonzero(wh.any(axis=1))]


def _split(wh: Ints, rows: list[Row], slots: DaySlots) -> Iterable[Ints]:
    """Each row's part of one meter's Wh, and 0 outside its dates. The parts add up to the whole."""
    unit = lcm(*(row.share.denominator for row in rows))
    turn = np.arange(slots.start, slots.end, SLOT_SECONDS) // SLOT_SECONDS * _STEP % _TURN
    # In Python's integers where shares with no common measure would overflow numpy's.
    kind = np.int64 if unit < 2**20 else object
    offset, before = turn.astype(kind) * unit // _TURN, np.zeros(len(slots), dtype=kind)
    for row in rows:
        scaled = _times(wh, row.factor).astype(kind)
        after = before + slots_of(row, slots).astype(kind) * int(row.share * unit)
        part = (scaled * after + offset) // unit - (scaled * before + offset) // unit
        yield part.astype(np.int64)
        before = after


def _times(wh: Ints, factor: Fraction) -> Ints:
    return (2 * wh * factor.numerator + factor.denominator) // (2 * factor.denominator)
