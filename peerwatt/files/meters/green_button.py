"""Green Button "Download My Data": the Atom feed of NAESB's ESPI standard.

- Flow directions 1, 19 and 4 are import, export and net. A lone forward flow with negative values
  is net.
- Running totals are used only where the file lacks the intervals, and finer readings win over
  coarser ones. Gas, demand and daily sums are left out, and a reading with no value is a gap.
- With no links, each ReadingType describes the blocks that follow it. With no ReadingType, as from
  Duke Energy, the block's unitOfMeasure and secondsPerInterval do.
"""

from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from decimal import Decimal, InvalidOperation
from functools import partial
from pathlib import Path
from typing import NamedTuple
from xml.etree.ElementTree import Element

import numpy as np

from clearing.errors import InputError
from peerwatt.files.meters import totals
from peerwatt.files.meters.series import (
    ACTUAL,
    ESTIMATED,
    INTERVALS,
    UNITS,
    Cells,
    Channel,
    Meaning,
    MeterOptions,
    Role,
    Values,
    millionths,
)
from peerwatt.files.names import parse_meter
from peerwatt.files.text import quoted
from peerwatt.files.xml import text_in
from peerwatt.notes import note

_FLOWS: dict[str, Role] = {"1": "import", "4": "net", "19": "export"}
_WATT_HOURS, _ELECTRICITY = "72", "0"
_ELECTRIC_COMMODITIES = ("", "0", "1", "2")
_DELTAS = ("", "0", "4")
# Edited, estimated from a reference day, interpolated, questionable, and projected.
_ESTIMATES = {"7", "8", "9", "10", "12"}
_LATEST_SECOND = 2**32


class _Kind(NamedTuple):
    role: Role
    power: str
    seconds: str
    is_marked: bool
    """As a running total."""
    quality: str = ""


@dataclass(frozen=True)
class _Entry:
    place: int
    link: str
    related: list[str]
    bodies: list[Element]

    def holds(self, other: "_Entry") -> bool:
        """Entries nest by their addresses, or by their links."""
        links = [self.link, *self.related]
        return any(it and f"{other.link}/".startswith(f"{it}/") for it in links)


def read_green_button(feed: Element, source: str, options: MeterOptions) -> list[Channel]:
    """Each electricity usage point is a participant. A lone one is named after the file."""
    points, meters, types, blocks = (
        _entries(feed, tag)
        for tag in ("UsagePoint", "MeterReading", "ReadingType", "IntervalBlock")
    )
    if not blocks:
        raise InputError("no entry of its feed holds an IntervalBlock")
    electric = [it for it in points if text_in(it.bodies[0], "kind") in ("", _ELECTRICITY)]
    streams: dict[tuple[str, _Kind], list[tuple[int, ...]]] = defaultdict(list)
    names, count = _names(electric, options), 0
    for block in blocks:
        point = _holder(points, block)
        if point is None and len(points) > 1:
            raise InputError(f"no link says whose readings {quoted(block.link)} has")
        readings = [it for body in block.bodies for it in body.iterfind("IntervalReading")]
        first, count = count + 1, count + len(readings)
        name = (point and names.get(point.place)) or parse_meter(Path(source).stem)
        if not options.wants(name):
            count = first - 1
        elif (not point or point in electric) and (kind := _kind(block, meters, types, blocks)):
            streams[name, kind] += _readings(readings, kind, first)
    channels = _channels(streams, source)
    # Daily and monthly sums, demand, and registers may come beside the intervals.
    if left_out := count - sum(len(it.cells) for it in channels):
        note(f"{source}: {left_out:,} readings are not electricity by the hour or finer: left out")
    return channels


def _names(points: list[_Entry], options: MeterOptions) -> dict[int, str]:
    """By place. Where two customers' points have one number, the customer's goes before it."""
    numbers = Counter(link.rpartition("/")[2] for link in {it.link for it in points})
    names = {}
    for it in points:
        *_, customer, _, number = ["", "", *it.link.split("/")]
        if numbers[number] > 1 or f"{customer}/{number}" in options.listed:
            names[it.place] = parse_meter(f"{customer}/{number}")
        elif len(points) > 1 or number in options.listed:
            names[it.place] = parse_meter(number)
    return names


def _kind(
    block: _Entry, meters: list[_Entry], types: list[_Entry], blocks: list[_Entry]
) -> _Kind | None:
    """What a block's readings are of, if that is electric energy."""
    body = block.bodies[0]
    if not types and (unit := UNITS.get(text_in(body, "unitOfMeasure").lower())):
        # Duke Energy describes the readings within their block.
        is_electric = unit.is_energy and text_in(body, "serviceType").upper() in ("", "ELECTRIC")
        power, seconds = len(str(unit.watts)) - 1, text_in(body, "secondsPerInterval")
        return _Kind("import", str(power), seconds, False) if is_electric else None
    links = [*block.related, *(_holder(meters, block) or block).related]
    described = [it for it in types if it.link in links] or types
    if len(described) > 1 and not block.link and _alternate(types, blocks):
        described = [it for it in types if it.place < block.place][-1:]
    if len(described) != 1:
        raise InputError(f"no link says what the readings of {quoted(block.link)} measure")
    said = partial(text_in, described[0].bodies[0])
    role = _FLOWS.get(said("flowDirection") or "1")
    if not role or said("uom") != _WATT_HOURS or said("commodity") not in _ELECTRIC_COMMODITIES:
        return None
    is_marked = said("accumulationBehaviour") not in _DELTAS
    scale = said("powerOfTenMultiplier") or "0"
    return _Kind(role, scale, said("intervalLength"), is_marked, said("defaultQuality"))


