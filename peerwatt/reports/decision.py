"""The table that opens a simulation's report, as text, as JSON and as a plot."""

import math
import textwrap
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from clearing.choices import Choice
from clearing.offers import HISTORY_DAYS
from clearing.units import MONEY_PLACES, format_money
from peerwatt.reports.study_report import StudyReport, draw_savings, name_rows
from peerwatt.studies.simulate.decision import (
    LEAST_DAYS_FOR_PAYBACK,
    YEAR_DAYS,
    Worth,
    percent_of_bill,
)
from peerwatt.studies.simulate.simulation import SimulationResult
from peerwatt.wording import counted, first_few, printable, rounded_money, table

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_LABELS = {
    "batteries": "Batteries, no market",
    "study": "Study rules, forecast",
    "community": "Community rules, forecast",
    "sharing": "Sharing alone, no orders",
    "ideal": "Ideal",
}
_MONEY = 10**MONEY_PLACES
_MOST_NAMED = 10
_LONGEST_YEARS = 100
_NEARLY_A_YEAR = 350


@dataclass(frozen=True)
class _Row:
    """`saving` and `savings` include what batteries save with no market; `worth` does not."""

    key: str
    worth: Worth
    saving: int
    percent: float | None
    savings: list[int]
    years: dict[int, float]

    @property
    def finite_years(self) -> list[float]:
        return [years for years in self.years.values() if years < math.inf]

    @property
    def never(self) -> list[int]:
        return [who for who, years in self.years.items() if years == math.inf]


def decision_json(simulation: SimulationResult) -> dict[str, Any]:
    names, bills, rows = simulation.names, simulation.decision.bills, _rows(simulation)

    def fields(row: _Row) -> dict[str, object]:
        years = row.finite_years
        return {
            "option": row.key,
            "saving": format_money(row.saving),
            "saving_percent": row.percent,
            "market_saving": format_money(row.worth.total),
            "utility_gives_up": format_money(row.worth.total + row.worth.wheeling),
            "wheeling": format_money(row.worth.wheeling),
            "losers": [names[who] for who in row.worth.losers],
            "payback_years": {"least": min(years), "most": max(years)} if years else None,
            "never_pay_back": [names[who] for who in row.never],
            "participants": [
                {
                    "participant": name,
                    "bill": format_money(bills[who]),
                    "saving": format_money(row.savings[who]),
                    "payback_years": None if row.years.get(who) == math.inf else row.years.get(who),
                }
                for who, name in enumerate(names)
            ],
        }

    return {
        "bill": format_money(bills.total()),
        "connection_fee": format_money(simulation.decision.fee),
        "options": list(map(fields, rows)),
        "notes": list(_notes(simulation, rows)),
    }


def decision_text(simulation: SimulationResult) -> str:
    rows = _rows(simulation)
    notes = "\n".join(textwrap.fill(line, 100) for line in _notes(simulation, rows))
    return "\n\n".join(
        [_title(simulation), _options(simulation, rows), notes, _members(simulation, rows)]
    )


def decision_plot(simulation: SimulationResult) -> StudyReport:
    rows, names = _rows(simulation), simulation.names
    markets = [row for row in rows if row.key != "batteries"]
    colours = {"batteries": "grey"} | {row.key: f"C{at}" for at, row in enumerate(markets)}
    years = _sharing_years(rows)

    def draw(figure: "Figure") -> None:
        figure.set_size_inches(12, 9)
        panes = figure.subplot_mosaic("aa;bc" if years else "a;b", height_ratios=(1, 2))
        _draw_totals(panes["a"], rows, [colours[row.key] for row in rows])
        savings = {
            row.key: np.array([row.worth.each[who] / _MONEY for who in range(len(names))])
            for row in markets
        }
        draw_savings(panes["b"], names, savings)
        if simulation.storage:
            panes["b"].set_title("Beyond what batteries save with no market", fontsize="medium")
        if years:
            _draw_paybacks(panes["c"], names, years, colours["sharing"])

    return StudyReport(_title(simulation), [], draw)


def _draw_totals(axes: "Axes", rows: Sequence[_Row], colours: Sequence[str]) -> None:
    labels, savings = [_LABELS[row.key] for row in rows], [row.saving / _MONEY for row in rows]
    axes.bar_label(axes.barh(labels, savings, color=colours), list(map(_caption, rows)), padding=4)
    axes.axvline(0, color="black", linewidth=1)
    low, high = axes.get_xlim()
    # Room for the captions, which stand beyond the bars' ends.
    axes.set_xlim(low - 1.5 * (high - low) * (min(savings) < 0), 2 * high - low)
    axes.invert_yaxis()
    axes.set_xlabel("All members' saving")


def _draw_paybacks(
    axes: "Axes", names: Sequence[str], years: dict[int, float], colour: str
) -> None:
    lengths = [min(it, _LONGEST_YEARS) if it < math.inf else 0 for it in years.values()]
    bars = axes.barh(list(years), lengths, color=colour)
    if name_rows(axes, names):
        axes.bar_label(bars, list(map(_years, years.values())), padding=3)
    axes.set_ylim(len(names) - 0.5, -0.5)
    axes.set_xlim(0, 1.15 * max(*lengths, 1))
    axes.set_xlabel("Years to pay back the fee, sharing alone")


def _sharing_years(rows: Sequence[_Row]) -> dict[int, float]:
    return next((row.years for row in rows if row.key == "sharing"), {})


