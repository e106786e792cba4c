"""Which branches conduct, which buses they join to a source, and where to draw them."""

import json
import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from oracle.grid.document import Tables
from oracle.grid.schema import SWITCHED

_ENDS = {
    "line": [("from", "to")],
    "trafo": [("hv", "lv")],
    "trafo3w": [("hv", "mv"), ("hv", "lv")],
    "impedance": [("from", "to")],
    "tcsc": [("from", "to")],
}
_WORDS = {"trafo": "transformer", "trafo3w": "three-winding transformer"}
_LONGEST_NAME = 40

Point = tuple[float, float]


@dataclass(frozen=True)
class Branch:
    """A closed path between two buses. A three-winding transformer is two of them."""

    table: str
    """The pandapower table that `index` belongs to."""
    index: int
    name: str
    """For people: `line 3 (Main 2)`."""
    from_bus: int
    to_bus: int
    length_km: float = 0.0
    rating_kva: float = math.inf

    @property
    def is_transformer(self) -> bool:
        return self.table in _WORDS


def element_name(table: str, index: int, given: object) -> str:
    name = f"{_WORDS.get(table, table)} {index}"
    label = given.strip()[:_LONGEST_NAME] if isinstance(given, str) else ""
    if label.isprintable() and label.lower() not in ("", name, str(index)):
        return f"{name} ({label})"
    return name


def source_buses(tables: Tables) -> list[int]:
    grid, gen, bus = tables["ext_grid"], tables["gen"], tables["bus"]
    buses = {*grid.bus[grid.in_service].tolist(), *gen.bus[gen.in_service & gen.slack].tolist()}
    return sorted(buses.intersection(bus.index[bus.in_service]))


def closed_branches(tables: Tables) -> Iterator[Branch]:
    bus = tables["bus"]
    kv = bus.vn_kv[bus.in_service].to_dict()
    switches = tables["switch"].to_dict("index")
    opened = {
        (SWITCHED[switch["et"]], switch["element"], switch["bus"])
        for switch in switches.values()
        if not switch["closed"]
    }
    for table, sides in _ENDS.items():
        for index, row in tables[table].to_dict("index").items():
            for first, second in sides:
                ends = row[f"{first}_bus"], row[f"{second}_bus"]
                closed = all(end in kv and (table, index, end) not in opened for end in ends)
                if row["in_service"] and closed:
                    name = element_name(table, index, row.get("name"))
                    length = row["length_km"] if table == "line" else 0.0
                    rating = _rating_kva(table, row, second, kv[ends[0]])
                    yield Branch(table, index, name, *ends, length, rating)
    for index, row in switches.items():
        ends = row["bus"], row["element"]
        if row["et"] == "b" and row["closed"] and all(end in kv for end in ends):
            yield Branch("switch", index, element_name("switch", index, row.get("name")), *ends)


def _rating_kva(table: str, row: dict[str, Any], side: str, kv: float) -> float:
    if table == "trafo3w":
        return float(1000 * row[f"sn_{side}_mva"])
    if table not in ("line", "trafo"):
        return math.inf
    mva = math.sqrt(3) * kv * row["max_i_ka"] if table == "line" else row["sn_mva"]
    return float(1000 * mva * row["df"] * row["parallel"])


def supply_tree(sources: Iterable[int], branches: Iterable[Branch]) -> dict[int, int | None]:
    """Each supplied bus, nearest to a source first, with the bus that it is reached from."""
    neighbours = defaultdict(list)
    for branch in branches:
        neighbours[branch.from_bus].append(branch.to_bus)
        neighbours[branch.to_bus].append(branch.from_bus)
    parents: dict[int, int | None] = dict.fromkeys(sources)
    queue = list(parents)
    for bus in queue:
        for neighbour in neighbours[bus]:
            if neighbour not in parents:
                parents[neighbour] = bus
                queue.append(neighbour)
    return parents


@dataclass(frozen=True)
class Layout:
    """Points start at (0, 0), with y upwards and the longer side of the drawing 1 long."""

    points: dict[int, Point]
    branches: tuple[Branch, ...]


def place_buses(
    geodata: Mapping[int, object], parents: Mapping[int, int | None]
) -> dict[int, Point]:
    """The feeder's own coordinates if every bus has them, or else a tree from left to right."""
    points = {bus: point for bus in parents if (point := _point(geodata.get(bus)))}
    if len(points) < len(parents) or len(set(points.values())) == 1:
        points = _tree(parents)
    xs, ys = zip(*points.values(), strict=True)
    left, bottom = min(xs), min(ys)
    side = max(max(xs) - left, max(ys) - bottom) or 1.0
    return {bus: ((x - left) / side, (y - bottom) / side) for bus, (x, y) in sorted(points.items())}


def _point(geo: object) -> Point | None:
    try:
        x, y = map(float, (json.loads(geo) if isinstance(geo, str) else geo)["coordinates"][:2])  # type: ignore[index]
    except (ValueError, TypeError, KeyError, OverflowError, RecursionError):
        return None
    return (x, y) if math.hypot(x, y) < 1e12 else None


def _tree(parents: Mapping[int, int | None]) -> dict[int, Point]:
    """Each bus gets a band as tall as the number of ends that it feeds, and sits in its middle."""
    ends: Counter[int | None] = Counter()
    for bus in reversed(list(parents)):
        ends[bus] = ends[bus] or 1
        ends[parents[bus]] += ends[bus]
    depth: dict[int | None, int] = {None: 0}
    next_free: dict[int | None, int] = {None: 0}
    heights = {}
    for bus, parent in parents.items():
        depth[bus], next_free[bus] = depth[parent] + 1, next_free[parent]
        next_free[parent] += ends[bus]
        heights[bus] = next_free[bus] + ends[bus] / 2
    deepest = max(depth.values())
    return {bus: (depth[bus] / deepest, 0.6 * y / ends[None]) for bus, y in heights.items()}
