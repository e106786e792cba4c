"""Reads pandapower's JSON as data.

pandapower's own loader imports the modules and builds the classes that a file names, and opens
a table given as a path. An auditor's feeder comes from the party under audit, so that loader is
never called: only numbers, text and truth values leave this module.
"""

import json
import re
from dataclasses import dataclass
from typing import Any

import pandas as pd

from clearing.errors import InputError

MAX_BYTES = 16_000_000
MAX_ROWS = 10_000
MAX_COLUMNS = 200
# pandapower allocates an array as long as the highest index.
MAX_INDEX = 10**7 - 1
_MAX_DEPTH = 12
_NEWEST_MAJOR_FORMAT = 3
_COLUMN_TYPES = re.compile(r"bool|float(32|64)|u?int(8|16|32|64)")
_NUMPY_NUMBERS = re.compile(r"bool_?|float(16|32|64)|u?int(8|16|32|64)")
_USED_BY_FLOWS = {
    *("bus", "ext_grid", "gen", "line", "switch", "trafo", "trafo3w", "impedance", "dcline"),
    *("load", "sgen", "storage", "motor", "asymmetric_load", "asymmetric_sgen"),
    *("shunt", "ward", "xward", "svc", "ssc", "tcsc", "vsc", "vsc_stacked", "vsc_bipolar"),
    *("b2b_vsc", "bi_vsc", "bus_dc", "line_dc", "load_dc", "source_dc", "controller"),
    *("trafo_characteristic_table", "shunt_characteristic_table"),
    *("q_capability_curve_table", "q_capability_characteristic"),
}

Tables = dict[str, pd.DataFrame]


@dataclass(frozen=True)
class NetworkFile:
    """The tables that hold rows, without results, and the few settings that a flow needs."""

    tables: Tables
    name: str
    frequency_hz: float
    base_mva: float
    format_version: tuple[int, ...]


def read_network(document: bytes) -> NetworkFile:
    if len(document) > MAX_BYTES:
        raise InputError(f"a feeder file may hold at most {MAX_BYTES // 10**6} MB")
    top = _parse(document, "the file")
    if not (isinstance(top, dict) and top.get("_class") == "pandapowerNet"):
        raise InputError("not a pandapower network; save one with pandapower.to_json")
    content = top.get("_object")
    if top.get("_module") != "pandapower.auxiliary" or not isinstance(content, dict):
        raise InputError("not in the form that pandapower.to_json writes today; save it again")
    tables = {}
    for name, value in content.items():
        if not _is_table(value):
            _require_plain(value, name)
        elif not name.startswith(("res_", "_")) and len(table := _table_if_used(name, value)):
            tables[name] = table
    return NetworkFile(
        tables,
        name=content["name"] if isinstance(content.get("name"), str) else "",
        frequency_hz=_positive(content, "f_hz", 50.0),
        base_mva=_positive(content, "sn_mva", 1.0),
        format_version=_format_version(content),
    )


def _parse(text: bytes | str, place: str) -> Any:
    try:
        return json.loads(text)
    except RecursionError:
        raise InputError(f"{place} is nested too deeply") from None
    except ValueError as error:
        raise InputError(f"{place} is not JSON: {error}") from None


def _is_table(value: object) -> bool:
    return (
        isinstance(value, dict)
        and value.get("_class") == "DataFrame"
        and value.get("_module") in ("pandas", "pandas.core.frame")
    )


def _is_numpy_number(value: dict[str, Any]) -> bool:
    return (
        value.get("_module") == "numpy"
        and bool(_NUMPY_NUMBERS.fullmatch(str(value.get("_class"))))
        and not isinstance(value.get("_object"), dict | list)
    )


def _require_plain(value: object, place: str, depth: int = 0) -> None:
    if depth > _MAX_DEPTH:
        raise InputError(f"{place!r} is nested too deeply")
    if isinstance(value, dict):
        if _is_table(value) or _is_numpy_number(value):
            value = [value.get("_object")]
        elif "_module" in value or "_class" in value:
            raise _not_plain(place)
        else:
            value = list(value.values())
    if isinstance(value, list):
        for item in value:
            _require_plain(item, place, depth + 1)
    elif isinstance(value, str) and '"_module"' in value:
        raise _not_plain(place)