def _rows(simulation: SimulationResult) -> list[_Row]:
    decision = simulation.decision
    batteries, members = decision.battery_savings, range(len(simulation.names))

    def row(key: str, worth: Worth, years: dict[int, float]) -> _Row:
        saving = worth.total + batteries.total()
        savings = [worth.each[who] + batteries[who] for who in members]
        percent = percent_of_bill(saving, decision.bills.total())
        return _Row(key, worth, saving, percent, savings, years)

    rows = [row(key, it, decision.payback_years(key)) for key, it in decision.options.items()]
    return [row("batteries", Worth(), {}), *rows] if simulation.storage else rows


def _title(simulation: SimulationResult) -> str:
    days, settings = list(simulation.days), simulation.settings
    return (
        f"What {counted(len(simulation.names), 'member')} would have saved in "
        f"{counted(len(days), 'day')}, {days[0]} to {days[-1]}, in {printable(settings.currency)}"
    )


def _options(simulation: SimulationResult, rows: Sequence[_Row]) -> str:
    columns = {
        "": [_LABELS[row.key] for row in rows],
        "Saving": [rounded_money(row.saving) for row in rows],
        "Of bill": ["-" if row.percent is None else f"{row.percent:z,.1f}%" for row in rows],
        "By market": [rounded_money(row.worth.total) for row in rows],
        "Lose": [f"{len(row.worth.losers):,}" for row in rows],
        "Utility gives up": [rounded_money(row.worth.total + row.worth.wheeling) for row in rows],
        "Wheeling": [rounded_money(row.worth.wheeling) for row in rows],
        "Payback, years": list(map(_payback, rows)),
    }
    if not simulation.storage:
        del columns["By market"]
    return table(list(columns), zip(*columns.values(), strict=True))


def _members(simulation: SimulationResult, rows: Sequence[_Row]) -> str:
    years = _sharing_years(rows)
    header = ["Member", "Bill", *(row.key.title() for row in rows), "Payback, sharing"]
    lines = (
        [
            name,
            rounded_money(simulation.decision.bills[who]),
            *(rounded_money(row.savings[who]) for row in rows),
            _years(years[who]) if who in years else "-",
        ]
        for who, name in enumerate(simulation.names)
    )
    return f"Each member's saving\n{table(header, lines)}"


def _years(years: float) -> str:
    if years == math.inf:
        return "never"
    if years > _LONGEST_YEARS:
        return f">{_LONGEST_YEARS}"
    return "<0.1" if years < 0.1 else f"{years:.1f}"


def _payback(row: _Row) -> str:
    years = row.finite_years
    if not years:
        return "never" if row.never else "-"
    span = " to ".join(dict.fromkeys(map(_years, (min(years), max(years)))))
    return span + f", {len(row.never):,} never" * bool(row.never)


def _caption(row: _Row) -> str:
    share = "" if row.percent is None else f", {row.percent:z,.1f}% of the bill"
    return f"{rounded_money(row.saving)}{share}; worse off: {len(row.worth.losers):,}"


def _notes(simulation: SimulationResult, rows: Sequence[_Row]) -> Iterator[str]:
    names, storage, bill = simulation.names, simulation.storage, simulation.decision.bills.total()
    for row in rows:
        if losers := [printable(names[who]) for who in row.worth.losers]:
            yield f"Who loses ({_LABELS[row.key].lower()}): {first_few(losers, _MOST_NAMED)}."
    if "study" not in simulation.decision.options:
        yield "The study's rules cannot take this market's rates, so they have no row."
    yield (
        f"The bill, {rounded_money(bill)}, is imports at retail less exports at feed-in"
        + ", without the batteries" * bool(storage)
        + "; it has no standing charges."
        + " It is not above 0, so no share of it is given." * (rows[0].percent is None)
        + " The utility gives up revenue on energy and gets the wheeling back."
    )
    if storage:
        follow = " and then, in a market, the feeder" * (storage.control == "feeder")
        yield (
            f"Batteries start empty and serve their own homes{follow}. Their price is not counted. "
            "Who loses, the utility's figures and payback are against batteries with no market."
        )
    blind = simulation.decision.days_unforecast
    yield (
        f"The forecast is each slot's median over up to {HISTORY_DAYS} days that had ended by the "
        "gate, bid at the reference price. "
    ) + (
        f"There is none for the first {counted(blind, 'day')}, so no order is placed then."
        if blind < len(simulation.days)
        else "These readings are too few to give one, so its rows have no orders."
    )
    yield _payback_note(simulation)


def _payback_note(simulation: SimulationResult) -> str:
    decision = simulation.decision
    days = decision.days_read[decision.sells]
    if not decision.fee or not len(days):
        return "Nobody owes a connection fee, so there is none to pay back."
    fee = rounded_money(decision.fee)
    note = f"Savings are before the connection fee, {fee} for each who exports."
    if simulation.settings.has_foreign_fee:
        choice = Choice("connection_fee")
        note += f" That is the default, a Thai fee in baht; set your own with {choice}."
    scaled = days[days >= LEAST_DAYS_FOR_PAYBACK]
    if len(scaled):
        note += f" Payback is that fee over the member's own saving, scaled to {YEAR_DAYS} days."
    if len(scaled) and scaled.min() < _NEARLY_A_YEAR:
        note += (
            f" It rests on as few as {scaled.min():.0f} days of readings, which miss other "
            "seasons, so it may be far out."
        )
    if len(scaled) < len(days):
        note += f" No payback is given from under {LEAST_DAYS_FOR_PAYBACK} days of readings."
    if "sharing" in decision.options:
        paid = [decision.fees_paid[who] for who in decision.sellers]
        least, most = rounded_money(min(paid)), rounded_money(max(paid))
        source = "and only on days when a member earns more than it owes"
        if decision.total_gains:
            source = "as a share of what a member gains"
        note += (
            f" The community rules take the fee bit by bit, {source}. "
            "Sharing alone, each would have paid "
            f"{least if least == most else f'{least} to {most}'} of it in these days."
        )
    return note
