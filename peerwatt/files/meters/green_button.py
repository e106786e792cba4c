"""Green Button "Download My Data": the Atom feed of NAESB's ESPI standard.

- Flow directions 1, 19 and 4 are import, export and net. A lone forward flow with negative values
  is net.
- Running totals are used only where the file lacks the intervals, and finer readings win over
  coarser ones. Gas, demand and daily sums are left out, and a reading with no value is a gap.
- With no links, each ReadingType describes the blocks that follow it. With no ReadingType, as from
  Duke Energy, the block's unitOfMeasure and secondsPerInterval do.
"""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace
from decimal import Decimal, InvalidOperation
from functools import partial
from pathlib import Path
from typing import NamedTuple
from xml.etree.ElementTree import Element, ParseError

import numpy as np
from defusedxml import DefusedXmlException
from defusedxml.ElementTree import fromstring

from clearing.errors import InputError
from peerwatt.files.meters import totals
from peerwatt.files.meters.series import (
    INTERVALS,
    UNITS,
    Intervals,
    MeterOptions,
    Role,
    Series,
    millionths,
)
from peerwatt.files.names import parse_name
from peerwatt.files.sheet import Unpacked
from peerwatt.files.text import quoted
from peerwatt.notes import note

_FLOWS: dict[str, Role] = {"1": "import", "4": "net", "19": "export"}
_WATT_HOURS, _ELECTRICITY = "72", "0"
_ELECTRIC_COMMODITIES = ("", "0", "1", "2")
_DELTAS = ("", "0", "4")
_LATEST_SECOND = 2**32


_Reading = tuple[int, int, int, int]
"""As a row of `Intervals`, but with millionths of a Wh in place of power."""


class _Kind(NamedTuple):
    role: Role
    power: str
    seconds: str
    is_marked: bool
    """As a running total."""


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


def is_xml(data: bytes) -> bool:
    return data[:200].lstrip(b"\xef\xbb\xbf \t\r\n").startswith((b"<?xml", b"<feed", b"<ns"))


def read_green_button(file: Unpacked, options: MeterOptions) -> list[Series]:
    """Each electricity usage point is a participant. A lone one is named after the file."""
    try:
        return _read(fromstring(file.data.lstrip()), file.source, options)
    except (ParseError, DefusedXmlException, LookupError) as error:
        raise InputError(f"{file.source} is not XML that can be read ({error})") from None
    except InputError as error:
        raise InputError(f"{file.source}: {error}") from None


def _read(feed: Element, source: str, options: MeterOptions) -> list[Series]:
    points, meters, types, blocks = (
        _entries(feed, tag)
        for tag in ("UsagePoint", "MeterReading", "ReadingType", "IntervalBlock")
    )
    if not blocks:
        raise InputError("it is XML, but has no Green Button IntervalBlock")
    electric = [it for it in points if _text(it.bodies[0], "kind") in ("", _ELECTRICITY)]
    streams: dict[tuple[str, _Kind], list[_Reading]] = defaultdict(list)
    count = 0
    for block in blocks:
        point = _holder(points, block)
        if point is None and len(points) > 1:
            raise InputError(f"no link says whose readings {quoted(block.link)} has")
        readings = [it for body in block.bodies for it in body.iterfind("{*}IntervalReading")]
        first, count = count + 1, count + len(readings)
        number = point.link.rpartition("/")[2] if point else ""
        by_number = len(electric) > 1 or number in (options.only or ())
        name = parse_name(number if by_number else Path(source).stem)
        if options.only is not None and name not in options.only:
            count = first - 1
        elif (not point or point in electric) and (kind := _kind(block, meters, types, blocks)):
            streams[name, kind] += _readings(readings, kind, first)
    series = _series(streams, source)
    # Daily and monthly sums, demand, and registers may come beside the intervals.
    if left_out := count - sum(len(it.intervals) for it in series):
        note(f"{source}: {left_out:,} readings are not electricity by the hour or finer: left out")
    return series


def _kind(
    block: _Entry, meters: list[_Entry], types: list[_Entry], blocks: list[_Entry]
) -> _Kind | None:
    """What a block's readings are of, if that is electric energy."""
    body = block.bodies[0]
    if not types and (unit := UNITS.get(_text(body, "unitOfMeasure").lower())):
        # Duke Energy describes the readings within their block.
        is_electric = unit.is_energy and _text(body, "serviceType").upper() in ("", "ELECTRIC")
        power, seconds = len(str(unit.watts)) - 1, _text(body, "secondsPerInterval")
        return _Kind("import", str(power), seconds, False) if is_electric else None
    links = [*block.related, *(_holder(meters, block) or block).related]
    described = [it for it in types if it.link in links] or types
    if len(described) > 1 and not block.link and _alternate(types, blocks):
        described = [it for it in types if it.place < block.place][-1:]
    if len(described) != 1:
        raise InputError(f"no link says what the readings of {quoted(block.link)} measure")
    said = partial(_text, described[0].bodies[0])
    role = _FLOWS.get(said("flowDirection") or "1")
    if not role or said("uom") != _WATT_HOURS or said("commodity") not in _ELECTRIC_COMMODITIES:
        return None
    is_marked = said("accumulationBehaviour") not in _DELTAS
    return _Kind(role, said("powerOfTenMultiplier") or "0", said("intervalLength"), is_marked)


