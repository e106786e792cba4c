"""The roster: who is behind each nickname. It stays off the chain, and out of every export."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from clearing.errors import InputError
from clearing.slots import SLOTS_PER_HOUR
from clearing.units import ENERGY_PLACES, MONEY_PLACES, WHOLE_BPS, Ints, format_fixed, format_kwh
from ledger.disk import write_file
from ledger.market.signatures import NO_BUS
from peerwatt.files.options import DETECT, FileOptions
from peerwatt.files.participants import MAX_LIMIT_WATTS, parse_bus, parse_phase
from peerwatt.files.spreadsheet import csv_bytes, unguarded
from peerwatt.files.table import FileTable, read_table
from peerwatt.files.text import quoted

FORMAT = 1
_REQUIRED = ["nickname", "real_name", "meter", "limit_kw", "sells"]
_OPTIONAL = ["bus", "phase", "fee", "vat_percent", "format"]
_SELLS = {"yes": 1, "no": 0, "true": 1, "false": 0, "ใช่": 1, "ไม่": 0}
_PHASES = ("", "A", "B", "C")
_NOT_GIVEN, _MOST_FEE = -1, 10**18
_SHORTENED_NUMBER = re.compile(r"\d(?:[.,]\d+)?e\+\d+", re.IGNORECASE)


@dataclass(frozen=True)
class Home:
    nickname: str
    """Its name on the chain."""
    real_name: str
    meter: str
    """Empty once the meter has passed to another home."""
    limit_watts: int
    sells: bool
    bus: int = NO_BUS
    phase: int = 0
    fee: int | None = None
    """A lower connection fee than the published one."""
    vat_bps: int | None = None
    """The rate of VAT that its charges include."""
    others: tuple[tuple[str, str], ...] = ()
    """The operator's own columns, by heading. They are kept, and never used."""


class Roster(dict[str, Home]):
    """By nickname."""

    @classmethod
    def of(cls, homes: Iterable[Home]) -> "Roster":
        return cls({home.nickname: home for home in homes})

    @property
    def by_meter(self) -> dict[str, str]:
        """Each meter number's nickname."""
        return {home.meter: home.nickname for home in self.values() if home.meter}


def read_roster(path: Path, options: FileOptions = DETECT, note_others: bool = True) -> Roster:
    table = read_table(path, _REQUIRED, options, _OPTIONAL, note_others)
    table.ints("format", _parse_format, empty=FORMAT)
    table.check()
    nicknames, owners = table.names("nickname")
    real_names = table.texts("real_name")
    meters = table.values("meter", _parse_meter, "", optional=True)
    limits = table.fixed("limit_kw", ENERGY_PLACES, MAX_LIMIT_WATTS)
    sells = table.choice("sells", _SELLS)
    buses = table.ints("bus", parse_bus, empty=NO_BUS)
    phases = table.ints("phase", parse_phase, empty=0)
    fees = table.fixed("fee", MONEY_PLACES, _MOST_FEE, empty=_NOT_GIVEN)
    vat = table.fixed("vat_percent", 2, WHOLE_BPS, empty=_NOT_GIVEN)
    table.reject(limits < SLOTS_PER_HOUR, "limit_kw: the least is 0.004")
    table.reject_repeats(owners, "this nickname")
    table.reject_repeats(_first_rows(meters), "this meter")
    table.check()
    return Roster.of(
        Home(
            nicknames[owners[at]],
            real_names[at],
            meters[at],
            int(limits[at]),
            bool(sells[at]),
            int(buses[at]),
            int(phases[at]),
            None if fees[at] == _NOT_GIVEN else int(fees[at]),
            None if vat[at] == _NOT_GIVEN else int(vat[at]),
            _other_cells(table, at),
        )
        for at in range(len(table))
    )


def write_roster(path: Path, roster: Roster) -> None:
    """Only its owner can read it."""
    others = list(dict.fromkeys(heading for home in roster.values() for heading, _ in home.others))
    rows = [
        [
            home.nickname,
            home.real_name,
            home.meter,
            format_kwh(home.limit_watts),
            "yes" if home.sells else "no",
            None if home.bus == NO_BUS else home.bus,
            _PHASES[home.phase],
            None if home.fee is None else format_fixed(home.fee, MONEY_PLACES),
            None if home.vat_bps is None else format_fixed(home.vat_bps, 2),
            FORMAT,
            *map(dict(home.others).get, others),
        ]
        for home in roster.values()
    ]
    write_file(path, csv_bytes([*_REQUIRED, *_OPTIONAL, *others], rows), mode=0o600)


def _parse_format(cell: str) -> int:
    if cell != str(FORMAT):
        raise InputError(f"{quoted(cell)} is not {FORMAT}; a later format needs a later Peerwatt")
    return FORMAT


def _parse_meter(cell: str) -> str:
    if _SHORTENED_NUMBER.fullmatch(cell):
        raise InputError(f"a spreadsheet has shortened it to {cell}; format the column as text")
    return unguarded(cell)


def _first_rows(meters: list[str]) -> Ints:
    """Equal for rows with the same meter, and for no others."""
    first: dict[str, int] = {}
    rows = [first.setdefault(m.casefold(), at) if m else at for at, m in enumerate(meters)]
    return np.array(rows, dtype=np.int64)


def _other_cells(table: FileTable, at: int) -> tuple[tuple[str, str], ...]:
    cells = zip(table.keys, table.headings, table.row(at), strict=False)
    known = {*_REQUIRED, *_OPTIONAL, ""}
    return tuple((heading, unguarded(cell)) for key, heading, cell in cells if key not in known)
