"""The tables and dates that a program passes in."""

import datetime as dt
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, TypeAlias

from clearing.errors import InputError
from peerwatt.files.options import DETECT, FileOptions
from peerwatt.files.sheet import Sheet

PathLike = str | os.PathLike[str]

if TYPE_CHECKING:
    import pandas as pd

    Table: TypeAlias = PathLike | Sequence[Mapping[str, object]] | pd.DataFrame


def given_table(table: "Table", name: str) -> Path | Sheet | None:
    """A file, or rows that messages call `name`. None where there are no rows."""
    if isinstance(table, str | os.PathLike):
        return Path(table)
    import pandas as pd

    from peerwatt.files.frame import frame_sheet

    frame = pd.DataFrame(table)
    return frame_sheet(frame, name) if len(frame) else None


def options_for(*tables: Path | Sheet | None) -> FileOptions:
    """Rows from a program have a decimal point, whatever their digits suggest."""
    return FileOptions(decimal="point") if any(isinstance(it, Sheet) for it in tables) else DETECT


def given_day(given: dt.date | str) -> dt.date:
    """A datetime is refused: which day it falls on depends on the time zone."""
    try:
        return dt.date.fromisoformat(str(given))
    except ValueError:
        raise InputError(f"{given!r} is not a date such as 2027-03-01") from None
