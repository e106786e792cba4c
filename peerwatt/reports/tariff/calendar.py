"""The report of `tariff calendar`."""

from typing import TYPE_CHECKING

import numpy as np

from clearing.units import PRICE_PLACES
from peerwatt.reports.charts import draw_by_slot
from peerwatt.reports.study import Column, Listing, Report, Value
from peerwatt.studies.tariff.calendar import DayPrices

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_UNIT = 10**PRICE_PLACES
_COLUMNS = (
    Column("from", "From"),
    Column("to", "To"),
    Column("floor", "Floor", 4),
    Column("reference", "Reference", 4),
    Column("cap", "Cap", 4),
    Column("retail", "Retail", 4),
    Column("feed_in", "Feed-in", 4),
)
_SHARING = Column("sharing_wheeling", "Wheeling on sharing", 4)


def calendar_report(study: DayPrices) -> Report:
    settings, slots, terms, day = study.settings, study.slots, study.terms, study.terms.day
    starts = [slots.labels[period.first_slot] for period in terms.periods]
    columns = (*_COLUMNS, _SHARING) if terms.rules.shares else _COLUMNS
    rows: list[list[Value]] = []
    for period, start, end in zip(terms.periods, starts, [*starts[1:], "24:00"], strict=True):
        band = (period.floor, period.reference, period.cap)
        rates = (period.retail, period.feed_in, period.sharing_rate)
        row: list[Value] = [start, end]
        row += [price / _UNIT if period.floor <= period.cap else None for price in band]
        row += [rate / _UNIT for rate in rates]
        rows.append(row[: len(columns)])

    def draw(figure: "Figure") -> None:
        lines = {
            "Retail": terms.retail_rates / _UNIT,
            "Cap": np.where(terms.open_slots, terms.caps / _UNIT, np.nan),
            "Reference": np.where(terms.open_slots, terms.references / _UNIT, np.nan),
            "Feed-in": terms.feed_in_rates / _UNIT,
        }
        draw_by_slot(figure.subplots(), slots, lines, f"{settings.currency} per kWh")

    left = "What is neither traded nor shared" if terms.rules.shares else "A metered deviation"
    notes = [f"{left} is charged at the retail rate, or credited at the feed-in rate."]
    if not terms.open_slots.all():
        notes.append(
            "A period with no band is closed: no price between the utility's rates leaves room "
            "for wheeling, within the market's floor and cap. It takes no order and shares nothing."
        )
    if study.is_example:
        notes.append("An example: Thai time-of-use rates, with this day called critical.")
    elif len(terms.periods) == 1 and not (
        settings.time_of_use or settings.critical_peak or settings.dynamic_rates
    ):
        notes.append("Rates are flat: the market has no [time_of_use] or [critical_peak] table.")
    return Report(
        title=f"Prices on {day:%A} {day}, in {settings.currency} per kWh",
        listings=[Listing("periods", columns, rows)],
        notes=notes,
        draw=draw,
    )
