"""Solves many cases in one call with power-grid-model, for feeders that it models exactly."""

import logging
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from power_grid_model import PowerGridModel, initialize_array
from power_grid_model_io.converters.pandapower_converter import PandaPowerConverter

from oracle.grid.document import Tables
from oracle.grid.flows import Flows, Loads
from oracle.grid.topology import Branch

_CONVERTED = {
    "bus": ["vn_kv"],
    "ext_grid": ["bus", "vm_pu", "va_degree", "in_service"],
    "switch": ["bus", "element", "et", "closed"],
    "line": [
        *("from_bus", "to_bus", "length_km", "r_ohm_per_km", "x_ohm_per_km", "c_nf_per_km"),
        *("g_us_per_km", "max_i_ka", "df", "parallel", "in_service"),
    ],
    "trafo": [
        *("hv_bus", "lv_bus", "sn_mva", "vn_hv_kv", "vn_lv_kv", "vk_percent", "vkr_percent"),
        *("pfe_kw", "i0_percent", "shift_degree", "parallel", "in_service"),
    ],
}
_BUS_POWERS = {"load", "sgen", "storage", "asymmetric_load", "asymmetric_sgen"}
_NOT_CONVERTED = ("shunt", "trafo3w", "ward", "xward", "motor", "impedance", "dcline", "gen")
# The converter's defaults for absent columns fit only a table of one row.
_TRANSFORMER_COLUMNS_LEFT_EMPTY = (
    *("tap_pos", "tap_neutral", "tap_step_percent", "tap_min", "tap_max"),
    *("vk0_percent", "vkr0_percent", "mag0_percent", "mag0_rx"),
)
# pandapower holds an external grid's voltage fixed, which is a source with no impedance.
_IDEAL_SOURCE_VA = 1e24
_TOLERANCE_PU = 1e-10
# The first factorises once for the whole batch. The second converges closer to collapse.
_METHODS = (("iterative_current", 40), ("newton_raphson", 30))


def obstacle(tables: Tables) -> str | None:
    """What power-grid-model would not model as pandapower does, if anything."""
    for name, table in tables.items():
        handled = name in _CONVERTED or name in _BUS_POWERS
        if not handled and "in_service" in table and table.in_service.astype(bool).any():
            return f"the {name!r} table"
    bus, line, trafo, switch = (tables[name] for name in ("bus", "line", "trafo", "switch"))
    sources = tables["ext_grid"].bus[tables["ext_grid"].in_service]
    couplers = switch[switch.et == "b"]
    ends = pd.concat([line.from_bus, couplers.bus]), pd.concat([line.to_bus, couplers.element])
    leakage = trafo.filter(regex="^leakage_")
    found = {
        "a bus out of service": not bus.in_service.all(),
        "voltage-dependent loads": _any_set(tables["load"].filter(regex="^const_")),
        "two external grids on one bus": sources.duplicated().any(),
        "a switch with impedance": (couplers.z_ohm != 0).any(),
        "a line between voltage levels": (
            bus.vn_kv[ends[0]].values != bus.vn_kv[ends[1]].values
        ).any(),
        "a line that ends where it starts": (ends[0].values == ends[1].values).any(),
        "a line with conductance only": ((line.g_us_per_km != 0) & (line.c_nf_per_km < 1e-6)).any(),
        "a phase-shifting transformer": (trafo.shift_degree % 30 != 0).any()
        or _any_set(trafo[["tap_step_degree"]])
        or not _text(trafo, "tap_changer_type").isin(["Ratio", "None", "nan", ""]).all(),
        "tap-dependent impedance": _any_set(trafo.filter(regex="^tap_dependen")),
        "a tap changer of no stated type": "tap_changer_type" not in trafo
        and _any_set((trafo.tap_pos - trafo.tap_neutral).to_frame()),
        "a second tap changer": trafo.filter(regex="^tap2_pos").notna().any(axis=None),
        "uneven transformer leakage": (leakage.notna() & (leakage != 0.5)).any(axis=None),
    }
    return next((what for what, present in found.items() if present), None)


def _any_set(columns: pd.DataFrame) -> bool:
    return bool((columns.notna() & (columns != 0)).any(axis=None))


def _text(table: pd.DataFrame, column: str) -> pd.Series:
    return table[column].astype(str) if column in table else pd.Series("", index=table.index)


