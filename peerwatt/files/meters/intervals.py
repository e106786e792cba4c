"""From one channel's stamps and numbers to intervals of mean power."""

from dataclasses import replace

import numpy as np

from clearing.choices import Choice
from clearing.errors import InputError
from clearing.units import Bools, Ints
from oracle.settings.values import MINUTES_PER_DAY
from peerwatt.files.meters import headings, totals
from peerwatt.files.meters.clocks import SKIPPED, interval_lengths, local_time, starts_of
from peerwatt.files.meters.measured import Measured
from peerwatt.files.meters.series import ACTUAL, INTERVALS, Intervals, Series, Unit, filled
from peerwatt.files.meters.words import kinds_in
from peerwatt.files.options import Ambiguous, Question, naming
from peerwatt.files.rows import Problems, row_ranges
from peerwatt.files.text import quoted
from peerwatt.notes import note

_STANDBY_MILLIWATTS = 100_000
_LONGEST_SAMPLE = 5


def as_series(it: Measured, problems: Problems) -> Series:
    said, unit, as_total = it.channel.meaning, it.unit, it.is_total
    assert unit is not None and said.role is not None
    intervals = (_from_totals if as_total else _per_interval)(it, unit, problems)
    lengths = np.flatnonzero(np.bincount(intervals.minutes.clip(0, 61)))
    every = " or ".join(map(str, lengths)) if 0 < len(lengths) < 4 else "few"
    label = f"{it.name} in {unit.name}{', a running total,' * as_total} every {every} minutes"
    return Series(
        participant=said.participant,
        role=said.role,
        part=said.part,
        source=it.source,
        heading=it.name,
        label=label,
        intervals=_signed(it, intervals, problems),
        mapped=said.mapped,
        is_share=said.split in ("tariff", "phase"),
        serial=it.channel.serial,
    )


def _per_interval(it: Measured, unit: Unit, problems: Problems) -> Intervals:
    cells = it.channel.cells
    starts, minutes = cells.stamp // 2, cells.minutes
    if not it.channel.values:
        starts, minutes = _spans(it, unit, problems)
    kept = np.flatnonzero(it.read & (starts != SKIPPED))
    power = unit.milliwatts(it.values[kept], minutes[kept])
    estimated = (cells.quality[kept] != ACTUAL).astype(np.int64)
    issued = cells.issued[kept]
    return Intervals(starts[kept], minutes[kept], power, cells.row[kept], estimated, issued)


