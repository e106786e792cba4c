"""Times of day and dates as people write them."""

import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from datetime import date, datetime, timedelta
from functools import cache

from clearing.choices import Choice
from clearing.errors import InputError
from clearing.slots import DaySlots
from oracle.settings.values import MINUTES_PER_DAY, write_clock
from peerwatt.files.options import Ambiguous, Question
from peerwatt.files.text import ascii_digits, quoted

FIRST_YEAR, LAST_YEAR = 1970, 2199

_BUDDHIST_ERA = 543
_SPREADSHEET_EPOCH = datetime(1899, 12, 30)
_DAY_COUNT = re.compile(r"(3[3-9]\d{3}|[4-6]\d{4})(?:[.,](\d{1,20}))?", re.ASCII)
_DAY_FRACTION = re.compile(r"[01](?:[.,]\d{1,20})?", re.ASCII)
_LANGUAGES = "en th de fr it nl es pt da sv nb fi pl cs"
_CLOCK = re.compile(
    r"(?P<hour>\d\d?)(?:[:.h](?P<minute>\d\d)(?:[:.](?P<second>\d\d(?:[.,]\d+)?))?)?"
    r" ?(?:(?P<half>[ap])\.? ?m\.?|น\.?|uhr|h)?"
    r" ?(?P<zone>z|utc|gmt)?(?:(?P<sign>[+-])(?P<hours>[01]\d)(?::?(?P<minutes>[0-5]\d))?)?",
    re.ASCII,
)
_NAME, _YEAR = r"(?P<name>[a-zà-žก-๎][a-zà-žก-๎.]+)", r"(?P<year>\d{4}|\d\d)"
_WORD_FIRST = re.compile(r"([^\d\s.,]{1,14})\.?,? (\d.{5,40}|[^\d\s]+ \d.{3,40})")
_WORD_NEXT = re.compile(r"\(?([^\d\s.,()]{1,14})\.?\)?,? ?(.*)")
_DATES = [
    re.compile(rf"{form}(?:(?:t|,? |_)(?P<clock>.+))?", re.ASCII)
    for form in (
        r"(?P<year>\d{4})[-/.](?P<month>\d\d?)[-/.](?P<day>\d\d?)",
        r"(?P<year>\d{4})(?P<month>\d\d)(?P<day>\d\d)",
        rf"(?P<first>\d\d?)(?P<mark>[-/.])(?P<second>\d\d?)[-/.]{_YEAR}",
        rf"(?P<day>\d\d?)\.?[- /]?{_NAME}[- /,]+(?:พ\.ศ\. ?)?{_YEAR}",
        rf"{_NAME} (?P<day>\d\d?),? {_YEAR}",
    )
]


@dataclass(frozen=True)
class Clock:
    minute: int
    """Since midnight. 24:00 is 1440."""
    offset: int | None
    """Minutes east of UTC, where written."""

    @property
    def label(self) -> str:
        if self.offset is None:
            return write_clock(self.minute)
        return f"{write_clock(self.minute)}{'+-'[self.offset < 0]}{write_clock(abs(self.offset))}"


def parse_clock(cell: str) -> Clock:
    """
    >>> [parse_clock(cell).minute for cell in ("9:00", "09.00", "9:00 PM", "๐๙.๑๕ น.", "12 am")]
    [540, 540, 1260, 555, 0]
    """
    found = _CLOCK.fullmatch(_tidy(cell))
    if not found or not (found["minute"] or found["half"]):
        raise InputError(f"{quoted(cell)} is not a time of day such as 09:15")
    hour, minute = int(found["hour"]), int(found["minute"] or 0)
    if minute > 59 or hour * 60 + minute > MINUTES_PER_DAY or (found["half"] and hour > 12):
        raise InputError(f"there is no time {quoted(cell)}")
    if (found["second"] or "").strip("0.,"):
        raise InputError(f"{quoted(cell)} is not on a whole minute")
    if found["half"]:
        hour = hour % 12 + 12 * (found["half"] == "p")
    offset = 0 if found["zone"] else None
    if found["sign"]:
        offset = int(f"{found['sign']}1") * (int(found["hours"]) * 60 + int(found["minutes"] or 0))
    return Clock(hour * 60 + minute, offset)


def parse_stamp(cell: str, date_order: str | None = None) -> tuple[date, Clock | None]:
    """A date, and the time after it if there is one.

    >>> parse_stamp("21/12/2569 9:15")
    (datetime.date(2026, 12, 21), Clock(minute=555, offset=None))
    >>> [str(parse_stamp(cell)[0]) for cell in ("3 Sept 2027", "3 ก.ย. 70", "3. März 2027")]
    ['2027-09-03', '2027-09-03', '2027-03-03']
    """
    parts = _date_parts(from_day_count(cell))
    if parts is None or ("name" in parts and not _month(parts["name"])):
        raise InputError("%(text)s is not a date such as 2026-12-21", text=quoted(cell))
    if "first" in parts:
        # Wherever dates are written with points, the day comes first.
        order = date_order or _order_shown(parts) or ("dmy" if parts["mark"] == "." else None)
        if order is None and int(parts["first"]) != int(parts["second"]):
            raise Ambiguous(
                f"{quoted(cell)} could have the day or the month first; "
                f"pass {Choice('date_order', 'dmy')} or {Choice('date_order', 'mdy')}",
                [Question("date_order", ("dmy", "mdy"))],
            )
        day, month = int(parts["first"]), int(parts["second"])
        if order == "mdy":
            day, month = month, day
    else:
        day = int(parts["day"])
        month = int(parts.get("month") or _month(parts["name"]))
    year = _year(parts["year"], cell)
    try:
        found = date(year, month, day)
    except ValueError:
        raise InputError("there is no date %(text)s", text=quoted(cell)) from None
    clock = parts["clock"] or ""
    if (word := _WORD_NEXT.fullmatch(clock)) and word[1] in _names("days"):
        clock = word[2]
    return found, parse_clock(clock) if clock else None


