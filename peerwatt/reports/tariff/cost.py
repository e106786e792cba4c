"""The reports of `tariff cost`, `tariff plan` and `tariff return`."""

from fractions import Fraction
from typing import TYPE_CHECKING

from clearing.choices import Choice
from oracle.settings.cost import Cost
from oracle.tariff.assets import GROUPS
from peerwatt.reports.study_report import Column, Listing, Row, StudyReport
from peerwatt.studies.tariff.cost import GrowthPlan, PricedWork, Returns, Valuation, Year

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def cost_report(study: Valuation) -> StudyReport:
    rows: list[Row] = [
        {
            Column("group", "Group"): name,
            Column("register_acquired", "Register, acquired", 0): group.register_acquired,
            Column("register_book", "Register, book", 0): group.register_book,
            Column("lv_percent", "LV %", 2): 100 * group.lv_share,
            Column("acquired", "Feeder, acquired", 2): group.acquired,
            Column("book", "Feeder, book", 2): group.book,
        }
        for name, group in study.groups.items()
    ]
    source = study.register.name if study.register else "the study's register"

    def draw(figure: "Figure") -> None:
        axes = figure.subplots()
        for side, (label, hatch) in enumerate((("As acquired", ""), ("At book value", "//"))):
            places = [at + 0.4 * side - 0.2 for at in range(len(GROUPS))]
            heights = [(it.acquired, it.book)[side] for it in study.groups.values()]
            axes.bar_label(axes.bar(places, heights, 0.4, label=label, hatch=hatch), fmt="{:,.0f}")
        axes.set_xticks(range(len(GROUPS)), GROUPS)
        axes.set_ylabel("Value, in the register's currency")
        axes.legend()

    return StudyReport(
        title=f"A feeder's part of {source}",
        facts=[
            (Column("km", "Length, km", 5), study.km),
            (Column("acquired", "Value as acquired", 2), study.acquired),
            (Column("book", "Book value", 2), study.book),
        ],
        listings=[Listing.of("groups", rows)],
        notes=[f"To charge for it, set base = {study.book:.0f} under [cost] in the market file."],
        draw=draw,
    )


def plan_report(study: GrowthPlan) -> StudyReport:
    settings, works = study.settings, study.works
    cost, limits = settings.wheeling_cost, settings.limits
    loadings = (limits.line_percent, limits.transformer_percent)
    peaks = [year.peak for year in study.years]
    years = Listing.of("years", [_year_row(year) for year in study.years])
    listings = [years, Listing.of("works", [_work_row(work) for work in works])]

    def draw(figure: "Figure") -> None:
        above, below = figure.subplots(2, sharex=True)
        year, _, line, transformer, _, _, _, rate, grown = zip(*years.rows, strict=True)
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
    if study.borrows_study_costs:
        notes.append(
            f"{Choice('base')} or {Choice('acquired')} is still the study's; "
            "`peerwatt tariff cost` gives both."
        )
    title = f"A {len(peaks)}-year plan for {study.source}, in {settings.currency}"
    return StudyReport(title, listings, draw, notes=notes)


def _year_row(year: Year) -> Row:
    peak, cost = year.peak, year.cost
    return {
        Column("year", "Year", 0): peak.year,
        Column("peak_kw", "Peak kW", 1): year.peak_kw,
        Column("line_percent", "Line %", 1): peak.line_percent,
        Column("transformer_percent", "Transformer %", 1): peak.transformer_percent,
        Column("min_voltage_pu", "Lowest pu", 3): peak.min_voltage_pu,
        Column("base", "Cost base", 2): float(cost.base),
        Column("annual_cost", "Annual cost", 2): float(cost.annual),
        Column("rate", "Rate", 4): float(cost.recovery_rate),
        Column("rate_with_growth", "With growth", 4): float(cost.recovery_rate) / year.growth,
    }


def _work_row(priced: PricedWork) -> Row:
    return {
        Column("element", "Element"): priced.element,
        Column("year", "Year", 0): priced.work.year,
        Column("km", "New line, km", 5): priced.work.km or None,
        Column("kva", "New size, kVA", 0): round(priced.work.kva) or None,
        Column("cost", "Cost", 2): priced.cost,
    }


def returns_report(study: Returns) -> StudyReport:
    settings, traded, rate, cases = study.settings, study.traded_kwh, study.rate, study.costs
    cost, currency = settings.cost, settings.currency
    rows = [_return_row(name, case, study.revenue, traded) for name, case in cases.items()]
    notes = []
    if study.rate_assumed:
        notes.append(
            "The market has no fixed rate, so this is at the cost-recovery rate; "
            f"see {Choice('revenue')}."
        )
    notes.append(
        "This market collects a connection fee, so the first row applies to it."
        if settings.connection_fee
        else "This market collects no connection fee, so the second row applies to it."
    )
    if study.exceeds_load:
        notes.append(
            f"More is traded than the feeder's whole load; check {Choice('load_kwh_per_day')}."
        )

    def draw(figure: "Figure") -> None:
        axes = figure.subplots()
        ends = [Fraction(0), max(cost.recovery_rate, rate) * 3 / 2]
        for (name, case), style in zip(cases.items(), ("-", "--"), strict=True):
            returns = [100 * float(case.roic(end * traded, traded) or 0) for end in ends]
            axes.plot([*map(float, ends)], returns, style, label=f"Connection paid by {name}")
        axes.axhline(float(cost.wacc_percent), color="black", linestyle=":", label="WACC")
        axes.axvline(float(rate), color="grey", linestyle="-.", label="The rate charged")
        axes.set(xlabel=f"Wheeling rate, {currency} per kWh", ylabel="ROIC, %")
        axes.legend()

    return StudyReport(
        title=f"A year's return on the feeder, in {currency}",
        facts=[
            (Column("base", "Cost base", 2), float(cost.base)),
            (Column("years", "Years to recover it", 0), cost.years),
            (Column("wacc_percent", "WACC %", 2), float(cost.wacc_percent)),
            (Column("annuity", "Annuity", 2), float(cost.annuity)),
            (Column("traded_kwh", "Traded, kWh", 2), float(traded)),
            (Column("rate", "Wheeling per kWh", 4), float(rate)),
            (Column("revenue", "Wheeling revenue", 2), float(study.revenue)),
        ],
        listings=[Listing.of("returns", rows)],
        notes=notes,
        draw=draw,
    )


def _return_row(paid_by: str, cost: Cost, revenue: Fraction, traded: Fraction) -> Row:
    roic = cost.roic(revenue, traded)
    return {
        Column("connection_paid_by", "Connection by"): paid_by,
        Column("annual_cost", "Annual cost", 2): float(cost.annual),
        Column("market_cost", "Market's part", 2): float(cost.market_cost(traded)),
        Column("roic_percent", "ROIC %", 2): None if roic is None else float(100 * roic),
        Column("revenue_at_wacc", "Revenue at WACC", 2): float(cost.revenue_at_wacc(traded)),
        Column("recovery_rate", "Rate at WACC", 4): float(cost.recovery_rate),
        Column("supported_base", "Base supported", 0): float(cost.supported_base(revenue, traded)),
    }
