"""The roster: who is behind each nickname. It stays off the chain, and out of every export."""

import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from datetime import datetime, time, timedelta
from fractions import Fraction
from pathlib import Path
from typing import Any

import numpy as np

from clearing.errors import InputError, Message
from clearing.slots import SLOT_SECONDS, SLOTS_PER_HOUR
from clearing.units import ENERGY_PLACES, MONEY_PLACES, WHOLE_BPS, format_fixed, format_kwh
from ledger.disk import write_file
from ledger.market.signatures import NO_BUS
from peerwatt.files.names import parse_meter, parse_name
from peerwatt.files.options import DETECT, FileOptions
from peerwatt.files.participants import MAX_LIMIT_WATTS, parse_bus, parse_phase
from peerwatt.files.spreadsheet import csv_bytes, unguarded
from peerwatt.files.table import FileTable, read_table
from peerwatt.files.text import quoted
from peerwatt.files.times import parse_stamp, shown_date_order
from peerwatt.language import LANGUAGES
from peerwatt.notes import note

FORMAT = 2
_REQUIRED = ["nickname", "real_name", "meter", "limit_kw", "sells"]
_OPTIONAL = ["bus", "phase", "fee", "vat_percent", "format"]
_SINCE_2 = ["from", "to", "share", "factor", "address", "email", "language", "iban"]
_SELLS = {"yes": 1, "no": 0, "true": 1, "false": 0, "ja": 1, "nein": 0, "ใช่": 1, "ไม่": 0}
_PHASES = ("", "A", "B", "C")
_NOT_GIVEN, _MOST_FEE, _FACTOR_PLACES, _MOST_FACTOR = -1, 10**18, 4, 10**5
_SHORTENED_NUMBER = re.compile(r"\d(?:[.,]\d+)?e\+\d+", re.IGNORECASE)
_TWO_METERS = re.compile(r"[,;&\n]|\s(?:[+/]|and|und)\s|\d{6}[\s+/]+[A-Z]*\d{6}")
_SHARE = re.compile(r"(\d{1,6}/[1-9]\d{0,5})|(\d{1,3}(?:\.\d{1,6})?)(%?)", re.ASCII)
_WHOLE = Fraction(1)


@dataclass(frozen=True)
class Row:
    """One meter, or a share of one, for a time."""

    meter: str
    """Empty where it is not known, or has passed to another home."""
    limit_watts: int = 0
    sells: bool = False
    start: datetime | None = None
    """In the market's local time, as is `end`."""
    end: datetime | None = None
    """The first moment that is not this row's."""
    share: Fraction = _WHOLE
    factor: Fraction = _WHOLE
    others: tuple[tuple[str, str], ...] = ()
    """The operator's own columns, by heading. They are kept, and never used."""
    number: int = field(default=0, compare=False)
    """In the file that it was read from."""

    def overlaps(self, start: datetime, end: datetime) -> bool:
        return (self.start or datetime.min) < end and start < (self.end or datetime.max)

    def holds_at(self, moment: datetime) -> bool:
        return (self.start or datetime.min) <= moment < (self.end or datetime.max)


@dataclass(frozen=True)
class Home:
    nickname: str
    """Its name on the chain."""
    real_name: str
    rows: tuple[Row, ...]
    bus: int = NO_BUS
    phase: int = 0
    fee: int | None = None
    """A lower connection fee than the published one."""
    vat_bps: int | None = None
    """The rate of VAT that its charges include."""
    address: str = ""
    email: str = ""
    language: str = ""
    iban: str = ""

    @property
    def latest_rows(self) -> list[Row]:
        last = max(row.end or datetime.max for row in self.rows)
        return [row for row in self.rows if (row.end or datetime.max) == last]

    @property
    def meter(self) -> str:
        return meters_text(self.latest_rows)

    @property
    def limit_watts(self) -> int:
        return sum(row.limit_watts for row in self.latest_rows)

    @property
    def sells(self) -> bool:
        return any(row.sells for row in self.latest_rows)