def _alternate(types: list[_Entry], blocks: list[_Entry]) -> bool:
    """Whether each ReadingType is followed by its own blocks, which does in place of links."""
    return {sum(it.place < block.place for it in types) for block in blocks} == set(
        range(1, len(types) + 1)
    )


def _readings(elements: list[Element], kind: _Kind, first: int) -> Iterator[tuple[int, ...]]:
    """Messages count the file's readings as its rows. One with no value is a gap."""
    for row, reading in enumerate(elements, first):
        if not (value := text_in(reading, "value")):
            continue
        if text_in(reading, "powerOfTenMultiplier") not in ("", kind.power):
            raise InputError(f"reading {row} and its ReadingType give different multipliers")
        try:
            start = int(text_in(reading, "start"))
            seconds = int(text_in(reading, "duration") or kind.seconds)
            wh = millionths(str(Decimal(value).scaleb(int(kind.power))))
        except (ValueError, InvalidOperation, ArithmeticError):
            raise InputError(f"reading {row} needs a start, a duration and a value") from None
        if start % 60 or not (0 < start < _LATEST_SECOND and 60 <= seconds < _LATEST_SECOND):
            raise InputError(f"reading {row} does not start on a whole minute, or has no length")
        marks = {(it.text or "").strip() for it in reading.iter("quality")} or {kind.quality}
        quality = ESTIMATED if marks & _ESTIMATES else ACTUAL
        yield start // 30 + 1, (seconds + 1) // 60, wh, row, quality, 0, 0


def _channels(
    streams: dict[tuple[str, _Kind], list[tuple[int, ...]]], source: str
) -> list[Channel]:
    read = [
        (name, kind, Cells.from_rows(kept))
        for (name, kind), rows in streams.items()
        if (kept := sorted(it for it in rows if it[1] in INTERVALS))
    ]
    # Utilities mark intervals as totals by mistake, so the numbers have a say.
    verdicts = [
        totals.judge(cells.stamp // 2, cells.value, 1e-6) if kind.is_marked else "interval"
        for _, kind, cells in read
    ]
    climbs = any(it not in ("interval", "constant") for it in verdicts)
    parts: dict[tuple[str, Role, bool], list[Cells]] = defaultdict(list)
    for (name, kind, cells), verdict in zip(read, verdicts, strict=True):
        is_steady = kind.is_marked and bool((np.diff(cells.value) >= 0).all())
        parts[name, kind.role, climbs and (verdict != "interval" or is_steady)].append(cells)
    channels = []
    for (name, role, is_total), pieces in parts.items():
        if is_total and (name, role, False) in parts:
            continue
        cells = Cells.join(pieces) if is_total else _finest(Cells.join(pieces))
        is_alone = all((name, "export", it) not in parts for it in (False, True))
        if role == "import" and is_alone and (cells.value < 0).any():
            note(f"{source}: some readings are negative, and count as export")
            role = "net"
        it = Meaning(role, name, unit=UNITS["wh"])
        values: Values = "total" if is_total else "interval"
        channels.append(Channel(source, "Green Button readings", it, cells, values=values))
    return channels


def _finest(found: Cells) -> Cells:
    """Without the hours that the file also gives more finely, where the two agree."""
    for length in np.unique(found.minutes)[1:].tolist():
        finer = found.take(found.minutes < length)
        finer = finer.take(np.argsort(finer.stamp))
        first, last = np.searchsorted(finer.stamp, [found.stamp, found.stamp + 2 * length])
        minutes, energy = (np.append(0, it.cumsum()) for it in (finer.minutes, finer.value))
        covered = (found.minutes == length) & (minutes[last] - minutes[first] == length)
        agrees = np.isclose(energy[last] - energy[first], found.value, rtol=0.01, atol=1e7)
        found = found.take(~(covered & agrees))
    return found


def _entries(feed: Element, tag: str) -> list[_Entry]:
    def links(entry: Element, relation: str) -> list[str]:
        found = entry.iterfind(f"link[@rel='{relation}']")
        return [it.get("href", "").rstrip("/") for it in found]

    return [
        _Entry(
            place,
            [*links(entry, "self"), *links(entry, "up"), ""][0],
            links(entry, "related"),
            bodies,
        )
        for place, entry in enumerate(feed.findall(".//entry") or [feed])
        if (bodies := entry.findall(f"content/{tag}"))
    ]


def _holder(entries: list[_Entry], block: _Entry) -> _Entry | None:
    lone = entries[0] if len(entries) == 1 else None
    return next((it for it in entries if it.holds(block)), lone)
