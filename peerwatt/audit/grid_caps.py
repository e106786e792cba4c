"""The caps that the oracle posted, worked out again, and then judged by another solver."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from datetime import date
from typing import TYPE_CHECKING

import numpy as np

from clearing.errors import InputError
from clearing.tables import Orders
from clearing.units import Bools, Ints
from ledger.formats.documents import Documents
from oracle.grid.flows import PHASES
from oracle.grid.limits import GridLimits
from oracle.grid.results import GridCheck, caps_agree
from oracle.plan import Grid
from oracle.settings.published import Inputs
from peerwatt.audit.location import Location, energy_words

if TYPE_CHECKING:
    from oracle.grid.feeder import Feeder


@dataclass(frozen=True)
class PostedCaps:
    orders: Orders
    allowed_wh: Ints
    """What the oracle left of each order."""
    bus_of: Mapping[int, int]
    phase_of: Mapping[int, int] | None
    """None where registrations have no phase, so that the oracle may state them."""
    slot_count: int
    limits: GridLimits


class Grids:
    """Finds the grid that a day's inputs name. The last feeder is kept, as reading one is slow."""

    def __init__(self, documents: Documents) -> None:
        self._documents = documents
        self._last: tuple[bytes, Feeder] | None = None

    def named_by(
        self, digest: bytes, feeder: bytes | None, day: date, here: Location
    ) -> Grid | None:
        """`feeder` is the hash that the operator published. Raises where inputs are unusable."""
        inputs = Inputs.from_bytes(self._document(digest, "the day's inputs document"))
        here.compare("inputs", "the day that the inputs name", day, inputs.day)
        here.compare("inputs", "the feeder that the inputs name", feeder, inputs.feeder, bytes.hex)
        if feeder is None:
            return None
        from oracle.grid.background import Background
        from oracle.grid.feeder import Feeder

        if self._last is None or self._last[0] != feeder:
            document = self._document(feeder, "the feeder")
            self._last = feeder, Feeder.from_bytes(document, "the feeder")
        background = None if inputs.background is None else Background.from_dict(inputs.background)
        return Grid(self._last[1], background, inputs.phases)

    def _document(self, digest: bytes, what: str) -> bytes:
        document = self._documents.get(digest)
        if document is None:
            raise InputError(f"{what} {digest.hex()} is missing")
        return document


Locate = Callable[[int, int | None], Location]
"""The place of a finding, from its slot and participant."""


def check_caps(posted: PostedCaps, grid: Grid | None, at: Locate) -> bool:
    """Returns whether any cap needed its tolerance."""
    orders, allowed = posted.orders, posted.allowed_wh
    if grid is None or not len(orders):
        _find_differences(posted, orders.wh, orders.wh != allowed, at)
        return False
    from oracle.grid.check import check_grid

    here = at(int(orders.slot[0]), None).at(slot=None)
    grid.feeder.require_buses({here.name(owner): bus for owner, bus in posted.bus_of.items()})
    phase_of = _phases(posted, grid, here)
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
        here.report.note("The background load of each slot is the oracle's word.")
    here.report.note(check.assumed)
    wrong = ~caps_agree(check.allowed_wh, allowed)
    _find_differences(posted, check.allowed_wh, wrong, at)
    sound = ~np.isin(orders.slot, orders.slot[wrong])
    refuted = _solve_again(posted, grid, check, sound, at)
    return bool((~wrong & ~refuted & (check.allowed_wh != allowed)).any())


def _phases(posted: PostedCaps, grid: Grid, here: Location) -> Mapping[int, int]:
    if posted.phase_of is None:
        if grid.phase_of:
            here.report.note("Each participant's phase is the oracle's word.")
        return {owner: grid.phase_of.get(owner, 0) for owner in posted.bus_of}
    for owner in posted.bus_of:
        phases = posted.phase_of.get(owner, 0), grid.phase_of.get(owner, 0)
        here.at(participant=owner).compare("inputs", "the phase in the inputs", *phases, _phase)
    return posted.phase_of


def _find_differences(posted: PostedCaps, expected: Ints, wrong: Bools, at: Locate) -> None:
    orders = posted.orders
    for row in np.flatnonzero(wrong):
        due, found, ordered = int(expected[row]), int(posted.allowed_wh[row]), int(orders.wh[row])
        fault = "a cap differs from what the grid check allows"
        if due == ordered:
            fault = "a needless cap: the grid check allows the whole order"
        elif found == ordered:
            fault = "a cap is missing: the grid check does not allow the whole order"
        place = at(int(orders.slot[row]), int(orders.participant[row]))
        place.fail("inputs", fault, energy_words(due), energy_words(found))


def _solve_again(
    posted: PostedCaps, grid: Grid, check: GridCheck, sound: Bools, at: Locate
) -> Bools:
    """Judge the slots of the `sound` orders by pandapower. Returns the cuts that it refutes."""
    from peerwatt.audit.grid_flow import reference_flow
    from peerwatt.audit.grid_limits import LimitCheck

    refuted, rows = np.zeros_like(sound), np.flatnonzero(sound)
    if not len(rows):
        return refuted
    orders, allowed = posted.orders.take(rows), posted.allowed_wh[rows]
    flow = reference_flow(grid.feeder.document, check.by_phase)
    limits = LimitCheck(
        flow, orders, allowed, posted.bus_of, check.phase_of, posted.limits, grid.background
    )
    doubted = (check.allowed_wh[rows] == orders.wh) & (allowed < orders.wh)
    for verdict in limits.verdicts(doubted, check.by_trial):
        here = at(verdict.slot, None)
        here.report.note(
            f"pandapower's {flow.name} solved only each day's capped slots and its heaviest again. "
            "The other slots were checked by the code that the oracle runs."
        )
        if not verdict.solved:
            here.report.note("In some slots pandapower found no solution, and judged nothing.")
        if verdict.breach:
            element, limit, value = verdict.breach
            fault = f"the settled orders break a limit in pandapower's flow: {element}"
            here.fail("inputs", fault, limit, value)
        for row in verdict.needless:
            refuted[rows[row]] = True
            at(verdict.slot, int(orders.participant[row])).fail(
                "inputs",
                "a needless cap: in pandapower's flow no limit binds this order",
                f"more than {energy_words(int(allowed[row]))}",
                energy_words(int(allowed[row])),
            )
    return refuted


def _phase(phase: int) -> str:
    return PHASES.get(phase, "all three")
