"""Asset registers: `group,acquisition,book` and, optionally, `depreciation`.

The money columns may end in a currency, as in `book_thb`.
"""

import re
from collections.abc import Sequence
from decimal import Decimal
from pathlib import Path

from clearing.errors import InputError
from oracle.tariff.assets import GROUPS, Asset
from peerwatt.files.options import DETECT, FileOptions
from peerwatt.files.sheet import read_sheet
from peerwatt.files.table import FileTable, column_key

_MONEY = re.compile(r"(acquisition|depreciation|book)(?:_([a-z]{3}))?")
_REQUIRED = ("group", "acquisition", "book")
# Registers that are rounded to whole units can be out by one in each column.
_ROUNDING = Decimal("1.5")


def read_assets(path: Path, options: FileOptions = DETECT) -> list[Asset]:
    table = FileTable(*read_sheet(path, options, _likeness), options)
    currencies = {found[2] for key in table.keys if (found := _MONEY.fullmatch(key)) and found[2]}
    if len(currencies) > 1:
        raise table.header_error("the money columns name different currencies")
    table.keys = [_without_currency(key) for key in table.keys]
    if missing := [key for key in _REQUIRED if key not in table]:
        raise table.header_error(
            f"no column {', '.join(missing)}; the header needs {', '.join(_REQUIRED)}"
        )
    groups = table.choice("group", {group: index for index, group in enumerate(GROUPS)})
    acquired, book = table.decimals("acquisition"), table.decimals("book")
    number = table.number_reader("depreciation")
    written_off: list[Decimal | None] = table.values(
        "depreciation", lambda cell: Decimal(number(_unsigned(cell))), None, optional=True
    )
    gaps = [
        Decimal(0) if less is None else abs(new - less - now)
        for new, less, now in zip(acquired, written_off, book, strict=True)
    ]
    table.reject(
        [gap > _ROUNDING for gap in gaps],
        lambda row: f"acquisition less depreciation differs from book by {gaps[row]:,f}",
    )
    table.check()
    if not len(table):
        raise InputError(f"{path} lists no assets")
    rows = zip(groups.tolist(), acquired, book, strict=True)
    return [Asset(GROUPS[group], float(new), float(now)) for group, new, now in rows]


def _unsigned(cell: str) -> str:
    """Accounts write a deduction as -5, 5-, (5) or 5, and none as a dash."""
    return cell.strip("()-−– ") or "0"


def _without_currency(key: str) -> str:
    return found[1] if (found := _MONEY.fullmatch(key)) else key


def _likeness(row: Sequence[str]) -> float:
    keys = {_without_currency(column_key(cell)) for cell in row}
    return len(keys.intersection(_REQUIRED)) / len(_REQUIRED)
