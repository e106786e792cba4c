"""The grid check against loops of pandapower's `runpp` and `runpp_3ph` over the same 96 slots."""

import time

import numpy as np
import pandapower
import pandapower.networks

from benchmarks.figures import Figure, best_seconds, show
from clearing.tables import ATO, BUY, SELL, Orders
from oracle.grid.builtin import builtin_feeder
from oracle.grid.check import check_grid
from oracle.grid.day import DayLoads
from oracle.grid.feeder import Feeder
from oracle.grid.limits import GridLimits
from oracle.grid.results import GridCheck

SLOTS = 96
LOOP = "a loop of runpp"
SAMPLE = range(4, SLOTS, 8)


def measure() -> list[Figure]:
    european = pandapower.networks.ieee_european_lv_asymmetric()
    # It ships at 1.05 pu, the limit itself, where no seller would have any room.
    european.ext_grid.vm_pu = 1.0
    large = Feeder.from_bytes(pandapower.to_json(european).encode(), "the European feeder")
    return [*_figures(builtin_feeder()), *_figures(large), *_phase_figures(large)]


def _figures(feeder: Feeder) -> list[Figure]:
    size = f"{len(feeder.buses)} buses"
    orders, bus_of = _day(feeder, len(feeder.connection_buses), peak_kw=20)
    crowd, crowd_buses = _day(feeder, 1000, peak_kw=1500)
    limits = GridLimits()
    if check_grid(feeder, orders, bus_of, SLOTS, limits).caps:
        raise RuntimeError("the ordinary day was meant to need no caps")
    caps = len(check_grid(feeder, crowd, crowd_buses, SLOTS, limits).caps)

    loop, voltages = _runpp_loop(feeder, orders, bus_of)
    plain = best_seconds(lambda: check_grid(feeder, orders, bus_of, SLOTS, limits))
    capping = best_seconds(lambda: check_grid(feeder, crowd, crowd_buses, SLOTS, limits), 3)
    flows = DayLoads(feeder, orders, bus_of, SLOTS, None).solve(orders.wh)
    error = abs(flows.voltage_pu - voltages).max()
    return [
        Figure(f"Check 96 slots, {size}", plain, LOOP, loop, "s", 1 / 20),
        Figure(f"Largest voltage difference, {size}", error, "the tolerance", 1e-4, "pu", 1),
        Figure(f"1,000 participants, {caps:,} caps, {size}", capping, LOOP, loop, "s", 1),
    ]


def _phase_figures(feeder: Feeder) -> list[Figure]:
    """`runpp_3ph` is timed on a sample of the slots, and its time scaled to all of them."""
    size = f"{len(feeder.buses)} buses"
    orders, bus_of = _day(feeder, len(feeder.connection_buses), peak_kw=20)
    phase_of = {owner: 1 + owner % 3 for owner in bus_of}
    limits = GridLimits(min_voltage_pu=0.9, max_voltage_pu=1.1)

    def check() -> GridCheck:
        return check_grid(feeder, orders, bus_of, SLOTS, limits, phase_of=phase_of)

    if check().caps:
        raise RuntimeError("the ordinary day was meant to need no caps")
    loop, voltages = _runpp_3ph_sample(feeder, orders, bus_of, phase_of)
    day = DayLoads(feeder, orders, bus_of, SLOTS, phase_of=phase_of)
    error = abs(day.solve(orders.wh, np.array(SAMPLE)).voltage_pu - voltages).max()
    baseline = f"runpp_3ph, scaled from {len(SAMPLE)} slots"
    return [
        Figure(
            f"Check 96 slots by phase, {size}", best_seconds(check), baseline, loop, "s", 1 / 50
        ),
        Figure(f"Largest difference by phase, {size}", error, "the tolerance", 2e-4, "pu", 1),
    ]


def _runpp_3ph_sample(
    feeder: Feeder, orders: Orders, bus_of: dict[int, int], phase_of: dict[int, int]
) -> tuple[float, np.ndarray]:
    net = pandapower.from_json_string(feeder.document.decode(), convert=True)
    added = [pandapower.create_asymmetric_load(net, bus) for bus in bus_of.values()]
    mw = (np.where(orders.side == BUY, 4e-6, -4e-6) * orders.wh).reshape(-1, SLOTS)
    on_phase = np.eye(3)[np.array(list(phase_of.values())) - 1]
    pandapower.runpp_3ph(net, numba=False)
    voltages, started = [], time.perf_counter()
    for slot in SAMPLE:
        net.asymmetric_load.loc[added, ["p_a_mw", "p_b_mw", "p_c_mw"]] = mw[:, [slot]] * on_phase
        pandapower.runpp_3ph(net, numba=False)
        by_bus = net.res_bus_3ph.sort_index()[["vm_a_pu", "vm_b_pu", "vm_c_pu"]]
        voltages.append(by_bus.to_numpy().T.flatten())
    return (time.perf_counter() - started) * SLOTS / len(SAMPLE), np.array(voltages)


def _day(feeder: Feeder, participants: int, peak_kw: float) -> tuple[Orders, dict[int, int]]:
    """Everyone orders in every slot. Half sell by day, up to `peak_kw` between them."""
    random = np.random.default_rng(6)
    owner, slot = np.divmod(np.arange(participants * SLOTS), SLOTS)
    sun = np.cos((slot - 48) / 24 * np.pi / 2).clip(min=0)
    sells = (owner % 2 == 0) & (sun > 0.01)
    kw = np.where(sells, 2 * peak_kw * sun, 15) / participants * random.uniform(0.5, 1, len(slot))
    wh = np.ceil(250 * kw).astype(np.int64)
    buses = np.resize(feeder.connection_buses, participants).tolist()
    orders = Orders(owner, slot, np.where(sells, SELL, BUY), wh, np.full(len(wh), ATO))
    return orders, dict(enumerate(buses))


def _runpp_loop(feeder: Feeder, orders: Orders, bus_of: dict[int, int]) -> tuple[float, np.ndarray]:
    """One flow for each slot, where the check also runs those with no orders and no sellers."""
    net = pandapower.from_json_string(feeder.document.decode(), convert=True)
    added = pandapower.create_loads(net, list(bus_of.values()), p_mw=0.0)
    mw = (np.where(orders.side == BUY, 4e-6, -4e-6) * orders.wh).reshape(-1, SLOTS)
    pandapower.runpp(net, numba=False)
    voltages, started = [], time.perf_counter()
    for slot in range(SLOTS):
        net.load.loc[added, "p_mw"] = mw[:, slot]
        pandapower.runpp(net, numba=False)
        voltages.append(net.res_bus.vm_pu.sort_index().to_numpy(copy=True))
    return time.perf_counter() - started, np.array(voltages)


if __name__ == "__main__":
    show(measure())
