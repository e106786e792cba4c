"""The feeder in one slot: a power flow run here, beside what the oracle published."""

import datetime as dt
import math
import threading
from collections import defaultdict
from functools import lru_cache
from typing import TYPE_CHECKING, Annotated

import numpy as np
from pydantic import BaseModel, Field, FiniteFloat, ValidationError

from clearing.errors import InputError, PeerwattError
from clearing.tables import SELL
from ledger.formats.documents import Documents
from oracle.grid.flows import PHASES
from oracle.grid.limits import GridLimits
from oracle.grid.results import Status
from oracle.settings.published import Inputs
from peerwatt.books.day import IndexedDay
from peerwatt.server.values import Hash, Kwh, View, Who, who

if TYPE_CHECKING:
    from oracle.grid.feeder import Feeder

Figure = Annotated[FiniteFloat, Field(ge=-1e9, le=1e9)] | None
# A feeder's solver keeps state between runs.
_SOLVING = threading.Lock()
_NOT_YET_BY_PHASE = "Without the oracle's inputs, the drawing assumes that the phases are balanced."


class Check(View):
    """What the oracle published for one slot. The audit computes it again."""

    status: Status
    line_percent: Figure
    transformer_percent: Figure
    min_voltage_pu: Figure
    max_voltage_pu: Figure
    load_kw: Figure
    loss_kw: Figure
    loss_without_sellers_kw: Figure
    high_losses: bool
    extra_kwh: str
    """What the sellers together owe on top of their orders, where losses are high."""
    broken: list[str]
    """Limits that are broken before any order."""


class Bus(View):
    id: int
    name: str
    x: float
    y: float
    """From 0 to 1, upwards."""
    source: bool
    voltage_pu: float | None
    """Where phases are checked, that of the phase nearest to a limit."""
    phase_voltages_pu: list[float | None]
    """Of A, B and C. Empty where balance is assumed."""
    participants: list[Who]


class Branch(View):
    name: str
    transformer: bool
    from_bus: int
    to_bus: int
    loading_percent: float | None
    """Where phases are checked, that of the worst."""
    flow_kw: float | None
    loss_kw: float | None


class Cap(View):
    slot: str
    participant: Who
    side: str
    kwh: Kwh
    allowed_kwh: Kwh
    cause: str | None
    """As the oracle published it. Null where it published none."""
    transaction: Hash | None


class Grid(View):
    date: dt.date
    slot: str
    limits: GridLimits
    feeder: Hash | None
    """The hash of the feeder's document. Null in a market with no grid check."""
    inputs: Hash | None
    """The hash of the document that the oracle published for the day."""
    notes: list[str]
    """What is missing or cannot be read, and what stands in for it."""
    assumed: str | None
    """Whether each phase was solved or balance assumed, and with which impedances."""
    phases: dict[int, str]
    """A, B or C, by participant, for those whom the oracle checked on one phase."""
    buses: list[Bus]
    branches: list[Branch]
    caps: list[Cap]
    """In this slot."""
    capped_slots: list[str]
    checks: dict[str, Check]
    """By slot, for the whole day."""


class _Cause(BaseModel):
    slot: int
    participant: int
    cause: str


class _SlotCheck(Check):
    slot: int


class _Findings(BaseModel):
    caps: list[_Cause] = []
    slots: list[_SlotCheck] = []


def grid_view(day: IndexedDay, documents: Documents, slot: int | None) -> Grid:
    """Without `slot`, the one that most deserves a look."""
    notes: list[str] = []
    feeder = day.publication.published.feeder
    digest = next((settled.inputs for settled in day.settled.values()), None)
    if slot in day.settled:
        digest = day.settled[slot].inputs
    inputs, findings = None, _Findings()
    if day.publication.fault:
        notes.append(f"The feeder is not known, because {day.publication.fault}.")
    elif feeder is None:
        notes.append("This market has no feeder on this day, so the oracle checks no grid.")
    elif digest is None:
        notes.append(
            "The oracle has published no check of this day. The drawing shows the offers as they "
            "stand, with no caps, on top of the feeder's own loads."
        )
    else:
        try:
            inputs, findings = _parsed_inputs(_document(documents, digest))
        except PeerwattError as error:
            notes.append(
                f"The oracle's inputs cannot be shown: {error}. The feeder's own loads stand in "
                "for them, and the causes of caps are not known."
            )
    checks = {it.slot: it for it in findings.slots if 0 <= it.slot < day.terms.slot_count}
    capped = np.unique(day.orders.slot[day.allowed.wh < day.orders.wh]).tolist()
    if slot is None:
        slot = _busiest(day, capped, checks)

    buses: list[Bus] = []
    branches: list[Branch] = []
    assumed = None
    if feeder is not None:
        try:
            network = _parsed_feeder(_document(documents, feeder))
            buses, branches, assumed = _flows(day, network, inputs, slot)
        except PeerwattError as error:
            notes.append(f"The feeder cannot be drawn: {error}.")
    if buses and buses[0].voltage_pu is None:
        notes.append("The power flow has no solution in this slot.")
    return Grid(
        date=day.date,
        slot=day.labels[slot],
        limits=day.publication.settings.limits,
        feeder=feeder,
        inputs=digest,
        notes=notes,
        assumed=assumed,
        phases={owner: PHASES[phase] for owner, phase in inputs.phases.items()} if inputs else {},
        buses=buses,
        branches=branches,
        caps=_caps(day, slot, findings),
        capped_slots=[day.labels[each] for each in capped],
        checks={day.labels[each]: check for each, check in checks.items()},
    )


