"""From one channel's stamps and numbers to intervals of mean power."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from clearing.choices import Choice
from clearing.errors import InputError, Message
from clearing.units import Bools, Ints
from oracle.settings.values import MINUTES_PER_DAY
from peerwatt.files.meters import headings, totals
from peerwatt.files.meters.channels import ABSENT, ACTUAL, MISSING, UNUSABLE, Channel, filled
from peerwatt.files.meters.clocks import (
    SKIPPED,
    interval_lengths,
    local_time,
    starts_of,
    usual_step,
)
from peerwatt.files.meters.series import (
    INTERVALS,
    UNITS,
    Intervals,
    MeterOptions,
    Role,
    Series,
    Unit,
)
from peerwatt.files.meters.words import kinds_in
from peerwatt.files.options import Ambiguous, Question
from peerwatt.files.rows import Problems, row_ranges
from peerwatt.files.text import quoted
from peerwatt.notes import note

_STANDBY_MILLIWATTS = 100_000
_LONGEST_SAMPLE = 5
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

    def series(self, problems: Problems) -> Series:
        it, unit, as_total = self.channel.meaning, self.unit, self.is_total
        assert unit is not None and it.role is not None
        intervals = (self._from_totals if as_total else self._per_interval)(unit, problems)
        lengths = np.flatnonzero(np.bincount(intervals.minutes.clip(0, 61)))
        every = " or ".join(map(str, lengths)) if 0 < len(lengths) < 4 else "few"
        label = f"{self.name} in {unit.name}{', a running total,' * as_total} every {every} minutes"
        return Series(
            *(it.participant, it.role, it.part, self.source, self.name, label),
            self._signed(intervals, problems),
            it.mapped,
            it.split in ("tariff", "phase"),
            self.channel.serial,
        )

    def _per_interval(self, unit: Unit, problems: Problems) -> Intervals:
        cells = self.channel.cells
        starts, minutes = cells.stamp // 2, cells.minutes
        if not self.channel.values:
            starts, minutes = self._spans(unit, problems)
        kept = np.flatnonzero(self.read & (starts != SKIPPED))
        power = unit.milliwatts(self.values[kept], minutes[kept])
        estimated = (cells.quality[kept] != ACTUAL).astype(np.int64)
        issued = cells.issued[kept]
        return Intervals(starts[kept], minutes[kept], power, cells.row[kept], estimated, issued)

    def _spans(self, unit: Unit, problems: Problems) -> tuple[Ints, Ints]:
        """The start and the length of each of a table's intervals."""
        at_end, stamps, read = self.channel.stamp == "end", self.stamps, self.read
        if at_end and (self.step or 0) >= 5:
            # Some ends are the interval's last minute, as 23:59 is.
            stamps = stamps + 2 * (stamps // 2 % 5 == 4)
        minutes = self._lengths(stamps, at_end)
        starts = self._starts(stamps, minutes, at_end)
        # Whole hours of a local clock need not be whole hours of UTC.
        grid = np.where(stamps % 2, np.gcd(minutes, 15), minutes)
        ragged, off_grid = read & (self.channel.cells.ragged > 0), read & (stamps // 2 % grid != 0)
        if not unit.is_energy and minutes.max() <= _LONGEST_SAMPLE and (ragged | off_grid).any():
            # An inverter samples its power on its own beat. Each sample holds until the next.
            times = np.unique(starts[read])
            until = np.append(np.diff(times), 0)[
                np.searchsorted(times, starts).clip(0, len(times) - 1)
            ]
            minutes = np.where((until > 0) & (until < 2 * minutes), until, minutes)
            ragged = off_grid = np.zeros_like(read)
        self._reject(problems, ragged, "the time is not on a whole minute")
        length = minutes[off_grid.argmax()]
        self._reject(problems, off_grid, f"the time is not on the file's {length}-minute grid")
        or_ends = f", or if times end their intervals, pass {Choice('stamp', 'end')}"
        self._reject(
            problems,
            read & (starts == SKIPPED) & (self.values != 0),
            f"the clocks skip this time in {self._zone}; if the meter's did not, name its zone "
            f"with {Choice('clock')}{or_ends * (not at_end)}",
        )
        return starts, minutes

    def _lengths(self, stamps: Ints, at_end: bool) -> Ints:
        stated = self.channel.cells.minutes
        if stated.any() and not self.options.interval:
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
                [Question("interval", tuple(map(str, INTERVALS)))],
            )
        if self.step not in INTERVALS:
            raise InputError(
                "%(where)s has readings %(minutes)s minutes apart; an interval divides an hour, so "
                "ask for an export by the hour or finer (if most readings are missing, pass "
                "%(choice)s)",
                where=self.where,
                minutes=f"{self.step:,}",
                choice=Choice("interval"),
            )
        if self.options.interval:
            return np.full(len(stamps), self.step)
        return interval_lengths(stamps, self.step, at_end)

    def _from_totals(self, unit: Unit, problems: Problems) -> Intervals:
        """A total is read at its row's time, or at the end where the row is plainly an interval."""
        starts = self._starts(self.stamps, np.zeros_like(self.stamps), at_end=False)
        cells = self.channel.cells
        if np.sign(np.diff(starts)).sum() < 0:
            return self.changed(cells=cells.take(slice(None, None, -1)))._from_totals(
                unit, problems
            )
        kept = np.flatnonzero(self.read & (starts != SKIPPED))
        kept = kept[np.argsort(starts[kept], kind="stable")]
        kept = kept[~totals.dropouts(self.values[kept]) | totals.strays(self.values[kept])]
        same = np.diff(starts[kept], append=-1) == 0
        differs = same & (np.diff(self.values[kept], append=0) != 0)
        clash = np.isin(np.arange(len(starts)), kept[differs]) & (cells.ragged == 0)
        self._reject(problems, clash, "another row has a different total for this time")
        kept, odd = self._with_sound_ends(starts, kept[~same], unit)
        times, values, rows = starts[kept], self.values[kept], cells.row[kept]
        if len(kept) < 2 or np.diff(times).min() > max(INTERVALS):
            raise InputError(
                "%(where)s is a running total, and needs a reading every hour", where=self.where
            )
        values, mended = self._mended(times, values, rows)
        unsure = (cells.quality[kept] != ACTUAL) | np.isin(kept, odd)
        estimated = mended | unsure[1:] | unsure[:-1]
        step = min(self.step or 60, max(INTERVALS))
        after = np.flatnonzero(np.diff(values) < 0) + 1
        daily = self.channel.meaning.role != "net" and totals.resets_daily(times, values)
        from_start = (
            self.channel.stamp == "start" and daily and values[after if len(after) else 0].all()
        )
        if self.channel.values:
            times = times + cells.minutes[kept]
        elif from_start or cells.minutes.any():
            times = times + step
        day_starts = (times[after[:1]] - times[0]) % MINUTES_PER_DAY == 0
        at_midnight = self.stamps[kept[0]] // 2 % MINUTES_PER_DAY == 0
        if (
            daily
            and values[0]
            and not self.channel.values
            and (day_starts.any() or (from_start and at_midnight))
        ):
            # The first reading counts from zero, as each later day's does.
            times, values = np.append(times[0] - step, times), np.append(0, values)
            rows, estimated = np.append(rows[0], rows), np.append(False, estimated)
        signed = self.channel.meaning.role == "net"
        energy, known, falls = totals.differences(times, values, unit.watts, signed)
        if len(falls):
            note(
                "%(where)s starts again in %(rows)s; whatever it counted after the reading before "
                "is not in the file",
                where=self.where,
                rows=row_ranges(rows[falls + 1]),
            )
        minutes = np.diff(times)
        power, issued = unit.milliwatts(energy, minutes), filled(len(minutes))
        return Intervals(times[:-1], minutes, power, rows[1:], estimated * 1, issued).take(known)

    def _with_sound_ends(self, times: Ints, kept: Ints, unit: Unit) -> tuple[Ints, list[int]]:
        """A total's cells without a wrong first or last value, and those that are only odd."""
        if self.options.max_kw:
            return kept, []
        signed, odd = self.role == "net", []
        # Backwards and upside down, a total's first step is its last.
        for end, way in (("last", 1), ("first", -1)):
            good = kept[~totals.strays(self.values[kept]) | signed][::way]
            count, rate = totals.last_leap(way * times[good], way * self.values[good], signed)
            kw, leapt = rate / 1e9 * unit.watts, good[len(good) - count :]
            if kw <= totals.ODD_LEAP_KW:
                continue
            if is_wrong := kw > totals.WRONG_LEAP_KW:
                kept = kept[~np.isin(kept, leapt)]
            odd += leapt.tolist()
            note(
                "%(where)s is out of line in %(rows)s, its %(end)s value, which %(fate)s; if it is "
                "true, set your own limit with %(choice)s",
                where=self.where,
                rows=row_ranges(self.channel.cells.row[leapt]),
                end=end,
                fate="is not used" if is_wrong else "counts as an estimate",
                choice=Choice("max_kw"),
            )
        return kept, odd

    def _mended(self, times: Ints, values: Ints, rows: Ints) -> tuple[Ints, Bools]:
        """A total without its wrong and frozen values, and the steps that are then estimates."""
        wrong = totals.strays(values) & (self.role != "net")
        if wrong.any():
            note(
                "%(where)s is out of line in %(rows)s, which is not used",
                where=self.where,
                rows=row_ranges(rows[wrong]),
            )
        good = np.flatnonzero(~wrong)
        for first, last in totals.freezes(times[good], values[good]) * (self.role != "net"):
            wrong[good[first + 1 : last]] = True
            since, until = (local_time(times[good[at]], self.options.clock) for at in (first, last))
            note(
                "%(where)s stands still from %(first)s and catches up at %(last)s; that energy is "
                "spread over those hours, as an estimate",
                where=self.where,
                first=since,
                last=until,
            )
        values = values.copy()
        values[wrong] = np.interp(times[wrong], times[~wrong], values[~wrong]).round()
        return values, wrong[1:] | wrong[:-1]

    def _signed(self, intervals: Intervals, problems: Problems) -> Intervals:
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
            note("%(where)s is written with minus signs, which are dropped", where=self.where)
            return replace(intervals, milliwatts=-power)
        if not is_battery:
            bad = np.isin(self.channel.cells.row, intervals.row[power < -standby])
            cause = f"{quoted(self.name)} is negative, which only a net reading may be"
            self._reject(problems, bad, cause)
            if it.role in ("load", "import") and (power < 0).mean() > 0.02:
                problems.questions = [Question("column", headings.ANSWERS, self.name)]
        return intervals

    def _starts(self, stamps: Ints, lengths: Ints, at_end: bool) -> Ints:
        try:
            return starts_of(stamps, lengths, at_end, self._zone)
        except InputError as error:
            raise InputError(f"{self.source}: {error}") from None

    @property
    def _zone(self) -> str:
        return "UTC" if self.channel.in_utc else self.options.clock

    def _reject(self, problems: Problems, bad: Bools, cause: str) -> None:
        if len(rows := self.channel.cells.row[bad]):
            problems.add(rows, np.zeros_like(rows), lambda _: cause)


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
