"""The forms that time takes in meter files: moments, spans, and headings that are times."""

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from functools import lru_cache

from clearing.errors import InputError
from oracle.settings.values import MINUTES_PER_DAY
from peerwatt.files.meters.clocks import clock_stamp, day_stamp
from peerwatt.files.times import (
    Clock,
    from_day_count,
    is_date,
    parse_clock,
    parse_date,
    parse_stamp,
)

FEWEST_CLOCK_COLUMNS = 12
PERIOD_MINUTES = {24: 60, 48: 30, 96: 15}
"""By how many periods an ordinary day has."""

# Those that mean one offset wherever they are used. CST and IST do not.
_ZONES = {
    name: offset
    for offset, names in {
        "+00:00": "wet",
        "+01:00": "cet mez west bst",
        "+02:00": "cest mesz eet",
        "+03:00": "eest",
        "+07:00": "ict",
        "+10:00": "aest",
        "+11:00": "aedt",
        "+12:00": "nzst",
        "+13:00": "nzdt",
        "-04:00": "edt",
        "-05:00": "est cdt",
        "-06:00": "mdt",
        "-07:00": "mst pdt",
        "-08:00": "pst",
    }.items()
    for name in names.split()
}
_SUFFIX = re.compile(rf" \(?(dst|{'|'.join(_ZONES)})\)?$", re.IGNORECASE)
_SECONDS = re.compile(r"(?<![+\d-])(\d\d?:\d\d):(\d\d(?:[.,]\d+)?)")
_DAY_AND_CLOCK = re.compile(r"(\d[\d./-]{5,9})[ T](\d.*)")
_EPOCH = re.compile(r"([12]\d{9})(?:\d{3}|\.0+)?")
_COMPACT = re.compile(r"(20\d\d[01]\d[0-3]\d)T?([0-2]\d)([0-5]\d)(?:00)?(Z?)")
_BETWEEN = re.compile(r"\s+(?:-|to|bis|tot|à|a|ถึง)\s+|\s*[–—~]\s*|(?<=[\dZ])/(?=\d{4}-)")
_TIGHT = re.compile(
    r"(.*?\d(?: ?[ap]m)?) ?- ?(\d\d?[:.h]\d\d(?::\d\d)?(?: ?[ap]m)?)", re.IGNORECASE
)
_PERIOD = re.compile(r"(?:h|he|hr|hour|hora|hh|v|value|kwh|period|interval)?[ _]?(\d\d?)h?", re.I)


@dataclass(frozen=True)
class Across:
    """Value columns that are headed by times."""

    headings: dict[int, str]
    dated: bool = False
    numbered: bool = False
    period: int | None = None
    """In minutes, where numbered columns have room for the long day on which clocks go back."""


def is_moment(cell: str) -> bool:
    """Whether a cell starts with a date. A count of seconds could be anything, so is none."""
    if not any(map(str.isdigit, cell)):
        return False
    return bool(_COMPACT.fullmatch(cell)) or is_date(_BETWEEN.split(cell)[0])


def is_epoch(cell: str) -> bool:
    return bool(_EPOCH.fullmatch(cell))


def is_day_count(cell: str) -> bool:
    return from_day_count(cell) != cell


def is_clock(cell: str) -> bool:
    try:
        time_of_day((split_span(cell) or [cell])[0])
    except InputError:
        return False
    return True


def in_summer_time(cells: Collection[str]) -> list[str]:
    """Those that say so. Most files have none, which one search shows."""
    if "dst" not in "".join(cells).lower():
        return []
    return [cell for cell in cells if cell[-4:].lower() in (" dst", "dst)")]


