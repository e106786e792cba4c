"""The operating limits of a feeder."""

from dataclasses import dataclass


@dataclass(frozen=True)
class GridLimits:
    """Loading is current as a share of the rating. Losses only flag a slot; the rest cap orders."""

    line_percent: float = 80.0
    transformer_percent: float = 85.0
    min_voltage_pu: float = 0.95
    max_voltage_pu: float = 1.05
    loss_percent: float = 5.0
