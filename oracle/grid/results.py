"""What the grid check found. Light to import, for those who only read a stored result."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from clearing.units import Bools, Ints, format_kwh

FORMAT = 1
FORMAT_WITH_PHASES = 2
CAP_TOLERANCE_WH = 2
CAP_TOLERANCE_SHARE = 0.001

Status = Literal["ok", "capped", "broken", "unchecked"]


def caps_agree(expected_wh: Ints, found_wh: Ints) -> Bools:
    """Whether two runs allow each order the same, to 2 Wh or 0.1%, whichever is more.

    Floating point differs in its last digits between machines and library versions.
    """
    tolerance = np.maximum(CAP_TOLERANCE_WH, CAP_TOLERANCE_SHARE * np.asarray(expected_wh))
    return np.asarray(np.abs(np.subtract(expected_wh, found_wh)) <= tolerance)


@dataclass(frozen=True)
class Cap:
    slot: int
    participant: int
    wh: int
    """What the order may be, which is less than was ordered."""
    cause: str


@dataclass(frozen=True)
class SlotCheck:
    """A slot with its caps applied. Figures are None where there is no solution to give them."""

    slot: int
    status: Status
    """`broken` where a limit is broken before any order and stays so, with or without caps."""
    line_percent: float | None = None
    transformer_percent: float | None = None
    min_voltage_pu: float | None = None
    max_voltage_pu: float | None = None
    load_kw: float | None = None
    loss_kw: float | None = None
    loss_without_sellers_kw: float | None = None
    high_losses: bool = False
    extra_wh: int = 0
    """What the sellers together owe on top of their orders, where losses are high."""
    broken: tuple[str, ...] = ()
    """Limits that are broken before any order, whether or not the orders relieve them."""

    @property
    def safe(self) -> bool:
        return self.status in ("ok", "capped")

    @property
    def loss_percent(self) -> float | None:
        return (
            100 * self.loss_kw / self.load_kw if self.loss_kw is not None and self.load_kw else None
        )

    def to_dict(self) -> dict[str, Any]:
        figures = {name: getattr(self, name) for name in _PLACES}
        return {
            "slot": self.slot,
            "status": self.status,
            **{
                name: None if figure is None else round(figure, _PLACES[name]) + 0.0
                for name, figure in figures.items()
            },
            "high_losses": self.high_losses,
            "extra_kwh": format_kwh(self.extra_wh),
            "broken": list(self.broken),
        }


_PLACES = {
    **{"line_percent": 2, "transformer_percent": 2, "min_voltage_pu": 4, "max_voltage_pu": 4},
    **{"load_kw": 3, "loss_kw": 3, "loss_without_sellers_kw": 3},
}


@dataclass(frozen=True, eq=False)
class GridCheck:
    allowed_wh: Ints
    """Aligned with the orders that were checked."""
    caps: tuple[Cap, ...]
    """By slot, then participant."""
    slots: tuple[SlotCheck, ...]
    phase_of: Mapping[int, int]
    """Those who were given as being on one phase."""
    by_phase: bool
    assumed: str
    """What the flow took for granted about the phases, in sentences."""
    by_trial: frozenset[int]
    """Slots where the search did not settle, so that the caps are safe but may not be fair."""

    @property
    def safe(self) -> bool:
        return all(slot.safe for slot in self.slots)

    def to_dict(self) -> dict[str, Any]:
        return {
            "format": FORMAT_WITH_PHASES if self.phase_of else FORMAT,
            **({"assumed": self.assumed} if self.phase_of else {}),
            "caps": [
                {"slot": cap.slot, "participant": cap.participant}
                | {"kwh": format_kwh(cap.wh), "cause": cap.cause}
                for cap in self.caps
            ],
            "slots": [slot.to_dict() for slot in self.slots],
        }