def _alternate(types: list[_Entry], blocks: list[_Entry]) -> bool:
    """Whether each ReadingType is followed by its own blocks, which does in place of links."""
    return {sum(it.place < block.place for it in types) for block in blocks} == set(
        range(1, len(types) + 1)
    )


def _readings(elements: list[Element], kind: _Kind, first: int) -> Iterator[_Reading]:
    """Messages count the file's readings as its rows. One with no value is a gap."""
    for row, reading in enumerate(elements, first):
        if not (value := _text(reading, "value")):
            continue
        if _text(reading, "powerOfTenMultiplier") not in ("", kind.power):
            raise InputError(f"reading {row} and its ReadingType give different multipliers")
        try:
            start = int(_text(reading, "start"))
            seconds = int(_text(reading, "duration") or kind.seconds)
            wh = millionths(str(Decimal(value).scaleb(int(kind.power))))
        except (ValueError, InvalidOperation, ArithmeticError):
            raise InputError(f"reading {row} needs a start, a duration and a value") from None
        if start % 60 or not (0 < start < _LATEST_SECOND and 60 <= seconds < _LATEST_SECOND):
            raise InputError(f"reading {row} does not start on a whole minute, or has no length")
        yield start // 60, (seconds + 1) // 60, wh, row


def _series(streams: dict[tuple[str, _Kind], list[_Reading]], source: str) -> list[Series]:
    flows: dict[tuple[str, Role], list[Intervals]] = defaultdict(list)
    registers: dict[tuple[str, Role], list[Intervals]] = defaultdict(list)
    read = [
        (name, kind, Intervals.from_rows(kept))
        for (name, kind), rows in streams.items()
        if (kept := sorted(it for it in rows if it[1] in INTERVALS))
    ]
    # Utilities mark intervals as totals by mistake, so the numbers have a say.
    verdicts = [
        totals.judge(found.start, found.milliwatts, 1e-6) if kind.is_marked else "interval"
        for _, kind, found in read
    ]
    climbs = any(it not in ("interval", "constant") for it in verdicts)
    for (name, kind, found), verdict in zip(read, verdicts, strict=True):
        is_steady = kind.is_marked and (np.diff(found.milliwatts) >= 0).all()
        is_total = climbs and (verdict != "interval" or is_steady)
        (registers if is_total else flows)[name, kind.role].append(found)
    series = []
    for name, role in {**registers, **flows}:
        parts = flows.get((name, role)) or [_differences(it, role) for it in registers[name, role]]
        found = _finest(Intervals.join(parts))
        values = found.milliwatts
        if role == "export" and (values <= 0).all():
            values = -values
        if role != "net" and (values < 0).any():
            if role == "export" or (name, "export") in {**registers, **flows}:
                raise InputError(f"reading {found.row[values.argmin()]} is negative, and not net")
            note(f"{source}: some readings are negative, and count as export")
            role = "net"
        lengths = " or ".join(map(str, np.unique(found.minutes)))
        label = f"Green Button readings in Wh every {lengths} minutes"
        found = replace(found, milliwatts=UNITS["wh"].milliwatts(values, found.minutes))
        series.append(Series(name, role, "", source, role, label, found))
    return series


def _differences(register: Intervals, role: Role) -> Intervals:
    """A total is read at the end of its period."""
    register = register.take(~totals.dropouts(register.milliwatts))
    ends = register.start + register.minutes
    if not np.diff(ends).all():
        raise InputError("it has two running totals for one time")
    energy, known, _ = totals.differences(ends, register.milliwatts, 1, role == "net")
    return Intervals(ends[:-1], np.diff(ends), energy, register.row[1:]).take(known)


def _finest(found: Intervals) -> Intervals:
    """Without the hours that the file also gives more finely, where the two agree."""
    for length in np.unique(found.minutes)[1:].tolist():
        finer = found.take(found.minutes < length)
        finer = finer.take(np.argsort(finer.start))
        first, last = np.searchsorted(finer.start, [found.start, found.start + length])
        minutes, energy = (np.append(0, it.cumsum()) for it in (finer.minutes, finer.milliwatts))
        covered = (found.minutes == length) & (minutes[last] - minutes[first] == length)
        agrees = np.isclose(energy[last] - energy[first], found.milliwatts, rtol=0.01, atol=1e7)
        found = found.take(~(covered & agrees))
    return found


def _entries(feed: Element, tag: str) -> list[_Entry]:
    def links(entry: Element, relation: str) -> list[str]:
        found = entry.iterfind(f"{{*}}link[@rel='{relation}']")
        return [it.get("href", "").rstrip("/") for it in found]

    return [
        _Entry(
            place,
            [*links(entry, "self"), *links(entry, "up"), ""][0],
            links(entry, "related"),
            bodies,
        )
        for place, entry in enumerate(feed.findall(".//{*}entry") or [feed])
        if (bodies := entry.findall(f"{{*}}content/{{*}}{tag}"))
    ]


def _holder(entries: list[_Entry], block: _Entry) -> _Entry | None:
    lone = entries[0] if len(entries) == 1 else None
    return next((it for it in entries if it.holds(block)), lone)


def _text(element: Element, tag: str) -> str:
    return (element.findtext(f".//{{*}}{tag}") or "").strip()
