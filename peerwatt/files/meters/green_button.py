"""Green Button "Download My Data": the Atom feed of NAESB's ESPI standard."""

from dataclasses import dataclass
from decimal import Decimal, InvalidOperation
from pathlib import Path
from xml.etree.ElementTree import Element, ParseError

import numpy as np
from defusedxml import DefusedXmlException
from defusedxml.ElementTree import fromstring

from clearing.errors import InputError
from peerwatt.files.archive import Unpacked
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
from peerwatt.files.text import quoted
from peerwatt.notes import note

_FLOWS: dict[str, Role] = {"1": "import", "4": "net", "19": "export"}
_WATT_HOURS, _ELECTRICITY = "72", "0"
_ELECTRIC_COMMODITIES = ("", "0", "1", "2")
_DELTAS = ("", "0", "4")
_LATEST_SECOND = 2**32


@dataclass(frozen=True)
class _Entry:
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
    series, count, left_out = [], 0, 0
    for block in blocks:
        point = _holder(points, block)
        links = (_holder(meters, block) or block).related
        described = [it for it in types if it.link in links] or types
        if len(described) != 1 or (point is None and len(points) > 1):
            raise InputError(f"no link says whose readings {quoted(block.link)} has, or of what")
        kind = described[0].bodies[0]
        readings = [it for body in block.bodies for it in body.iterfind("{*}IntervalReading")]
        first, count = count + 1, count + len(readings)
        number = point.link.rpartition("/")[2] if point else ""
        by_number = len(electric) > 1 or number in (options.only or ())
        name = parse_name(number if by_number else Path(source).stem)
        if options.only is not None and name not in options.only:
            continue
        role = _FLOWS.get(_text(kind, "flowDirection") or "1")
        is_energy = _text(kind, "uom") == _WATT_HOURS
        is_electric = _text(kind, "commodity") in _ELECTRIC_COMMODITIES
        if not (role and is_energy and is_electric) or (point and point not in electric):
            left_out += len(readings)
            continue
        every = _intervals(readings, kind, first, role)
        # Daily and monthly sums may come beside the intervals.
        intervals = every.take(np.isin(every.minutes, INTERVALS))
        left_out += len(every) - len(intervals)
        label = "Green Button readings in Wh every {} minutes".format(
            " or ".join(map(str, np.unique(intervals.minutes)))
        )
        series.append(Series(name, role, "", source, role, label, intervals))
    if left_out:
        note(f"{source}: {left_out:,} readings are not electricity by the hour or finer: left out")
    return series


def _intervals(readings: list[Element], kind: Element, first: int, role: Role) -> Intervals:
    """Messages count the file's readings as its rows."""
    rows = []
    for row, reading in enumerate(readings, first):
        try:
            start = int(_text(reading, "start"))
            seconds = int(_text(reading, "duration") or _text(kind, "intervalLength"))
            scale = int(_text(kind, "powerOfTenMultiplier") or 0)
            wh = millionths(str(Decimal(int(_text(reading, "value"))).scaleb(scale)))
        except (ValueError, InvalidOperation, ArithmeticError):
            raise InputError(f"reading {row} needs a start, a duration and a value") from None
        if start % 60 or not (0 < start < _LATEST_SECOND and 60 <= seconds < _LATEST_SECOND):
            raise InputError(f"reading {row} does not start on a whole minute, or has no length")
        rows.append((start // 60, (seconds + 1) // 60, wh, row))
    found = Intervals.from_rows(rows)
    values = found.milliwatts
    if role == "export" and (values <= 0).all():
        values = -values
    if role != "net" and (values < 0).any():
        raise InputError(f"reading {found.row[values.argmin()]} is negative, and is not net")
    # Utilities mark intervals as totals by mistake, so the numbers have a say.
    is_marked = _text(kind, "accumulationBehaviour") not in _DELTAS
    if is_marked and totals.judge(found.start, values, 1e-6) in ("total", "unclear"):
        raise InputError("it holds running totals; ask for interval data")
    return Intervals(
        found.start, found.minutes, UNITS["wh"].milliwatts(values, found.minutes), found.row
    )


def _entries(feed: Element, tag: str) -> list[_Entry]:
    def links(entry: Element, relation: str) -> list[str]:
        found = entry.iterfind(f"{{*}}link[@rel='{relation}']")
        return [it.get("href", "").rstrip("/") for it in found]

    return [
        _Entry([*links(entry, "self"), *links(entry, "up"), ""][0], links(entry, "related"), bodies)
        for entry in feed.iterfind(".//{*}entry")
        if (bodies := entry.findall(f"{{*}}content/{{*}}{tag}"))
    ]


def _holder(entries: list[_Entry], block: _Entry) -> _Entry | None:
    lone = entries[0] if len(entries) == 1 else None
    return next((it for it in entries if it.holds(block)), lone)


def _text(element: Element, tag: str) -> str:
    return (element.findtext(f".//{{*}}{tag}") or "").strip()
