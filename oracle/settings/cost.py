"""A feeder's annual cost, the market's part of it, and the return that a revenue gives.

Exact fractions throughout: the cost-recovery rate goes into a day's terms, which every machine
must work out alike.
"""

from dataclasses import dataclass
from decimal import Decimal
from fractions import Fraction

from oracle.settings import values

DAYS_PER_YEAR = 365


AMOUNT = values.number("0", "1000000000000")
PERCENT = values.number("0", "100")
COST_KEYS = {
    "base": AMOUNT,
    "years": values.whole(1, 100),
    "life_years": values.whole(1, 100),
    "connection": AMOUNT,
    "wacc_percent": PERCENT,
    "tax_percent": values.number("0", "99"),
    "upkeep_percent": PERCENT,
    "load_kwh_per_day": values.number("0.001", "1000000000"),
    "growth_percent": PERCENT,
    "asset_return_percent": PERCENT,
}


@dataclass(frozen=True)
class Cost:
    """The `[cost]` table of a market file. The defaults are the study's feeder in year 1."""

    base: Decimal = Decimal(109_247)
    years: int = 10
    """The time left to recover the base."""
    life_years: int = 20
    connection: Decimal = Decimal(8_500)
    """Spread over the feeder's life."""
    wacc_percent: Decimal = Decimal("4.73")
    tax_percent: Decimal = Decimal(30)
    upkeep_percent: Decimal = Decimal(2)
    load_kwh_per_day: Decimal = Decimal("210.04")
    """The load that bears the cost. The market's part is its traded energy over this."""
    growth_percent: Decimal = Decimal("3.03")
    asset_return_percent: Decimal = Decimal("5.07")

    @property
    def annuity(self) -> Fraction:
        return Fraction(self.base) * self._annuity_factor

    @property
    def annual(self) -> Fraction:
        return self.annuity * (1 + _share(self.upkeep_percent)) + self._annual_connection

    @property
    def markup(self) -> Fraction:
        """Revenue over cost when the return after tax is the WACC."""
        return 1 + _share(self.wacc_percent) / (1 - _share(self.tax_percent))

    @property
    def recovery_rate(self) -> Fraction:
        """The rate per kWh that earns the WACC, however much is traded."""
        return self.revenue_at_wacc(Fraction(1))

    def market_cost(self, traded_kwh: Fraction) -> Fraction:
        return self.annual * self._part(traded_kwh)

    def revenue_at_wacc(self, traded_kwh: Fraction) -> Fraction:
        return self.market_cost(traded_kwh) * self.markup

    def roic(self, revenue: Fraction, traded_kwh: Fraction) -> Fraction | None:
        """The return after tax on the market's cost, or None where it has no cost."""
        cost = self.market_cost(traded_kwh)
        return (revenue - cost) * (1 - _share(self.tax_percent)) / cost if cost else None

    def supported_base(self, revenue: Fraction, traded_kwh: Fraction) -> Fraction:
        """The base on which `revenue` earns the WACC; 0 if it cannot pay for the connection."""
        annual = revenue / self.markup / self._part(traded_kwh)
        annuity = (annual - self._annual_connection) / (1 + _share(self.upkeep_percent))
        return max(annuity / self._annuity_factor, Fraction(0))

    def _part(self, traded_kwh: Fraction) -> Fraction:
        return traded_kwh / (Fraction(self.load_kwh_per_day) * DAYS_PER_YEAR)

    @property
    def _annual_connection(self) -> Fraction:
        return Fraction(self.connection) / self.life_years

    @property
    def _annuity_factor(self) -> Fraction:
        wacc = _share(self.wacc_percent)
        return wacc / (1 - (1 + wacc) ** -self.years) if wacc else Fraction(1, self.years)


def _share(percent: Decimal) -> Fraction:
    return Fraction(percent) / 100
