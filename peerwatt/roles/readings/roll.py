"""Whose readings a day expects, finding them in the utility's files, and what is amiss."""

from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, replace
from datetime import date
from pathlib import Path

import numpy as np

from clearing.choices import Choice
from clearing.errors import InputError
from clearing.slots import DaySlots
from clearing.tables import Readings, Roll
from clearing.units import Bools, Ints, format_kwh
from ledger.market.market import Market
from ledger.market.members import LimitHistory, rights_on
from ledger.market.records import DayRecord, day_record
from ledger.market.refusals import Stage
from ledger.market.values import Account, Day
from peerwatt.files.meters.issues import Combined, Issue, read_issues
from peerwatt.files.meters.series import MeterOptions
from peerwatt.files.names import parse_meter
from peerwatt.files.readings import ReadingsFile
from peerwatt.files.roster import Home, Roster, Row
from peerwatt.files.roster_readings import by_home, by_meter
from peerwatt.files.rows import Problems
from peerwatt.files.text import quoted
from peerwatt.notes import note
from peerwatt.roles.session.session import Session
from peerwatt.wording import counted, did_you_mean, first_few


@dataclass(frozen=True, eq=False)
class DayMembers:
    """One day's roll, indexed by participant."""

    accounts: list[Account]
    """Every participant, whether or not it is a member that day."""
    limits_wh: Ints
    """0 for one who is no member that day."""
    may_sell: Bools


def members_on(market: Market, state: Day, record: DayRecord) -> DayMembers:
    """The roll as it was taken, and as it would be taken now for those whom it has yet to reach."""
    roll, accounts = record.roll, market.participants()
    if market.rules.restates:
        roll = rights_on(market, state)
    elif state.stage < Stage.METERING:
        rest = (
            (owner, held.limit_wh, held.sells and not accounts[owner - 1].suspended)
            for owner, held in market.connections(state).items()
            if state.cursor < owner <= state.participants
        )
        roll = Roll.join([roll, Roll.from_rows(rest)])
    limits_wh, may_sell = np.zeros((2, len(accounts) + 1), dtype=np.int64)
    limits_wh[roll.participant], may_sell[roll.participant] = roll.limit_wh, roll.may_sell
    return DayMembers(accounts, limits_wh, may_sell > 0)


def of_members(source: str, file: ReadingsFile, members: DayMembers, slots: DaySlots) -> Readings:
    """Rising by slot and participant. No meter blocks the rest, so what is amiss is only noted."""
    accounts, ids = members.accounts, _ids(file, members.accounts)
    for index, name in enumerate(file.names):
        if not ids[index]:
            advice = did_you_mean(name, (account.name for account in accounts))
            note(f"{source}: left out {quoted(name)}, who has no account here{advice}")
        elif not members.limits_wh[ids[index]]:
            note(f"{source}: left out {quoted(name)}, who is no member on {slots.day}")
    numbered = replace(file.readings, participant=ids[file.readings.participant])
    readings = _in_order(numbered.take(members.limits_wh[numbered.participant] > 0))
    net_wh = np.abs(readings.import_wh - readings.export_wh)
    beyond = readings.take(net_wh > members.limits_wh[readings.participant])
    for owner, first, count in zip(*np.unique(beyond.participant, True, False, True), strict=True):
        note(
            f"Warning: {quoted(accounts[owner - 1].name)} is beyond its connection limit, "
            f"{format_kwh(members.limits_wh[owner])} kWh a slot, in {counted(count, 'slot')} from "
            f"{slots.labels[beyond.slot[first]]}. The excess is recorded and left to the utility."
        )
    return readings


def note_missing(source: str, readings: Readings, members: DayMembers, slots: DaySlots) -> None:
    given = np.bincount(readings.participant, minlength=len(members.limits_wh))
    named = [
        f"{quoted(one.name)} in {counted(len(slots) - given[one.id], 'slot')}"
        for one in members.accounts
        if members.limits_wh[one.id] and given[one.id] < len(slots)
    ]
    if named:
        note(
            f"Warning: {source} has no reading for {first_few(named)}. These count as "
            "exactly what was traded and share nothing; `meter correct` can supply them later."
        )


def of_participants(
    source: str,
    file: ReadingsFile,
    market: Market,
    state: Day,
    slots: DaySlots,
    *,
    allow_gaps: bool,
) -> Readings:
    """Rising by slot and participant. Where readings are final, anything amiss refuses them all."""
    accounts, tenures = market.participants(), LimitHistory.of(market)
    given, problems = file.readings, Problems(source)
    ids = _ids(file, accounts)[given.participant]
    limits = tenures.limits_wh(ids, given.slot, state.terms)
    on_the_day = (ids > 0) & (ids <= state.participants)
    above = on_the_day & (np.maximum(given.import_wh, given.export_wh) > limits)
    faults = {
        "is not a participant": ids == 0,
        f"joined after {state.terms.day} was settled": ids > state.participants,
        "has a reading from before it joined": above & (limits == 0),
        "has a reading above the connection limit, {limit} kWh a slot": above & (limits > 0),
    }
    for cause, bad in faults.items():
        owners, most = given.participant[bad], limits[bad]

        def said(at: int, cause: str = cause, owners: Ints = owners, most: Ints = most) -> str:
            return f"{quoted(file.names[owners[at]])} {cause.format(limit=format_kwh(most[at]))}"

        problems.add(file.rows[bad], owners, said)
    problems.check()
    readings = _in_order(replace(given, participant=ids))
    owner, slot = np.indices((state.participants, len(slots)))
    missing = tenures.limits_wh(owner + 1, slot, state.terms) > 0
    missing[readings.participant - 1, readings.slot] = False
    _check_gaps(source, missing, accounts, slots, allow_gaps)
    return readings


