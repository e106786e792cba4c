"""What the numbers show: whether a channel is a sum, a share or a register of others."""

from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from clearing.units import Ints
from peerwatt.files.meters.measured import Measured
from peerwatt.files.meters.series import UNITS, Stamp
from peerwatt.files.meters.values import agree
from peerwatt.files.meters.words import REPEAT, kinds_in

Floats = NDArray[np.float64]

_ROUNDING_KWH = 0.001
_MOST_COMPARED = 50


class Energies:
    """Channels as kWh at each of their common times."""

    def __init__(self, used: Sequence[Measured], spare: Sequence[Measured] = ()) -> None:
        self._used, self._spare = used, spare

    def of(self, it: Measured, as_total: bool | None = None) -> Floats:
        """A register's rise counts at the time of the later reading."""
        units = (each.unit for each in (it, *self._used))
        unit = next(filter(None, units), UNITS["kwh"])
        order = np.argsort(it.stamps[it.read], kind="stable")
        values = it.values[it.read][order] / 1e9 * unit.watts
        if it.is_total if as_total is None else as_total:
            values = np.diff(values, prepend=values[0]).clip(0)
        elif not unit.is_energy:
            values = values * (it.step or 60) / 60
        at = np.searchsorted(self._times, it.stamps[it.read][order])
        return np.bincount(at, values, len(self._times)).astype(float)

    def of_role(self, *roles: str) -> Floats:
        return sum(
            (self.of(it) for it in self._used if it.role in roles), np.zeros(len(self._times))
        )

    def explains(self, it: Measured) -> bool:
        own = self.of(it)
        if not (self.of(it, True) if it.climbs else own).any():
            return True
        kinds, roles = kinds_in(it.name), {each.role for each in self._used}
        if "share" in kinds and roles == {"generation"}:
            return False  # What the home used of it was not exported.
        if any(self.is_copy(it, other) for other in self._used[:_MOST_COMPARED]):
            return True
        if it.role:
            return False
        if any(same(own, each) for each in self._sums()):
            return True
        inward, outward = self._sides
        if "share" in kinds or ("circuit" in kinds and (roles != {"import"} or "vehicle" in kinds)):
            own = self.of(it, it.climbs)
            return fits(own, inward) or fits(own, outward)
        # Beside a total, its parts could be homes.
        said = frozenset().union(*(kinds_in(each.name) for each in (*self._used, *self._spare)))
        if "share" not in said and said & {"sum", "participant"}:
            return False
        parts = sum(self.of(each) for each in self._spare if not each.role) + 0 * own
        return same(parts, inward) or same(parts, outward)

    def is_copy(self, it: Measured, other: Measured) -> bool:
        """Whether `it` is the other's energy again: by the day, as power, or as a register."""
        own, theirs = self.of(it), self.of(other)
        is_coarser = REPEAT.search(it.name) or 2 * it.read.sum() <= other.read.sum()
        if is_coarser and agree(own.sum(), theirs.sum()):
            return True
        is_twin = it.role is not None and it.role == other.role
        if is_twin and (other.unit is None or (it.is_power and not other.is_power)):
            return True  # Its unit is asked for next, or this is the interval's highest power.
        if it.climbs == other.is_total and it.is_power == other.is_power:
            return same(self.of(it, it.climbs), theirs)
        own = self.of(it, it.climbs)
        # Samples of power, and a register's last digit, agree only over time.
        apart = np.abs(np.cumsum(own - theirs)).max()
        is_close = apart <= 0.05 * theirs.sum() + max(own.max(), theirs.max())
        return bool(
            is_close and (is_twin or any(_move_together(own, theirs, by) for by in (-1, 0, 1)))
        )

    def _sums(self) -> Iterator[Floats]:
        inward, outward = self._sides
        net = inward - outward
        yield from (inward, outward, inward + outward, net, -net, net.clip(0), (-net).clip(0))
        yield np.minimum(inward, outward)
        # A lone battery column's direction is asked for later.
        battery = self.of_role("charge") - self.of_role("discharge")
        yield from (net + battery, net - battery, battery - net, -battery - net)

    @cached_property
    def _sides(self) -> tuple[Floats, Floats]:
        return self.of_role("import", "load"), self.of_role("export", "generation")

    @cached_property
    def _times(self) -> Ints:
        return np.unique(np.concatenate([it.stamps for it in (*self._used, *self._spare)]))


def same(one: Floats, other: Floats) -> bool:
    allowed = 0.005 * np.abs(other).sum() + _ROUNDING_KWH * np.count_nonzero(other)
    return bool(np.abs(one - other).sum() <= allowed)


def fits(part: Floats, whole: Floats) -> bool:
    size = np.abs(part)
    return bool((size - whole.clip(0) - _ROUNDING_KWH).clip(0).sum() <= 0.02 * size.sum())


def stamp_shown(it: Measured, register: Measured) -> Stamp | None:
    energy = Energies([it], [register])
    own, rises = energy.of(it), energy.of(register, True)[1:]
    is_end, is_start = same(own[1:], rises), same(own[:-1], rises)
    return None if is_end == is_start else "end" if is_end else "start"


def without_copies(found: list[Measured]) -> list[Measured]:
    """Of channels with no role, those to ask about: the answer explains the others."""
    if len(found) > _MOST_COMPARED:
        return found
    kept: list[Measured] = []
    for it in sorted(found, key=lambda it: (it.climbs, it.is_power, -it.read.sum())):
        others = (each for each in kept if each.meter == it.meter and not it.channel.meaning.doubt)
        if not any(Energies([each], [it]).is_copy(it, each) for each in others):
            kept.append(it)
    return [it for it in found if it in kept]


def _move_together(one: Floats, other: Floats, shift: int) -> bool:
    one, other = one - one.mean(), np.roll(other - other.mean(), shift)
    return bool(one @ other >= 0.7 * np.sqrt((one @ one) * (other @ other)))
