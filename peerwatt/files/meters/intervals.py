"""From one channel's stamps and numbers to intervals of mean power."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from clearing.choices import Choice
from clearing.errors import InputError
from clearing.units import Bools, Ints
from oracle.settings.values import MINUTES_PER_DAY
from peerwatt.files.meters import headings, totals
from peerwatt.files.meters.channels import Channel
from peerwatt.files.meters.clocks import SKIPPED, interval_lengths, starts_of, usual_step
from peerwatt.files.meters.series import INTERVALS, UNITS, Intervals, MeterOptions, Series, Unit
from peerwatt.files.meters.stamps import Stamps
from peerwatt.files.meters.values import MISSING
from peerwatt.files.meters.words import kinds_in
from peerwatt.files.options import Ambiguous
from peerwatt.files.rows import row_ranges
from peerwatt.files.table import FileTable
from peerwatt.files.text import quoted
from peerwatt.notes import note

_STANDBY_MILLIWATTS = 100_000
_LONGEST_SAMPLE = 5
_UNLIKELY_CONSTANT_WATTS = 100_000


@dataclass(frozen=True, eq=False)
class Measured:
    """A channel's cells, in the file's order."""

    table: FileTable
    found: Stamps
    channel: Channel
    options: MeterOptions
    stamps: Ints
    values: Ints
    rows: Ints
    file_step: int | None = None
    """The interval of the file's other channels, for one whose own times do not show it."""

    @cached_property
    def read(self) -> Bools:
        return np.not_equal(self.values, MISSING)

    @cached_property
    def step(self) -> int | None:
        return self.options.interval or self.file_step or usual_step(self.stamps)

    @property
    def unit(self) -> Unit | None:
        return self.channel.meaning.unit or self.options.unit

    @cached_property
    def verdict(self) -> totals.Verdict:
        """What its numbers and its heading show, whatever the options say."""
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
        return self.channel.label or self.channel.meaning.role

    @property
    def where(self) -> str:
        whose = quoted(self.channel.meaning.participant)
        return f"{self.table.source}: {quoted(self.name)} of {whose}"

    def series(self, as_total: bool) -> Series:
        it, unit = self.channel.meaning, self.unit
        assert unit is not None
        intervals = self._from_totals(unit) if as_total else self._per_interval(unit)
        lengths = np.flatnonzero(np.bincount(intervals.minutes.clip(0, 61)))
        every = " or ".join(map(str, lengths)) if 0 < len(lengths) < 4 else "few"
        label = f"{self.name} in {unit.name}{', a running total,' * as_total} every {every} minutes"
        source, name = self.table.source, self.name
        intervals, is_share = self._signed(intervals), it.split in ("tariff", "phase")
        return Series(
            it.participant, it.role, it.part, source, name, label, intervals, it.mapped, is_share
        )

    def _per_interval(self, unit: Unit) -> Intervals:
        at_end, stamps, read = self.found.stamp == "end", self.stamps, self.read
        if at_end and (self.step or 0) >= 5:
            # Some ends are the interval's last minute, as 23:59 is.
            stamps = stamps + 2 * (stamps // 2 % 5 == 4)
        minutes = self._lengths(stamps, at_end)
        starts = self._starts(stamps, minutes, at_end)
        # Whole hours of a local clock need not be whole hours of UTC.
        grid = np.where(stamps % 2, np.gcd(minutes, 15), minutes)
        ragged, off_grid = read & self.found.ragged[self.rows], read & (stamps // 2 % grid != 0)
        if not unit.is_energy and minutes.max() <= _LONGEST_SAMPLE and (ragged | off_grid).any():
            # An inverter samples its power on its own beat. Each sample holds until the next.
            times = np.unique(starts[read])
            until = np.append(np.diff(times), 0)[
                np.searchsorted(times, starts).clip(0, len(times) - 1)
            ]
            minutes = np.where((until > 0) & (until < 2 * minutes), until, minutes)
            ragged = off_grid = np.zeros_like(read)
        self._reject(ragged, "the time is not on a whole minute")
        length = minutes[off_grid.argmax()]
        self._reject(off_grid, f"the time is not on the file's {length}-minute grid")
        or_ends = f", or if times end their intervals, pass {Choice('stamp', 'end')}"
        self._reject(
            read & (starts == SKIPPED) & (self.values != 0),
            f"the clocks skip this time in {self._zone}; if the meter's did not, name its zone "
            f"with {Choice('clock')}{or_ends * (not at_end)}",
        )
        kept = np.flatnonzero(read & (starts != SKIPPED))
        power = unit.milliwatts(self.values[kept], minutes[kept])
        return Intervals(starts[kept], minutes[kept], power, self.table.rows[self.rows[kept]])

    def _lengths(self, stamps: Ints, at_end: bool) -> Ints:
        stated = None
        if self.found.lengths is not None and not self.options.interval:
            stated = self.found.lengths[self.rows]
            # An end of 00:14 is the last minute of a quarter of an hour.
            stated = stated + ((stated % 5 == 4) & ((stated > 4) | (self.step == 5)))
            valid = np.isin(stated, INTERVALS)
            if valid.any():
                return np.where(valid, stated, np.bincount(stated[valid]).argmax())
        if self.step is None and len(stamps) > 2:
            raise InputError(
                f"{self.where} has the same time in every row; name the column of times of day "
                f"with {headings.column_choice('HEADING', 'time')}"
            )
        if self.step is None:
            raise Ambiguous(
                f"{self.where} has a single time, so pass its length with {Choice('interval')}",
                [Choice("interval", "15")],
            )
        if self.step not in INTERVALS:
            raise InputError(
                f"{self.where} has readings {self.step:,} minutes apart; an interval divides an "
                "hour, so ask for an export by the hour or finer "
                f"(if most readings are missing, pass {Choice('interval')})"
            )
        if self.options.interval:
            return np.full(len(stamps), self.step)
        return interval_lengths(stamps, self.step, at_end)

    def _from_totals(self, unit: Unit) -> Intervals:
        """A total is read at its row's time, or at the end where the row is plainly an interval."""
        starts = self._starts(self.stamps, np.zeros_like(self.stamps), at_end=False)
        if np.sign(np.diff(starts)).sum() < 0:
            stamps, values, rows = self.stamps[::-1], self.values[::-1], self.rows[::-1]
            return replace(self, stamps=stamps, values=values, rows=rows)._from_totals(unit)
        kept = np.flatnonzero(self.read & (starts != SKIPPED))
        kept = kept[np.argsort(starts[kept], kind="stable")]
        kept = kept[~totals.dropouts(self.values[kept])]
        same = np.diff(starts[kept], append=-1) == 0
        differs = same & (np.diff(self.values[kept], append=0) != 0)
        clash = np.isin(np.arange(len(starts)), kept[differs]) & ~self.found.ragged[self.rows]
        self._reject(clash, "another row has a different total for this time")
        kept = kept[~same]
        times, values, rows = starts[kept], self.values[kept], self.table.rows[self.rows[kept]]
        if len(kept) < 2 or np.diff(times).min() > max(INTERVALS):
            raise InputError(f"{self.where} is a running total, and needs a reading every hour")
        step = min(self.step or 60, max(INTERVALS))
        after = np.flatnonzero(np.diff(values) < 0) + 1
        daily = self.channel.meaning.role != "net" and totals.resets_daily(times, values)
        from_start = (
            self.found.stamp == "start" and daily and values[after if len(after) else 0].all()
        )
        if from_start or self.found.lengths is not None:
            times = times + step
        day_starts = (times[after[:1]] - times[0]) % MINUTES_PER_DAY == 0
        at_midnight = self.stamps[kept[0]] // 2 % MINUTES_PER_DAY == 0
        if daily and values[0] and (day_starts.any() or (from_start and at_midnight)):
            # The first reading counts from zero, as each later day's does.
            times, values = np.append(times[0] - step, times), np.append(0, values)
            rows = np.append(rows[0], rows)
        signed = self.channel.meaning.role == "net"
        energy, known, falls = totals.differences(times, values, unit.watts, signed)
        if len(falls):
            note(
                f"{self.where} starts again in {row_ranges(rows[falls + 1])}; whatever it counted "
                "after the reading before is not in the file"
            )
        minutes = np.diff(times)
        return Intervals(times[:-1], minutes, unit.milliwatts(energy, minutes), rows[1:]).take(
            known
        )

    def _signed(self, intervals: Intervals) -> Intervals:
        """Net energy and a battery have a sign, and an idle inverter draws a little."""
        it, power = self.channel.meaning, intervals.milliwatts
        is_battery = it.role in ("charge", "discharge")
        if it.role == "net" or power.min(initial=0) >= 0:
            return intervals
        if is_battery and (it.mapped or it.role not in kinds_in(self.name)):
            return intervals
        standby = max(_STANDBY_MILLIWATTS, power.max() // 50) * (it.role == "generation")
        if power.min() >= -standby:
            return intervals
        if power.max() <= 0 and it.role in ("export", "generation", "charge", "discharge"):
            note(f"{self.where} is written with minus signs, which are dropped")
            return replace(intervals, milliwatts=-power)
        if not is_battery:
            guess = [(self.name, "net")] if it.role in ("load", "import") else []
            self.table.reject(
                np.isin(self.table.rows, intervals.row[power < -standby]),
                f"{quoted(self.name)} is negative, which only a net reading may be",
                headings.column_guesses(guess) if (power < 0).mean() > 0.02 else [],
            )
        return intervals

    def _starts(self, stamps: Ints, lengths: Ints, at_end: bool) -> Ints:
        try:
            return starts_of(stamps, lengths, at_end, self._zone)
        except InputError as error:
            raise InputError(f"{self.table.source}: {error}") from None

    @property
    def _zone(self) -> str:
        return "UTC" if self.found.in_utc else self.options.clock

    def _reject(self, bad: Bools, cause: str) -> None:
        if bad.any():
            self.table.reject(np.isin(np.arange(len(self.table)), self.rows[bad]), cause)
