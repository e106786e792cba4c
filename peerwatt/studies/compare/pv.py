"""A community's meter data with its PV resized, or moved between members."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from clearing.errors import InputError
from clearing.slots import SLOTS_PER_HOUR
from clearing.units import MAX_WH, Bools, Floats, Ints, format_kwh
from peerwatt.files.meters.days import MeterData, MeterDay
from peerwatt.files.text import quoted

_KW_PER_WH = SLOTS_PER_HOUR / 1000


@dataclass(frozen=True, eq=False)
class Panels:
    """Each member has `kw` of PV, which gives `scale` × the generation of member `source`."""

    kw: Floats
    source: Ints
    scale: Floats

    @classmethod
    def installed(cls, data: MeterData, stated_kw: Sequence[float | None]) -> Self:
        """Where no size is stated, it is the member's highest output."""
        highest = np.max([day.generation_wh.max(axis=1) for day in data.days], axis=0)
        if not highest.any():
            raise InputError("changing PV needs meter data with generation, and this has none")
        sizes = []
        for name, wh, kw in zip(data.names, highest.tolist(), stated_kw, strict=True):
            if wh and kw == 0:
                raise InputError(f"{quoted(name)} has generation in the data, but a pv_kw of 0")
            sizes.append((kw or wh * _KW_PER_WH) if wh else 0.0)
        return cls(np.array(sizes), np.arange(len(sizes)), np.ones(len(sizes)))

    def swapped(self, group: Ints) -> Self:
        """In each group the largest PV changes places with the smallest, and so on inwards."""
        giver = np.arange(len(group))
        for each in np.unique(group):
            members = np.flatnonzero(group == each)
            ranked = members[np.argsort(self.kw[members], kind="stable")]
            giver[ranked] = ranked[::-1]
        return type(self)(self.kw[giver], self.source[giver], self.scale[giver])

    def sized(self, group: Ints, group_kw: Floats) -> Self:
        """Scaled so that each group that has PV has `group_kw` of it."""
        now = np.bincount(group, self.kw)
        factor = (group_kw / np.where(now > 0, now, np.inf))[group]
        return type(self)(self.kw * factor, self.source, self.scale * factor)

    def days(self, days: Sequence[MeterDay]) -> Iterator[MeterDay]:
        for day in days:
            generation = np.rint(day.generation_wh[self.source] * self.scale[:, None]) * day.present
            if generation.max() > MAX_WH:
                raise InputError(f"that much PV gives over {format_kwh(MAX_WH)} kWh in a slot")
            net = _load_wh(day) - generation.astype(np.int64)
            yield replace(
                day,
                import_wh=np.maximum(net, 0),
                export_wh=np.maximum(-net, 0),
                generation_wh=generation.astype(np.int64),
            )


def unmetered_pv(data: MeterData) -> Bools:
    """Members who export with no generation in the data: their load and PV are unknown."""
    exports = np.any([day.export_wh.any(axis=1) for day in data.days], axis=0)
    generates = np.any([day.generation_wh.any(axis=1) for day in data.days], axis=0)
    return np.asarray(exports & ~generates)


def peak_load_kw(days: Sequence[MeterDay], group: Ints) -> Floats:
    """Each group's highest load in any one slot."""
    belongs = np.equal.outer(np.arange(group.max() + 1), group).astype(np.float64)
    peaks: Floats = np.max([(belongs @ _load_wh(day)).max(axis=1) for day in days], axis=0)
    return peaks * _KW_PER_WH


def _load_wh(day: MeterDay) -> Ints:
    return day.net_wh + day.generation_wh
