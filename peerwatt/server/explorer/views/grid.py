"""The feeder in one slot: the power flow of the readings, and the plan that the oracle checked."""

import datetime as dt
import math
import threading
from collections import defaultdict
from collections.abc import Mapping
from functools import lru_cache
from typing import TYPE_CHECKING, Annotated

import numpy as np
from pydantic import BaseModel, Field, FiniteFloat, ValidationError

from clearing.errors import InputError, PeerwattError
from clearing.tables import BUY, SELL, Orders, Readings
from ledger.formats.documents import Documents
from oracle.grid.flows import PHASES
from oracle.grid.limits import GridLimits
from oracle.grid.results import Status
from oracle.settings.published import Inputs
from peerwatt.books.day import IndexedDay
from peerwatt.server.values import Hash, Kwh, View, Who, who

if TYPE_CHECKING:
    from oracle.grid.day import DayLoads
    from oracle.grid.feeder import Feeder

Figure = Annotated[FiniteFloat, Field(ge=-1e9, le=1e9)] | None
# A feeder's solver keeps state between runs.
_SOLVING = threading.Lock()
_CHECKING, _DAYS_KEPT = threading.Lock(), 64
_CHECKED: dict[object, dict[int, "Check"]] = {}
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


class MeteredGrid(View):
    """The power flow of the readings as last posted. A missing reading counts as no load."""

    assumed: str
    buses: list[Bus]
    branches: list[Branch]
    checks: dict[str, Check]
    """By slot, for those that have a reading. Nobody owes `extra_kwh` for these."""


class Grid(View):
    """Apart from `metered`, the day-ahead plan: the orders, after any caps."""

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
    metered: MeteredGrid | None
    """Null where this slot has no reading."""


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
    read = metered_checks(day, documents)
    if slot is None:
        slot = _busiest(day, capped, checks, read)

    buses: list[Bus] = []
    branches: list[Branch] = []
    assumed = metered = None
    if feeder is not None:
        try:
            network = _parsed_feeder(_document(documents, feeder))
            orders = day.allowed.take(day.allowed.slot == slot)
            phases = inputs.phases if inputs else {}
            plan = _loads(day, network, inputs, orders, day.buses, phases)
            buses, branches = _flows(day, plan, day.buses, slot)
            assumed = plan.circuit.assumed if inputs else _NOT_YET_BY_PHASE
            if slot in read:
                loads, bus_of = _metered_loads(day, network, inputs, [slot])
                read_buses, read_branches = _flows(day, loads, bus_of, slot)
                metered = MeteredGrid(
                    assumed=loads.circuit.assumed,
                    buses=read_buses,
                    branches=read_branches,
                    checks={day.labels[each]: check for each, check in read.items()},
                )
        except PeerwattError as error:
            notes.append(f"The feeder cannot be drawn: {error}.")
    if buses and not metered and len(day.readings_in(slot)):
        notes.append("The readings cannot be checked: a home has no bus, or a document is lost.")
    if metered and digest is None:
        notes = ["The oracle has published no check of this day, so there is no plan to compare."]
    if buses and (metered.buses if metered else buses)[0].voltage_pu is None:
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
        metered=metered,
    )


def kept_limits(day: IndexedDay, documents: Documents) -> bool | None:
    """By the readings. None where there are none, or they cannot be checked."""
    statuses = {check.status for check in metered_checks(day, documents).values()}
    return False if "broken" in statuses else True if statuses == {"ok"} else None


def missing_readings(day: IndexedDay) -> int:
    """Once any are in. Where no roll is taken, every connected home should have been read."""
    if not day.metered:
        return 0
    expected = (day.totals.on_roll or len(day.buses)) * day.terms.slot_count
    return max(expected - day.totals.readings, day.totals.unread_trades)


def metered_checks(day: IndexedDay, documents: Documents) -> dict[int, Check]:
    """By slot. Empty without a feeder that can be read. Visitors ask, so answers are kept."""
    digest = day.publication.published.feeder
    if digest is None or not day.metered:
        return {}
    key = digest, day.date, day.last_posting.transaction
    with _CHECKING:
        if key not in _CHECKED:
            try:
                _CHECKED[key] = _check_readings(day, documents, digest)
            except PeerwattError:
                return {}
            if len(_CHECKED) > _DAYS_KEPT:
                del _CHECKED[next(iter(_CHECKED))]
        return _CHECKED[key]


def _check_readings(day: IndexedDay, documents: Documents, digest: bytes) -> dict[int, Check]:
    from oracle.grid.check import check_uncapped

    feeder, inputs = _parsed_feeder(_document(documents, digest)), None
    if settled := next(iter(day.settled.values()), None):
        inputs, _ = _parsed_inputs(_document(documents, settled.inputs))
    loads, _ = _metered_loads(day, feeder, inputs, list(day.metered))
    with _SOLVING:
        checks = check_uncapped(loads, day.publication.settings.limits)
    return {at: Check(**checks[at].to_dict()) for at in np.unique(loads.orders.slot).tolist()}


def _metered_loads(
    day: IndexedDay, feeder: "Feeder", inputs: Inputs | None, slots: list[int]
) -> tuple["DayLoads", dict[int, int]]:
    """Each net counts as an order would, and whole: the wires carry what passes a limit too."""
    posted = map(day.readings_in, slots)
    read = Readings.join(
        [Readings(it.participant, it.slot, it.import_wh, it.export_wh) for it in posted]
    )
    net = read.import_wh - read.export_wh
    side = np.where(net < 0, SELL, BUY)
    orders = Orders(read.participant, read.slot, side, abs(net), np.zeros_like(net))
    members = day.snapshot.standings(1, int(read.participant.max(initial=0)))
    held = {it.id: found for it in members if (found := it.connection_on(day.terms))}
    bus_of = day.buses | {account: it.bus for account, it in held.items()}
    phases = {account: it.phase for account, it in held.items() if it.phase}
    phases |= inputs.phases if inputs else {}
    return _loads(day, feeder, inputs, orders, bus_of, phases), bus_of


def _busiest(
    day: IndexedDay, capped: list[int], checks: Mapping[int, Check], read: Mapping[int, Check]
) -> int:
    broken = [slot for slot, check in read.items() if check.status != "ok"]
    if read and (broken or not capped):
        return max(broken or read, key=lambda slot: read[slot].line_percent or 0)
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


def _loads(
    day: IndexedDay,
    feeder: "Feeder",
    inputs: Inputs | None,
    orders: Orders,
    bus_of: Mapping[int, int],
    phase_of: Mapping[int, int],
) -> "DayLoads":
    from oracle.grid.background import Background
    from oracle.grid.day import DayLoads

    background = Background.from_dict(inputs.background) if inputs and inputs.background else None
    return DayLoads(feeder, orders, bus_of, day.terms.slot_count, background, phase_of)


def _flows(
    day: IndexedDay, loads: "DayLoads", bus_of: Mapping[int, int], slot: int
) -> tuple[list[Bus], list[Branch]]:
    feeder, homes = loads.feeder, defaultdict(list)
    for account, bus in bus_of.items():
        homes[bus].append(who(day.snapshot, account))
    with _SOLVING:
        solved = loads.solve(loads.orders.wh, np.array([slot]))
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
    return buses, branches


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
