"""The report of `tariff wheeling`."""

from typing import TYPE_CHECKING

import numpy as np

from clearing.units import ENERGY_PLACES, MONEY_PLACES, PRICE_PLACES
from peerwatt.reports.study_report import Column, Listing, Row, StudyReport
from peerwatt.studies.tariff.wheeling import GIVEN, Charged, WheelingComparison

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_PRICE, _MONEY, _KWH = 10**PRICE_PLACES, 10**MONEY_PLACES, 10**ENERGY_PLACES


def wheeling_report(study: WheelingComparison, with_trades: bool = False) -> StudyReport:
    settings, pairs, charged, due = study.settings, study.pairs, study.methods, study.revenue_due
    traded_wh = int(pairs.wh.sum())
    rows = [_row(name, each, traded_wh, due) for name, each in charged.items()]
    listings = [Listing.of("methods", rows)]
    if with_trades:
        listings.append(_trades(study))

    def draw(figure: "Figure") -> None:
        left, right = figure.subplots(1, 2, sharey=True)
        places = range(len(charged))
        for place, each in zip(places, charged.values(), strict=True):
            rates = np.unique(each.rates) / _PRICE
            left.plot(rates, np.full(len(rates), place), "|", color="C0", markersize=14)
        left.axvline(settings.recovery_rate / _PRICE, color="black", linestyle=":")
        revenues = [each.revenue / _MONEY for each in charged.values()]
        right.bar_label(right.barh(places, revenues), fmt="{:,.2f}", padding=6)
        right.margins(x=0.15)
        right.axvline(due / _MONEY, color="black", linestyle=":")
        left.set_yticks(places, list(charged))
        left.invert_yaxis()
        left.set_xlabel(f"Each trade's rate, {settings.currency} per kWh")
        right.set_xlabel(f"Revenue, {settings.currency} (dotted: earns the WACC)")

    notes = [f"The grid check capped {study.grid_caps:,} orders first."] * bool(study.grid_caps)
    if not study.has_coordinates:
        notes.append("Not every bus has coordinates, so straight-mw-mile goes by the path.")
    notes.append(
        "Unrecovered is the revenue due less the revenue; To maximum is the part of it that the "
        "maximum rate cuts off."
        + " The market's own rates are in the row given."
        * (GIVEN in charged)
    )
    return StudyReport(
        title=f"Wheeling for {study.files.orders or 'the study’s day'} "
        f"on {study.site.feeder.source}, in {settings.currency}",
        facts=[
            (Column("trade_count", "Trades", 0), len(pairs)),
            (Column("traded_kwh", "Traded, kWh", 3), traded_wh / _KWH),
            (Column("revenue_due", "Revenue due, to earn the WACC", 2), due / _MONEY),
        ],
        listings=listings,
        notes=notes,
        draw=draw,
        csv="trades" if with_trades else None,
    )


def _row(method: str, charged: Charged, traded_wh: int, due: int) -> Row:
    return {
        Column("method", "Method"): method,
        Column("lowest_rate", "Lowest", 3): int(charged.rates.min()) / _PRICE,
        Column("mean_rate", "Mean", 3): charged.revenue / traded_wh / _PRICE,
        Column("highest_rate", "Highest", 3): int(charged.rates.max()) / _PRICE,
        Column("max_rate", "Maximum", 3): charged.max_rate / _PRICE,
        Column("revenue", "Revenue", 2): charged.revenue / _MONEY,
        Column("unrecovered", "Unrecovered", 2): (due - charged.revenue) / _MONEY,
        Column("lost_to_maximum", "To maximum", 2): charged.lost_to_maximum / _MONEY,
        Column("roic_percent", "ROIC %", 1): None if charged.roic is None else 100 * charged.roic,
    }


def _trades(study: WheelingComparison) -> Listing:
    pairs, charged, names = study.pairs, study.methods, study.names
    labels = study.settings.slots(study.day).labels
    columns = [Column(key, key.capitalize()) for key in ("slot", "buyer", "seller")]
    columns += [Column("kwh", "kWh", 3), *(Column(name, name, 3) for name in charged)]
    rates = (np.array([each.rates for each in charged.values()]).T / _PRICE).tolist()
    rows = [
        [labels[slot], names[buyer], names[seller], wh / _KWH, *by_method]
        for (slot, buyer, seller, wh, *_), by_method in zip(pairs.rows(), rates, strict=True)
    ]
    return Listing("trades", columns, rows)
