"""A checked day as a picture: the feeder in its worst slot, and each limit through the day."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np

from clearing.units import Floats
from oracle.grid.day import DayLoads
from oracle.grid.flows import Flows
from peerwatt.reports.charts import draw_by_slot
from peerwatt.studies.grid import CheckedDay

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_SHADES = {"capped": ("#f3e3b5", ""), "broken": ("#f6caca", "//"), "unchecked": ("#dddddd", "xx")}


def draw_day(day: CheckedDay, figure: "Figure") -> None:
    loads = DayLoads(
        day.feeder, day.orders, day.bus_of, len(day.slots), day.background, day.check.phase_of
    )
    uncapped = loads.solve(day.orders.wh)
    figure.set_size_inches(13, 8)
    halves = figure.add_gridspec(1, 2)
    left, right = figure.add_subfigure(halves[0]), figure.add_subfigure(halves[1])
    allowed = loads.circuit.worst(loads.solve(day.check.allowed_wh), day.limits)
    _draw_map(left.subplots(), day, allowed)
    panels = right.subplot_mosaic([["loading"], ["voltage"], ["losses"]])

    limits, capped = day.limits, bool(day.check.caps)
    loading = _series(day, {"line_percent": "worst line", "transformer_percent": "transformer"})
    voltage = _series(day, {"max_voltage_pu": "highest", "min_voltage_pu": "lowest"})
    if capped:
        loading["worst, without caps"] = uncapped.loading_percent.max(axis=1)
        voltage["highest, without caps"] = uncapped.voltage_pu.max(axis=1)
        voltage["lowest, without caps"] = uncapped.voltage_pu.min(axis=1)
    losses = _series(day, {"loss_kw": "with sellers", "loss_without_sellers_kw": "without sellers"})
    _draw_panel(
        panels["loading"],
        day,
        loading,
        "Loading, %",
        limits.line_percent,
        limits.transformer_percent,
    )
    _draw_panel(
        panels["voltage"], day, voltage, "Voltage, pu", limits.min_voltage_pu, limits.max_voltage_pu
    )
    _draw_panel(panels["losses"], day, losses, "Losses, kW")
    panels["voltage"].autoscale(axis="y")


def _series(day: CheckedDay, labels: Mapping[str, str]) -> dict[str, Sequence[float] | Floats]:
    return {
        label: np.array([getattr(slot, field) for slot in day.check.slots], dtype=np.float64)
        for field, label in labels.items()
    }


def _draw_panel(
    axes: "Axes",
    day: CheckedDay,
    lines: dict[str, Sequence[float] | Floats],
    label: str,
    *limits: float,
) -> None:
    for limit in limits:
        axes.plot([0, len(day.slots)], [limit, limit], color="black", linewidth=0.7)
    for status, (colour, hatch) in _SHADES.items():
        slots = [slot.slot for slot in day.check.slots if slot.status == status]
        for slot in slots:
            name = f"{status} slots" if slot == slots[0] and not limits else None
            axes.axvspan(
                slot, slot + 1, fc=colour, ec="white", lw=0, hatch=hatch, label=name, zorder=0
            )
    draw_by_slot(axes, day.slots, lines, label)
    axes.legend(
        loc="lower left",
        bbox_to_anchor=(0, 1),
        ncols=4,
        frameon=False,
        fontsize="small",
        columnspacing=1,
    )


def _draw_map(axes: "Axes", day: CheckedDay, flows: Flows) -> None:
    from matplotlib.collections import LineCollection

    cuts = np.bincount(day.orders.slot, day.orders.wh - day.check.allowed_wh, len(day.slots))
    if (cuts := cuts * flows.solved).any():
        slot, why = int(cuts.argmax()), "deepest caps"
    else:
        slot, why = int(np.nan_to_num(flows.loading_percent).max(axis=1).argmax()), "busiest slot"
    layout, loading = day.feeder.layout(), np.nan_to_num(flows.loading_percent[slot])
    segments = [(layout.points[b.from_bus], layout.points[b.to_bus]) for b in layout.branches]
    # Width repeats what colour says.
    widths = 0.8 + loading.clip(max=100) / 20
    branches = LineCollection(segments, linewidths=widths, cmap="viridis_r", capstyle="round")
    branches.set(array=loading, clim=(0, 100))
    axes.add_collection(LineCollection(segments, linewidths=widths + 0.8, colors="grey"))
    axes.add_collection(branches)
    axes.figure.colorbar(branches, location="bottom", shrink=0.7, label="Loading, %")

    capped = {day.bus_of[cap.participant] for cap in day.check.caps if cap.slot == slot}
    voltage = flows.voltage_pu[slot].round(6)
    beyond = (voltage < day.limits.min_voltage_pu) | (voltage > day.limits.max_voltage_pu)
    for label, buses, marker, colour in (
        ("voltage past its limit", np.array(day.feeder.buses)[beyond].tolist(), "X", "tab:orange"),
        ("external grid", day.feeder.source_buses, "s", "black"),
        ("participant", sorted(set(day.bus_of.values()) - capped), "o", "white"),
        ("capped participant", sorted(capped), "v", "tab:red"),
    ):
        if buses:
            x, y = zip(*(layout.points[bus] for bus in buses), strict=True)
            axes.scatter(x, y, marker=marker, c=colour, edgecolors="black", label=label, zorder=3)
    busiest = layout.branches[int(loading.argmax())].name
    title = f"{day.slots.labels[slot]}, the {why}: {busiest} at {loading.max():.0f}%"
    axes.set(aspect="equal", title=title if flows.solved.any() else "No slot could be solved")
    axes.margins(0.05)
    axes.axis("off")
    axes.legend(loc="upper center", bbox_to_anchor=(0.5, 0), ncols=2, frameon=False)
