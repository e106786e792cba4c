"""What the grid checks start from: the posted caps, and the grid that a day's inputs name."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import date
from typing import TYPE_CHECKING

from clearing.errors import InputError
from clearing.tables import Orders
from clearing.units import Ints
from ledger.formats.documents import Documents
from oracle.grid.limits import GridLimits
from oracle.planning import Grid
from oracle.settings.publishing import Inputs
from peerwatt.audit.scene import Scene

if TYPE_CHECKING:
    from oracle.grid.feeder import Feeder


@dataclass(frozen=True)
class PostedCaps:
    orders: Orders
    allowed_wh: Ints
    """What the oracle left of each order."""
    bus_of: Mapping[int, int]
    phase_of: Mapping[int, int] | None
    """None where registrations have no phase, so that the oracle may state them."""
    slot_count: int
    limits: GridLimits


class Grids:
    """Finds the grid behind a day's inputs. The last feeder is kept, as reading one is slow."""

    def __init__(self, documents: Documents) -> None:
        self._documents = documents
        self._last: tuple[bytes, Feeder] | None = None

    def behind(self, digest: bytes, feeder: bytes | None, day: date, scene: Scene) -> Grid | None:
        """`feeder` is the hash that the operator published. Raises where inputs are unusable."""
        inputs = Inputs.from_bytes(self._document(digest, "the day's inputs document"))
        scene.compare("inputs", "the day that the inputs name", day, inputs.day)
        scene.compare("inputs", "the feeder that the inputs name", feeder, inputs.feeder, bytes.hex)
        if feeder is None:
            return None
        from oracle.grid.background import Background
        from oracle.grid.feeder import Feeder

        if self._last is None or self._last[0] != feeder:
            document = self._document(feeder, "the feeder")
            self._last = feeder, Feeder.from_bytes(document, "the feeder")
        background = None if inputs.background is None else Background.from_dict(inputs.background)
        return Grid(self._last[1], background, inputs.phases)

    def _document(self, digest: bytes, what: str) -> bytes:
        document = self._documents.get(digest)
        if document is None:
            raise InputError(f"{what} {digest.hex()} is missing")
        return document