def parse_date(cell: str, date_order: str | None = None) -> date:
    day, clock = parse_stamp(cell, date_order)
    # A workbook stores a date as its midnight.
    if clock and clock.minute:
        raise InputError(f"{quoted(cell)} has a time, where only a date belongs")
    return day


def from_day_count(cell: str) -> str:
    """A spreadsheet's count of days since 1900, as a date and a time. Other text is unchanged.

    >>> from_day_count("46552"), from_day_count("46552,0104")
    ('2027-06-14', '2027-06-14 00:15:00')
    """
    if not (found := _DAY_COUNT.fullmatch(cell)):
        return cell
    moment = _SPREADSHEET_EPOCH + timedelta(int(found[1]), _seconds(found[2] or "0"))
    return str(moment if found[2] else moment.date())


def is_day_fraction(cell: str) -> bool:
    """Only one with more decimals than 0.15 is sure not to be a time written with a point."""
    return len(cell) > 4 and bool(_DAY_FRACTION.fullmatch(cell))


def clock_reader(cells: Iterable[str]) -> Callable[[str], str]:
    """For a column whose times may be a spreadsheet's fractions of a day."""

    def as_clock(cell: str) -> str:
        if not _DAY_FRACTION.fullmatch(cell):
            return cell
        minutes, seconds = divmod(_seconds(cell[2:] or "0") + 86_400 * int(cell[0]), 60)
        return f"{minutes // 60:02}:{minutes % 60:02}:{seconds:02}"

    filled = list(filter(None, cells))
    sure = (is_day_fraction(it) or it[1:] in (".5", ",5", ".75", ",75") for it in filled)
    return as_clock if all(map(_DAY_FRACTION.fullmatch, filled)) and any(sure) else str


def _seconds(decimals: str) -> int:
    """Of a fraction of a day. Four decimals tell the minute, and no more."""
    seconds = float(f"0.{decimals}") * 86_400
    minute = 60 * round(seconds / 60)
    return (
        minute if abs(seconds - minute) <= 43_200 / 10 ** max(len(decimals), 4) else round(seconds)
    )


def is_date(cell: str) -> bool:
    return _date_parts(cell) is not None


def shown_date_order(cells: Iterable[str]) -> str | None:
    """The order that the first date such as 13/01/2026 shows, if there is one."""
    found = (parts for parts in map(_date_parts, cells) if parts and "first" in parts)
    return next(filter(None, map(_order_shown, found)), None)


def parse_slot(cell: str, slots: DaySlots, date_order: str | None = None) -> int:
    """The slot that starts at this time. A date before the time must be the market's day."""
    if is_date(from_day_count(cell)):
        day, clock = parse_stamp(cell, date_order)
        if clock is None:
            raise InputError(f"{quoted(cell)} has no time of day")
        if day != slots.day:
            raise InputError(
                f"{quoted(cell)} is not on the market's day, {slots.day} ({Choice('date')})"
            )
    else:
        clock = parse_clock(cell)
    label = clock.label
    return slots.labels.index(label) if label in slots.labels else slots.index(label)


def _tidy(cell: str) -> str:
    return " ".join(ascii_digits(cell).lower().split())


def _date_parts(cell: str) -> dict[str, str] | None:
    text = _tidy(cell)
    for form in _DATES:
        if found := form.fullmatch(text):
            # 09.15.00 is a time with seconds.
            return None if _CLOCK.fullmatch(text) and text.endswith(".00") else found.groupdict()
    found = _WORD_FIRST.fullmatch(text)
    if found and found[1] in _names("days"):
        return _date_parts(found[2])
    return None


def _month(name: str) -> int:
    """0 for a word that is none."""
    return _names("months").get(name.replace(".", ""), 0)


@cache
def _names(what: str) -> dict[str, int]:
    # Imported late, as few files need it and it is slow to load.
    from babel import Locale

    return {
        name.lower().replace(".", ""): number
        for language in reversed(_LANGUAGES.split())
        for use in ("format", "stand-alone")
        for width in ("wide", "abbreviated", "short")[: 3 if what == "days" else 2]
        for number, name in getattr(Locale(language), what)[use][width].items()
    }


def _order_shown(parts: dict[str, str]) -> str | None:
    if int(parts["first"]) > 12:
        return "dmy"
    return "mdy" if int(parts["second"]) > 12 else None


def _year(digits: str, cell: str) -> int:
    year = int(digits)
    if len(digits) == 2:
        # 69 is 2569 of the Buddhist era, or 2026. The two ranges in use do not overlap.
        return 2000 + year if year < 50 else 2500 + year - _BUDDHIST_ERA
    if year > LAST_YEAR:
        year -= _BUDDHIST_ERA
    if not FIRST_YEAR <= year <= LAST_YEAR:
        raise InputError(f"the year in {quoted(cell)} is not from {FIRST_YEAR} to {LAST_YEAR}")
    return year