def _not_plain(place: str) -> InputError:
    return InputError(
        f"{place!r} holds a Python object, such as a controller; a feeder may hold only plain "
        "tables, so remove it and save the network again"
    )


def _table_if_used(name: str, stored: dict[str, Any]) -> pd.DataFrame:
    """A table that no power flow reads may have any shape, as SimBench's load cases do."""
    try:
        return _table(name, stored)
    except InputError:
        if name in _USED_BY_FLOWS:
            raise
        _require_plain(stored, name)
        return pd.DataFrame()


def _table(name: str, stored: dict[str, Any]) -> pd.DataFrame:
    place = f"table {name!r}"
    if not isinstance(stored.get("_object"), str) or str(stored.get("orient")) not in _LAYOUTS:
        raise InputError(f"{place} is not stored as pandapower.to_json stores one")
    try:
        columns, index, rows = _LAYOUTS[stored["orient"]](_parse(stored["_object"], place))
        if rows and (len(index) != len(rows) or any(len(row) != len(columns) for row in rows)):
            raise InputError(f"{place} has rows of unequal length")
    except (AttributeError, KeyError, TypeError):
        raise InputError(f"{place} lacks its columns, index or data") from None
    if not rows:
        return pd.DataFrame()
    if len(rows) > MAX_ROWS or not 0 < len(columns) <= MAX_COLUMNS:
        raise InputError(f"{place} may have {MAX_ROWS:,} rows and 1 to {MAX_COLUMNS} columns")
    if not all(type(column) is str for column in columns) or len(set(columns)) < len(columns):
        raise InputError(f"{place} needs a distinct name for each column")
    whole = all(type(label) is int and 0 <= label <= MAX_INDEX for label in index)
    if not whole or len(set(index)) < len(index):
        raise InputError(f"{place} needs distinct whole numbers up to {MAX_INDEX:,} as its index")
    if not all(type(row) is list for row in rows):
        raise InputError(f"{place} has a row that is not a list")
    _require_plain(rows, name)
    types = stored["dtype"] if isinstance(stored.get("dtype"), dict) else {}
    cells = zip(columns, zip(*rows, strict=True), strict=True)
    table = pd.DataFrame({column: _column(values, types.get(column)) for column, values in cells})
    return table.set_axis(pd.Index(index, dtype="int64"))


def _by_rows(table: Any) -> tuple[Any, Any, Any]:
    return list(table["columns"]), list(table["index"]), list(table["data"])


def _by_columns(table: Any) -> tuple[Any, Any, Any]:
    labels = list(next(iter(table.values()), {}))
    index = [int(label) if re.fullmatch("[0-9]{1,9}", label) else None for label in labels]
    return list(table), index, [[cells[label] for cells in table.values()] for label in labels]


_LAYOUTS = {"split": _by_rows, "columns": _by_columns}


def _column(values: tuple[Any, ...], stored_type: object) -> pd.Series:
    """Typed as stored, unless that would change a value, as when text is read as True."""
    column = pd.Series(values, dtype=object)
    if not _COLUMN_TYPES.fullmatch(str(stored_type)):
        return column
    kinds = set(map(type, values))
    try:
        if stored_type == "bool":
            return column.astype(bool) if kinds == {bool} else column
        if kinds == {int} and "int" in str(stored_type):
            return column.astype("int64")
        return column.astype("float64") if kinds <= {int, float, type(None)} else column
    except OverflowError:
        return column


def _positive(content: dict[str, Any], key: str, default: float) -> float:
    value = content.get(key, default)
    if isinstance(value, dict):
        value = value.get("_object")
    if type(value) not in (int, float) or not 1e-6 <= value <= 1e6:
        raise InputError(f"{key} must be a positive number")
    return float(value)


def _format_version(content: dict[str, Any]) -> tuple[int, ...]:
    stated = content.get("format_version", content.get("version"))
    match = re.match(r"([0-9]{1,4})\.([0-9]{1,4})\.([0-9]{1,4})", str(stated))
    version = tuple(map(int, match.groups())) if match else (0,)
    if version[0] < 2:
        raise InputError("not saved by pandapower 2.0 or later; load it there and save it again")
    if version[0] > _NEWEST_MAJOR_FORMAT:
        raise InputError(f"pandapower format {version[0]} is newer than this Peerwatt; upgrade")
    return version
