"""Correcting or supplying readings of a day that has closed."""

from collections.abc import Callable
from dataclasses import dataclass
from datetime import date

import numpy as np

from clearing import metering
from clearing.errors import InputError
from clearing.progress import Report, silent
from clearing.slots import DaySlots
from clearing.tables import Readings
from clearing.units import sum_by
from ledger.market.correcting import WINDOW, correct_readings
from ledger.market.market import UTILITY
from ledger.market.packing import Changes
from ledger.market.records import DayRecord, day_record
from ledger.market.refusals import Stage
from ledger.market.settling import close_day
from ledger.market.values import Account, Day
from peerwatt.files.readings import ReadingsFile
from peerwatt.roles.keys import Key
from peerwatt.roles.readings import members_on, of_members
from peerwatt.roles.session import Session


@dataclass(frozen=True)
class Charge:
    """What one member's corrected readings add to its debt."""

    account: Account
    readings: int
    owed: int


@dataclass(frozen=True)
class CorrectionDraft:
    state: Day
    record: DayRecord
    readings: Readings
    """Only those that differ from the ledger's, or that it lacks."""
    charges: list[Charge]


def prepare_correction(
    session: Session, key: Key, day: date, source: str, read: Callable[[DaySlots], ReadingsFile]
) -> CorrectionDraft:
    """A reading that the file leaves out stands as it is."""
    market = session.market
    market.rules.require("corrects", "correct readings")
    session.account(key, UTILITY)
    state, slots = market.day(day), session.settings.slots(day)
    _require_time(session, state)
    accounts, record = market.participants(), day_record(market.day_events(state))
    members = members_on(market, state, record, accounts)
    given = of_members(source, read(slots), accounts, members, slots)
    if not len(given):
        raise InputError(f"{source} has no reading of anyone who was a member on {day}")

    standing, rest = record.deviations, (record.result.trades, state.terms, members.limits_wh)
    for earlier in market.corrections(state):
        standing = metering.correct_readings(standing, earlier.changes, *rest).deviations
    recorded = set(standing.as_read.rows())
    readings = given.take(np.array([row not in recorded for row in given.rows()]))
    owed = metering.correct_readings(standing, readings, *rest).charges
    charges = _charges(accounts, readings, sum_by(readings.participant, owed))
    return CorrectionDraft(state, record, readings, charges)


def submit_correction(
    session: Session, key: Key, draft: CorrectionDraft, report: Report = silent
) -> list[Charge]:
    """Safe to repeat. It first closes a day whose readings are overdue."""
    market, state = session.market, draft.state
    if not len(draft.readings):
        return []
    if state.stage != Stage.CLOSED:
        state = close_day(market, key.signer, state.terms.day, report)
    done = correct_readings(market, key.signer, state, draft.record, draft.readings, report)
    changes = Changes.join([event.changes for event in done])
    return _charges(market.participants(), changes, sum_by(changes.participant, changes.owed))


def takes_corrections(state: Day, now: int) -> bool:
    """Whether its first readings are in, or overdue."""
    overdue = state.stage > Stage.CLEARING and now > state.terms.read_by
    return state.stage >= Stage.PAYING or overdue


def _require_time(session: Session, state: Day) -> None:
    day, now = state.terms.day, session.market.chain.now()
    if now > (deadline := state.terms.end + WINDOW):
        raise InputError(f"readings for {day} could be corrected until {session.time(deadline)}")
    if not takes_corrections(state, now):
        raise InputError(f"{day} is {state.stage.words}; `meter submit` takes its first readings")


def _charges(accounts: list[Account], readings: Readings, owed: dict[int, int]) -> list[Charge]:
    counts = np.bincount(readings.participant)
    return [Charge(one, int(counts[one.id]), owed[one.id]) for one in accounts if one.id in owed]
