"""What a market's wheeling has earned the utility so far."""

from dataclasses import dataclass
from fractions import Fraction

from clearing.units import ENERGY_PLACES, MONEY_PLACES
from oracle.settings.cost import DAYS_PER_YEAR
from oracle.settings.settings import Settings


@dataclass(frozen=True)
class Earnings:
    """Amounts are in money units."""

    cost: int
    """The market's part of the feeder's cost, for the energy traded."""
    revenue_at_wacc: int
    yearly_revenue: int
    """The revenue so far, carried on for a year."""
    roic: float | None
    """A share, such as 0.0473. None until something has traded."""
    wacc: float


def earnings_so_far(settings: Settings, revenue: int, traded_wh: int, days: int) -> Earnings:
    """Cost and revenue cover the same days, so the return needs no scaling to a year."""
    cost, unit = settings.wheeling_cost, 10**MONEY_PLACES
    traded_kwh = Fraction(traded_wh, 10**ENERGY_PLACES)
    roic = cost.roic(Fraction(revenue, unit), traded_kwh)
    return Earnings(
        cost=round(cost.market_cost(traded_kwh) * unit),
        revenue_at_wacc=round(cost.revenue_at_wacc(traded_kwh) * unit),
        yearly_revenue=revenue * DAYS_PER_YEAR // days if days else 0,
        roic=None if roic is None else float(roic),
        wacc=float(cost.wacc_percent / 100),
    )
