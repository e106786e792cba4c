"""The wheeling methods that look at the feeder. Each prices one slot's trades.

- A trade within one bus pays nothing by distance, unless every trade of the slot is one: they then
  pay the postage stamp.
- Straight distance needs coordinates on every bus, or the path is used. Coordinates that fit
  longitude and latitude, and span under half a degree, are read as degrees.
- Flows are linear: lossless, at nominal voltage, and divided by the impedance of lines and
  two-winding transformers. So they cannot fail to converge. On a radial feeder with counterflow
  charged, flow MW-mile equals contract path. Marginal losses are 2 * R * P / V^2; on the built-in
  feeder they are within 8% of an AC flow's.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from clearing.day import Pairs
from clearing.slots import SLOTS_PER_HOUR
from clearing.units import PRICE_PLACES, Floats, Ints
from oracle.grid.day import KW_PER_WH, DayLoads
from oracle.settings.cost import Cost
from oracle.settings.settings import Settings
from oracle.wheeling.network import Network
from oracle.wheeling.study import study_rates

_UNIT = 10**PRICE_PLACES
# Loads are whole watts, so a smaller flow is rounding and has no direction to run against.
_IDLE_KW = 0.0005
# Far above any maximum rate, and small enough that a rate × Wh stays inside an int64.
_HIGHEST_RATE = 2**38

_network = lru_cache(maxsize=2)(Network)


@dataclass(frozen=True, eq=False)
class _Slot:
    """Arrays are by trade, except `drawn_kw`, which is by bus."""

    network: Network
    cost: Cost
    rate: float
    """The cost-recovery rate."""
    counterflow_is_free: bool
    kw: Floats
    seller_bus: Ints
    buyer_bus: Ints
    price: Floats
    drawn_kw: Floats
    load_kw: float

    @property
    def market_cost(self) -> float:
        return self.rate * float(self.kw.sum()) / SLOTS_PER_HOUR

    def share(self, total: float, use: Floats, rating_kw: Floats) -> Floats:
        """Each line's part of `total`, for the part of its rating that a trade takes up."""
        km = self.network.circuit_km
        line_costs = total * km / (km.sum() or 1)
        per_kw = line_costs / np.where(rating_kw > 0, rating_kw, np.inf)
        return self.per_kwh(self.kw * (use @ per_kw))

    def per_kwh(self, charges: Floats) -> Floats:
        return charges * SLOTS_PER_HOUR / self.kw

    def paths(self) -> Floats:
        return self.network.paths(self.seller_bus, self.buyer_bus)

    def flow_changes(self) -> Floats:
        shifts = self.network.shifts(self.seller_bus, self.buyer_bus)
        if self.counterflow_is_free:
            flows = self.network.flows(self.drawn_kw)
            shifts[shifts * np.sign(flows) * (abs(flows) > _IDLE_KW) < 0] = 0
        return abs(shifts)


def feeder_rates(method: str, settings: Settings, pairs: Pairs, day: DayLoads) -> Ints:
    rates, orders = np.zeros(len(pairs)), day.orders
    bus = np.zeros(int(orders.participant.max()) + 1, dtype=np.int64)
    bus[orders.participant] = day.column
    drawn_kw, load_kw = day.loads(orders.wh).real, day.demand_kw(orders.wh)
    cost, rate = settings.wheeling_cost, settings.recovery_rate / _UNIT
    for slot in np.unique(pairs.slot).tolist():
        rows = np.flatnonzero(pairs.slot == slot)
        trades = pairs.take(rows)
        rates[rows] = _METHODS[method](
            _Slot(
                network=_network(day.feeder),
                cost=cost,
                rate=rate,
                counterflow_is_free=settings.counterflow == "free",
                kw=KW_PER_WH * trades.wh.astype(np.float64),
                seller_bus=bus[trades.seller],
                buyer_bus=bus[trades.buyer],
                price=(trades.buyer_price + trades.seller_price) / 2 / _UNIT,
                drawn_kw=drawn_kw[slot],
                load_kw=float(load_kw[slot]),
            )
        )
    return np.array(np.rint(np.clip(rates * _UNIT, 0, _HIGHEST_RATE)), dtype=np.int64)


def _study(slot: _Slot) -> Floats:
    return study_rates(slot.cost, slot.kw.sum(keepdims=True), np.array([slot.load_kw]))


def _by_use(slot: _Slot, use: Floats) -> Floats:
    """Each line's cost among its users. `use` is a trade's flow on each line, per kW traded."""
    return slot.share(slot.market_cost, use, slot.kw @ use)


def _by_rating(slot: _Slot, use: Floats) -> Floats:
    # The rating takes the place of the feeder's load, so this starts from the whole cost.
    whole = slot.rate * float(slot.cost.load_kwh_per_day) / (24 * SLOTS_PER_HOUR)
    return slot.share(whole, use, slot.network.rating_kw)


def _by_distance(slot: _Slot, points: Floats | None) -> Floats:
    """By power × distance, or by power alone where no trade goes any distance."""
    if points is None:
        distance = slot.paths() @ slot.network.km
    else:
        distance = np.hypot(*(points[slot.buyer_bus] - points[slot.seller_bus]).T)
    weights = slot.kw * distance if (slot.kw * distance).any() else slot.kw
    return slot.per_kwh(slot.market_cost * weights / weights.sum())


def _marginal(slot: _Slot) -> Floats:
    losses = slot.network.marginal_losses(slot.drawn_kw)
    return slot.price * (losses[slot.buyer_bus] - losses[slot.seller_bus])


_METHODS: dict[str, Callable[[_Slot], Floats]] = {
    "study": _study,
    "contract-path": lambda slot: _by_use(slot, slot.paths()),
    "contract-path-by-rating": lambda slot: _by_rating(slot, slot.paths()),
    "distance-mw-mile": lambda slot: _by_distance(slot, None),
    "straight-mw-mile": lambda slot: _by_distance(slot, slot.network.points),
    "flow-mw-mile": lambda slot: _by_use(slot, slot.flow_changes()),
    "flow-mw-mile-by-rating": lambda slot: _by_rating(slot, slot.flow_changes()),
    "marginal": _marginal,
}
