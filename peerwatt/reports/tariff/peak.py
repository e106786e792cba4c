"""The report of `tariff peak`."""

from typing import TYPE_CHECKING

from peerwatt.reports.charts import draw_by_slot
from peerwatt.reports.study import Column, Listing, Report, Value
from peerwatt.studies.tariff.peak import PeakDesign

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from oracle.tariff.critical_peak import Response

_MODEL_COLUMNS = (
    Column("model", "Demand"),
    Column("rate", "Rate", 4),
    Column("discount", "Discount", 4),
    Column("peak_mw", "Peak MW", 1),
    Column("cut_kwh", "Cut, kWh", 0),
    Column("returned_kwh", "Back, kWh", 0),
    Column("welfare_gain", "Welfare gain", 0),
    Column("revenue_change", "Revenue change", 0),
    Column("within_limits", "Feasible"),
)
_SLOT_COLUMNS = (
    Column("slot", "Slot"),
    *(Column(key, "", 4) for key in ("baseline_rate", "rate", "baseline_mw", "mw")),
    Column("marginal_cost", "", 4),
)


def peak_report(study: PeakDesign) -> Report:
    slots, day, chosen = study.slots, study.day, study.chosen
    cost, threshold = day.call_test()
    columns = (day.rates, chosen.rates, day.mw, chosen.mw, day.marginal_costs(chosen.mw))
    by_slot = list(zip(slots.labels, *(column.tolist() for column in columns), strict=True))

    def draw(figure: "Figure") -> None:
        above, below = figure.subplots(2, sharex=True)
        demand = {"Baseline": day.mw, f"Critical day, {day.demand.model} demand": chosen.mw}
        draw_by_slot(above, slots, dict(demand), "Demand, MW")
        prices = {"Baseline rate": day.rates, "Rate": chosen.rates, "Marginal cost": columns[-1]}
        draw_by_slot(below, slots, dict(prices), f"{study.currency} per kWh")

    return Report(
        title=f"Critical peak at {', '.join(map(str, study.hours))} on {slots.day}, "
        f"in {study.currency}",
        facts=[
            (Column("baseline_peak_mw", "Baseline peak, MW", 1), float(day.mw.max())),
            (Column("marginal_cost", "Marginal cost in those hours", 4), cost),
            (Column("call_above", "Worth calling above", 4), threshold),
            (Column("call", "Call the day"), day.should_call()),
        ],
        listings=[
            Listing(
                "models", _MODEL_COLUMNS, [[name, *_row(r)] for name, r in study.responses.items()]
            ),
            Listing("slots", _SLOT_COLUMNS, by_slot, on_screen=False),
        ],
        notes=_notes(study),
        draw=draw,
    )


def _row(response: "Response") -> list[Value]:
    return [
        response.rate,
        response.discount,
        float(response.mw.max()),
        response.cut_kwh,
        response.returned_kwh,
        response.welfare,
        response.revenue,
        response.feasible,
    ]


def _notes(study: PeakDesign) -> list[str]:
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