class Roster(dict[str, Home]):
    """By nickname."""

    unowned: tuple[Row, ...] = ()
    """The meters, and shares of meters, that are nobody's."""

    @classmethod
    def of(cls, homes: Iterable[Home], unowned: Iterable[Row] = ()) -> "Roster":
        roster = cls({home.nickname: home for home in homes})
        roster.unowned = tuple(unowned)
        return roster

    @property
    def rows(self) -> list[tuple[str, Row]]:
        """Each with its home's nickname, which is empty where it is nobody's."""
        owned = [(home.nickname, row) for home in self.values() for row in home.rows]
        return owned + [("", row) for row in self.unowned]

    @property
    def meters(self) -> frozenset[str]:
        return frozenset(row.meter for _, row in self.rows if row.meter)


def meters_text(rows: Iterable[Row]) -> str:
    """
    >>> meters_text([Row("A1"), Row("B2", share=Fraction(1, 12)), Row("")])
    'A1, B2 (1/12)'
    """
    named = (row.meter + f" ({row.share})" * (row.share != 1) for row in rows if row.meter)
    return ", ".join(dict.fromkeys(named))


def read_roster(
    path: Path, options: FileOptions = DETECT, note_others: bool = True, is_kept: bool = False
) -> Roster:
    """`is_kept` is for a ledger folder's own copy, which must open whatever a release let in."""
    table = read_table(path, _REQUIRED, options, [*_OPTIONAL, *_SINCE_2], note_others)
    formats = table.ints("format", _parse_format, empty=FORMAT)
    table.check()
    known = {*_REQUIRED, *_OPTIONAL, *_SINCE_2, ""}
    if is_kept and (formats == 1).all():
        # A column such as `email` was then the operator's own, and could hold anything.
        known -= set(_SINCE_2)
        table.keys = [key if key in known else f"own {key}" for key in table.keys]
    nicknames = table.values("nickname", lambda it: parse_name(unguarded(it)), "", optional=True)
    rows, details = _rows(table, options, known), _details(table)
    is_home = ~table.blank("nickname")
    for column in ("limit_kw", "sells"):
        table.reject(
            table.blank(column) & is_home, Message("%(key)s: the cell is empty", key=column)
        )
    too_low = np.less([it.limit_watts for it in rows], SLOTS_PER_HOUR) & ~table.blank("limit_kw")
    table.reject(too_low & is_home, "limit_kw: the least is 0.004")
    table.reject(
        table.blank("nickname") & (table.blank("meter") | ~table.blank("limit_kw")),
        "nickname: the cell is empty; for a meter that is nobody's, fill in only the meter",
    )
    table.reject(
        [not is_kept and bool(_TWO_METERS.search(row.meter)) for row in rows],
        "meter: this is more than one meter; give each a row of its own, with the same nickname",
    )
    table.reject(
        [bool(row.start and row.end and row.end <= row.start) for row in rows],
        "`to` is before `from`",
    )
    table.check()
    by_home: dict[str, list[int]] = defaultdict(list)
    for at, nickname in enumerate(nicknames):
        by_home[nickname].append(at)
    unowned = [rows[at] for at in by_home.pop("", [])]
    spelling: dict[str, str] = {}
    for nickname in by_home if note_others else ():
        if (other := spelling.setdefault(nickname.casefold(), nickname)) != nickname:
            note(
                "Warning: %(file)s: %(first)s and %(second)s are two homes.",
                file=table.source,
                first=quoted(other),
                second=quoted(nickname),
            )
    faults = dict(meter_faults(rows, lambda at: f"row {table.rows[at]}"))
    homes = [
        Home(nickname, rows=tuple(rows[at] for at in own), **_agreed(table, details, own, faults))
        for nickname, own in by_home.items()
    ]
    table.reject([at in faults for at in range(len(table))], faults.__getitem__)
    table.check()
    return Roster.of(homes, unowned)


def meter_faults(rows: Sequence[Row], place: Callable[[int], str]) -> Iterator[tuple[int, str]]:
    """By index, the rows that would count a meter's energy more or less than once."""
    by_meter: dict[str, list[int]] = defaultdict(list)
    for at, row in enumerate(rows):
        by_meter[row.meter.casefold()].append(at)
    by_meter.pop("", None)
    for own in by_meter.values():
        ends = {end for at in own for end in (rows[at].start, rows[at].end)}
        for moment in sorted(end or datetime.min for end in ends):
            current = [at for at in own if rows[at].holds_at(moment)]
            held = [rows[at] for at in current]
            if held and (fault := _meter_fault(held, moment, place(current[0]))):
                yield current[-1], fault
                break


