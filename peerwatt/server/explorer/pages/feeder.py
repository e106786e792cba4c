"""The feeder as a drawing. Width and shape repeat whatever colour says."""

from dataclasses import dataclass
from itertools import permutations

from oracle.grid.limits import GridLimits
from peerwatt.server.explorer.pages.charts import Scale
from peerwatt.server.explorer.views.grid import Branch, Bus, Grid

NEAR_LIMIT = 0.75
"""Of the way to a limit."""
NOTABLE = 0.4
_MOST_LABELLED = 24
_CROWDED = 150
_SIDES = ("above", "below", "right", "left")


@dataclass(frozen=True)
class Node:
    bus: Bus
    x: float
    y: float
    level: str
    """normal, low or high, and `over` with either where it is past the limit."""
    label: str
    side: str
    """Where its label goes: a side on which no line leaves it."""


@dataclass(frozen=True)
class Link:
    branch: Branch
    start: Node
    end: Node
    level: str


@dataclass(frozen=True)
class Drawing:
    nodes: list[Node]
    links: list[Link]
    crowded: bool


def draw_feeder(grid: Grid) -> Drawing | None:
    if not grid.buses:
        return None
    x = Scale(0, max(bus.x for bus in grid.buses))
    height = max(bus.y for bus in grid.buses)
    y = Scale(height, 0) if height else Scale(0.5, -0.5)
    labelled = sum(bool(bus.participants) for bus in grid.buses) <= _MOST_LABELLED
    by_id = {bus.id: bus for bus in grid.buses}
    taken: dict[int, set[str]] = {bus: set() for bus in by_id}
    for branch in grid.branches:
        for here, there in permutations((branch.from_bus, branch.to_bus)):
            taken[here].add(_direction(by_id[here], by_id[there]))
    nodes = {
        bus.id: Node(
            bus,
            x(bus.x),
            y(bus.y),
            _voltage_level(bus.voltage_pu, grid.limits),
            _label(bus) if labelled or bus.source else "",
            "below"
            if bus.source
            else next((it for it in _SIDES if it not in taken[bus.id]), "above"),
        )
        for bus in grid.buses
    }
    links = [
        Link(it, nodes[it.from_bus], nodes[it.to_bus], _loading_level(it, grid.limits))
        for it in grid.branches
    ]
    return Drawing(list(nodes.values()), links, len(nodes) > _CROWDED)


def _direction(start: Bus, end: Bus) -> str:
    if abs(end.y - start.y) > abs(end.x - start.x):
        return "above" if end.y > start.y else "below"
    return "right" if end.x > start.x else "left"


def _label(bus: Bus) -> str:
    if not bus.participants:
        return "Supply" * bus.source
    name, others = bus.participants[0].name, len(bus.participants) - 1
    return (name if len(name) <= 10 else name[:9] + "…") + f" +{others}" * bool(others)


def _voltage_level(voltage: float | None, limits: GridLimits) -> str:
    if voltage is None:
        return "normal"
    middle = (limits.min_voltage_pu + limits.max_voltage_pu) / 2
    share = abs(voltage - middle) / (limits.max_voltage_pu - middle)
    side = "high" if voltage > middle else "low"
    return "normal" if share < NOTABLE else side + " over" * (share > 1.001)


def _loading_level(branch: Branch, limits: GridLimits) -> str:
    limit = limits.transformer_percent if branch.transformer else limits.line_percent
    share = (branch.loading_percent or 0) / limit
    if share > 1.001:
        return "over"
    return "heavy" if share >= NEAR_LIMIT else "medium" if share >= NOTABLE else "light"
