"""`peerwatt tariff plan`: reinforcements under load growth, and the rate that pays for them."""

import argparse
from dataclasses import replace
from decimal import Decimal
from typing import TYPE_CHECKING

from clearing.errors import InputError
from oracle.settings import values
from oracle.tariff.plan import TRANSFORMER_KVA, Peak, Work, WorkPrices, cost_base, grow
from oracle.tariff.returns import Cost
from peerwatt.cli.console import Progress
from peerwatt.cli.options.studies import (
    add_cost_options,
    add_market_file,
    between,
    checked,
    market_file,
    with_cost_flags,
)
from peerwatt.reports.study import Column, Listing, Report, Value

if TYPE_CHECKING:
    from matplotlib.figure import Figure

EXAMPLE = "--feeder feeder.json --base 150000 --acquired 260000"
_STUDY_PEAK_KW, _STUDY_ACQUIRED = 47.74, 209_308
_YEAR_COLUMNS = (
    Column("year", "Year", 0),
    Column("peak_kw", "Peak kW", 1),
    Column("line_percent", "Line %", 1),
    Column("transformer_percent", "Transformer %", 1),
    Column("min_voltage_pu", "Lowest pu", 3),
    Column("base", "Cost base", 2),
    Column("annual_cost", "Annual cost", 2),
    Column("rate", "Rate", 4),
    Column("rate_with_growth", "With growth", 4),
)
_WORK_COLUMNS = (
    Column("element", "Element"),
    Column("year", "Year", 0),
    Column("km", "New line, km", 5),
    Column("kva", "New size, kVA", 0),
    Column("cost", "Cost", 2),
)


def configure(parser: argparse.ArgumentParser) -> None:
    add, prices = parser.add_argument, WorkPrices()
    add("--feeder", default="builtin", metavar="FILE", help="pandapower JSON (default: builtin)")
    add_market_file(parser)
    add(
        "--peak-kw",
        type=between("0.001", "1e9"),
        metavar="N",
        help=f"scale its loads to this in year 1 (default: as they are; builtin {_STUDY_PEAK_KW})",
    )
    add("--horizon", type=checked(values.whole(1, 100)), default=20, help="in years (default: 20)")
    for flag, default, most, meaning in (
        ("--acquired", _STUDY_ACQUIRED, "1e12", "what replacing the feeder costs"),
        ("--line-per-km", prices.line_per_km, "1e12", "a new line's cost today"),
        ("--transformer-per-kva", prices.transformer_per_kva, "1e9", "a guess; give your own"),
        ("--inflation-percent", prices.inflation_percent, "100", "of those two, each year"),
    ):
        meaning += f" (default: {default})"
        add(flag, type=between("0", most), default=default, metavar="N", help=meaning)
    add(
        "--transformer-kva",
        type=between("1", "1e6"),
        nargs="+",
        default=TRANSFORMER_KVA,
        metavar="N",
        help="the sizes to choose from (default: the usual ones from 50 to 2500)",
    )
    add_cost_options(parser, without=("asset_return_percent",))


def report(args: argparse.Namespace) -> Report:
    from peerwatt.files.feeder import read_feeder

    settings = with_cost_flags(market_file(args), args)
    cost, limits = settings.wheeling_cost, settings.limits
    feeder, built_in = read_feeder(args.feeder), args.feeder == "builtin"
    own_kw = float(feeder.own_demand.real.sum())
    if own_kw <= 0:
        raise InputError(f"{feeder.source} has no loads to grow")
    first_kw = args.peak_kw or (_STUDY_PEAK_KW if built_in else own_kw)
    growth = [(1 + float(cost.growth_percent) / 100) ** year for year in range(args.horizon)]
    loadings = (limits.line_percent, limits.transformer_percent)
    multiples = [first_kw / own_kw * each for each in growth]
    peaks = list(grow(feeder.net, multiples, loadings, args.transformer_kva, Progress()))

    prices = WorkPrices(args.line_per_km, args.transformer_per_kva, args.inflation_percent)
    works = [work for peak in peaks for work in peak.works]
    spent = [(work.year, work.cost(prices)) for work in works]
    names = {(branch.table, branch.index): branch.name for branch in feeder.branches}
    costs = [_cost_in(peak.year, cost, args.acquired, spent) for peak in peaks]
    years = [_year_row(*parts, first_kw) for parts in zip(peaks, costs, growth, strict=True)]
    listings = [
        Listing("years", _YEAR_COLUMNS, years),
        Listing(
            "works",
            _WORK_COLUMNS,
            [_work_row(work, names[work.table, work.index], prices) for work in works],
            on_screen=bool(works),
        ),
    ]

    def draw(figure: "Figure") -> None:
        above, below = figure.subplots(2, sharex=True)
        year, _, line, transformer, _, _, _, rate, grown = zip(*years, strict=True)
        for name, loading, limit, marker in zip(
            ("Worst line", "Transformer"), (line, transformer), loadings, "os", strict=True
        ):
            (drawn,) = above.plot(year, loading, marker=marker, label=name)
            above.axhline(limit, color=drawn.get_color(), linestyle=":")
        below.step(year, rate, "o-", where="mid", label="Over today's load")
        below.step(year, grown, "s--", where="mid", label="Over that year's load")
        above.set(ylabel="Peak loading, % (limits dotted)", ylim=(0, None))
        below.set(xlabel="Year", ylabel=f"Rate, {settings.currency} per kWh", ylim=(0, None))
        below.locator_params(axis="x", integer=True)
        above.legend()
        below.legend()

    notes = [
        f"The feeder is replaced in year {cost.years}. "
        + ("Each work is done in the year before it is needed. " if works else "Nothing is added. ")
        + "Rate earns the WACC over today's load, and With growth over that year's."
    ]
    if low := [peak.year for peak in peaks if peak.min_voltage_pu < limits.min_voltage_pu]:
        notes.append(
            f"Voltage first falls below {limits.min_voltage_pu} pu in year {low[0]}. "
            "The plan reinforces for loading only."
        )
    if not built_in and (cost.base == Cost().base or args.acquired == _STUDY_ACQUIRED):
        notes.append(
            "--base or --acquired is still the study's; `peerwatt tariff cost` gives both."
        )
    title = f"A {args.horizon}-year plan for {feeder.source}, in {settings.currency}"
    return Report(title, listings, draw, notes=notes)


def _cost_in(year: int, cost: Cost, acquired: float, spent: list[tuple[int, float]]) -> Cost:
    base = cost_base(year, float(cost.base), acquired, cost.years, spent)
    years = cost.years if year < cost.years else cost.life_years
    return replace(cost, base=Decimal(base), years=years)


def _year_row(peak: Peak, cost: Cost, growth: float, first_kw: float) -> list[Value]:
    state = (first_kw * growth, peak.line_percent, peak.transformer_percent, peak.min_voltage_pu)
    rate = float(cost.recovery_rate)
    return [peak.year, *state, float(cost.base), float(cost.annual), rate, rate / growth]


def _work_row(work: Work, name: str, prices: WorkPrices) -> list[Value]:
    return [name, work.year, work.km or None, round(work.kva) or None, work.cost(prices)]
