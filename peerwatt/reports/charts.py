"""Pieces of plots that several studies share."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from clearing.slots import DaySlots
from clearing.units import Floats

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MARKERS = "osD^vPX*<>"
_LABEL_EVERY = 12
_MOST_MEMBERS_NAMED = 30


def draw_by_slot(
    axes: "Axes", slots: DaySlots, lines: dict[str, Sequence[float] | Floats], label: str
) -> None:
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