# Room for a year by the quarter hour, which each neighbour's file repeats.
@lru_cache(maxsize=2**16)
def moment(cell: str, order: str | None) -> tuple[int, bool]:
    """Its stamp to the nearest minute, and whether that was more than a second off.

    >>> moment("1970-01-02 00:14:59", None), moment("1970-01-01 02:00:20 CEST", None)
    ((2910, False), (1, True))
    """
    cell = from_day_count(cell)
    if found := _DAY_AND_CLOCK.fullmatch(cell):
        stamp, ragged = time_of_day(found[2])
        try:
            return _day(found[1], order) + stamp, ragged
        except InputError:
            pass  # Reported below, with the whole cell.
    if found := _EPOCH.fullmatch(cell):
        return 2 * ((int(found[1]) + 30) // 60) + 1, (int(found[1]) + 1) % 60 > 1
    if found := _COMPACT.fullmatch(cell):
        return moment("{} {}:{}{}".format(*found.groups()), order)
    text, carry, ragged = _tidied(cell)
    # Spreadsheets and pandas may leave out a time of 00:00.
    day, clock = parse_stamp(text, order)
    return day_stamp(day) + (clock_stamp(clock) if clock else 0) + 2 * carry, ragged


@lru_cache(maxsize=2**12)
def time_of_day(cell: str) -> tuple[int, bool]:
    """As `moment`, for a time with no date."""
    text, carry, ragged = _tidied(cell)
    return clock_stamp(parse_clock(text)) + 2 * carry, ragged


def split_span(cell: str) -> tuple[str, str] | None:
    """The two ends of `00:00-00:30` or `2027-06-14 00:00 to 2027-06-14 00:30`.

    After a date, `-01:00` could be an offset, so a column is taken for spans only if all of it is.
    """
    cell = cell.removesuffix("น.").rstrip()
    if hours := re.fullmatch(r"([012]?\d) ?[-–] ?([012]?\d)", cell):
        cell = f"{hours[1]}:00-{hours[2]}:00"
    ends = _BETWEEN.split(cell)
    if len(ends) != 2 and (tight := _TIGHT.fullmatch(cell)):
        ends = list(tight.groups())
    if len(ends) != 2:
        return None
    try:
        length = span_minutes(*ends)
    except InputError:
        return None
    # At a change of the clocks, the two ends are an hour further apart or closer.
    apart = cell != "-".join(ends) or not is_date(ends[0])
    return (ends[0], ends[1]) if 0 < length <= 60 or apart else None


def span_minutes(start: str, end: str) -> int:
    first, last = (_clock_part(cell) // 2 for cell in (start, end))
    return (last - first) % MINUTES_PER_DAY


def column_times(row: Sequence[str]) -> Across | None:
    timed = {at: cell for at, cell in enumerate(row) if cell[:1].isdigit()}
    clocks = {at: cell for at, cell in timed.items() if is_clock(cell)}
    if len(clocks) >= FEWEST_CLOCK_COLUMNS:
        return Across(clocks)
    dated = {at: cell for at, cell in timed.items() if is_moment(cell) and ":" in cell}
    # Two times in a title are the period that it covers, and two headings are an interval apart.
    if len(dated) == len(timed) and (len(dated) > 2 or _are_adjacent(list(dated.values()))):
        return Across(dated, dated=True)
    numbers = {at: int(it[1]) for at, cell in enumerate(row) if (it := _PERIOD.fullmatch(cell))}
    count = len(numbers)
    if count in PERIOD_MINUTES and list(numbers.values()) == list(range(1, count + 1)):
        ends = {at: Clock(it * PERIOD_MINUTES[count], None).label for at, it in numbers.items()}
        return Across(ends | {max(ends): "24:00"}, numbered=True)
    for usual, minutes in PERIOD_MINUTES.items():
        if list(numbers.values()) == list(range(1, usual + 60 // minutes + 1)):
            return Across({at: row[at] for at in numbers}, numbered=True, period=minutes)
    return None


def _are_adjacent(cells: list[str]) -> bool:
    try:
        first, second = (moment(cell, _any_order(cell))[0] for cell in cells)
    except ValueError:
        return False
    return 0 < (second - first) // 2 <= 60


def _clock_part(cell: str) -> int:
    return (
        moment(cell, None if "/" not in cell else _any_order(cell))[0]
        if is_date(cell)
        else time_of_day(cell)[0]
    )


def _any_order(cell: str) -> str:
    """Only the time of day is wanted, so either order that makes a date will do."""
    first = re.match(r"\d\d?(?!\d)", cell)
    return "dmy" if first and int(first[0]) > 12 else "mdy"


@lru_cache(maxsize=2**13)
def _day(cell: str, order: str | None) -> int:
    return day_stamp(parse_date(cell, order))


def _tidied(cell: str) -> tuple[str, bool, bool]:
    """Without seconds or a zone's name; whether the seconds round up; and whether they are odd."""
    cell = _SUFFIX.sub(lambda found: _ZONES.get(found[1].lower(), ""), cell)
    found = _SECONDS.search(cell)
    if not found or (seconds := float(found[2].replace(",", "."))) >= 60:
        return cell, False, False
    return cell[: found.end(1)] + cell[found.end() :], seconds >= 30, 0 < seconds < 59
