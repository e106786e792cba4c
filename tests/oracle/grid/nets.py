"""Networks and days to check, and pandapower as a judge that shares no code with the check."""

import copy
from functools import cache

import numpy as np
import pandapower as pp

from clearing.tables import ATO, BUY, SELL, Orders
from oracle.grid.feeder import Feeder
from oracle.grid.limits import GridLimits

LIMITS = GridLimits()
_ONLY_LOADS_CHANGE = {"bus_pq": True, "trafo": False, "gen": False}


@cache
def _built(build):
    return build()


def fresh(build=pp.create_empty_network):
    """A copy of `build()`, which runs once: pandapower is slow to make even an empty network."""
    return copy.deepcopy(_built(build))


def feeder_of(net):
    return Feeder.from_bytes(pp.to_json(net).encode(), "feeder.json")


def street(*lines, loads=(), amperes=100, ohms=0.01):
    """400 V with the grid at bus 0. At 100 A and 80%, a line carries 55.43 kW at 1 pu."""
    net = fresh()
    pp.create_buses(net, 1 + max(map(max, lines)), 0.4)
    pp.create_ext_grid(net, 0)
    for start, end in lines:
        pp.create_line_from_parameters(net, start, end, 1, ohms, ohms / 100, 0, amperes / 1000)
    for bus, kw in loads:
        pp.create_load(net, bus, kw / 1000)
    return net


def one_slot(*kw_at_bus):
    """Orders for slot 0, one for each (bus, kW); a negative kW sells."""
    rows = [
        (owner, 0, BUY if kw > 0 else SELL, round(abs(kw) * 250), ATO)
        for owner, (_, kw) in enumerate(kw_at_bus)
    ]
    return Orders.from_rows(rows), {owner: bus for owner, (bus, _) in enumerate(kw_at_bus)}


class Judge:
    """Runs pandapower on a copy of `net` with a load for each participant."""

    def __init__(self, net, orders, bus_of):
        self.net, self.orders = copy.deepcopy(net), orders
        buses = [bus_of[owner] for owner in range(len(bus_of))]
        self.loads = np.asarray(pp.create_loads(self.net, buses, p_mw=0.0))

    def run(self, wh, slot):
        rows = self.orders.slot == slot
        mw = np.zeros(len(self.loads))
        mw[self.orders.participant[rows]] = (np.where(self.orders.side == BUY, 4e-6, -4e-6) * wh)[
            rows
        ]
        self.net.load.loc[self.loads, "p_mw"] = mw
        pp.runpp(self.net, numba=False, tolerance_mva=1e-10, recycle=_ONLY_LOADS_CHANGE)
        return self.net

    def excess(self, wh, slot):
        """How far past each limit the slot is. A thousandth of a pu counts as one percent."""
        net = self.run(wh, slot)
        voltage = net.res_bus.vm_pu.to_numpy()
        return np.concatenate(
            [
                net.res_line.loading_percent - LIMITS.line_percent,
                net.res_trafo.loading_percent - LIMITS.transformer_percent,
                1000 * (voltage - LIMITS.max_voltage_pu),
                1000 * (LIMITS.min_voltage_pu - voltage),
            ]
        )
