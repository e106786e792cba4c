"""The built-in feeder, modelled on the one in S. Sukchaisri's study (Chulalongkorn, 2019).

The study publishes totals and no topology: 380 V under 160 kVA, 293.83 m of line in 33 segments,
25.74 kW of peak load outside the market, and line losses at peak. This layout meets those totals.
The document is written here, not by pandapower, so its bytes do not depend on what is installed.
"""

import json
from typing import Any

from oracle.grid.feeder import Feeder

STUDY_BUSES = {"B1": 12, "B2": 14, "B3": 26, "B4": 29, "B5": 34, "S1": 3, "S2": 18, "S3": 20}

_BUSBAR = 1
# Each street: its name, the bus it leaves from, its direction, and its spans in centimetres.
_STREETS = (
    (
        "Main",
        _BUSBAR,
        (1, 0),
        (1580, 1582, 1300, 1250, 1200, 1050, 1000, 936, 900, 900, 850, 850, 800),
    ),
    ("North", 2, (0, 1), (800, 750, 750, 700, 700, 685)),
    ("South", 10, (0, -1), (850, 800, 800, 750, 750, 700)),
    ("East", 12, (0, 1), (900, 850, 800, 800, 750, 700, 700, 650)),
)
_OUTSIDE_WATTS = {
    **{4: 1200, 6: 1500, 7: 1400, 10: 1800, 11: 1600, 13: 2200, 17: 1100, 19: 1040},
    **{22: 1700, 23: 1500, 24: 2100, 25: 1800, 28: 1600, 31: 1900, 32: 1500, 33: 1800},
}
# A power factor of 0.9.
_VARS_PER_KILOWATT = 484
# 50 mm² insulated aluminium, overhead.
_CONDUCTOR = {"r_ohm_per_km": 0.641, "x_ohm_per_km": 0.29, "c_nf_per_km": 0.0, "max_i_ka": 0.13}
_TRANSFORMER = {
    **{"name": "160 kVA", "std_type": None, "hv_bus": 0, "lv_bus": _BUSBAR, "sn_mva": 0.16},
    **{"vn_hv_kv": 22.0, "vn_lv_kv": 0.38, "vk_percent": 4.0, "vkr_percent": 1.3},
    **{"pfe_kw": 0.26, "i0_percent": 0.3, "shift_degree": 330.0, "tap_side": "hv"},
    **{"tap_neutral": 0.0, "tap_min": -2.0, "tap_max": 2.0, "tap_step_percent": 2.5},
    **{"tap_step_degree": 0.0, "tap_pos": 0.0, "tap_changer_type": "Ratio"},
    **{"tap_dependency_table": False, "parallel": 1, "df": 1.0, "in_service": True},
}
_COLUMN_TYPES = {bool: "bool", int: "int64", float: "float64"}

Row = dict[str, Any]


def builtin_feeder() -> Feeder:
    return Feeder.from_bytes(_document(), "the built-in feeder")


def _document() -> bytes:
    buses, lines = _streets()
    grid = {"name": "22 kV", "bus": 0, "vm_pu": 1.0, "va_degree": 0.0, "slack_weight": 1.0}
    network = {
        "bus": _table(buses),
        "load": _table([_load(bus, watts) for bus, watts in _OUTSIDE_WATTS.items()]),
        "ext_grid": _table([grid | {"in_service": True}]),
        "line": _table(lines),
        "trafo": _table([_TRANSFORMER]),
        **{"version": "3.1.0", "format_version": "3.1.0", "f_hz": 50.0, "sn_mva": 1.0},
        "name": "Peerwatt's built-in feeder",
    }
    whole = {"_module": "pandapower.auxiliary", "_class": "pandapowerNet", "_object": network}
    return json.dumps(whole, indent=1).encode() + b"\n"


def _streets() -> tuple[list[Row], list[Row]]:
    points = [(-800, 0), (0, 0)]
    buses = [_bus("22 kV", 22.0, points[0]), _bus("Busbar", 0.38, points[1])]
    lines = []
    for street, previous, (east, north), spans in _STREETS:
        for number, span in enumerate(spans, 1):
            x, y = points[previous]
            points.append((x + east * span, y + north * span))
            ends = {"from_bus": previous, "to_bus": len(buses), "length_km": span / 100_000}
            lines.append(
                {"name": f"{street} {number}", "std_type": None, **ends, **_CONDUCTOR}
                | {"g_us_per_km": 0.0, "df": 1.0, "parallel": 1, "type": "ol"}
                | {"in_service": True, "geo": None}
            )
            previous = len(buses)
            buses.append(_bus(f"{street} {number}", 0.38, points[-1]))
    return buses, lines


def _bus(name: str, kv: float, centimetres: tuple[int, int]) -> Row:
    geo = json.dumps({"coordinates": [part / 100 for part in centimetres], "type": "Point"})
    return {"name": name, "vn_kv": kv, "type": "n", "zone": None, "in_service": True, "geo": geo}


def _load(bus: int, watts: int) -> Row:
    power = {"p_mw": watts / 10**6, "q_mvar": watts * _VARS_PER_KILOWATT // 1000 / 10**6}
    constant_power = {f"const_{kind}_{part}_percent": 0.0 for part in "pq" for kind in "zi"}
    usual = {"scaling": 1.0, "in_service": True, "type": "wye"}
    return {"name": f"Outside {bus}", "bus": bus} | power | constant_power | usual


def _table(rows: list[Row]) -> Row:
    content = {
        "columns": list(rows[0]),
        "index": list(range(len(rows))),
        "data": [list(row.values()) for row in rows],
    }
    return {
        "_module": "pandas.core.frame",
        "_class": "DataFrame",
        "_object": json.dumps(content, separators=(",", ":")),
        "orient": "split",
        "dtype": {key: _COLUMN_TYPES.get(type(cell), "object") for key, cell in rows[0].items()},
    }
