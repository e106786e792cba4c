"""The messages of grid operators: Swiss SDAT E66, the Austrian ConsumptionRecord, and MSCONS.

Messages count a file's readings, or for MSCONS its segments, as its rows.
"""

import re
from collections import defaultdict
from collections.abc import Collection, Iterator
from contextlib import suppress
from datetime import datetime
from itertools import count
from xml.etree.ElementTree import Element

from clearing.errors import InputError
from peerwatt.files.meters.marks import quality_of
from peerwatt.files.meters.series import (
    ABSENT,
    ACTUAL,
    ESTIMATED,
    UNITS,
    UNUSABLE,
    Cells,
    Channel,
    Meaning,
    MeterOptions,
    Role,
)
from peerwatt.files.meters.values import reading
from peerwatt.files.names import parse_meter
from peerwatt.files.options import naming
from peerwatt.files.sheet import Unpacked
from peerwatt.files.text import quoted
from peerwatt.files.times import FIRST_YEAR, LAST_YEAR
from peerwatt.files.xml import text_in
from peerwatt.notes import note

_UNITS = UNITS | {"kwt": UNITS["kw"], "maw": UNITS["mw"]}
_CANCELLATION = "1"
_CANCELLED = "it cancels an earlier message; use the one that replaces it"

_SDAT_POINTS: dict[str, Role] = {
    "ConsumptionMeteringPoint": "import",
    "ProductionMeteringPoint": "export",
}
_SDAT_ACTIVE = ("8716867000030", "8716867000016")
# What a local electricity community supplied of the metered flow, and the rest of it.
_SDAT_SHARES = ("2404050010123", "2404050010124")
_SDAT_TEMPORARY = "21"
_SDAT_QUALITIES = {"": ACTUAL, "46": ABSENT}

_OBIS = re.compile(r"(\d+)-\d+:(\d+)\.(\d+)\.(\d+)(?:\*\d+)? ?(.*)")
_OBIS_ROLES: dict[str, Role] = {"1": "import", "2": "export"}
_OBIS_UNITS = {"29": "kwh", "9": "kwh", "5": "kw"}
_MSCONS_QUALITIES = {"220": ACTUAL, "46": ACTUAL, "79": ACTUAL, "20": UNUSABLE, "Z30": ABSENT}
_MOST_SEGMENTS = 5_000_000


class _Records:
    """Gathers the readings of a format that gives each its own start and length."""

    def __init__(self, source: str) -> None:
        self._source = source
        self._rows: dict[tuple[str, Meaning], list[tuple[int, ...]]] = defaultdict(list)

    def add(
        self,
        channel: tuple[str, Meaning],
        span: tuple[int, int],
        value: int,
        row: int,
        quality: int = ACTUAL,
        issued: int = 0,
    ) -> None:
        """`channel` is a label and its meaning, and `span` is in UTC minutes."""
        start, end = span
        self._rows[channel].append((2 * start + 1, end - start, value, row, quality, issued, 0))

    def channels(self) -> list[Channel]:
        return [
            Channel(self._source, label, meaning, Cells.from_rows(rows), values="interval")
            for (label, meaning), rows in self._rows.items()
        ]


