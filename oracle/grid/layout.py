"""Where to draw a feeder's buses."""

import json
import math
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass

from oracle.grid.topology import Branch

Point = tuple[float, float]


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
