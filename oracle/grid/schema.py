"""The columns that the grid check reads, and the values that make physical sense in them."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from clearing.errors import InputError
from oracle.grid.document import Tables

SWITCHED = {"b": "bus", "l": "line", "t": "trafo", "t3": "trafo3w"}
_LARGEST = 1e12


@dataclass(frozen=True)
class _Rule:
    needs: str
    kind: type
    holds: Callable[[Any], bool] = lambda _: True
    default: object = None
    """For an absent column or an empty cell. None where a value is required."""


def _number(default: float | None = None) -> _Rule:
    return _Rule("a number", float, default=default)


def _positive(default: float | None = None) -> _Rule:
    return _Rule("a number above 0", float, lambda value: value > 0, default)


def _at_least_zero(default: float | None = None) -> _Rule:
    return _Rule("a number, 0 or more", float, lambda value: value >= 0, default)


_BUS = _Rule("the index of a bus", int)
_ON = _Rule("true or false", bool, default=True)
_COUNT = _Rule("a whole number above 0", int, lambda value: value > 0, 1)
_AT_BUS = {"bus": _BUS, "in_service": _ON}
_ENDS = {"from_bus": _BUS, "to_bus": _BUS, "in_service": _ON}
_POWER = _AT_BUS | {"p_mw": _number(), "q_mvar": _number(0.0), "scaling": _number(1.0)}
PHASE_POWERS = [(f"p_{phase}_mw", f"q_{phase}_mvar") for phase in "abc"]
_BY_PHASE = _AT_BUS | {"scaling": _number(1.0)}
_BY_PHASE |= {column: _number(0.0) for pair in PHASE_POWERS for column in pair}
_TAPS = ("tap_pos", "tap_neutral", "tap_min", "tap_max", "tap_step_percent", "tap_step_degree")

_RULES: dict[str, dict[str, _Rule]] = {
    "bus": {"vn_kv": _positive(), "in_service": _ON},
    "ext_grid": _AT_BUS | {"vm_pu": _positive(), "va_degree": _number(0.0)},
    "gen": _AT_BUS | {"slack": _Rule("true or false", bool, default=False)},
    "line": _ENDS
    | {"length_km": _positive(), "max_i_ka": _positive(), "df": _positive(1.0)}
    | {"r_ohm_per_km": _at_least_zero(), "x_ohm_per_km": _number(), "parallel": _COUNT}
    | {"c_nf_per_km": _number(0.0), "g_us_per_km": _number(0.0)},
    "trafo": {"hv_bus": _BUS, "lv_bus": _BUS, "in_service": _ON, "parallel": _COUNT}
    | {"sn_mva": _positive(), "vn_hv_kv": _positive(), "vn_lv_kv": _positive()}
    | {"vk_percent": _positive(), "vkr_percent": _at_least_zero(), "df": _positive(1.0)}
    | {"pfe_kw": _at_least_zero(0.0), "i0_percent": _number(0.0), "shift_degree": _number(0.0)}
    | dict.fromkeys(_TAPS, _number(np.nan)),
    "trafo3w": {"hv_bus": _BUS, "mv_bus": _BUS, "lv_bus": _BUS, "in_service": _ON}
    | {f"sn_{side}_mva": _positive() for side in ("hv", "mv", "lv")},
    "impedance": _ENDS,
    "tcsc": _ENDS,
    "switch": {"bus": _BUS, "element": _Rule("an index", int), "closed": _ON}
    | {"et": _Rule("b, l, t or t3", str, lambda value: value in SWITCHED), "z_ohm": _number(0.0)},
    "load": _POWER,
    "sgen": _POWER,
    "storage": _POWER,
    "asymmetric_load": _BY_PHASE,
    "asymmetric_sgen": _BY_PHASE,
}


def checked_tables(stored: Tables) -> Tables:
    """`stored`, with each table and column above present, typed and sensible."""
    tables = dict(stored)
    for name, rules in _RULES.items():
        table = stored.get(name, pd.DataFrame())
        columns = {column: _column(name, table, column, rule) for column, rule in rules.items()}
        tables[name] = pd.DataFrame(dict(table.items()) | columns, index=table.index)
    for name, rules in _RULES.items():
        for column in (column for column, rule in rules.items() if rule is _BUS):
            _require_known(name, tables[name][column], "bus", tables)
    switch = tables["switch"]
    for code, name in SWITCHED.items():
        _require_known("switch", switch.element[switch.et == code], name, tables)
    line, trafo = tables["line"], tables["trafo"]
    _refuse("line", (line.r_ohm_per_km == 0) & (line.x_ohm_per_km == 0), "has no impedance")
    _refuse("trafo", trafo.hv_bus == trafo.lv_bus, "has both sides on one bus")
    _refuse("trafo", trafo.vkr_percent > trafo.vk_percent, "has vkr_percent above vk_percent")
    return tables


def _column(name: str, table: pd.DataFrame, column: str, rule: _Rule) -> Any:
    cells = table[column].tolist() if column in table else [None] * len(table)
    for row, cell in enumerate(cells):
        empty = cell is None or cell != cell
        if empty and rule.default is not None:
            cells[row] = rule.default
        elif not (_is(cell, rule.kind) and rule.holds(cell)):
            found = "empty" if empty else repr(cell)[:40]
            raise InputError(f"{name} {table.index[row]}: {column} is {found}, not {rule.needs}")
    return np.array(cells, dtype=object if rule.kind is str else rule.kind)


def _is(cell: Any, kind: type) -> bool:
    if kind is str:
        return isinstance(cell, str)
    if not isinstance(cell, int | float) or not abs(cell) < _LARGEST:
        return False
    return cell in (0, 1) if kind is bool else kind is float or cell == int(cell)


def _require_known(name: str, references: pd.Series, target: str, tables: Tables) -> None:
    unknown = references[~references.isin(tables[target].index)]
    if len(unknown):
        raise InputError(f"{name} {unknown.index[0]}: there is no {target} {unknown.iloc[0]}")


def _refuse(name: str, faulty: pd.Series, fault: str) -> None:
    if faulty.any():
        raise InputError(f"{name} {faulty.idxmax()} {fault}")
