"""A feeder's annual cost and ROIC, the rate that earns the WACC, and the base supported."""

from dataclasses import dataclass, replace
from decimal import Decimal
from fractions import Fraction

from clearing.units import PRICE_PLACES
from oracle.settings.settings import Settings
from oracle.tariff.returns import DAYS_PER_YEAR, Cost

STUDY_TRADED_KWH = Decimal("43.6725")


@dataclass(frozen=True)
class Returns:
    """A year at one wheeling rate. Money is in the market's currency."""

    settings: Settings
    traded_kwh: Fraction
    rate: Fraction
    rate_assumed: bool
    """No rate was given and the market fixes none, so this is the cost-recovery rate."""

    @property
    def revenue(self) -> Fraction:
        return self.rate * self.traded_kwh

    @property
    def costs(self) -> dict[str, Cost]:
        """By what pays for connections."""
        cost = self.settings.cost
        return {"fee": replace(cost, connection=Decimal(0)), "wheeling": cost}

    @property
    def exceeds_load(self) -> bool:
        return self.traded_kwh > Fraction(self.settings.cost.load_kwh_per_day) * DAYS_PER_YEAR


def yearly_returns(
    settings: Settings,
    traded_kwh_per_day: Decimal = STUDY_TRADED_KWH,
    revenue: Decimal | None = None,
    rate: Decimal | None = None,
) -> Returns:
    """From a year's `revenue`, or else a `rate` per kWh, or else the market's own rate."""
    traded = Fraction(traded_kwh_per_day) * DAYS_PER_YEAR
    if revenue is not None:
        return Returns(settings, traded, Fraction(revenue) / traded, rate_assumed=False)
    if rate is not None:
        return Returns(settings, traded, Fraction(rate), rate_assumed=False)
    fixed = settings.wheeling if isinstance(settings.wheeling, int) else None
    own = Fraction(settings.recovery_rate if fixed is None else fixed, 10**PRICE_PLACES)
    return Returns(settings, traded, own, rate_assumed=fixed is None)
