"""`peerwatt tariff return`: annual cost, ROIC, and the two reverse questions."""

import argparse
from dataclasses import replace
from decimal import Decimal
from fractions import Fraction
from typing import TYPE_CHECKING

from clearing.units import PRICE_PLACES
from oracle.settings import values
from oracle.settings.settings import Settings
from oracle.tariff.returns import AMOUNT, DAYS_PER_YEAR, Cost
from peerwatt.cli.options.studies import (
    add_cost_options,
    add_market_file,
    checked,
    market_file,
    with_cost_flags,
)
from peerwatt.reports.study import Column, Listing, Report, Value

if TYPE_CHECKING:
    from matplotlib.figure import Figure

EXAMPLE = "--base 220423.50 --years 20 --revenue 3836.15"
_STUDY_TRADED_KWH = Decimal("43.6725")
_COLUMNS = (
    Column("connection_paid_by", "Connection by"),
    Column("annual_cost", "Annual cost", 2),
    Column("market_cost", "Market's part", 2),
    Column("roic_percent", "ROIC %", 2),
    Column("revenue_at_wacc", "Revenue at WACC", 2),
    Column("recovery_rate", "Rate at WACC", 4),
    Column("supported_base", "Base supported", 0),
)


def configure(parser: argparse.ArgumentParser) -> None:
    add_market_file(parser)
    parser.add_argument(
        "--traded-kwh-per-day",
        type=checked(values.number("0.001", "1000000000")),
        default=_STUDY_TRADED_KWH,
        metavar="N",
        help="default: %(default)s, as in the study",
    )
    income = parser.add_mutually_exclusive_group().add_argument
    income("--revenue", type=checked(AMOUNT), metavar="N", help="from wheeling, in a year")
    income("--rate", type=checked(AMOUNT), metavar="N", help="per kWh (default: the market's)")
    add_cost_options(parser, without=("growth_percent", "asset_return_percent"))


def report(args: argparse.Namespace) -> Report:
    settings = with_cost_flags(market_file(args), args)
    cost, currency = settings.cost, settings.currency
    traded = Fraction(args.traded_kwh_per_day) * DAYS_PER_YEAR
    rate, notes = _rate(args, settings, traded)
    cases = {"fee": replace(cost, connection=Decimal(0)), "wheeling": cost}
    rows = [[name, *_row(case, rate * traded, traded)] for name, case in cases.items()]
    notes.append(
        "This market collects a connection fee, so the first row applies to it."
        if settings.connection_fee
        else "This market collects no connection fee, so the second row applies to it."
    )
    if args.traded_kwh_per_day > cost.load_kwh_per_day:
        notes.append("More is traded than the feeder's whole load; check --load-kwh-per-day.")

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
            (Column("revenue", "Wheeling revenue", 2), float(rate * traded)),
        ],
        listings=[Listing("returns", _COLUMNS, rows)],
        notes=notes,
        draw=draw,
    )


def _rate(
    args: argparse.Namespace, settings: Settings, traded: Fraction
) -> tuple[Fraction, list[str]]:
    if args.revenue is not None:
        return Fraction(args.revenue) / traded, []
    if args.rate is not None:
        return Fraction(args.rate), []
    if isinstance(settings.wheeling, int):
        return Fraction(settings.wheeling, 10**PRICE_PLACES), []
    why = "The market has no fixed rate, so this is at the cost-recovery rate; see --revenue."
    return Fraction(settings.recovery_rate, 10**PRICE_PLACES), [why]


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
