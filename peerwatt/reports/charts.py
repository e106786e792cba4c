"""Pieces of plots that several studies share."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from clearing.slots import DaySlots
from clearing.units import Floats

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MARKERS = "osD^vPX*"
_LABEL_EVERY = 12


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
