"""A day's orders and background as loads at buses."""

from collections.abc import Mapping

import numpy as np

from clearing.errors import InputError
from clearing.slots import SLOTS_PER_HOUR
from clearing.tables import BUY, Orders
from clearing.units import Floats, Ints
from oracle.grid.background import Background
from oracle.grid.circuits import circuit_for
from oracle.grid.feeder import Feeder
from oracle.grid.flows import Flows, Loads

KW_PER_WH = SLOTS_PER_HOUR / 1000


class DayLoads:
    """Each order is its owner's mean power over the slot, at a power factor of 1."""

    def __init__(
        self,
        feeder: Feeder,
        orders: Orders,
        bus_of: Mapping[int, int],
        slot_count: int,
        background: Background | None = None,
        phase_of: Mapping[int, int] = {},
    ) -> None:
        self.feeder, self.orders, self.slot_count = feeder, orders, slot_count
        self.circuit = circuit_for(feeder, phase_of)
        participants, owner = np.unique(orders.participant, return_inverse=True)
        if missing := [one for one in participants.tolist() if one not in bus_of]:
            raise InputError(f"participant {missing[0]} has orders and no bus")
        buses = {f"participant {one}": bus_of[one] for one in participants.tolist()}
        feeder.require_buses(buses)
        phases = np.array([phase_of.get(one, 0) for one in participants.tolist()], dtype=np.int64)
        self.column = self.circuit.columns(feeder.positions(buses.values()), phases)[owner]
        """For each order, its connection's column in `Loads`."""
        self.draws = np.where(orders.side == BUY, 1, -1)

        self.background: Loads = np.tile(self.circuit.own_load, (slot_count, 1))
        demand = np.tile(feeder.own_demand.real, (slot_count, 1))
        if background is not None:
            if len(background.watts) != slot_count:
                raise InputError(
                    f"the background load has {len(background.watts)} slots, "
                    f"and the day has {slot_count}"
                )
            feeder.require_buses({f"background at {bus}": bus for bus in background.buses})
            columns = feeder.positions(background.buses)
            drawn = np.asarray(background.watts + 1j * background.vars, np.complex128) / 1000
            self.background = self.circuit.with_background(columns, drawn)
            demand[:, columns] = background.watts / 1000
        self._background_kw = demand.clip(min=0).sum(axis=1)

    def loads(self, wh: Ints) -> Loads:
        """Every slot's loads when each order is for `wh`."""
        cell = self.orders.slot * len(self.circuit.own_load) + self.column
        # Whole Wh add up exactly, so the order of arrival cannot change a result.
        net_wh = np.bincount(cell, self.draws * wh, minlength=self.background.size)
        return self.background + KW_PER_WH * net_wh.reshape(self.background.shape)

    def by_slot(self, wh: Ints) -> Floats:
        return np.bincount(self.orders.slot, wh, self.slot_count).astype(np.float64)

    def demand_kw(self, wh: Ints) -> Floats:
        """What the background and the buyers draw in each slot, whatever is generated."""
        drawn: Floats = self._background_kw + KW_PER_WH * self.by_slot(wh * (self.draws > 0))
        return drawn

    def solve(self, wh: Ints, slots: Ints | None = None) -> Flows:
        loads = self.loads(wh)
        return self.circuit.solve(loads if slots is None else loads[slots])
