"""A channel with what its numbers show: its interval, and whether it is a running total."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from clearing.choices import Choice
from clearing.errors import Message
from clearing.units import Bools, Ints
from peerwatt.files.meters import totals
from peerwatt.files.meters.clocks import usual_step
from peerwatt.files.meters.series import (
    ABSENT,
    INTERVALS,
    MISSING,
    UNITS,
    UNUSABLE,
    Channel,
    MeterOptions,
    Role,
    Unit,
)
from peerwatt.files.meters.words import kinds_in
from peerwatt.files.options import Ambiguous, Question
from peerwatt.files.text import quoted
from peerwatt.notes import note

_UNLIKELY_CONSTANT_WATTS = 100_000


@dataclass(frozen=True, eq=False)
class Measured:
    channel: Channel
    options: MeterOptions
    file_step: int | None = None
    """The interval of the file's other channels, for one whose own times do not show it."""
    is_total: bool = False

    def changed(self, **fields: Any) -> "Measured":
        return replace(self, channel=replace(self.channel, **fields))

    def as_role(self, role: Role) -> "Measured":
        return self.changed(meaning=replace(self.channel.meaning, role=role))

    @property
    def source(self) -> str:
        return self.channel.source

    @property
    def meter(self) -> str:
        return self.channel.meaning.participant

    @property
    def role(self) -> Role | None:
        return self.channel.meaning.role

    @property
    def stamps(self) -> Ints:
        return self.channel.cells.stamp

    @property
    def values(self) -> Ints:
        return self.channel.cells.value

    @property
    def rows(self) -> Ints:
        return self.channel.cells.row

    @property
    def zone(self) -> str:
        return "UTC" if self.channel.in_utc else self.options.clock

    @cached_property
    def read(self) -> Bools:
        quality = self.channel.cells.quality
        bad = (quality == UNUSABLE) | ((quality == ABSENT) & (self.values == 0))
        read: Bools = (self.values != MISSING) & ~bad
        return read

    @cached_property
    def step(self) -> int | None:
        return self.options.interval or self.file_step or usual_step(self.stamps)

    @property
    def unit(self) -> Unit | None:
        return self.channel.meaning.unit or self.options.unit

    @property
    def is_power(self) -> bool:
        return bool(self.unit and not self.unit.is_energy)

    @property
    def climbs(self) -> bool:
        """As a register does."""
        is_headed = self.channel.meaning.running and self.verdict == "constant"
        return is_headed or self.verdict in ("total", "unclear")

    @cached_property
    def verdict(self) -> totals.Verdict:
        """What its numbers and its heading show, whatever the options say."""
        if self.channel.values:
            return self.channel.values
        unit = self.unit or UNITS["kwh"]
        if not unit.is_energy and not self._climbs_from_high:
            return "interval"
        stamps, first = np.unique(self.stamps[self.read], return_index=True)
        values = self.values[self.read][first]
        watts = unit.watts * 60 / (self.step or 60) / 1e6
        verdict = totals.judge(stamps // 2, values, watts)
        if not unit.is_energy:
            return "unclear" if verdict == "total" else "interval"
        # Some files call energy per interval a "meter reading", so the numbers must agree.
        meaning = self.channel.meaning
        if not meaning.running or verdict == "constant":
            return verdict
        if verdict != "interval" or self.never_falls:
            return "total"
        return "unclear" if meaning.role == "net" else "interval"

    @property
    def never_falls(self) -> bool:
        order = np.argsort(self.stamps[self.read], kind="stable")
        return bool((np.diff(self.values[self.read][order]) >= 0).all())

    @property
    def _climbs_from_high(self) -> bool:
        """As a register does that is headed kW by mistake."""
        values = self.values[self.read]
        return bool(2 * values.min() > values.max()) and self.never_falls

    @property
    def is_idle_register(self) -> bool:
        """A constant that would be an unlikely power."""
        unit = self.unit or UNITS["kwh"]
        watts = self.values.max() / 1e6 * unit.watts * 60 / (self.step or 60)
        # A made-up plant runs at a round figure, and a register stands at any.
        fewest = 3 if self.values.max() % 10**6 else 8
        large = self.read.sum() >= fewest and watts >= _UNLIKELY_CONSTANT_WATTS
        return self.verdict == "constant" and bool(large or self.channel.meaning.running)

    @property
    def name(self) -> str:
        return self.channel.label or self.role or ""

    @property
    def where(self) -> str:
        return Message(
            "%(file)s: %(column)s of %(meter)s",
            file=self.source,
            column=quoted(self.name),
            meter=quoted(self.meter),
        )


def measured(channels: list[Channel], options: MeterOptions) -> list[Measured]:
    """Those that have readings by the hour or finer."""
    found = []
    for channel in channels:
        it = Measured(channel, options)
        if channel.values and not (fine := np.isin(channel.cells.minutes, INTERVALS)).all():
            note(f"{it.where}: {(~fine).sum():,} readings are not by the hour or finer: left out")
            it = it.changed(cells=channel.cells.take(fine))
        if it.read.any():
            found.append(it)
        elif it.unit and it.role:
            note("%(where)s has no readings, and is not used", where=it.where)
    # A tariff's rows may be too few to show their interval.
    step = next((it.step for it in found if it.step in INTERVALS), None)
    return [
        replace(it, file_step=step)
        if it.step is None or (it.channel.meaning.split and it.channel.in_rows and it.step > 60)
        else it
        for it in found
    ]


def with_totals_known(meter: list[Measured]) -> list[Measured]:
    return [replace(it, is_total=True) if _is_total(it, meter) else it for it in meter]


def _is_total(it: Measured, meter: list[Measured]) -> bool:
    """A register that hardly moves is judged by the others of its meter."""
    if given := it.channel.values or it.options.values:
        return given == "total" and not it.is_power
    if it.verdict == "unclear" and it.is_power and it.unit:
        raise Ambiguous(
            f"{it.where} climbs as a running total does, but is in {it.unit.name}; correct "
            f"the unit, or pass {Choice('values', 'interval')} if it is power",
            [Question("values", ("interval",))],
        )
    steady = it.verdict != "interval" or bool(it.unit and it.unit.is_energy and it.never_falls)
    if steady and any(other.verdict == "total" for other in meter):
        return True
    if _is_in_doubt(it, meter):
        raise Ambiguous(
            f"{it.where} could be a running total, going by its numbers; pass "
            f"{Choice('values', 'total')} if it is, or {Choice('values', 'interval')} "
            "for energy per interval",
            [Question("values", ("total", "interval"))],
        )
    return False


def _is_in_doubt(it: Measured, meter: list[Measured]) -> bool:
    """One meter's columns are of one kind, so a ramp beside energy per interval is that too."""
    if it.verdict not in ("step", "ramp"):
        return it.verdict == "unclear" or it.is_idle_register
    # An inverter's portal gives the day's yield so far beside other figures.
    if kinds_in(it.name) & {"sum", "so far"}:
        return True
    others = [other for other in meter if other.verdict in ("interval", "constant")]
    if it.verdict == "step":
        return not any(other.values[other.read].any() for other in others)
    return not any(
        not other.never_falls for other in others if other.unit is None or other.unit.is_energy
    )
