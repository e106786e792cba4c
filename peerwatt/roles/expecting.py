"""Whose readings a day expects, and finding them in the utility's own files."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date
from pathlib import Path

import numpy as np

from clearing.errors import InputError
from clearing.slots import DaySlots
from clearing.units import Bools, Ints
from ledger.market.limit_history import Tenures
from ledger.market.records import DayRecord, day_record
from ledger.market.values import Account, Day
from peerwatt.files.meters.issues import Combined, Issue, combine, read_issues
from peerwatt.files.meters.series import MeterOptions
from peerwatt.files.readings import ReadingsFile
from peerwatt.files.roster import Roster
from peerwatt.files.text import quoted
from peerwatt.notes import note
from peerwatt.roles.readings import members_on
from peerwatt.roles.session import Session


@dataclass(frozen=True, eq=False)
class Expected:
    slots: DaySlots
    record: DayRecord
    accounts: list[Account]
    """The day's members."""
    sellers: set[str]
    limits_wh: Ints
    """By place in `accounts`, and slot. 0 before it joined."""
    takes_excess: bool

    def among(
        self, issues: Iterable[Issue], meters: Mapping[str, str], export_only: Collection[str]
    ) -> Combined:
        wanted = {account.name: meters.get(account.name, "") for account in self.accounts}
        return combine(issues, self.slots, wanted, self.sellers, export_only)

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


def expected_readings(session: Session, state: Day) -> Expected:
    """Of a day that has been settled or voided."""
    market, slots = session.market, session.settings.slots(state.terms.day)
    accounts, record = market.participants(), day_record(market.day_events(state))
    owner, slot = np.indices((len(accounts), len(slots)))
    if market.rules.shares:
        members = members_on(market, state, record, accounts)
        limits, sells = members.limits_wh[owner + 1], members.may_sell[1:].tolist()
    else:
        limits = Tenures.of(market).limits_wh(owner + 1, slot, state.terms)
        limits, sells = limits * (owner < state.participants), [it.sells for it in accounts]
    rows = np.flatnonzero(limits.any(axis=1))
    sellers = {accounts[at].name for at in rows if sells[at] or accounts[at].suspended}
    return Expected(
        slots, record, [accounts[at] for at in rows], sellers, limits[rows], market.rules.shares
    )


def meters_of(session: Session, roster: Roster) -> dict[str, str]:
    """Each nickname's meter. With no roster, the files go by nickname."""
    if roster:
        return {nickname: meter for meter, nickname in roster.by_meter.items()}
    return {account.name: account.name for account in session.market.participants()}


def read_meter_files(
    session: Session,
    day: date,
    paths: Sequence[Path],
    roster: Roster,
    options: MeterOptions,
    export_only: Collection[str],
) -> ReadingsFile:
    """Where they overlap, a later file holds over an earlier one."""
    meters, zone = meters_of(session, roster), session.settings.timezone
    options = replace(options, only=frozenset(meters.values()))
    issues = [issue for path in paths for issue in read_issues(path, options, zone)]
    if not issues:
        advice = "meter on the roster" if roster else "member's name; --roster gives their meters"
        raise InputError(f"{', '.join(map(str, paths))}: there is no {advice}")
    expected = expected_readings(session, session.market.day(day))
    found = expected.among(issues, meters, export_only)
    for name, what in found.lacking.items():
        if any(issue.meter == meters.get(name) for issue in issues):
            note(f"{quoted(name)} lacks {what}")
    return found.file(expected.limits_wh > 0)
