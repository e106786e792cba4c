"""The caps that the oracle posted, worked out again, and then judged by another solver."""

from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np

from clearing.units import Bools, Ints, format_kwh
from oracle.grid.phases import PHASES
from oracle.grid.results import GridCheck, caps_agree
from oracle.planning import Grid
from peerwatt.audit.grid_inputs import PostedCaps
from peerwatt.audit.scene import Scene

SceneAt = Callable[[int, int | None], Scene]
"""The place of a finding, from its slot and participant."""


def check_caps(posted: PostedCaps, grid: Grid | None, at: SceneAt) -> bool:
    """Returns whether any cap needed its tolerance."""
    orders, allowed = posted.orders, posted.allowed_wh
    if grid is None or not len(orders):
        _find_differences(posted, orders.wh, orders.wh != allowed, at)
        return False
    from oracle.grid.check import check_grid

    scene = at(int(orders.slot[0]), None).at(slot=None)
    grid.feeder.require_buses({scene.name(owner): bus for owner, bus in posted.bus_of.items()})
    phase_of = _phases(posted, grid, scene)
    check = check_grid(
        grid.feeder,
        orders,
        posted.bus_of,
        posted.slot_count,
        posted.limits,
        grid.background,
        phase_of=phase_of,
    )
    if grid.background is not None:
        scene.report.note("The background load of each slot is the oracle's word.")
    scene.report.note(check.assumed)
    wrong = ~caps_agree(check.allowed_wh, allowed)
    _find_differences(posted, check.allowed_wh, wrong, at)
    sound = ~np.isin(orders.slot, orders.slot[wrong])
    refuted = _solve_again(posted, grid, check, sound, at)
    return bool((~wrong & ~refuted & (check.allowed_wh != allowed)).any())


def _phases(posted: PostedCaps, grid: Grid, scene: Scene) -> Mapping[int, int]:
    if posted.phase_of is None:
        if grid.phase_of:
            scene.report.note("Each participant's phase is the oracle's word.")
        return {owner: grid.phase_of.get(owner, 0) for owner in posted.bus_of}
    for owner in posted.bus_of:
        phases = posted.phase_of.get(owner, 0), grid.phase_of.get(owner, 0)
        scene.at(participant=owner).compare("inputs", "the phase in the inputs", *phases, _phase)
    return posted.phase_of


def _find_differences(posted: PostedCaps, expected: Ints, wrong: Bools, at: SceneAt) -> None:
    orders = posted.orders
    for row in np.flatnonzero(wrong):
        due, found, ordered = int(expected[row]), int(posted.allowed_wh[row]), int(orders.wh[row])
        fault = "a cap differs from what the grid check allows"
        if due == ordered:
            fault = "a needless cap: the grid check allows the whole order"
        elif found == ordered:
            fault = "a cap is missing: the grid check does not allow the whole order"
        place = at(int(orders.slot[row]), int(orders.participant[row]))
        place.find("inputs", fault, _energy(due), _energy(found))


def _solve_again(
    posted: PostedCaps, grid: Grid, check: GridCheck, sound: Bools, at: SceneAt
) -> Bools:
    """Judge the slots of the `sound` orders by pandapower. Returns the cuts that it refutes."""
    from peerwatt.audit.grid_flow import reference_flow
    from peerwatt.audit.grid_limits import LimitCheck

    refuted, rows = np.zeros_like(sound), np.flatnonzero(sound)
    if not len(rows):
        return refuted
    orders, allowed = posted.orders.take(rows), posted.allowed_wh[rows]
    flow = reference_flow(grid.feeder.document, check.by_phase)
    judged = replace(posted, orders=orders, allowed_wh=allowed, phase_of=check.phase_of)
    limits = LimitCheck(flow, judged, grid.background)
    doubted = (check.allowed_wh[rows] == orders.wh) & (allowed < orders.wh)
    for verdict in limits.verdicts(doubted, check.by_trial):
        scene = at(verdict.slot, None)
        scene.report.note(
            f"pandapower's {flow.name} solved only each day's capped slots and its heaviest again. "
            "The other slots were checked by the code that the oracle runs."
        )
        if not verdict.solved:
            scene.report.note("In some slots pandapower found no solution, and judged nothing.")
        if breach := verdict.breach:
            fault = f"the settled orders break a limit in pandapower's flow: {breach.element}"
            scene.find("inputs", fault, breach.limit, breach.value)
        for row in verdict.needless:
            refuted[rows[row]] = True
            at(verdict.slot, int(orders.participant[row])).find(
                "inputs",
                "a needless cap: in pandapower's flow no limit binds this order",
                f"more than {_energy(int(allowed[row]))}",
                _energy(int(allowed[row])),
            )
    return refuted


def _energy(wh: int) -> str:
    return f"{format_kwh(wh)} kWh"


def _phase(phase: int) -> str:
    return PHASES.get(phase, "all three")