def _spans(it: Measured, unit: Unit, problems: Problems) -> tuple[Ints, Ints]:
    """The start and the length of each of a table's intervals."""
    at_end, stamps, read = it.channel.stamp == "end", it.stamps, it.read
    if at_end and (it.step or 0) >= 5:
        # Some ends are the interval's last minute, as 23:59 is.
        stamps = stamps + 2 * (stamps // 2 % 5 == 4)
    minutes = _lengths(it, stamps, at_end)
    starts = _starts(it, stamps, minutes, at_end)
    # Whole hours of a local clock need not be whole hours of UTC.
    grid = np.where(stamps % 2, np.gcd(minutes, 15), minutes)
    ragged, off_grid = read & (it.channel.cells.ragged > 0), read & (stamps // 2 % grid != 0)
    if not unit.is_energy and minutes.max() <= _LONGEST_SAMPLE and (ragged | off_grid).any():
        # An inverter samples its power on its own beat. Each sample holds until the next.
        times = np.unique(starts[read])
        until = np.append(np.diff(times), 0)[np.searchsorted(times, starts).clip(0, len(times) - 1)]
        minutes = np.where((until > 0) & (until < 2 * minutes), until, minutes)
        ragged = off_grid = np.zeros_like(read)
    problems.reject(it.rows[ragged], "the time is not on a whole minute")
    length = minutes[off_grid.argmax()]
    problems.reject(it.rows[off_grid], f"the time is not on the file's {length}-minute grid")
    or_ends = f", or if times end their intervals, pass {Choice('stamp', 'end')}"
    problems.reject(
        it.rows[read & (starts == SKIPPED) & (it.values != 0)],
        f"the clocks skip this time in {it.zone}; if the meter's did not, name its zone "
        f"with {Choice('clock')}{or_ends * (not at_end)}",
    )
    return starts, minutes


def _lengths(it: Measured, stamps: Ints, at_end: bool) -> Ints:
    stated = it.channel.cells.minutes
    if stated.any() and not it.options.interval:
        # An end of 00:14 is the last minute of a quarter of an hour.
        stated = stated + ((stated % 5 == 4) & ((stated > 4) | (it.step == 5)))
        valid = np.isin(stated, INTERVALS)
        if valid.any():
            return np.where(valid, stated, np.bincount(stated[valid]).argmax())
    if it.step is None and len(stamps) > 2:
        raise InputError(
            f"{it.where} has the same time in every row; name the column of times of day "
            f"with {headings.column_choice('HEADING', 'time')}"
        )
    if it.step is None:
        raise Ambiguous(
            f"{it.where} has a single time, so pass its length with {Choice('interval')}",
            [Question("interval", tuple(map(str, INTERVALS)))],
        )
    if it.step not in INTERVALS:
        raise InputError(
            "%(where)s has readings %(minutes)s minutes apart; an interval divides an hour, so "
            "ask for an export by the hour or finer (if most readings are missing, pass "
            "%(choice)s)",
            where=it.where,
            minutes=f"{it.step:,}",
            choice=Choice("interval"),
        )
    if it.options.interval:
        return np.full(len(stamps), it.step)
    return interval_lengths(stamps, it.step, at_end)


def _from_totals(it: Measured, unit: Unit, problems: Problems) -> Intervals:
    """A total is read at its row's time, or at the end where the row is plainly an interval."""
    starts = _starts(it, it.stamps, np.zeros_like(it.stamps), at_end=False)
    cells = it.channel.cells
    if np.sign(np.diff(starts)).sum() < 0:
        return _from_totals(it.changed(cells=cells.take(slice(None, None, -1))), unit, problems)
    kept = np.flatnonzero(it.read & (starts != SKIPPED))
    kept = kept[np.argsort(starts[kept], kind="stable")]
    kept = kept[~totals.dropouts(it.values[kept]) | totals.strays(it.values[kept])]
    same = np.diff(starts[kept], append=-1) == 0
    differs = same & (np.diff(it.values[kept], append=0) != 0)
    clash = np.isin(np.arange(len(starts)), kept[differs]) & (cells.ragged == 0)
    problems.reject(it.rows[clash], "another row has a different total for this time")
    kept, odd = _with_sound_ends(it, starts, kept[~same], unit)
    times, values, rows = starts[kept], it.values[kept], cells.row[kept]
    if len(kept) < 2 or np.diff(times).min() > max(INTERVALS):
        raise InputError(
            "%(where)s is a running total, and needs a reading every hour", where=it.where
        )
    values, mended = _mended(it, times, values, rows)
    unsure = (cells.quality[kept] != ACTUAL) | np.isin(kept, odd)
    estimated = mended | unsure[1:] | unsure[:-1]
    step = min(it.step or 60, max(INTERVALS))
    after = np.flatnonzero(np.diff(values) < 0) + 1
    signed = it.role == "net"
    daily = not signed and totals.resets_daily(times, values)
    from_start = it.channel.stamp == "start" and daily and values[after if len(after) else 0].all()
    if it.channel.values:
        times = times + cells.minutes[kept]
    elif from_start or cells.minutes.any():
        times = times + step
    day_starts = (times[after[:1]] - times[0]) % MINUTES_PER_DAY == 0
    at_midnight = it.stamps[kept[0]] // 2 % MINUTES_PER_DAY == 0
    if (
        daily
        and values[0]
        and not it.channel.values
        and (day_starts.any() or (from_start and at_midnight))
    ):
        # The first reading counts from zero, as each later day's does.
        times, values = np.append(times[0] - step, times), np.append(0, values)
        rows, estimated = np.append(rows[0], rows), np.append(False, estimated)
    energy, known, falls = totals.differences(times, values, unit.watts, signed)
    if len(falls):
        note(
            "%(where)s starts again in %(rows)s; whatever it counted after the reading before "
            "is not in the file",
            where=it.where,
            rows=row_ranges(rows[falls + 1]),
        )
    minutes = np.diff(times)
    power, issued = unit.milliwatts(energy, minutes), filled(len(minutes))
    return Intervals(times[:-1], minutes, power, rows[1:], estimated * 1, issued).take(known)


def _with_sound_ends(it: Measured, times: Ints, kept: Ints, unit: Unit) -> tuple[Ints, list[int]]:
    """A total's cells without a wrong first or last value, and those that are only odd."""
    if it.options.max_kw:
        return kept, []
    signed, odd = it.role == "net", []
    # Backwards and upside down, a total's first step is its last.
    for end, way in (("last", 1), ("first", -1)):
        good = kept[~totals.strays(it.values[kept]) | signed][::way]
        count, rate = totals.last_leap(way * times[good], way * it.values[good], signed)
        kw, leapt = rate / 1e9 * unit.watts, good[len(good) - count :]
        if kw <= totals.ODD_LEAP_KW:
            continue
        if is_wrong := kw > totals.WRONG_LEAP_KW:
            kept = kept[~np.isin(kept, leapt)]
        odd += leapt.tolist()
        note(
            "%(where)s is out of line in %(rows)s, its %(end)s value, which %(fate)s; if it is "
            "true, set your own limit with %(choice)s",
            where=it.where,
            rows=row_ranges(it.rows[leapt]),
            end=end,
            fate="is not used" if is_wrong else "counts as an estimate",
            choice=Choice("max_kw"),
        )
    return kept, odd


def _mended(it: Measured, times: Ints, values: Ints, rows: Ints) -> tuple[Ints, Bools]:
    """A total without its wrong and frozen values, and the steps that are then estimates."""
    wrong = totals.strays(values) & (it.role != "net")
    if wrong.any():
        note(
            "%(where)s is out of line in %(rows)s, which is not used",
            where=it.where,
            rows=row_ranges(rows[wrong]),
        )
    good = np.flatnonzero(~wrong)
    for first, last in totals.freezes(times[good], values[good]) * (it.role != "net"):
        wrong[good[first + 1 : last]] = True
        since, until = (local_time(times[good[at]], it.options.clock) for at in (first, last))
        note(
            "%(where)s stands still from %(first)s and catches up at %(last)s; that energy is "
            "spread over those hours, as an estimate",
            where=it.where,
            first=since,
            last=until,
        )
    values = values.copy()
    values[wrong] = np.interp(times[wrong], times[~wrong], values[~wrong]).round()
    return values, wrong[1:] | wrong[:-1]


def _signed(it: Measured, intervals: Intervals, problems: Problems) -> Intervals:
    """Net energy and a battery have a sign, and an idle inverter draws a little."""
    said, power = it.channel.meaning, intervals.milliwatts
    is_battery = said.role in ("charge", "discharge")
    if said.role == "net" or power.min(initial=0) >= 0:
        return intervals
    if is_battery and (said.mapped or said.role not in kinds_in(it.name)):
        return intervals
    standby = max(_STANDBY_MILLIWATTS, power.max() // 50) * (said.role == "generation")
    if power.min() >= -standby:
        return intervals
    if power.max() <= 0 and said.role in ("export", "generation", "charge", "discharge"):
        note("%(where)s is written with minus signs, which are dropped", where=it.where)
        return replace(intervals, milliwatts=-power)
    if not is_battery:
        bad = np.isin(it.rows, intervals.row[power < -standby])
        cause = f"{quoted(it.name)} is negative, which only a net reading may be"
        problems.reject(it.rows[bad], cause)
        if said.role in ("load", "import") and (power < 0).mean() > 0.02:
            problems.questions = [Question("column", headings.ANSWERS, it.name)]
    return intervals


def _starts(it: Measured, stamps: Ints, lengths: Ints, at_end: bool) -> Ints:
    with naming(it.source):
        return starts_of(stamps, lengths, at_end, it.zone)