def read_sdat(root: Element, source: str, options: MeterOptions) -> list[Channel]:
    """Each block is one product at one metering point, and its observations count from 1."""
    if not root.tag.startswith("ValidatedMeteredData"):
        raise InputError(f"it is {quoted(root.tag)}; ask for E66, which has each metering point")
    if root.findtext(".//InstanceDocument/Status", "").strip() == _CANCELLATION:
        raise InputError(_CANCELLED)
    records, issued, rows = _Records(source), _issued(text_in(root, "Creation")), count(1)
    for block in root.iter("MeteringData"):
        point = next((it for it in block if it.tag.endswith("MeteringPoint")), None)
        if point is None:
            raise InputError("a MeteringData names no metering point")
        meter, unit = parse_meter(text_in(point, "VSENationalID")), text_in(block, "MeasureUnit")
        product = "".join(it.strip() for at in block.iterfind("Product/ID") for it in at.itertext())
        if not options.wants(meter):
            continue
        if unit.lower() not in _UNITS:
            _note_left_out(source, unit)
            continue
        role = _SDAT_POINTS.get(point.tag) if product in _SDAT_ACTIVE else None
        it = Meaning(role, meter, unit=_UNITS[unit.lower()], is_derived=product in _SDAT_SHARES)
        label = point.tag if product in _SDAT_ACTIVE else f"{point.tag} {product}"
        start, end = (_minute(text_in(block, tag)) for tag in ("StartDateTime", "EndDateTime"))
        step = _whole(block.findtext("Resolution/Resolution", ""))
        if block.findtext("Resolution/Unit", "").strip() != "MIN":
            raise InputError(f"the resolution of {quoted(meter)} is not in minutes")
        found = block.findall("Observation")
        values = [reading(text_in(each, "Volume")) for each in found]
        for each, value, row in zip(found, values, rows, strict=False):
            until = start + step * _whole(text_in(each, "Sequence"))
            if until > end:
                raise InputError(f"reading {row} lies past the end of its interval")
            condition = text_in(each, "Condition")
            # Until a meter is read, operators send a day of temporary zeros.
            is_blank = condition == _SDAT_TEMPORARY and not any(values)
            quality = ABSENT if is_blank else _SDAT_QUALITIES.get(condition, ESTIMATED)
            records.add((label, it), (until - step, until), value, row, quality, issued)
    return records.channels()


def read_consumption_record(root: Element, source: str, options: MeterOptions) -> list[Channel]:
    records, rows = _Records(source), count(1)
    issued = _issued(text_in(root, "DocumentCreationDateTime"))
    for process in root.iter("ProcessDirectory"):
        meter = parse_meter(text_in(process, "MeteringPoint"))
        blocks = list(process.iter("EnergyData")) if options.wants(meter) else []
        codes = {block.get("MeterCode", "") for block in blocks}
        for block in blocks:
            code = block.get("MeterCode", "")
            it = _obis(meter, code, block.get("UOM", ""), codes)
            if it is None:
                _note_left_out(source, code)
                continue
            for each, row in zip(block.iter("EP"), rows, strict=False):
                span = _minute(text_in(each, "DTF")), _minute(text_in(each, "DTT"))
                quality = quality_of(text_in(each, "MM"), is_status=True) or ACTUAL
                records.add((code, it), span, reading(text_in(each, "BQ")), row, quality, issued)
    return records.channels()


def is_edifact(data: bytes) -> bool:
    return bool(re.match(rb"(?:\xef\xbb\xbf)?\s*(?:UNA.{6}\s*UNB|UN[BH]\+)", data[:100], re.DOTALL))


def read_mscons(file: Unpacked, options: MeterOptions) -> list[Channel]:
    """A quantity has its own times, or follows the one before at its location's step."""
    segments = list(_segments(file))
    if not any(it[0] == ["UNH"] and it[2][0] == "MSCONS" for it in segments):
        raise InputError(f"{file.source} is EDIFACT, but not MSCONS")
    if segments[-1][0][0] not in ("UNZ", "UNT"):
        raise InputError(
            "%(file)s: no UNZ segment ends it, so the file is cut short", file=file.source
        )
    codes = {it[2][0] for it in segments if it[0] == ["PIA"]}
    records, meter, code, issued, place = _Records(file.source), "", "", 0, 0
    period: dict[str, str] = {}
    left_out = set()
    for at, ((tag, *_), first, second, third, *_) in enumerate(segments):
        with naming(f"{file.source}, segment {at + 1}"):
            if tag == "BGM" and third[0] == _CANCELLATION:
                raise InputError(_CANCELLED)
            if tag == "UNH":
                meter, issued = "", _issued(_times_after(segments, at + 1).get("137", ""))
            elif tag == "LOC" and first[0] == "172":
                meter, period = parse_meter(second[0] or second[-1]), _times_after(segments, at)
            elif tag in ("LIN", "PIA"):
                code, place = second[0] * (tag == "PIA"), 0
            elif tag == "QTY" and not meter:
                raise InputError("a quantity comes before any LOC+172 names its meter")
            elif tag == "QTY" and options.wants(meter):
                status, value, unit = [*first, "", ""][:3]
                if (it := _obis(meter, code, unit, codes)) is None:
                    left_out.add(code)
                    continue
                span, place = _span(_times_after(segments, at), period, place), place + 1
                quality = _MSCONS_QUALITIES.get(status, ESTIMATED)
                records.add((code or "QTY", it), span, reading(value), at + 1, quality, issued)
    for code in sorted(left_out):
        _note_left_out(file.source, code)
    return records.channels()


