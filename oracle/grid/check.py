"""The grid check: a power flow for every slot, and caps on the orders that break a limit."""

from collections.abc import Iterator, Mapping
from functools import cache

import numpy as np

from clearing.progress import Report, silent
from clearing.tables import Orders
from clearing.units import Floats, Ints
from oracle.grid.background import Background
from oracle.grid.bounds import Bounds
from oracle.grid.caps import NO_SOLUTION, DaySearch
from oracle.grid.day import KW_PER_WH, DayLoads
from oracle.grid.feeder import Feeder
from oracle.grid.flows import Flows
from oracle.grid.limits import GridLimits
from oracle.grid.results import Cap, GridCheck, SlotCheck, Status


def check_grid(
    feeder: Feeder,
    orders: Orders,
    bus_of: Mapping[int, int],
    slot_count: int,
    limits: GridLimits,
    background: Background | None = None,
    report: Report = silent,
    *,
    phase_of: Mapping[int, int] = {},
) -> GridCheck:
    """Cap orders until every limit holds, or is no worse than with no orders at all.

    If `phase_of` gives anyone a phase, every limit must hold on each phase.
    """
    day = DayLoads(feeder, orders, bus_of, slot_count, background, phase_of)
    bounds = Bounds(day.circuit, limits)
    report("Checking the grid")
    without_orders = bounds.quantities(day.circuit.solve(day.background))
    flows = day.solve(orders.wh)
    search = DaySearch(day, bounds, without_orders)
    search.run(flows, report)
    capped = np.unique(orders.slot[search.allowed < orders.wh])
    flows.put(capped, day.solve(search.allowed, capped))
    return GridCheck(
        search.allowed,
        tuple(_caps(orders, search, bounds, without_orders)),
        tuple(_slots(day, search.allowed, flows, bounds, without_orders, limits.loss_percent)),
        phase_of={owner: phase for owner, phase in phase_of.items() if phase},
        by_phase=day.circuit.by_phase,
        assumed=day.circuit.assumed,
        by_trial=frozenset(search.by_trial),
    )


def check_uncapped(day: DayLoads, limits: GridLimits) -> tuple[SlotCheck, ...]:
    """Each slot with its loads as they are, such as those that the meters read."""
    bounds, wh = Bounds(day.circuit, limits), day.orders.wh
    without = bounds.quantities(day.circuit.solve(day.background))
    return tuple(_slots(day, wh, day.solve(wh), bounds, without, limits.loss_percent))


def _caps(
    orders: Orders, search: DaySearch, bounds: Bounds, without_orders: Floats
) -> Iterator[Cap]:
    @cache
    def words(slot: int, quantity: int) -> str:
        if np.isnan(without_orders[slot, 0]):
            return "the power flow does not converge even with no orders, so none can be checked"
        if quantity == NO_SOLUTION:
            return "the power flow does not converge with more"
        return bounds.cause(quantity, without_orders[slot, quantity])

    rows = np.lexsort((orders.participant, orders.slot))
    rows = rows[search.allowed[rows] < orders.wh[rows]]
    columns = (orders.slot, orders.participant, search.allowed, search.cause)
    for slot, participant, wh, cause in zip(
        *(part[rows].tolist() for part in columns), strict=True
    ):
        yield Cap(slot, participant, wh, words(slot, cause))


def _slots(
    day: DayLoads,
    allowed: Ints,
    flows: Flows,
    bounds: Bounds,
    without_orders: Floats,
    loss_limit_percent: float,
) -> Iterator[SlotCheck]:
    buys, load_kw = allowed * (day.draws > 0), day.demand_kw(allowed)
    sold_wh, cut_wh = day.by_slot(allowed - buys), day.by_slot(day.orders.wh - allowed)
    loss_kw = flows.loss_kw.sum(axis=1)
    loss_without_sellers, selling = loss_kw.copy(), np.flatnonzero(sold_wh)
    loss_without_sellers[selling] = day.solve(buys, selling).loss_kw.sum(axis=1)
    still_broken = bounds.any_broken(bounds.quantities(flows))
    broken_before = bounds.any_broken(without_orders)
    lines = np.array([branch.table == "line" for branch in day.circuit.branches])
    transformers = np.array([branch.is_transformer for branch in day.circuit.branches])

    for slot, solved in enumerate(flows.solved):
        if not solved or np.isnan(without_orders[slot, 0]):
            yield SlotCheck(slot, "unchecked")
            continue
        status: Status = "broken" if still_broken[slot] else "capped" if cut_wh[slot] else "ok"
        load, loss = float(load_kw[slot]), float(loss_kw[slot])
        # Iron losses alone would flag every slot in which nothing is drawn or sold.
        high = bool(100 * loss > loss_limit_percent * load and (load or sold_wh[slot]))
        # Sellers who give more than the feeder draws still owe no more than was lost.
        extra = loss * sold_wh[slot] / max(load, KW_PER_WH * sold_wh[slot]) if high else 0
        yield SlotCheck(
            slot,
            status,
            line_percent=_highest(flows.loading_percent[slot, lines]),
            transformer_percent=_highest(flows.loading_percent[slot, transformers]),
            min_voltage_pu=float(flows.voltage_pu[slot].min()),
            max_voltage_pu=float(flows.voltage_pu[slot].max()),
            load_kw=load,
            loss_kw=loss,
            loss_without_sellers_kw=_highest(loss_without_sellers[slot : slot + 1]),
            high_losses=high,
            extra_wh=round(extra),
            broken=bounds.breaches(without_orders[slot]) if broken_before[slot] else (),
        )


def _highest(figures: Floats) -> float | None:
    return float(figures.max()) if len(figures) and not np.isnan(figures).any() else None
