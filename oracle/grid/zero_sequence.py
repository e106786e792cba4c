"""What a three-phase flow needs beyond a balanced one, and what stands in where a file has none."""

from typing import Any

import numpy as np
import pandas as pd

from oracle.grid.document import Tables

# Z0 is the phase's impedance plus three times the neutral's, here a conductor of the same size.
LINE_RATIO = 4
_NO_MAGNETISING_PERCENT = 1e8
_EARTHED_BELOW_ONLY = "dyn|yzn|none|nan|"


def phase_obstacle(tables: Tables) -> str | None:
    """What the three-phase flow cannot model, though the balanced batch can."""
    trafo = tables["trafo"][tables["trafo"].in_service]
    if "vector_group" in trafo:
        groups = trafo.vector_group.fillna("").astype(str)
        other = ~groups.str.fullmatch(f"({_EARTHED_BELOW_ONLY})[0-9]*", case=False)
        if other.any():
            return f"a transformer of vector group {groups[other].iloc[0][:8]!r}"
    for name in ("asymmetric_load", "asymmetric_sgen"):
        table = tables[name]
        if "type" in table and (table.in_service & (table["type"] == "delta")).any():
            return "an unbalanced load connected in delta"
    return None


def completed(tables: Tables) -> Tables:
    """`tables`, with every line's and transformer's zero sequence, in pandapower's columns."""
    line, trafo = tables["line"], tables["trafo"]
    stated = _lines_stated(line)
    line = line.assign(
        r0_ohm_per_km=_numbers(line, "r0_ohm_per_km").where(stated, LINE_RATIO * line.r_ohm_per_km),
        x0_ohm_per_km=_numbers(line, "x0_ohm_per_km").where(stated, LINE_RATIO * line.x_ohm_per_km),
        c0_nf_per_km=_numbers(line, "c0_nf_per_km").fillna(line.c_nf_per_km),
    )
    stated = _transformers_stated(trafo)
    magnetising, split = _numbers(trafo, "mag0_percent"), _numbers(trafo, "si0_hv_partial")
    trafo = trafo.assign(
        vector_group="Dyn",
        # A delta shifts by an odd number of hours.
        shift_degree=trafo.shift_degree + 30 * (trafo.shift_degree % 60 == 0),
        vk0_percent=_numbers(trafo, "vk0_percent").where(stated, trafo.vk_percent),
        vkr0_percent=_numbers(trafo, "vkr0_percent").where(stated, trafo.vkr_percent),
        mag0_percent=magnetising.where(stated & (magnetising > 0), _NO_MAGNETISING_PERCENT),
        mag0_rx=_numbers(trafo, "mag0_rx").fillna(0.0),
        si0_hv_partial=split.where((split > 0) & (split < 1), 0.9),
        rn_ohm=0.0,
        xn_ohm=0.0,
    )
    return tables | {"line": line, "trafo": trafo}


def assumptions(tables: Tables) -> str:
    line, trafo = (tables[name][tables[name].in_service] for name in ("line", "trafo"))
    assumed = []
    if lines := int((~_lines_stated(line)).sum()):
        assumed.append(
            f"{LINE_RATIO} times the positive-sequence one for {lines:,} of {len(line):,} lines"
        )
    if transformers := int((~_transformers_stated(trafo)).sum()):
        assumed.append(
            f"that of a Dyn winding, equal to the positive-sequence one, for {transformers:,} of "
            f"{len(trafo):,} transformers"
        )
    if not assumed:
        return "Zero-sequence impedances are the feeder file's."
    return f"Where the feeder gives no zero-sequence impedance, it is {', and '.join(assumed)}."


def _lines_stated(line: pd.DataFrame) -> pd.Series:
    resistance, reactance = _numbers(line, "r0_ohm_per_km"), _numbers(line, "x0_ohm_per_km")
    return (resistance > 0) & reactance.notna()


def _transformers_stated(trafo: pd.DataFrame) -> pd.Series:
    resistance = _numbers(trafo, "vkr0_percent")
    return (resistance > 0) & (_numbers(trafo, "vk0_percent") >= resistance)


def _numbers(table: pd.DataFrame, column: str) -> pd.Series:
    """NaN for whatever is no number: a balanced flow never reads these, so none is refused."""
    cells: list[Any] = table[column].tolist() if column in table else [None] * len(table)
    numbers = [
        cell if type(cell) in (int, float) and abs(cell) < 1e12 else np.nan for cell in cells
    ]
    return pd.Series(numbers, index=table.index, dtype=np.float64)
