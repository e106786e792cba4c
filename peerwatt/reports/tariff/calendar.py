"""The report of `tariff calendar`."""

from typing import TYPE_CHECKING

from clearing.units import PRICE_PLACES
from peerwatt.reports.charts import draw_by_slot
from peerwatt.reports.study import Column, Listing, Report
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


def calendar_report(study: DayPrices) -> Report:
    settings, slots, terms, day = study.settings, study.slots, study.terms, study.terms.day
    starts = [slots.labels[period.first_slot] for period in terms.periods]
    rows = []
    for period, start, end in zip(terms.periods, starts, [*starts[1:], "24:00"], strict=True):
        prices = (period.floor, period.reference, period.cap, period.retail, period.feed_in)
        rows.append([start, end, *(price / _UNIT for price in prices)])

    def draw(figure: "Figure") -> None:
        lines = {
            "Retail": terms.retail_rates / _UNIT,
            "Cap": terms.caps / _UNIT,
            "Reference": terms.references / _UNIT,
            "Feed-in": terms.feed_in_rates / _UNIT,
        }
        draw_by_slot(figure.subplots(), slots, lines, f"{settings.currency} per kWh")

    notes = ["A metered deviation is charged at the retail rate, or credited at the feed-in rate."]
    if study.is_example:
        notes.append("An example: Thai time-of-use rates, with this day called critical.")
    elif not (settings.time_of_use or settings.critical_peak):
        notes.append("Rates are flat: the market has no [time_of_use] or [critical_peak] table.")
    return Report(
        title=f"Prices on {day:%A} {day}, in {settings.currency} per kWh",
        listings=[Listing("periods", _COLUMNS, rows)],
        notes=notes,
        draw=draw,
    )
