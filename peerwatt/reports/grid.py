"""The report of a grid check.

JSON and CSV list every slot and cap, and the screen has a digest. The plot shows the feeder in its
worst slot, and each limit through the day.
"""

from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import groupby
from typing import TYPE_CHECKING

import numpy as np

from clearing.choices import Choice
from clearing.units import Floats, format_kwh
from oracle.grid.day import DayLoads
from oracle.grid.flows import Flows
from oracle.grid.results import GridCheck, SlotCheck
from peerwatt.reports.day import kwh_cell
from peerwatt.reports.study_report import Column, Listing, StudyReport, Value, draw_by_slot
from peerwatt.studies.grid import CheckedDay
from peerwatt.wording import counted, printable

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_CAP_COLUMNS = [Column(key, "") for key in ("slot", "participant", "ordered_kwh", "kwh", "cause")]
_MOST_ROWS_ON_SCREEN = 30
_SHADES = {"capped": ("#f3e3b5", ""), "broken": ("#f6caca", "//"), "unchecked": ("#dddddd", "xx")}


class _Measured(Column):
    """A result of the power flow, which JSON gives as a number, unlike energy and money."""

    def exported(self, value: Value) -> Value:
        return round(value, 6) + 0.0 if isinstance(value, float) else value


_SLOT_COLUMNS = (
    Column("slot", "Slot"),
    Column("status", "Status"),
    _Measured("line_percent", "Line %", 1),
    _Measured("transformer_percent", "Transf. %", 1),
    _Measured("min_voltage_pu", "Min pu", 4),
    _Measured("max_voltage_pu", "Max pu", 4),
    _Measured("load_kw", "Load kW", 2),
    _Measured("loss_kw", "Loss kW", 2),
    _Measured("loss_without_sellers_kw", "No sellers", 2),
    _Measured("loss_percent", "Loss %", 1),
    Column("high_losses", ""),
    Column("extra_kwh", "Owed kWh", 3),
    Column("broken", ""),
)


@dataclass(frozen=True)
class _GridReport(StudyReport):
    assumed: str = ""

    def text(self) -> str:
        *notes, result = self.notes
        return StudyReport.text(replace(self, notes=[*notes, self.assumed, result]))


def grid_report(day: CheckedDay) -> StudyReport:
    feeder, labels, check = day.feeder, day.slots.labels, day.check
    ordered = {(slot, owner): wh for owner, slot, _, wh, _ in day.orders.rows()}
    slot_rows = [[labels[slot.slot], *_figures(slot)] for slot in check.slots]
    cap_rows = [
        (
            labels[cap.slot],
            day.names[cap.participant],
            format_kwh(ordered[cap.slot, cap.participant]),
            format_kwh(cap.wh),
            cap.cause,
        )
        for cap in check.caps
    ]
    slot_digest = Listing(None, _SLOT_COLUMNS, list(_runs(slot_rows)))
    digest = [slot_digest, _broken_digest(day), _cap_digest(day, ordered)]
    facts: dict[str, Value] = {"safe": check.safe, "solver": feeder.solver_name}
    facts |= {"by_phase": check.by_phase, "assumed": check.assumed}
    return _GridReport(
        title=printable(
            f"Grid check of {feeder.source} ({len(feeder.buses):,} buses), {day.slots.day}"
        ),
        listings=[
            Listing("slots", _SLOT_COLUMNS, slot_rows, on_screen=False),
            Listing("caps", _CAP_COLUMNS, cap_rows, on_screen=False),
            *(listing for listing in digest if listing.rows),
        ],
        draw=partial(draw_day, day),
        facts=[(Column(key, ""), value) for key, value in facts.items()],
        notes=[*_notes(day), f"Result: {verdict(check)}."],
        assumed=check.assumed,
    )


def verdict(check: GridCheck) -> str:
    count = Counter(slot.status for slot in check.slots)
    findings = []
    if count["unchecked"]:
        findings.append(
            f"{counted(count['unchecked'], 'slot')} could not be checked, as the power flow "
            "does not converge even with no orders (are the loads in the right unit?)"
        )
    if count["broken"]:
        findings.append(f"a limit stays broken in {counted(count['broken'], 'slot')}")
    if findings:
        return "; ".join(findings)
    if not check.caps:
        return "every limit holds in every slot, with no caps"
    caps, slots = counted(len(check.caps), "cap"), counted(count["capped"], "slot")
    return f"every limit holds with {caps} in {slots}"


