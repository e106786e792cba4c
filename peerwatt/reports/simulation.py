"""A simulation's result as JSON or as text."""

from dataclasses import asdict
from typing import Any

import numpy as np

from clearing.units import format_kwh, format_money
from peerwatt.reports.day import kwh_cell, outcome_fields, outcome_table, share_cells
from peerwatt.studies.simulate.day import Score
from peerwatt.studies.simulate.play import Simulation
from peerwatt.wording import counted, rounded_money, table

_LABELS = {"market": "This market", "without_ato": "Without ATO", "ideal": "Ideal market"}


def as_json(simulation: Simulation) -> dict[str, Any]:
    data = simulation.data
    imported = sum(day.import_wh.sum(axis=1) for day in data.days)
    exported = sum(day.export_wh.sum(axis=1) for day in data.days)
    unread = sum((~day.present).sum(axis=1) for day in data.days)
    totals = np.array([imported, exported, unread]).T.tolist()
    each = zip(simulation.outcomes.items(), totals, strict=True)
    return {
        "currency": simulation.settings.currency,
        "seed": simulation.plan.bidding.seed,
        **{market: _score_fields(score) for market, score in simulation.scores.items()},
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
        "days": [
            {"date": str(day.day)} | {key: _score_fields(it) for key, it in day.scores.items()}
            for day in simulation.days
        ],
    }


def as_text(simulation: Simulation) -> str:
    days, settings = simulation.days, simulation.settings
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
    sections = [
        f"{counted(len(days), 'day')} from {days[0].day} to {days[-1].day} in "
        f"{settings.timezone}, {settings.pricing} pricing, seed {simulation.plan.bidding.seed}, "
        f"money in {settings.currency}",
        outcome_table(simulation.outcomes),
        table(header, rows),
        "Benefit is against trading everything with the utility, before connection fees.\n"
        "The percentages are means over days. The ideal market trades all of the shorter side.",
    ]
    return "\n\n".join(sections)


def _score_fields(score: Score) -> dict[str, object]:
    return {
        "kwh": format_kwh(score.traded_wh),
        "wheeling": format_money(score.wheeling),
        "benefit": format_money(score.benefit),
        "efficiency": asdict(score.efficiency),
    }
