"""The caps that the oracle posted, against those that the grid check gives."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from clearing.tables import Orders
from clearing.units import Ints, format_kwh
from oracle.grid.limits import GridLimits
from oracle.grid.results import caps_agree
from oracle.planning import Grid
from peerwatt.audit.scene import Scene

SceneAt = Callable[[int, int | None], Scene]
"""The place of a finding, from its slot and participant."""


@dataclass(frozen=True)
class PostedCaps:
    orders: Orders
    allowed_wh: Ints
    """What the oracle left of each order."""
    bus_of: Mapping[int, int]
    phase_of: Mapping[int, int]
    slot_count: int
    limits: GridLimits


def check_caps(posted: PostedCaps, grid: Grid | None, at: SceneAt) -> bool:
    """Returns whether any cap needed its tolerance."""
    orders, allowed = posted.orders, posted.allowed_wh
    if not len(orders):
        return False
    expected, agree = orders.wh, orders.wh == allowed
    if grid is not None:
        from oracle.grid.check import check_grid

        scene = at(int(orders.slot[0]), None)
        grid.feeder.require_buses({scene.name(owner): bus for owner, bus in posted.bus_of.items()})
        expected = check_grid(
            grid.feeder, orders, posted.bus_of, posted.slot_count, posted.limits, grid.background
        ).allowed_wh
        agree = caps_agree(expected, allowed)
        if grid.background is not None:
            scene.report.note("The background load of each slot is the oracle's word.")
    for row in np.flatnonzero(~agree):
        due, found, ordered = int(expected[row]), int(allowed[row]), int(orders.wh[row])
        fault = "a cap differs from what the grid check allows"
        if due == ordered:
            fault = "a needless cap: the grid check allows the whole order"
        elif found == ordered:
            fault = "a cap is missing: the grid check does not allow the whole order"
        place = at(int(orders.slot[row]), int(orders.participant[row]))
        place.find("inputs", fault, f"{format_kwh(due)} kWh", f"{format_kwh(found)} kWh")
    return bool((agree & (expected != allowed)).any())
