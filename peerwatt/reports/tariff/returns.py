"""The report of `tariff return`."""

from fractions import Fraction
from typing import TYPE_CHECKING

from clearing.choices import Choice
from oracle.tariff.returns import Cost
from peerwatt.reports.study import Column, Listing, Report, Value
from peerwatt.studies.tariff.returns import Returns

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_COLUMNS = (
    Column("connection_paid_by", "Connection by"),
    Column("annual_cost", "Annual cost", 2),
    Column("market_cost", "Market's part", 2),
    Column("roic_percent", "ROIC %", 2),
    Column("revenue_at_wacc", "Revenue at WACC", 2),
    Column("recovery_rate", "Rate at WACC", 4),
    Column("supported_base", "Base supported", 0),
)


def returns_report(study: Returns) -> Report:
    settings, traded, rate, cases = study.settings, study.traded_kwh, study.rate, study.costs
    cost, currency = settings.cost, settings.currency
    rows = [[name, *_row(case, study.revenue, traded)] for name, case in cases.items()]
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

    return Report(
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
        listings=[Listing("returns", _COLUMNS, rows)],
        notes=notes,
        draw=draw,
    )


def _row(cost: Cost, revenue: Fraction, traded: Fraction) -> list[Value]:
    roic = cost.roic(revenue, traded)
    return [
        float(cost.annual),
        float(cost.market_cost(traded)),
        None if roic is None else float(100 * roic),
        float(cost.revenue_at_wacc(traded)),
        float(cost.recovery_rate),
        float(cost.supported_base(revenue, traded)),
    ]
