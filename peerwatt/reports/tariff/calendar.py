"""The reports of `tariff calendar` and `tariff peak`."""

from typing import TYPE_CHECKING

import numpy as np

from clearing.terms import Period
from clearing.units import PRICE_PLACES
from peerwatt.reports.study_report import Column, Listing, Row, StudyReport, draw_by_slot
from peerwatt.studies.tariff.calendar import DayPrices, PeakDesign

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from oracle.tariff.critical_peak import Response


_UNIT = 10**PRICE_PLACES
_SLOT_COLUMNS = (
    Column("slot", "Slot"),
    *(Column(key, "", 4) for key in ("baseline_rate", "rate", "baseline_mw", "mw")),
    Column("marginal_cost", "", 4),
)


def calendar_report(study: DayPrices) -> StudyReport:
    settings, slots, terms, day = study.settings, study.slots, study.terms, study.terms.day
    starts = [slots.labels[period.first_slot] for period in terms.periods]
    spans = zip(terms.periods, starts, [*starts[1:], "24:00"], strict=True)
    rows = [_period_row(*span, terms.rules.shares) for span in spans]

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
    return StudyReport(
        title=f"Prices on {day:%A} {day}, in {settings.currency} per kWh",
        listings=[Listing.of("periods", rows)],
        notes=notes,
        draw=draw,
    )


def _period_row(period: Period, start: str, end: str, shares: bool) -> Row:
    is_open = period.floor <= period.cap
    sharing = {Column("sharing_wheeling", "Wheeling on sharing", 4): period.sharing_rate / _UNIT}
    return {
        Column("from", "From"): start,
        Column("to", "To"): end,
        Column("floor", "Floor", 4): period.floor / _UNIT if is_open else None,
        Column("reference", "Reference", 4): period.reference / _UNIT if is_open else None,
        Column("cap", "Cap", 4): period.cap / _UNIT if is_open else None,
        Column("retail", "Retail", 4): period.retail / _UNIT,
        Column("feed_in", "Feed-in", 4): period.feed_in / _UNIT,
        **(sharing if shares else {}),
    }


def peak_report(study: PeakDesign) -> StudyReport:
    slots, day, chosen = study.slots, study.day, study.chosen
    cost, threshold = day.call_test()
    columns = (day.rates, chosen.rates, day.mw, chosen.mw, day.marginal_costs(chosen.mw))
    by_slot = list(zip(slots.labels, *(column.tolist() for column in columns), strict=True))

    def draw(figure: "Figure") -> None:
        above, below = figure.subplots(2, sharex=True)
        demand = {"Baseline": day.mw, f"Critical day, {day.demand.model} demand": chosen.mw}
        draw_by_slot(above, slots, demand, "Demand, MW")
        prices = {"Baseline rate": day.rates, "Rate": chosen.rates, "Marginal cost": columns[-1]}
        draw_by_slot(below, slots, prices, f"{study.currency} per kWh")

    return StudyReport(
        title=f"Critical peak at {', '.join(map(str, study.hours))} on {slots.day}, "
        f"in {study.currency}",
        facts=[
            (Column("baseline_peak_mw", "Baseline peak, MW", 1), float(day.mw.max())),
            (Column("marginal_cost", "Marginal cost in those hours", 4), cost),
            (Column("call_above", "Worth calling above", 4), threshold),
            (Column("call", "Call the day"), day.should_call()),
        ],
        listings=[
            Listing.of("models", [_model_row(*each) for each in study.responses.items()]),
            Listing("slots", _SLOT_COLUMNS, by_slot, on_screen=False),
        ],
        notes=_peak_notes(study),
        draw=draw,
    )


def _model_row(model: str, response: "Response") -> Row:
    return {
        Column("model", "Demand"): model,
        Column("rate", "Rate", 4): response.rate,
        Column("discount", "Discount", 4): response.discount,
        Column("peak_mw", "Peak MW", 1): float(response.mw.max()),
        Column("cut_kwh", "Cut, kWh", 0): response.cut_kwh,
        Column("returned_kwh", "Back, kWh", 0): response.returned_kwh,
        Column("welfare_gain", "Welfare gain", 0): response.welfare,
        Column("revenue_change", "Revenue change", 0): response.revenue,
        Column("within_limits", "Feasible"): response.feasible,
    }


def _peak_notes(study: PeakDesign) -> list[str]:
    case, day, chosen = study.case, study.day, study.chosen
    notes = []
    if not chosen.feasible:
        notes.append(
            f"{'This rate does not keep' if case.rate else 'No rate keeps'} every slot within the "
            f"plants' {day.supply.least_mw:,g} to {day.supply.most_mw:,g} MW: the worst is "
            f"{chosen.beyond_limits_mw.max():,.1f} MW outside."
        )
    elif day.should_call() and chosen.cut_kwh:
        notes.append(
            f"To call it, add the date to days under [critical_peak], with rate = "
            f"{chosen.rate:.4f} and discount = {chosen.discount:.4f} ({day.demand.model} demand)."
        )
    elif not chosen.cut_kwh:
        notes.append("This rate is no higher than the baseline's, so it cuts no load.")
    made_up = [name for name, path in (("plants", case.plants), ("load", case.load)) if not path]
    if made_up:
        notes.append(f"This uses the made-up example's {' and '.join(made_up)}.")
    return notes
