"""NEM12, the Australian market operator's format for interval meter data.

The nemreader package skips a damaged record with only a log line, and keeps no row numbers. Here
every bad record is reported. The tests check this reader against it.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import datetime, timedelta, timezone
from functools import lru_cache

import numpy as np

from clearing.choices import Choice
from clearing.errors import InputError
from oracle.settings.values import MINUTES_PER_DAY
from peerwatt.files.meters.clocks import day_stamp
from peerwatt.files.meters.series import (
    ACTUAL,
    ESTIMATED,
    INTERVALS,
    MISSING,
    MOST_CAUSES,
    UNITS,
    UNUSABLE,
    Cells,
    Channel,
    Meaning,
    MeterOptions,
    Role,
    Unit,
    filled,
)
from peerwatt.files.meters.values import reading
from peerwatt.files.names import parse_meter
from peerwatt.files.rows import Problems, row_ranges
from peerwatt.files.sheet import Sheet
from peerwatt.files.text import quoted
from peerwatt.files.times import parse_date
from peerwatt.notes import note

# The market keeps Eastern Standard Time all year.
_UTC_OFFSET_MINUTES = 600
_ROLES: dict[str, Role] = {"E": "import", "B": "export"}
_VARIABLE = -1
"""A quality that 400 records go on to give. Where they do not, it is an estimate."""
_QUALITIES = {"A": ACTUAL, "N": UNUSABLE, "V": _VARIABLE} | dict.fromkeys("EFS", ESTIMATED)


@dataclass
class _Stream:
    """A 200 record and the days under it. It has no role unless it is energy in or out."""

    nmi: str = ""
    suffix: str = ""
    role: Role | None = None
    unit: Unit = UNITS["kwh"]
    minutes: int = 30
    serial: str = ""
    days: list[Cells] = field(default_factory=list)


def is_nem_header(row: Sequence[str]) -> bool:
    """Some retailers leave out the 100 record, and start at a 200."""
    if len(row) > 8 and row[0] == "200":
        return row[7].lower().endswith("h") and row[8].isdecimal()
    return len(row) > 1 and row[0] == "100" and row[1].upper() in ("NEM12", "NEM13")


def read_nem12(sheet: Sheet, header: int, options: MeterOptions) -> list[Channel]:
    """Each NMI is a participant. Its E streams are its import and its B streams its export."""
    if sheet.row(header)[1].upper() == "NEM13":
        raise InputError(f"{sheet.source} is NEM13, which has no interval data; ask for NEM12")
    streams = _streams(sheet, header, options)
    _drop_superseded(streams, sheet.source)
    if unused := sorted({it.suffix for it in streams if it.nmi and not it.role}):
        note(f"{sheet.source}: not using the streams {', '.join(map(quoted, unused))}")
    if not options.clock.startswith("Australia/"):
        note(
            f"{sheet.source}: NEM12 times are UTC+10; "
            f"{Choice('timezone')} sets the market's own zone"
        )
    return [_channel(it, sheet.source) for it in streams if it.role and it.days]


def _streams(sheet: Sheet, header: int, options: MeterOptions) -> list[_Stream]:
    problems = Problems(sheet.source, MOST_CAUSES)
    streams: list[_Stream] = []
    bad: dict[int, str] = {}
    records = [at for at in np.flatnonzero(sheet.filled_from(0)).tolist() if at >= header]
    for at in records:
        kind, *cells = sheet.row(at)
        try:
            if kind == "200":
                # Appended first, so that the days under a bad record go to no other stream.
                streams.append(_Stream())
                if options.wants("".join(cells[:1])):
                    streams[-1] = _stream(cells)
            elif kind in ("300", "400") and not streams:
                raise InputError(f"a {kind} record before any 200 record")
            elif kind == "300" and streams[-1].role:
                streams[-1].days.append(_day(cells, streams[-1].minutes, at + 1))
            elif kind == "400" and streams[-1].days:
                _apply_event(cells, streams[-1].days[-1])
            elif kind not in ("100", "300", "400", "500", "900"):
                raise InputError(f"{quoted(kind)} is not a kind of NEM12 record")
        except InputError as error:
            bad[at + 1] = str(error)
    if sheet.row(header)[0] == "100" and sheet.row(records[-1])[0] != "900":
        bad.setdefault(records[-1] + 1, "no 900 record follows, so the file is cut short")
    causes = list(bad.values())
    kinds = np.unique(causes, return_inverse=True)[1]
    problems.add(np.array(list(bad), dtype=np.int64), kinds, causes.__getitem__)
    problems.check()
    return streams


def _stream(cells: list[str]) -> _Stream:
    if len(cells) < 8:
        raise InputError("a 200 record needs an NMI, a suffix, a unit and an interval")
    nmi, suffix, unit, minutes = parse_meter(cells[0]), cells[3].upper(), cells[6].lower(), cells[7]
    if suffix[:1] not in _ROLES:
        return _Stream(nmi, suffix)
    if unit not in UNITS:
        raise InputError(f"the unit {quoted(cells[6])} is not Wh, kWh or MWh")
    if minutes.lstrip("0") not in map(str, INTERVALS):
        raise InputError(f"the interval {quoted(minutes)} is not 5, 15 or 30 minutes")
    return _Stream(nmi, suffix, _ROLES[suffix[0]], UNITS[unit], int(minutes), cells[5])


def _day(cells: list[str], minutes: int, row: int) -> Cells:
    count = MINUTES_PER_DAY // minutes
    flag = "".join(cells[count + 1 : count + 2])[:1].upper()
    if not flag or flag not in _QUALITIES:
        raise InputError(f"a 300 record here needs a date, {count} readings and a quality flag")
    values = cells[1 : count + 1]
    start = day_stamp(parse_date(cells[0])) // 2 - _UTC_OFFSET_MINUTES
    readings = np.array(list(map(reading, values)))
    if (negative := (readings < 0) & (readings != MISSING)).any():
        raise InputError(f"{values[negative.argmax()]} is negative")
    updated = _update_time("".join(cells[count + 4 : count + 5]))
    stamps = 2 * (start + minutes * np.arange(count)) + 1
    lengths, rows, issued, ragged = (filled(count, it) for it in (minutes, row, updated, 0))
    return Cells(stamps, lengths, readings, rows, np.full(count, _QUALITIES[flag]), issued, ragged)


@lru_cache(maxsize=2**10)
def _update_time(cell: str) -> int:
    """Retailers' copies leave it out, and a spreadsheet rounds it, so a bad one is no error."""
    try:
        found = datetime.strptime(cell.ljust(14, "0"), "%Y%m%d%H%M%S")
    except ValueError:
        return 0
    return int(found.replace(tzinfo=timezone(timedelta(minutes=_UTC_OFFSET_MINUTES))).timestamp())