def _segments(file: Unpacked) -> Iterator[list[list[str]]]:
    """Each as its elements, at least four, and those as their components."""
    text = re.sub("[\r\n]", "", file.data.removeprefix(b"\xef\xbb\xbf").decode("latin-1")).strip()
    marks, text = (text[3:9], text[9:]) if text.startswith("UNA") else (":+.? '", text)
    component, element, _, release, _, end = list(marks.ljust(6))
    if text.count(end) > _MOST_SEGMENTS:
        raise InputError(f"{file.source} is past the limit of {_MOST_SEGMENTS:,} segments")
    # A released character is set aside above Latin-1, where no split finds it.
    text = re.sub(f"{re.escape(release)}(.)", lambda it: chr(256 + ord(it[1])), text)
    back = {256 + code: code for code in range(256)}
    for segment in filter(None, map(str.strip, text.split(end))):
        elements = [*segment.split(element), "", "", ""]
        yield [[it.translate(back) for it in each.split(component)] for each in elements]


def _times_after(segments: list[list[list[str]]], at: int) -> dict[str, str]:
    """By qualifier, the DTM segments that belong to the one at `at`."""
    found = {}
    for tag, first in (it[:2] for it in segments[at + 1 : at + 9]):
        if tag[0] not in ("DTM", "STS"):
            break
        found[first[0]] = "".join(first[1:2])
    return found


def _span(own: dict[str, str], period: dict[str, str], place: int) -> tuple[int, int]:
    if "163" in own and "164" in own:
        return _minute(own["163"]), _minute(own["164"])
    if "163" not in period or "672" not in period:
        raise InputError("a quantity has no start and end")
    start, step = _minute(period["163"]), _whole(period["672"])
    return start + place * step, start + (place + 1) * step


def _obis(meter: str, code: str, unit: str, beside: Collection[str]) -> Meaning | None:
    """None for what is not active electric energy in each interval.

    Austria adds a suffix. In a community only G.01 is the metered flow, and elsewhere P.01 is.
    """
    if not (found := _OBIS.fullmatch(code)):
        return Meaning(None, meter, unit=_UNITS.get(unit.lower()))
    medium, quantity, kind, tariff, suffix = found.groups()
    known = _UNITS.get(unit.lower() or _OBIS_UNITS.get(kind, ""))
    if medium != "1" or quantity not in _OBIS_ROLES or kind not in _OBIS_UNITS or not known:
        return None
    if suffix not in ("", "G.01" if any("G.0" in it for it in beside) else "P.01"):
        return Meaning(None, meter, unit=known, is_derived=True)
    if tariff == "0":
        return Meaning(_OBIS_ROLES[quantity], meter, unit=known)
    return Meaning(_OBIS_ROLES[quantity], meter, tariff, known, "tariff")


def _note_left_out(source: str, what: str) -> None:
    note(f"{source}: {quoted(what)} is not active energy by the interval, and is left out")


def _minute(text: str) -> int:
    """Of an ISO 8601 time, or of EDIFACT's 202706140015+02."""
    with suppress(ValueError):
        found = datetime.fromisoformat(re.sub(r"^(\d{8})(?=\d{4})", r"\1T", text))
        if found.tzinfo and FIRST_YEAR <= found.year <= LAST_YEAR:
            return round(found.timestamp() / 60)
    raise InputError(f"{quoted(text)} is not a time with an offset from UTC")


def _issued(text: str) -> int:
    with suppress(InputError):
        return 60 * _minute(text)
    return 0


def _whole(text: str) -> int:
    if not re.fullmatch(r"0*[1-9][0-9]{0,5}", text.strip()[:20]):
        raise InputError(f"{quoted(text)} is not a whole number from 1")
    return int(text.strip()[:20])
