"""A simulation's result as JSON or as text."""

from collections.abc import Sequence
from dataclasses import asdict

import numpy as np

from clearing.units import format_kwh, format_money
from oracle.settings.settings import Settings
from peerwatt.files.meters.days import MeterData
from peerwatt.reports.day import kwh_cell, outcome_fields, outcome_table, share_cells
from peerwatt.studies.simulation import Score, SimulatedDay, overall_outcomes, overall_score
from peerwatt.wording import counted, rounded_money, table

_LABELS = {"market": "This market", "without_ato": "Without ATO", "ideal": "Ideal market"}


def as_json(
    days: Sequence[SimulatedDay], data: MeterData, settings: Settings, seed: int
) -> dict[str, object]:
    imported = sum(day.import_wh.sum(axis=1) for day in data.days)
    exported = sum(day.export_wh.sum(axis=1) for day in data.days)
    unread = sum((~day.present).sum(axis=1) for day in data.days)
    totals = np.array([imported, exported, unread]).T.tolist()
    each = zip(data.names, totals, overall_outcomes(days, len(data.names)), strict=True)
    return {
        "currency": settings.currency,
        "seed": seed,
        **{market: _score_fields(overall_score(days, market)) for market in days[0].scores},
        "participants": [
            {
                "participant": name,
                "import_kwh": format_kwh(import_wh),
                "export_kwh": format_kwh(export_wh),
                "unread_slots": unread_slots,
                **outcome_fields(outcome),
            }
            for name, (import_wh, export_wh, unread_slots), outcome in each
        ],
        "days": [
            {"date": str(day.day)} | {key: _score_fields(it) for key, it in day.scores.items()}
            for day in days
        ],
    }


def as_text(days: Sequence[SimulatedDay], data: MeterData, settings: Settings, seed: int) -> str:
    scores = {_LABELS[market]: overall_score(days, market) for market in days[0].scores}
    header = ["", "Traded kWh", "Wheeling", "Benefit", "Bought", "Sold", "Cleared"]
    rows = (
        [
            label,
            kwh_cell(it.traded_wh),
            *map(rounded_money, (it.wheeling, it.benefit)),
            *share_cells(it.efficiency),
        ]
        for label, it in scores.items()
    )
    each = overall_outcomes(days, len(data.names))
    sections = [
        f"{counted(len(days), 'day')} from {days[0].day} to {days[-1].day} in "
        f"{settings.timezone}, {settings.pricing} pricing, seed {seed}, "
        f"money in {settings.currency}",
        outcome_table(dict(zip(data.names, each, strict=True))),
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