def _busiest(day: IndexedDay, capped: list[int], checks: dict[int, _SlotCheck]) -> int:
    ordered = np.bincount(day.orders.slot, day.orders.wh, day.terms.slot_count)
    slots = capped or np.flatnonzero(ordered).tolist() or [day.terms.slot_count // 2]
    loading = {slot: check.line_percent or 0 for slot, check in checks.items()}
    return max(slots, key=lambda slot: (loading.get(slot, 0), ordered[slot]))


def _caps(day: IndexedDay, slot: int, findings: _Findings) -> list[Cap]:
    causes = {cap.participant: cap.cause for cap in findings.caps if cap.slot == slot}
    rows = (day.orders.slot == slot) & (day.allowed.wh < day.orders.wh)
    return [
        Cap(
            slot=day.labels[slot],
            participant=who(day.snapshot, owner),
            side="sell" if side == SELL else "buy",
            kwh=wh,
            allowed_kwh=allowed,
            cause=causes.get(owner),
            transaction=day.settled[slot].transaction if slot in day.settled else None,
        )
        for (owner, _, side, wh, _), allowed in zip(
            day.orders.take(rows).rows(), day.allowed.wh[rows].tolist(), strict=True
        )
    ]


def _flows(
    day: IndexedDay, feeder: "Feeder", inputs: Inputs | None, slot: int
) -> tuple[list[Bus], list[Branch], str]:
    from oracle.grid.background import Background
    from oracle.grid.day import DayLoads

    bus_of = day.buses
    homes = defaultdict(list)
    for account, bus in bus_of.items():
        homes[bus].append(who(day.snapshot, account))
    background = Background.from_dict(inputs.background) if inputs and inputs.background else None
    orders = day.allowed.take(day.allowed.slot == slot)
    phase_of = inputs.phases if inputs else {}
    loads = DayLoads(feeder, orders, bus_of, day.terms.slot_count, background, phase_of)
    with _SOLVING:
        solved = loads.solve(orders.wh, np.array([slot]))
    flows = loads.circuit.worst(solved, day.publication.settings.limits)
    by_phase = solved.voltage_pu.reshape(-1, len(feeder.buses)).T
    points = feeder.layout().points
    buses = [
        Bus(
            id=bus,
            name=feeder.bus_name(bus),
            x=points[bus][0],
            y=points[bus][1],
            source=bus in feeder.source_buses,
            voltage_pu=_figure(flows.voltage_pu[0, at]),
            phase_voltages_pu=list(map(_figure, by_phase[at])) if loads.circuit.by_phase else [],
            participants=homes[bus],
        )
        for at, bus in enumerate(feeder.buses)
    ]
    branches = [
        Branch(
            name=branch.name,
            transformer=branch.is_transformer,
            from_bus=branch.from_bus,
            to_bus=branch.to_bus,
            loading_percent=_figure(flows.loading_percent[0, at]),
            flow_kw=_figure(flows.flow_kw[0, at]),
            loss_kw=_figure(flows.loss_kw[0, at]),
        )
        for at, branch in enumerate(feeder.branches)
    ]
    return buses, branches, loads.circuit.assumed if inputs else _NOT_YET_BY_PHASE


def _figure(value: float) -> float | None:
    return round(float(value), 4) + 0.0 if math.isfinite(value) else None


def _document(documents: Documents, digest: bytes) -> bytes:
    try:
        document = documents.get(digest)
    except (PeerwattError, OSError):
        raise InputError(f"the document {digest.hex()} is damaged") from None
    if document is None:
        raise InputError(f"the document {digest.hex()} has not been published here")
    return document


@lru_cache(maxsize=4)
def _parsed_inputs(document: bytes) -> tuple[Inputs, _Findings]:
    inputs = Inputs.from_bytes(document)
    try:
        findings = _Findings.model_validate(inputs.grid or {})
        findings.model_dump_json()  # JSON can spell text that UTF-8 cannot carry.
    except (ValidationError, ValueError):
        raise InputError("its grid check is malformed") from None
    return inputs, findings


@lru_cache(maxsize=4)
def _parsed_feeder(document: bytes) -> "Feeder":
    from oracle.grid.feeder import Feeder

    return Feeder.from_bytes(document, "the published feeder")