class BatchSolver:
    name = "power-grid-model"
    _LOAD: Any = "sym_load"
    _RESULTS: tuple[str, ...] = ("p_from", "q_from", "p_to", "i_from", "i_to")

    def __init__(
        self, tables: Tables, frequency_hz: float, buses: Sequence[int], branches: Sequence[Branch]
    ) -> None:
        self._frequency_hz = frequency_hz
        self._input = _convert(tables, frequency_hz)
        self._nodes = tables["bus"].index.get_indexer(buses)
        self._first_free_id = 1 + max(int(part["id"].max()) for part in self._input.values())
        self._branch_count = len(branches)
        self._rated: dict[Any, tuple[Any, ...]] = {}
        for table, component in (("line", "line"), ("trafo", "transformer")):
            columns = [at for at, branch in enumerate(branches) if branch.table == table]
            if columns:
                rows = tables[table].index.get_indexer([branches[at].index for at in columns])
                self._rated[component] = (
                    columns,
                    rows,
                    *_rated_amperes(table, tables[table].iloc[rows]),
                )
        # Built once now, so that what the library rejects is rejected on loading.
        PowerGridModel(self._input, frequency_hz)

    def solve(self, loads: Loads) -> Flows:
        flows = self._run(loads, *_METHODS[0])
        failed = np.flatnonzero(~flows.solved)
        if len(failed):
            flows.put(failed, self._run(loads[failed], *_METHODS[1]))
        return flows

    def _run(self, loads: Loads, method: str, iterations: int) -> Flows:
        loads = self._at_buses(loads)
        # The first bus is always listed, as a batch needs something to update.
        loaded = np.union1d([0], np.nonzero(loads.any(axis=0))[0])
        # A model keeps the errors of its last batch, so each call, and thread, has its own.
        model: Any = PowerGridModel(
            self._input | {self._LOAD: self._load_points(loaded)}, self._frequency_hz
        )
        watts = loads[:, loaded] * 1000
        powers = {"p_specified": watts.real, "q_specified": watts.imag}
        wanted = {"node": ["u_pu"]} | {component: list(self._RESULTS) for component in self._rated}
        results = model.calculate_power_flow(
            symmetric=self._LOAD == "sym_load",
            update_data={self._LOAD: {key: np.ascontiguousarray(p) for key, p in powers.items()}},
            calculation_method=method,
            max_iterations=iterations,
            error_tolerance=_TOLERANCE_PU,
            output_component_types=wanted,
            continue_on_batch_error=True,
        )
        flows = self._flows(results)
        if model.batch_error is not None:
            flows.voltage_pu[model.batch_error.failed_scenarios] = np.nan
        return flows

    def _at_buses(self, loads: Loads) -> Loads:
        return loads

    def _flows(self, results: Any) -> Flows:
        voltage = results["node"]["u_pu"][:, self._nodes]
        flows = Flows.blank(len(voltage), len(self._nodes), self._branch_count)
        flows.voltage_pu[:] = voltage
        for component, (columns, rows, from_amperes, to_amperes) in self._rated.items():
            p_from, q_from, p_to, i_from, i_to = (
                results[component][key].take(rows, axis=1) for key in self._RESULTS
            )
            # A table's branches are side by side.
            span = slice(columns[0], columns[-1] + 1)
            flows.loading_percent[:, span] = 100 * np.maximum(
                i_from / from_amperes, i_to / to_amperes
            )
            flows.flow_kw[:, span] = p_from / 1000
            flows.flow_kvar[:, span] = q_from / 1000
            flows.loss_kw[:, span] = (p_from + p_to) / 1000
        return flows

    def _load_points(self, positions: Any) -> Any:
        points = initialize_array("input", self._LOAD, len(positions))
        points["id"] = self._first_free_id + np.arange(len(positions))
        points["node"] = self._input["node"]["id"][self._nodes[positions]]
        points["status"] = 1
        points["type"] = points["p_specified"] = points["q_specified"] = 0
        return points


def _convert(tables: Tables, frequency_hz: float) -> dict[Any, Any]:
    given: dict[str, Any] = {name: pd.DataFrame() for name in (*_BUS_POWERS, *_NOT_CONVERTED)}
    given |= {name: tables[name][columns] for name, columns in _CONVERTED.items()}
    given["trafo"] = given["trafo"].assign(
        **_at_present_tap(tables["trafo"]),
        **_as_pi_model(tables["trafo"]),
        **dict.fromkeys(_TRANSFORMER_COLUMNS_LEFT_EMPTY, np.nan),
    )
    converter = PandaPowerConverter(system_frequency=frequency_hz, log_level=logging.ERROR)
    converted: dict[Any, Any] = converter.load_input_data(given, make_extra_info=False)[0]
    converted["source"]["sk"] = _IDEAL_SOURCE_VA
    if "line" in converted:
        # The converter leaves this unset for a line with no capacitance.
        converted["line"]["tan1"][tables["line"].g_us_per_km.to_numpy() == 0] = 0
    return {component: rows for component, rows in converted.items() if len(rows)}


def _at_present_tap(trafo: pd.DataFrame) -> dict[str, Any]:
    """The tap folded into the winding voltages: the converter would round and clamp it."""
    change = ((trafo.tap_pos - trafo.tap_neutral) * trafo.tap_step_percent / 100).fillna(0)
    change = change.where(_text(trafo, "tap_changer_type") == "Ratio", 0)
    side = _text(trafo, "tap_side")
    return {
        "vn_hv_kv": trafo.vn_hv_kv * (1 + change.where(side == "hv", 0)),
        "vn_lv_kv": trafo.vn_lv_kv * (1 + change.where(side == "lv", 0)),
        "tap_side": "hv",
    }


def _as_pi_model(trafo: pd.DataFrame) -> dict[str, Any]:
    """The ratings that make power-grid-model's pi circuit equal to pandapower's T circuit."""
    resistance, iron = trafo.vkr_percent / 100, trafo.pfe_kw / 1000 / trafo.sn_mva
    reactance = np.sqrt((trafo.vk_percent / 100) ** 2 - resistance**2)
    magnetising = np.sqrt(np.maximum((trafo.i0_percent / 100) ** 2 - iron**2, 0))
    series, shunt = (resistance + 1j * reactance).to_numpy(), (iron - 1j * magnetising).to_numpy()
    factor = 1 + series * shunt / 4
    series, shunt = series * factor, shunt / factor
    return {
        "vk_percent": 100 * abs(series),
        "vkr_percent": 100 * series.real.clip(min=0),
        "i0_percent": 100 * abs(shunt),
        "pfe_kw": 1000 * shunt.real.clip(min=0) * trafo.sn_mva,
    }


def _rated_amperes(table: str, rows: pd.DataFrame) -> tuple[Any, Any]:
    """At each end. Loading is current over these, as in pandapower."""
    share = 1000 * rows.df * rows.parallel
    if table == "line":
        return ((share * rows.max_i_ka).to_numpy(),) * 2
    per_kv = share * rows.sn_mva / np.sqrt(3)
    return (per_kv / rows.vn_hv_kv).to_numpy(), (per_kv / rows.vn_lv_kv).to_numpy()
