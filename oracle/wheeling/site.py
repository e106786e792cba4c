"""Where a day's trades take place, for the methods that look at the feeder."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING

from clearing.tables import Orders

if TYPE_CHECKING:
    from oracle.grid.background import Background
    from oracle.grid.feeder import Feeder


@dataclass(frozen=True, eq=False)
class Site:
    feeder: "Feeder"
    bus_of: Mapping[int, int]
    orders: Orders
    """The whole day's orders, after any caps."""
    background: "Background | None" = None