def _meter_fault(rows: list[Row], moment: datetime, first: str) -> str | None:
    when = "" if moment == datetime.min else f" on {_moment_text(moment)}"
    if len(rows) > 1 and all(row.share == 1 for row in rows):
        return Message(
            "this meter is already in %(first)s%(when)s; where it changed hands, give the old "
            "row a `to` and the new one the next day as `from`; where it is shared, give each "
            "a `share`",
            first=first,
            when=when,
        )
    if (total := sum(row.share for row in rows)) != 1:
        return Message(
            "the shares of this meter, from %(first)s on, add up to %(total)s%(when)s, and not "
            "to 1; write a third as 1/3, and give a share that is nobody's a row with no "
            "nickname",
            first=first,
            total=total,
            when=when,
        )
    if len({(row.meter, row.factor) for row in rows}) > 1:
        return f"this meter is spelt otherwise, or has another factor, in {first}"
    return None


def write_roster(path: Path, roster: Roster) -> None:
    """Only its owner can read it."""
    write_file(path, roster_csv(roster), mode=0o600)


def roster_csv(roster: Roster) -> bytes:
    """In the first format, wherever that can hold it."""
    lines = [_cells(roster.get(nickname), row) for nickname, row in roster.rows]
    added = [key for key in _SINCE_2 if any(line.get(key) for line in lines)]
    version = 2 if added or len(lines) > len(roster) else 1
    others = dict.fromkeys(heading for _, row in roster.rows for heading, _ in row.others)
    header = [*_REQUIRED, *_OPTIONAL, *added]
    cells = [
        [*map((line | {"format": version}).get, header), *map(dict(row.others).get, others)]
        for line, (_, row) in zip(lines, roster.rows, strict=True)
    ]
    # Under format 2 such a heading would be read, so the operator's own column gives way.
    own = (f"own {it}" if version > 1 and it.strip().lower() in _SINCE_2 else it for it in others)
    return csv_bytes([*header, *own], cells)


def _cells(home: Home | None, row: Row) -> dict[str, object]:
    last = row.end and (row.end - timedelta(days=row.end.time() == time()))
    factor = format_fixed(int(row.factor * 10**_FACTOR_PLACES), _FACTOR_PLACES)
    cells: dict[str, object] = {
        "meter": row.meter,
        "from": row.start and _moment_text(row.start),
        "to": last and _moment_text(last),
        "share": None if row.share == 1 else row.share,
        "factor": None if row.factor == 1 else factor,
    }
    if home is None:
        return cells
    return (vars(home) | cells) | {
        "limit_kw": format_kwh(row.limit_watts),
        "sells": "yes" if row.sells else "no",
        "bus": None if home.bus == NO_BUS else home.bus,
        "phase": _PHASES[home.phase],
        "fee": None if home.fee is None else format_fixed(home.fee, MONEY_PLACES),
        "vat_percent": None if home.vat_bps is None else format_fixed(home.vat_bps, 2),
    }


def _rows(table: FileTable, options: FileOptions, known: set[str]) -> list[Row]:
    order = options.date_order or shown_date_order([*table.cells("from"), *table.cells("to")])
    one = 10**_FACTOR_PLACES
    factors = table.fixed("factor", _FACTOR_PLACES, _MOST_FACTOR * one, empty=one)
    table.reject(factors == 0, "factor: it must be above 0; leave it empty for an ordinary meter")
    return list(
        map(
            Row,
            table.values("meter", _parse_meter, "", optional=True),
            table.fixed("limit_kw", ENERGY_PLACES, MAX_LIMIT_WATTS, empty=0).tolist(),
            (table.choice("sells", _SELLS, empty=0) > 0).tolist(),
            table.values("from", lambda it: _parse_moment(it, order, 0), None, optional=True),
            table.values("to", lambda it: _parse_moment(it, order, 1), None, optional=True),
            table.values("share", _parse_share, _WHOLE, optional=True),
            (Fraction(factor, one) for factor in factors.tolist()),
            (_other_cells(table, at, known) for at in range(len(table))),
            table.rows.tolist(),
        )
    )