def _figures(slot: SlotCheck) -> list[Value]:
    converted = {"extra_kwh": slot.extra_wh / 1000, "broken": "; ".join(slot.broken) or None}
    keys = (column.key for column in _SLOT_COLUMNS[1:])
    return [converted[key] if key in converted else getattr(slot, key) for key in keys]


def _runs(rows: Sequence[Sequence[Value]]) -> Iterator[list[Value]]:
    """Neighbouring rows that differ only in their slot, as one."""
    for rest, alike in groupby(rows, key=lambda row: row[1:]):
        first, *others = (row[0] for row in alike)
        yield [f"{first}-{others[-1]}" if others else first, *rest]


def _broken_digest(day: CheckedDay) -> Listing:
    by_slot = [(day.slots.labels[slot.slot], *slot.broken) for slot in day.check.slots]
    rows = [(span, breach) for span, *breaches in _runs(by_slot) for breach in breaches]
    columns = [Column("", "Slot"), Column("", "Limit")]
    return Listing(None, columns, _shortened(rows), "Broken before any order")


def _cap_digest(day: CheckedDay, ordered: dict[tuple[int, int], int]) -> Listing:
    by_owner = defaultdict(list)
    for cap in day.check.caps:
        by_owner[cap.participant].append((ordered[cap.slot, cap.participant], cap))
    rows: list[Sequence[Value]] = []
    for owner, caps in sorted(by_owner.items(), key=lambda item: day.names[item[0]]):
        causes = Counter(cap.cause for _, cap in caps).most_common()
        cause = causes[0][0] + f" (+{len(causes) - 1})" * (len(causes) > 1)
        totals = sum(wh for wh, _ in caps), sum(cap.wh for _, cap in caps)
        rows.append((day.names[owner], cause, len(caps), *map(kwh_cell, totals)))
    columns = [Column("", "Participant"), Column("", "Commonest cause")]
    columns += [Column("", heading, 0) for heading in ("Slots", "Ordered kWh", "Allowed kWh")]
    return Listing(None, columns, _shortened(rows), f"Caps ({Choice('json')} lists each one)")


def _shortened(rows: Sequence[Sequence[Value]]) -> Sequence[Sequence[Value]]:
    hidden = len(rows) - _MOST_ROWS_ON_SCREEN
    if hidden <= 1:
        return rows
    return [*rows[:_MOST_ROWS_ON_SCREEN], (f"{hidden:,} more", *[""] * (len(rows[0]) - 1))]


def _notes(day: CheckedDay) -> Iterator[str]:
    limits = day.limits
    yield (
        f"Limits: lines {limits.line_percent:g}%, transformers {limits.transformer_percent:g}%, "
        f"voltage {limits.min_voltage_pu:g} to {limits.max_voltage_pu:g} pu. "
        "Figures are with caps applied."
    )
    if flagged := sum(slot.high_losses for slot in day.check.slots):
        owed = sum(slot.extra_wh for slot in day.check.slots)
        debt = f", for which sellers owe {format_kwh(owed)} kWh more" if owed else ""
        slots = counted(flagged, "slot")
        yield f"Losses are above {limits.loss_percent:g}% of load in {slots}{debt}."
    if day.feeder.has_unbalanced_loads and not day.check.by_phase:
        yield (
            "Unbalanced loads are spread evenly over the three phases. "
            "The worst phase is worse than shown."
        )
    if reason := day.feeder.needs_pandapower_for:
        yield f"Solved with pandapower, which is slower, because of {reason}."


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
    for name, lines, label, bounds in (
        ("loading", loading, "Loading, %", (limits.line_percent, limits.transformer_percent)),
        ("voltage", voltage, "Voltage, pu", (limits.min_voltage_pu, limits.max_voltage_pu)),
        ("losses", losses, "Losses, kW", ()),
    ):
        _draw_panel(panels[name], day, lines, label, *bounds)
    panels["voltage"].autoscale(axis="y")


def _series(day: CheckedDay, labels: Mapping[str, str]) -> dict[str, Floats]:
    return {
        label: np.array([getattr(slot, field) for slot in day.check.slots], dtype=np.float64)
        for field, label in labels.items()
    }


def _draw_panel(
    axes: "Axes", day: CheckedDay, lines: dict[str, Floats], label: str, *limits: float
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
