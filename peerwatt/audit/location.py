"""Where in the ledger the audit stands, so that each finding can name its place."""

import sqlite3
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from datetime import date, datetime
from typing import Any, Self
from zoneinfo import ZoneInfo

from clearing.errors import PeerwattError
from clearing.units import Ints, format_kwh
from ledger.errors import DiskFailed, NodeRefused, NodeUnreachable
from ledger.market.market import ROLES
from peerwatt.audit.report import AuditReport, Check, Finding, utc_text

_YEAR_9999 = 253_370_764_800
_OWN_FAULTS = (
    OSError,
    MemoryError,
    ImportError,
    sqlite3.OperationalError,
    DiskFailed,
    NodeUnreachable,
    NodeRefused,
)


@dataclass(frozen=True)
class Location:
    report: AuditReport
    names: dict[int, str] = field(default_factory=lambda: dict(ROLES))
    block: int | None = None
    timestamp: int = 0
    day: date | None = None
    labels: Sequence[str] = ()
    """Of the day's slots."""
    slot: int | None = None
    participant: int | None = None

    def at(self, **place: Any) -> Self:
        return replace(self, **place)

    def name(self, account: int) -> str:
        return self.names.get(account, f"number {account}")

    def today(self) -> date:
        """The block's date, in the market's time zone."""
        zone = ZoneInfo(self.report.timezone)
        return datetime.fromtimestamp(min(self.timestamp, _YEAR_9999), zone).date()

    def fail(
        self, check: Check, message: str, expected: str | None = None, found: str | None = None
    ) -> None:
        self.report.add(self._placed(check, message, expected, found))

    def warn(self, check: Check, message: str) -> None:
        """Of something that breaks no rule, and that someone should look into."""
        self.report.warn(self._placed(check, message))

    def require_time(self, what: str, earliest: int = 0, latest: int | None = None) -> None:
        now = self.timestamp
        if now < earliest:
            self.fail("terms", f"{what} too early", f"from {utc_text(earliest)}", utc_text(now))
        elif latest is not None and now > latest:
            self.fail("terms", f"{what} too late", f"by {utc_text(latest)}", utc_text(now))

    def compare(
        self, check: Check, what: str, expected: Any, found: Any, show: Callable[[Any], str] = str
    ) -> None:
        if expected != found:
            shown = ("none" if value is None else show(value) for value in (expected, found))
            self.fail(check, f"{what} is wrong", *shown)

    def compare_rows(
        self, what: str, expected: Ints, found: Ints, show: Callable[[int], str], **places: Ints
    ) -> None:
        """Two columns of cleared figures. `places` gives each row's slot or participant."""
        for row in (expected != found).nonzero()[0]:
            place = self.at(**{name: int(column[row]) for name, column in places.items()})
            place.compare("clearing", what, int(expected[row]), int(found[row]), show)

    def _placed(self, check: Check, message: str, *values: str | None) -> Finding:
        slot = None
        if self.slot is not None:
            slot = self.labels[self.slot] if self.slot < len(self.labels) else str(self.slot)
        name = None if self.participant is None else self.name(self.participant)
        return Finding(check, message, self.block, self.day, slot, name, *values)


def energy_words(wh: int) -> str:
    return f"{format_kwh(wh)} kWh"


def source_fault(error: Exception) -> str:
    """The cause of an error that a source brought about. Any other is raised again.

    A source can hold anything, and the libraries that read it have no one class of error.
    """
    if isinstance(error, _OWN_FAULTS):
        raise error
    cause = " ".join(str(error).split())
    return cause if isinstance(error, PeerwattError) else f"{type(error).__name__}: {cause}"
