"""What a feeder costs: its value today, the works that growth calls for, and the return on it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from decimal import Decimal
from fractions import Fraction
from math import fsum
from pathlib import Path

from clearing.choices import Choice
from clearing.errors import InputError
from clearing.progress import Report, silent
from clearing.units import PRICE_PLACES
from oracle.settings.cost import DAYS_PER_YEAR, Cost
from oracle.settings.settings import Settings
from oracle.tariff.assets import GROUPS, Utility, feeder_value
from oracle.tariff.plan import TRANSFORMER_KVA, Peak, Work, WorkPrices, cost_base, grow
from peerwatt.files.options import DETECT, FileOptions
from peerwatt.files.utility import read_assets
from peerwatt.studies import EXAMPLES
from peerwatt.studies.clear import tomorrow

STUDY_KM = 0.29383
STUDY_PEAK_KW, STUDY_ACQUIRED = 47.74, 209_308
STUDY_TRADED_KWH = Decimal("43.6725")


@dataclass(frozen=True)
class GroupValue:
    """A group of assets: its total in the register, and the feeder's part of it."""

    register_acquired: float
    register_book: float
    lv_share: float
    acquired: float
    book: float


@dataclass(frozen=True)
class Valuation:
    """A feeder's value, from the utility's asset register."""

    register: Path | None
    km: float
    acquired: float
    book: float
    groups: Mapping[str, GroupValue]


def value_feeder(
    register: Path | None, utility: Utility, km: float = STUDY_KM, options: FileOptions = DETECT
) -> Valuation:
    """With no register, this takes the study's."""
    assets = read_assets(register or EXAMPLES / "study_assets.csv", options)
    if utility.lv_sales_kwh > utility.all_sales_kwh:
        raise InputError(f"{Choice('sales_kwh')}: LV sales are above all sales; give LV first")
    if km > utility.network_km[0]:
        raise InputError(
            f"a feeder of {km:g} km is longer than the whole LV network ({Choice('network_km')})"
        )
    groups = {}
    for group in GROUPS:
        members = [asset for asset in assets if asset.group == group]
        groups[group] = GroupValue(
            fsum(asset.acquired for asset in members),
            fsum(asset.book for asset in members),
            utility.lv_share(group),
            *feeder_value(members, utility, km),
        )
    return Valuation(register, km, *feeder_value(assets, utility, km), groups)


def feeder_km(feeder: str) -> float:
    from oracle.wheeling.network import Network
    from peerwatt.files.feeder import read_feeder

    return float(Network(read_feeder(feeder)).circuit_km.sum())


@dataclass(frozen=True)
class Outlook:
    peak_kw: float | None = None
    """In year 1. None leaves the feeder's loads as they are, or takes the study's on its own."""
    horizon: int = 20
    acquired: float = STUDY_ACQUIRED
    """What replacing the feeder costs."""
    prices: WorkPrices = field(default_factory=WorkPrices)
    transformer_kva: Sequence[float] = TRANSFORMER_KVA


@dataclass(frozen=True)
class Year:
    peak: Peak
    peak_kw: float
    growth: float
    """Load as a multiple of the first year's."""
    cost: Cost


@dataclass(frozen=True)
class PricedWork:
    element: str
    work: Work
    cost: float


@dataclass(frozen=True)
class GrowthPlan:
    """Reinforcements under load growth, and the rate that pays for them."""

    settings: Settings
    source: str
    years: Sequence[Year]
    works: Sequence[PricedWork]
    borrows_study_costs: bool
    """The feeder is not the study's, but its base or its replacement cost still is."""


def plan_growth(
    settings: Settings, outlook: Outlook, feeder_file: str = "builtin", progress: Report = silent
) -> GrowthPlan:
    from peerwatt.files.feeder import read_feeder

    cost, limits = settings.wheeling_cost, settings.limits
    feeder, built_in = read_feeder(feeder_file), feeder_file == "builtin"
    own_kw = float(feeder.own_demand.real.sum())
    if own_kw <= 0:
        raise InputError(f"{feeder.source} has no loads to grow")
    first_kw = outlook.peak_kw or (STUDY_PEAK_KW if built_in else own_kw)
    growth = [(1 + float(cost.growth_percent) / 100) ** year for year in range(outlook.horizon)]
    loadings = (limits.line_percent, limits.transformer_percent)
    multiples = [first_kw / own_kw * each for each in growth]
    peaks = list(grow(feeder.net, multiples, loadings, outlook.transformer_kva, progress))

    names = {(branch.table, branch.index): branch.name for branch in feeder.branches}
    works = [
        PricedWork(names[work.table, work.index], work, work.cost(outlook.prices))
        for peak in peaks
        for work in peak.works
    ]
    spent = [(priced.work.year, priced.cost) for priced in works]
    years = [
        Year(peak, first_kw * each, each, _cost_in(peak.year, cost, outlook.acquired, spent))
        for peak, each in zip(peaks, growth, strict=True)
    ]
    borrows = not built_in and (cost.base == Cost().base or outlook.acquired == STUDY_ACQUIRED)
    return GrowthPlan(settings, feeder.source, years, works, borrows)


def _cost_in(year: int, cost: Cost, acquired: float, spent: list[tuple[int, float]]) -> Cost:
    base = cost_base(year, float(cost.base), acquired, cost.years, spent)
    years = cost.years if year < cost.years else cost.life_years
    return replace(cost, base=Decimal(base), years=years)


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
    """From a year's `revenue`, or else a `rate` per kWh, or else the market's rate tomorrow."""
    traded = Fraction(traded_kwh_per_day) * DAYS_PER_YEAR
    if revenue is not None:
        return Returns(settings, traded, Fraction(revenue) / traded, rate_assumed=False)
    if rate is not None:
        return Returns(settings, traded, Fraction(rate), rate_assumed=False)
    wheeling = settings.on(tomorrow(settings)).wheeling
    fixed = wheeling if isinstance(wheeling, int) else None
    own = Fraction(settings.recovery_rate if fixed is None else fixed, 10**PRICE_PLACES)
    return Returns(settings, traded, own, rate_assumed=fixed is None)
