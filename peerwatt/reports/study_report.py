"""A study's result in its four forms (text, JSON, CSV and a plot), and what the plots share."""

import io
import textwrap
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from decimal import Decimal
from pathlib import Path
from typing import TYPE_CHECKING, Self

import numpy as np

from clearing.slots import DaySlots
from clearing.units import Floats
from peerwatt.files.spreadsheet import write_csv
from peerwatt.wording import table

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


Value = str | bool | int | float | None
_EXPORTED_PLACES = 6
MARKERS = "osD^vPX*<>"
_LABEL_EVERY = 12
_MOST_MEMBERS_NAMED = 30


@dataclass(frozen=True)
class Column:
    key: str
    heading: str
    """Empty for a column that only JSON and CSV have."""
    places: int | None = None
    """Decimal places on screen, for a number."""

    def shown(self, value: Value) -> str:
        if isinstance(value, bool):
            return "yes" if value else "no"
        if value is None or isinstance(value, str):
            return "-" if value is None else value
        return f"{value:z,.{self.places or 0}f}"

    def exported(self, value: Value) -> Value:
        """Amounts become decimal strings. A count or a percentage stays a number."""
        if value is None or isinstance(value, str) or (isinstance(value, int) and not self.places):
            return value
        # In the billions, six places are more digits than a float holds.
        held = Decimal(f"{value:.15g}") if abs(value) >= 1e9 and isinstance(value, float) else value
        digits = f"{held:z.{_EXPORTED_PLACES}f}".rstrip("0").rstrip(".")
        return float(digits) if self.key.endswith("_percent") else digits


Row = Mapping[Column, Value]


@dataclass(frozen=True)
class Listing:
    key: str | None
    """Its name in JSON, or None for a table that is only for the screen."""
    columns: Sequence[Column]
    rows: Sequence[Sequence[Value]]
    title: str = ""
    on_screen: bool = True

    @classmethod
    def of(cls, key: str, rows: Sequence[Row]) -> Self:
        """From rows that name their own columns. With no rows, there is nothing on screen."""
        cells = [list(row.values()) for row in rows]
        return cls(key, list(rows[0]) if rows else [], cells, on_screen=bool(rows))

    def text(self) -> str:
        seen = [(at, column) for at, column in enumerate(self.columns) if column.heading]
        numbers = (at for at, (_, column) in enumerate(seen) if column.places is not None)
        rows = ([column.shown(row[at]) for at, column in seen] for row in self.rows)
        body = table([column.heading for _, column in seen], rows, next(numbers, len(seen)))
        return f"{self.title}\n{body}" if self.title else body

    def records(self) -> list[dict[str, Value]]:
        return [_record(zip(self.columns, row, strict=True)) for row in self.rows]


@dataclass(frozen=True)
class StudyReport:
    title: str
    listings: Sequence[Listing]
    draw: Callable[["Figure"], None]
    facts: Sequence[tuple[Column, Value]] = ()
    notes: Sequence[str] = ()
    csv: str | None = None
    """The key of the listing that goes to CSV, if not the first."""

    def text(self) -> str:
        facts = [(it.heading, it.shown(value)) for it, value in self.facts if it.heading]
        parts = [
            self.title,
            table(facts[0], facts[1:]) if facts else "",
            *(listing.text() for listing in self.listings if listing.on_screen),
            "\n".join(textwrap.fill(line, 100) for line in self.notes),
        ]
        return "\n\n".join(filter(None, parts))

    def to_dict(self) -> dict[str, object]:
        listings = {each.key: each.records() for each in self.listings if each.key}
        return {**_record(self.facts), **listings, "notes": list(self.notes)}

    def write_csv(self, path: Path) -> None:
        main = next(each for each in self.listings if self.csv in (None, each.key))
        header = [column.key for column in main.columns]
        write_csv(path, header, [list(record.values()) for record in main.records()])

    def picture(self, kind: str) -> bytes:
        """The plot as `png`, `svg` or `pdf`."""
        from matplotlib import rc_context
        from matplotlib.figure import Figure

        # Users' names and currencies may hold a $, which is not to start a formula.
        with rc_context({"text.parse_math": False}):
            figure = Figure(figsize=(10, 6), dpi=120, layout="constrained")
            figure.suptitle(self.title)
            self.draw(figure)
            picture = io.BytesIO()
            figure.savefig(picture, format=kind)
        return picture.getvalue()


def _record(cells: Iterable[tuple[Column, Value]]) -> dict[str, Value]:
    return {column.key: column.exported(value) for column, value in cells}


def draw_by_slot(axes: "Axes", slots: DaySlots, lines: Mapping[str, Floats], label: str) -> None:
    """Steps through the day, told apart by their dashes as well as their colours."""
    for (name, values), style in zip(lines.items(), ("-", "--", ":", "-."), strict=False):
        axes.stairs(values, baseline=None, label=name, linestyle=style, linewidth=2)
    axes.set_xticks(range(0, len(slots), _LABEL_EVERY), slots.labels[::_LABEL_EVERY])
    axes.set(xlim=(0, len(slots)), ylabel=label)
    if not any(np.less(values, 0).any() for values in lines.values()):
        axes.set_ylim(bottom=0)
    axes.legend()


def draw_savings(axes: "Axes", names: Sequence[str], savings: dict[str, Floats]) -> None:
    """A row for each member, with a marker for each set of savings."""
    places = np.arange(len(names))
    for at, ((label, each), marker) in enumerate(zip(savings.items(), MARKERS, strict=False)):
        axes.plot(each, places + 0.08 * (at - len(savings) // 2), marker, label=label)
    axes.axvline(0, color="black", linewidth=1)
    name_rows(axes, names)
    axes.set_ylim(len(names) - 0.5, -0.5)
    axes.set_xlabel("Each member's saving (left of the line is worse off)")
    axes.legend(loc="upper left", bbox_to_anchor=(1, 1))


def name_rows(axes: "Axes", names: Sequence[str]) -> bool:
    """Says whether there was room to."""
    if len(names) > _MOST_MEMBERS_NAMED:
        return False
    # The plot's font has no Thai, so other scripts go by their row in the table.
    labels = [name if max(name) < "ɐ" else f"#{at + 1}" for at, name in enumerate(names)]
    axes.set_yticks(range(len(names)), labels)
    return True
