"""Estimates for a meter's gaps. They are kept, and count only where no file has a reading."""

from collections.abc import Callable
from dataclasses import replace
from datetime import date, timedelta
from pathlib import Path

import numpy as np
from pydantic import Field

from clearing.slots import day_slots
from clearing.units import Bools
from peerwatt.files.meters.issues import Combined
from peerwatt.treasury.stored import TreasuryFile

_DAYS_AVERAGED, _DAYS_SEARCHED = 7, 62

Estimated = dict[date, dict[str, list[tuple[int, int, int]]]]
"""By day and meter: each slot, with its import and export in Wh."""


class _Month(TreasuryFile):
    WHAT = "a month's estimates"
    IS_LARGE = True

    days: Estimated = Field(default_factory=dict)


class Estimates:
    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._months: dict[Path, _Month] = {}
        self._changed: set[Path] = set()

    def filled(self, day: date, meters: Combined) -> Combined:
        if not (own := self._month(day).get(day)):
            return meters
        imported, exported = meters.import_wh.copy(), meters.export_wh.copy()
        filled = np.zeros_like(meters.present)
        for at, meter in enumerate(meters.names):
            for slot, *wh in own.get(meter, ()):
                if not meters.present[at, slot]:
                    (imported[at, slot], exported[at, slot]), filled[at, slot] = wh, True
        meters = replace(meters, import_wh=imported, export_wh=exported)
        return replace(meters, present=meters.present | filled, estimated=meters.estimated | filled)

    def add(self, day: date, gaps: Bools, zone: str, read: Callable[[date], Combined]) -> None:
        """Each gap becomes the mean of that time of day on the nearest days that have it."""
        times = [label[:5] for label in day_slots(day, zone).labels]
        totals, counts = np.zeros((2, *gaps.shape), np.int64), np.zeros(gaps.shape, np.int64)
        for away in (sign * it for it in range(1, _DAYS_SEARCHED + 1) for sign in (-1, 1)):
            if not (wanted := gaps & (counts < _DAYS_AVERAGED)).any():
                break
            other = read(nearby := day + timedelta(days=away))
            places = {label[:5]: at for at, label in enumerate(day_slots(nearby, zone).labels)}
            same = np.array([places.get(it, -1) for it in times])
            wanted &= (same >= 0) & (other.present & ~other.estimated)[:, same]
            totals += wanted * np.array([other.import_wh[:, same], other.export_wh[:, same]])
            counts += wanted
        means, names = (totals + counts // 2) // counts.clip(1), read(day).names
        for at, slot in np.argwhere(counts).tolist():
            own = self._month(day).setdefault(day, {}).setdefault(names[at], [])
            own.append((slot, int(means[0, at, slot]), int(means[1, at, slot])))
            self._changed.add(self._file(day))

    def save(self) -> None:
        for file in sorted(self._changed):
            self._months[file].to_file(file)

    def _file(self, day: date) -> Path:
        return self._folder / f"estimates-{day:%Y-%m}.json"

    def _month(self, day: date) -> Estimated:
        if (file := self._file(day)) not in self._months:
            self._months[file] = _Month.from_file(file)
        return self._months[file].days
