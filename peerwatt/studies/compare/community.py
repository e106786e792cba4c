"""What a comparison starts from, whether it comes from meter files or from a ledger."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import date

from oracle.settings.settings import Settings
from peerwatt.files.meters.days import MeterData
from peerwatt.studies.compare.schemes import Billed


@dataclass(frozen=True, eq=False)
class Community:
    data: MeterData
    settings: Mapping[date, Settings]
    """For each day of the data."""
    settled: Billed | None = None
    """What a ledger really charged."""
    notes: Sequence[str] = ()
    """What a reader should know about where the data comes from."""
