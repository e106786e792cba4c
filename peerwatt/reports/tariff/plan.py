"""The report of `tariff plan`."""

from typing import TYPE_CHECKING

from clearing.choices import Choice
from peerwatt.reports.study import Column, Listing, Report, Value
from peerwatt.studies.tariff.plan import GrowthPlan, PricedWork, Year

if TYPE_CHECKING:
    from matplotlib.figure import Figure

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


def plan_report(study: GrowthPlan) -> Report:
    settings, works = study.settings, study.works
    cost, limits = settings.wheeling_cost, settings.limits
    loadings = (limits.line_percent, limits.transformer_percent)
    peaks = [year.peak for year in study.years]
    years = [_year_row(year) for year in study.years]
    listings = [
        Listing("years", _YEAR_COLUMNS, years),
        Listing("works", _WORK_COLUMNS, [_work_row(work) for work in works], on_screen=bool(works)),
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
    if study.borrows_study_costs:
        notes.append(
            f"{Choice('base')} or {Choice('acquired')} is still the study's; "
            "`peerwatt tariff cost` gives both."
        )
    title = f"A {len(years)}-year plan for {study.source}, in {settings.currency}"
    return Report(title, listings, draw, notes=notes)


def _year_row(year: Year) -> list[Value]:
    peak, cost = year.peak, year.cost
    state = (year.peak_kw, peak.line_percent, peak.transformer_percent, peak.min_voltage_pu)
    rate = float(cost.recovery_rate)
    return [peak.year, *state, float(cost.base), float(cost.annual), rate, rate / year.growth]


def _work_row(priced: PricedWork) -> list[Value]:
    work = priced.work
    return [priced.element, work.year, work.km or None, round(work.kva) or None, priced.cost]
