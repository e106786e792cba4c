"""What a meter file leaves open, with the evidence that helps a person to answer."""

from collections.abc import Sequence
from datetime import datetime
from zoneinfo import ZoneInfo

import numpy as np

from clearing.choices import Choice
from clearing.units import Ints
from oracle.settings.values import MINUTES_PER_DAY
from peerwatt.files.meters import headings
from peerwatt.files.meters.measured import Measured
from peerwatt.files.meters.series import UNITS, Series, Unit
from peerwatt.files.meters.words import kinds_in
from peerwatt.files.options import Ambiguous, Evidence, Question
from peerwatt.files.text import quoted
from peerwatt.notes import note

_MOST_LISTED = 12
_NIGHT_FROM, _NIGHT_UNTIL = 23 * 60, 4 * 60


def about_roles(
    unclear: Sequence[Measured], cause: str = "", used: Sequence[Measured] = ()
) -> Ambiguous:
    by_label = {it.name or headings.EVERY_OTHER: it for it in reversed(unclear)}
    questions = [
        Question("column", it.channel.meaning.answers or headings.ANSWERS, label, _evidence(it))
        for label, it in reversed(by_label.items())
    ]
    first = questions[0].column
    cause = cause or unclear[0].channel.meaning.doubt
    if not cause and used:
        cause = f"it is unclear whether {quoted(first)} counts"
    advice = headings.how_to_map(first)
    lines = _listing(questions)
    if used:
        roles = dict.fromkeys(f"{quoted(it.name)} ({it.role})" for it in used[:_MOST_LISTED])
        lines.append(f"  In use: {', '.join(roles)}")
    elif not cause and len(questions) > 1 and not unclear[0].channel.in_rows:
        advice += (
            ". Columns with one role add up to one home; if each column is a participant, pass "
            f"{headings.column_choice(headings.EVERY_OTHER, 'ROLE')}"
        )
        homes = all(kinds_in(it.column) & {"participant", "sum"} for it in questions)
        if homes or len(questions) > _MOST_LISTED:
            questions = [Question("column", headings.ROLES, headings.EVERY_OTHER)]
    more, causes = _units_and_stamps(unclear)
    opening = f"{unclear[0].source}: {cause or 'no column says what it measures'}; {advice}"
    return Ambiguous("\n".join([opening, *lines, *causes]), questions + more)


def about_series(unclear: Sequence[Series], cause: str, zone: str) -> Ambiguous:
    """For a doubt that shows only once all of a participant's files are read."""
    questions = []
    for it in {it.heading: it.widened() for it in unclear}.values():
        read = it.intervals
        kwh = read.milliwatts * read.minutes // 60
        evidence = _shown(2 * read.start + 1, kwh, kwh, UNITS["kwh"], zone)
        questions.append(Question("column", headings.ANSWERS, it.heading, evidence))
    opening = f"{unclear[0].source}: {cause}; {headings.how_to_map(questions[0].column)}"
    return Ambiguous("\n".join([opening, *_listing(questions)]), questions)


def require_units_and_stamps(used: Sequence[Measured]) -> None:
    questions, causes = _units_and_stamps(used)
    if questions:
        raise Ambiguous("\n".join([*causes, *_listing(questions)]), questions)


def note_daylight(it: Measured) -> None:
    """For a meter's only channel. Some portals head an export as consumption."""
    is_idle = it.role in ("import", "load") and 0.4 < (it.values == 0).mean() < 1
    if is_idle and _evidence(it).by_night is False:
        advice = f"if it is solar, pass {headings.column_choice(it.name, 'export')}"
        note(
            "%(where)s is read as %(role)s, but nothing flows by night; %(advice)s",
            where=it.where,
            role=it.role,
            advice=advice,
        )


def _units_and_stamps(found: Sequence[Measured]) -> tuple[list[Question], list[str]]:
    questions, causes = [], []
    if bare := next((it for it in found if not it.unit), None):
        names = tuple(unit.name for unit in UNITS.values())
        questions.append(Question("unit", names, evidence=_evidence(bare)))
        causes.append(
            f"{quoted(bare.name)} has no unit; "
            f"pass {Choice('unit', 'kW')} or {Choice('unit', 'kWh')} (or W or Wh)"
        )
    if any(not (it.channel.stamp or it.is_total or (it.climbs and not it.role)) for it in found):
        questions.append(Question("stamp", ("start", "end")))
        causes.append(
            "the times could mark the start or the end of each interval; "
            f"pass {Choice('stamp', 'start')} or {Choice('stamp', 'end')}"
        )
    return questions, [f"{found[0].source}: {cause}" for cause in causes]


def _listing(questions: Sequence[Question]) -> list[str]:
    shown = [it for it in questions if it.evidence]
    lines = [f"  {quoted(it.column) + ': ' if it.column else ''}{it.evidence}" for it in shown]
    return lines[:_MOST_LISTED] + ["  and more"] * (len(lines) > _MOST_LISTED)


def _evidence(it: Measured) -> Evidence:
    order = np.argsort(it.stamps[it.read], kind="stable")
    values = flow = it.values[it.read][order]
    unit = it.unit
    if it.climbs:
        flow = np.diff(values, prepend=values[0]).clip(0)
    elif unit and not unit.is_energy:
        flow, unit = values * min(it.step or 60, 60) // 60, UNITS[f"{unit.name.lower()}h"]
    return _shown(it.stamps[it.read][order], values, flow, unit, it.options.clock)


def _shown(stamps: Ints, values: Ints, flow: Ints, unit: Unit | None, zone: str) -> Evidence:
    """`values` and `flow` are in millionths."""
    offset = datetime.fromtimestamp(int(stamps[0]) * 30, ZoneInfo(zone)).utcoffset()
    minute = stamps // 2 + stamps % 2 * int(offset.total_seconds() / 60 if offset else 0)
    night = (minute - _NIGHT_FROM) % MINUTES_PER_DAY < (
        _NIGHT_UNTIL - _NIGHT_FROM
    ) % MINUTES_PER_DAY
    size = np.abs(flow) / 1e6
    # An idle inverter shows a trace.
    by_night = bool(size[night].mean() > 0.01 * size.mean()) if night.any() else None
    first = tuple(f"{it / 1e6:.10g}" for it in values[values != 0][:3].tolist())
    return Evidence(float((flow / 1e6).sum()), unit.name if unit else "", first, by_night)