def _drop_superseded(streams: list[_Stream], source: str) -> None:
    """Of several issues of one stream's day, the one updated last holds, for each device."""
    issues = defaultdict(list)
    for it in streams:
        for day in it.days:
            issues[it.nmi, it.suffix, it.serial, day.stamp[0]].append(day)
    dropped = set()
    for days in issues.values():
        latest = max(day.issued[0] for day in days)
        dropped |= {day.row[0] for day in days if 0 < day.issued[0] < latest}
    for it in streams:
        it.days = [day for day in it.days if day.row[0] not in dropped]
    if dropped:
        note(f"{source}, {row_ranges(np.array([*dropped]))}: not used, as a later update follows")


def _apply_event(cells: list[str], day: Cells) -> None:
    """A 400 record gives the quality of some of the day's intervals."""
    first, last, method = [*cells, "", "", ""][:3]
    numbers = [str(number) for number in range(1, len(day.quality) + 1)]
    if first not in numbers or last not in numbers or method[:1].upper() not in _QUALITIES:
        raise InputError("a 400 record needs a first and a last interval and a quality flag")
    some = day.quality[int(first) - 1 : int(last)]
    some[some == _VARIABLE] = _QUALITIES[method[0].upper()]


def _channel(stream: _Stream, source: str) -> Channel:
    it = Meaning(stream.role, stream.nmi, stream.suffix, stream.unit)
    cells = Cells.join(stream.days)
    cells.quality[cells.quality == _VARIABLE] = ESTIMATED
    return Channel(source, stream.suffix, it, cells, values="interval", serial=stream.serial)