def _ids(file: ReadingsFile, accounts: list[Account]) -> Ints:
    """Of each name in the file; 0 for one with no account."""
    by_name = {account.name: account.id for account in accounts}
    return np.array([by_name.get(name, 0) for name in file.names], np.int64)


def _in_order(readings: Readings) -> Readings:
    return readings.take(np.lexsort((readings.participant, readings.slot)))


def _check_gaps(
    source: str, missing: Bools, accounts: list[Account], slots: DaySlots, allowed: bool
) -> None:
    if not missing.any():
        return
    owner, slot = np.argwhere(missing)[0]
    more = f" and {missing.sum() - 1:,} more" * bool(missing.sum() > 1)
    gaps = f"{source} has no reading for {quoted(accounts[owner].name)} at {slots.labels[slot]}"
    if not allowed:
        raise InputError(
            f"{gaps}{more}. Readings are final, and a missing one counts as exactly what was "
            f"traded; add them, or give {Choice('allow_gaps')}"
        )
    note(f"{gaps}{more}; these count as exactly what was traded")


@dataclass(frozen=True, eq=False)
class ExpectedReadings:
    slots: DaySlots
    record: DayRecord
    accounts: list[Account]
    """The day's members."""
    sellers: set[str]
    limits_wh: Ints
    """By place in `accounts`, and slot. 0 before it joined."""
    takes_excess: bool

    def among(
        self, issues: Iterable[Issue], roster: Roster, export_only: Collection[str]
    ) -> Combined:
        metered = by_meter(
            issues, self.slots, roster, [*map(parse_meter, export_only)], self.sellers
        )
        return by_home(metered, self.slots, roster, [account.name for account in self.accounts])

    def takes(self, found: Combined) -> Bools:
        """Those that the contract would not refuse."""
        within = np.maximum(found.import_wh, found.export_wh) <= self.limits_wh
        return (self.limits_wh > 0) & (within | self.takes_excess)

    def lacking(self, found: Combined) -> dict[str, str]:
        refused = (found.present & (self.limits_wh > 0) & ~self.takes(found)).any(axis=1)
        above = [found.names[at] for at in np.flatnonzero(refused)]
        return dict.fromkeys(above, "readings within its connection limit") | found.lacking

    def differs(self, found: Combined) -> bool:
        """From the readings that were first posted."""
        posted = set(self.record.deviations.as_read.rows())
        given = found.file(self.takes(found)).readings.rows()
        return any((self.accounts[at].id, *rest) not in posted for at, *rest in given)


def expected_readings(session: Session, state: Day) -> ExpectedReadings:
    """Of a day that has been settled or voided."""
    market, slots = session.market, session.settings.slots(state.terms.day)
    record = day_record(market.day_events(state))
    members = members_on(market, state, record) if market.rules.shares else None
    accounts = members.accounts if members else market.participants()
    owner, slot = np.indices((len(accounts), len(slots)))
    if members:
        limits, sells = members.limits_wh[owner + 1], members.may_sell[1:].tolist()
    else:
        limits = LimitHistory.of(market).limits_wh(owner + 1, slot, state.terms)
        limits, sells = limits * (owner < state.participants), [it.sells for it in accounts]
    rows = np.flatnonzero(limits.any(axis=1))
    sellers = {accounts[at].name for at in rows if sells[at] or accounts[at].suspended}
    return ExpectedReadings(
        slots, record, [accounts[at] for at in rows], sellers, limits[rows], market.rules.shares
    )


def roster_or_names(session: Session, roster: Roster) -> Roster:
    """With no roster, the files go by nickname."""
    return roster or Roster.of(
        Home(it.name, "", (Row(it.name, it.limit_watts, it.sells),))
        for it in session.market.participants()
    )


def read_meter_files(
    session: Session,
    day: date,
    paths: Sequence[Path],
    roster: Roster,
    options: MeterOptions,
    export_only: Collection[str],
) -> ReadingsFile:
    """Where they overlap, a later file holds over an earlier one."""
    homes, zone = roster_or_names(session, roster), session.settings.timezone
    options = replace(options, only=homes.meters)
    issues = [issue for path in paths for issue in read_issues(path, options, zone)]
    if not issues:
        by_name = f"member's name; {Choice('roster')} gives their meters"
        advice = "meter on the roster" if roster else by_name
        raise InputError(f"{', '.join(map(str, paths))}: there is no {advice}")
    expected = expected_readings(session, session.market.day(day))
    found = expected.among(issues, homes, export_only)
    given = {issue.meter for issue in issues}
    for name, what in found.lacking.items():
        if name in homes and given & {row.meter for row in homes[name].rows}:
            note(f"{quoted(name)} lacks {what}")
    return found.file(expected.limits_wh > 0)
