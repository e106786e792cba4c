"""Reinforcements under load growth, and the rate that pays for them."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from decimal import Decimal

from clearing.errors import InputError
from clearing.progress import Report, silent
from oracle.settings.settings import Settings
from oracle.tariff.plan import TRANSFORMER_KVA, Peak, Work, WorkPrices, cost_base, grow
from oracle.tariff.returns import Cost

STUDY_PEAK_KW, STUDY_ACQUIRED = 47.74, 209_308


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