def _details(table: FileTable) -> dict[str, list[Any]]:
    """What belongs to a home and not to a row, by its field. None is an empty cell."""

    def texts(column: str, parse: Callable[[str], Any]) -> list[Any]:
        return table.values(column, lambda cell: parse(unguarded(cell)), None, optional=True)

    def amounts(column: str, places: int, most: int) -> list[Any]:
        found = table.fixed(column, places, most, empty=_NOT_GIVEN).tolist()
        return [None if it == _NOT_GIVEN else it for it in found]

    return {
        "real_name": texts("real_name", str),
        "bus": texts("bus", parse_bus),
        "phase": texts("phase", parse_phase),
        "fee": amounts("fee", MONEY_PLACES, _MOST_FEE),
        "vat_bps": amounts("vat_percent", 2, WHOLE_BPS),
        "address": texts("address", str),
        "email": texts("email", _parse_email),
        "language": texts("language", _parse_language),
        "iban": texts("iban", _parse_iban),
    }


def _agreed(
    table: FileTable, details: dict[str, list[Any]], own: list[int], faults: dict[int, str]
) -> dict[str, Any]:
    """A home's details, which any one of its rows may give. Adds to `faults`."""
    agreed: dict[str, Any] = {"real_name": ""}
    for name, cells in details.items():
        given = [at for at in own if cells[at] is not None]
        if given:
            agreed[name] = cells[given[0]]
        for at in (at for at in given if str(cells[at]).split() != str(agreed[name]).split()):
            remedy = "a new person needs a new nickname" if name == "real_name" else "keep one"
            column, first = name.replace("_bps", "_percent"), table.rows[given[0]]
            faults[at] = Message(
                "this nickname is already in row %(row)s, with another %(key)s; %(remedy)s",
                row=first,
                key=column,
                remedy=remedy,
            )
    if not agreed["real_name"]:
        faults[own[0]] = "real_name: the cell is empty"
    return agreed


def _parse_format(cell: str) -> int:
    if cell not in ("1", "2"):
        raise InputError(f"{quoted(cell)} is not 1 or 2; a later format needs a later Peerwatt")
    return int(cell)


def _parse_meter(cell: str) -> str:
    if _SHORTENED_NUMBER.fullmatch(cell):
        raise InputError(
            "a spreadsheet has shortened it to %(text)s; format the column as text", text=cell
        )
    # Two lines are refused later as two meters, except in a kept roster, which must still open.
    return cell if "\n" in cell else parse_meter(unguarded(cell))


def _parse_moment(cell: str, order: str | None, days_if_whole: int) -> datetime | None:
    """A workbook stores a date as its midnight, so that counts as the whole day."""
    day, clock = parse_stamp(cell, order)
    if clock is None or not clock.minute:
        return datetime.combine(day, time()) + timedelta(days=days_if_whole)
    if clock.minute * 60 % SLOT_SECONDS or clock.offset is not None:
        raise InputError(f"{quoted(cell)} is not a local time on a quarter of an hour, as 12:15 is")
    return datetime.combine(day, time()) + timedelta(minutes=clock.minute)


def _moment_text(moment: datetime) -> str:
    return f"{moment:%Y-%m-%d %H:%M}".removesuffix(" 00:00")


def _parse_share(cell: str) -> Fraction:
    found = _SHARE.fullmatch(cell.replace(" ", "").replace(",", "."))
    share = found and Fraction(found[1] or found[2]) / (100 if found[3] else 1)
    if not share or share > 1:
        raise InputError(
            f"{quoted(cell)} is not a share such as 1/12 or 25%; if a spreadsheet has made a date "
            "of it, format the column as text"
        )
    return share


def _parse_email(cell: str) -> str:
    if not (cell.isprintable() and re.fullmatch(r"[^\s@,;<>]+@[^\s@,;<>]+\.\w+", cell)):
        raise InputError("%(text)s is not one address such as ann@example.org", text=quoted(cell))
    return cell


def _parse_language(cell: str) -> str:
    for code, name in LANGUAGES.items():
        if re.split("[-_]", cell.casefold())[0] in (code, name.casefold()):
            return code
    raise InputError(f"{quoted(cell)} is not {' or '.join(LANGUAGES)}")


def _parse_iban(cell: str) -> str:
    from stdnum import iban

    if not iban.is_valid(cell):
        raise InputError(
            "%(account)s fails an IBAN's check, so it is mistyped", account=quoted(cell)
        )
    return str(iban.compact(cell))


def _other_cells(table: FileTable, at: int, known: set[str]) -> tuple[tuple[str, str], ...]:
    cells = zip(table.keys, table.headings, table.row(at), strict=False)
    return tuple((heading, unguarded(cell)) for key, heading, cell in cells if key not in known)
