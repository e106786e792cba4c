"""A simulation's result as JSON or as text."""

from dataclasses import asdict
from typing import Any

from clearing.units import format_kwh, format_money
from peerwatt.reports.day import kwh_cell, outcome_fields, outcome_table, share_cells
from peerwatt.reports.decision import decision_json, decision_text
from peerwatt.studies.simulate.settlement import Score
from peerwatt.studies.simulate.simulation import SimulationResult
from peerwatt.wording import rounded_money, table

_LABELS = {"market": "This market", "without_ato": "Without ATO", "ideal": "Ideal market"}
_FORECASTS = {
    "perfect": "Members bid on a perfect forecast, which nobody has.",
    "median": "Members bid on the median forecast.",
    "none": "Members place no orders.",
}


def as_json(simulation: SimulationResult) -> dict[str, Any]:
    def fields(scores: dict[str, Score]) -> dict[str, object]:
        return {key: _score_fields(it, simulation.goes_as_planned) for key, it in scores.items()}

    each = zip(simulation.outcomes.items(), simulation.meters.tolist(), strict=True)
    return {
        "currency": simulation.settings.currency,
        "decision": decision_json(simulation),
        "rules": simulation.settings.rules.name,
        "forecast": simulation.forecast,
        "seed": simulation.plan.bidding.seed,
        **fields(simulation.scores),
        "participants": [
            {
                "participant": name,
                "import_kwh": format_kwh(import_wh),
                "export_kwh": format_kwh(export_wh),
                "unread_slots": unread_slots,
                **outcome_fields(outcome),
            }
            for (name, outcome), (import_wh, export_wh, unread_slots) in each
        ],
        "days": [{"date": str(day), **fields(it)} for day, it in simulation.days.items()],
    }


def as_text(simulation: SimulationResult) -> str:
    settings, storage = simulation.settings, simulation.storage
    rules = "community rules"
    if not settings.rules.by_level:
        rules = f"study rules, {settings.pricing} pricing, seed {simulation.plan.bidding.seed}"
    sections = [
        decision_text(simulation),
        f"This market: {rules}, days in {settings.timezone}\n{_FORECASTS[simulation.forecast]}",
        *(_as_planned if simulation.goes_as_planned else _as_metered)(simulation),
    ]
    if storage and storage.control == "feeder":
        sections.append(
            "These benefits start from meters that already follow the feeder, which costs each "
            "home\nsomething. To see what is saved, read the first table."
        )
    return "\n\n".join(sections)


def _as_planned(simulation: SimulationResult) -> list[str]:
    header = ["", "Traded kWh", "Wheeling", "Benefit", "Bought", "Sold", "Cleared"]
    rows = (
        [
            _LABELS[market],
            kwh_cell(it.traded_wh),
            *map(rounded_money, (it.wheeling, it.benefit)),
            *share_cells(it.efficiency),
        ]
        for market, it in simulation.scores.items()
    )
    return [
        outcome_table(simulation.outcomes),
        table(header, rows),
        "Benefit is against trading everything with the utility, before connection fees.\n"
        "The percentages are means over days. The ideal market trades all of the shorter side.",
    ]


def _as_metered(simulation: SimulationResult) -> list[str]:
    energy = ["Bought kWh", "Sold kWh", "Shared in kWh", "Shared out kWh"]
    members = (
        [
            name,
            *map(kwh_cell, (it.bought_wh, it.sold_wh, it.shared_in_wh, it.shared_out_wh)),
            *map(rounded_money, (it.planned_benefit, it.benefit)),
        ]
        for name, it in simulation.outcomes.items()
    )
    markets = (
        [
            _LABELS[market],
            *map(kwh_cell, (it.traded_wh, it.shared_wh)),
            *map(rounded_money, (it.wheeling, it.planned_benefit, it.benefit)),
        ]
        for market, it in simulation.scores.items()
    )
    return [
        table(["Participant", *energy, "Planned", "Benefit"], members),
        table(["", "Traded kWh", "Shared kWh", "Wheeling", "Planned", "Benefit"], markets),
        "Benefit is what the meters show against the utility alone, before connection fees.\n"
        "Planned is what the trades would have given, had each been delivered.",
    ]


def _score_fields(score: Score, as_planned: bool) -> dict[str, object]:
    fields: dict[str, object] = {
        "kwh": format_kwh(score.traded_wh),
        "wheeling": format_money(score.wheeling),
        "benefit": format_money(score.benefit),
        "efficiency": asdict(score.efficiency),
    }
    if not as_planned:
        fields["shared_kwh"] = format_kwh(score.shared_wh)
        fields["planned_benefit"] = format_money(score.planned_benefit)
    return fields
