"""Working out a day with no chain: the oracle, `clear` and the simulations all call this."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING

from clearing.day import DayResult, charge_pairs, pair_day
from clearing.progress import Report, silent
from clearing.tables import Orders
from clearing.terms import Terms
from clearing.units import Ints
from ledger.formats.documents import digest_of
from oracle.settings.settings import Settings
from oracle.wheeling.rates import Site, wheeling_rates

if TYPE_CHECKING:
    from oracle.grid.background import Background
    from oracle.grid.feeder import Feeder
    from oracle.grid.results import GridCheck


@dataclass(frozen=True)
class Grid:
    feeder: "Feeder"
    background: "Background | None" = None
    phase_of: Mapping[int, int] = field(default_factory=dict)
    """The oracle's word on who has which phase, for a market whose registrations cannot say."""

    @property
    def digest(self) -> bytes:
        return digest_of(self.feeder.document)


@dataclass(frozen=True)
class Plan:
    allowed_wh: Ints
    """What the grid check leaves of each order."""
    check: "GridCheck | None"
    result: DayResult


def plan_day(
    settings: Settings,
    terms: Terms,
    orders: Orders,
    grid: Grid | None = None,
    bus_of: Mapping[int, int] = {},
    report: Report = silent,
    *,
    phase_of: Mapping[int, int] = {},
) -> Plan:
    """Cut the orders to what the grid can carry, if one is given; then clear and price them."""
    check = site = None
    if grid is not None:
        from oracle.grid.check import check_grid

        bus_of = {owner: bus_of[owner] for owner in set(orders.participant.tolist())}
        phase_of = {owner: phase_of.get(owner) or grid.phase_of.get(owner, 0) for owner in bus_of}
        check = check_grid(
            grid.feeder,
            orders,
            bus_of,
            terms.slot_count,
            settings.limits,
            grid.background,
            report,
            phase_of=phase_of,
        )
        orders = replace(orders, wh=check.allowed_wh)
        site = Site(grid.feeder, bus_of, orders, grid.background)
    prices, pairs = pair_day(orders, terms)
    trades = charge_pairs(pairs, wheeling_rates(settings, terms, pairs, site), terms)
    return Plan(orders.wh, check, DayResult(prices, trades))
