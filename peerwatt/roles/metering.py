"""The utility's readings for a day: checked in full, then signed and posted."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from datetime import date

import numpy as np

from clearing.errors import InputError
from clearing.metering import settle_readings
from clearing.progress import Report, silent
from clearing.slots import SLOT_SECONDS, DaySlots
from clearing.tables import Readings
from clearing.units import Ints, format_kwh, sum_by
from ledger.market.market import UTILITY, Account, Day, Market
from ledger.market.records import DayRecord, day_record
from ledger.market.refusals import Stage
from ledger.market.settling import close_day, post_readings, sign_readings
from peerwatt.files.problems import Problems
from peerwatt.files.readings import ReadingsFile
from peerwatt.files.text import quoted
from peerwatt.notes import note
from peerwatt.roles.keys import Key
from peerwatt.roles.session import Session
from peerwatt.roles.showing import unclosed_days


@dataclass(frozen=True)
class ReadingsDraft:
    """A day's checked readings, under the market's own numbers."""

    state: Day
    readings: Readings
    record: DayRecord

    @property
    def needs_signing(self) -> bool:
        state = self.state
        return state.stage != Stage.CLOSED and state.slots_read < state.terms.slot_count

    def charges_and_credits(self) -> tuple[int, int]:
        metered = settle_readings(self.readings, self.record.result, self.state.terms)
        owed = metered.deviations.owed.tolist()
        return sum(max(one, 0) for one in owed), sum(max(-one, 0) for one in owed)


@dataclass(frozen=True)
class Deviation:
    """One participant's, over a day."""

    account: Account
    wh: int
    owed: int


@dataclass(frozen=True)
class MeteredDay:
    state: Day
    deviations: list[Deviation]
    credits_owed: int


@dataclass(frozen=True)
class MeterStatus:
    days: list[Day]
    """Those that wait for readings."""
    debtors: list[Account]
    """With a debt or a credit."""
    free: int
    """The utility's funds."""
    credits_owed: int


def prepare_readings(
    session: Session,
    key: Key,
    day: date,
    source: str,
    read: Callable[[DaySlots], ReadingsFile],
    *,
    allow_gaps: bool = False,
) -> ReadingsDraft:
    """`read` is called once the day can take readings, and `source` names them in messages."""
    market = session.market
    _require_metered(session)
    session.account(key, UTILITY)
    state, slots = market.day(day), session.settings.slots(day)
    _require_time(session, state)
    accounts = market.participants()
    readings = _by_id(source, read(slots), accounts, state)
    _check_gaps(source, readings, accounts[: state.participants], slots, allow_gaps)
    record = day_record(market.day_events(state))
    _require_same_as_posted(source, readings, record, slots)
    return ReadingsDraft(state, readings, record)


def submit_readings(
    session: Session, key: Key, draft: ReadingsDraft, report: Report = silent
) -> MeteredDay:
    """Posts what is not posted yet, and closes the day."""
    market, state, day = session.market, draft.state, draft.state.terms.day
    if state.stage == Stage.CLOSED:
        note(f"These readings for {day} were settled already.")
        return _metered_day(market, state)
    if state.stage == Stage.UNLOCKING:
        state = close_day(market, key.signer, day, report)
    if state.slots_read < state.terms.slot_count:
        report("Signing readings")
        signed = sign_readings(key.signer, market, state, draft.readings)
        post_readings(market, key.signer, state, draft.record.result, signed, report)
    return _metered_day(market, close_day(market, key.signer, day, report))


def meter_status(session: Session) -> MeterStatus:
    _require_metered(session)
    market = session.market.at(session.market.chain.head().number)
    return MeterStatus(
        [day for day in unclosed_days(market) if day.stage in (Stage.UNLOCKING, Stage.METERING)],
        [account for account in market.participants() if account.debt],
        market.account(UTILITY).free,
        market.credits_owed(),
    )


def end_of(day: Day) -> int:
    return day.terms.start + day.terms.slot_count * SLOT_SECONDS


def _metered_day(market: Market, state: Day) -> MeteredDay:
    posted = day_record(market.day_events(state)).deviations
    wh = sum_by(posted.participant, posted.deviation_wh)
    owed = sum_by(posted.participant, posted.owed)
    read = [
        Deviation(one, wh[one.id], owed[one.id]) for one in market.participants() if one.id in wh
    ]
    return MeteredDay(state, read, market.credits_owed())


def _require_metered(session: Session) -> None:
    if not session.market.metered:
        raise InputError("this market was created without meters (metered = false)")


def _require_time(session: Session, state: Day) -> None:
    terms, now = state.terms, session.market.chain.now()
    if state.slots_read == terms.slot_count:
        return
    if now < end_of(state):
        raise InputError(f"{terms.day} does not end until {session.time(end_of(state))}")
    if now > terms.read_by:
        raise InputError(f"readings for {terms.day} were due by {session.time(terms.read_by)}")
    if state.stage <= Stage.CLEARING:
        raise InputError(
            f"{terms.day} is not settled; the oracle must settle it, or `market void` give it up"
        )


def _by_id(source: str, file: ReadingsFile, accounts: list[Account], state: Day) -> Readings:
    """The file's readings under the market's own numbers, rising by slot and participant."""
    by_name = {account.name: account for account in accounts}
    known = [by_name.get(name) for name in file.names]
    given, problems = file.readings, Problems(source)
    ids = np.array([one.id if one else 0 for one in known], np.int64)[given.participant]
    limits = np.array([one.limit_wh if one else 0 for one in known], np.int64)[given.participant]
    faults = {
        "is not a participant": ids == 0,
        f"joined after {state.terms.day} was settled": ids > state.participants,
        "has a reading above the connection limit, {limit} kWh a slot": (ids > 0)
        & (np.maximum(given.import_wh, given.export_wh) > limits),
    }
    for cause, bad in faults.items():
        owners, most = given.participant[bad], limits[bad]

        def said(at: int, cause: str = cause, owners: Ints = owners, most: Ints = most) -> str:
            return f"{quoted(file.names[owners[at]])} {cause.format(limit=format_kwh(most[at]))}"

        problems.add(file.rows[bad], owners, said)
    problems.check()
    return replace(given, participant=ids).take(np.lexsort((ids, given.slot)))


def _check_gaps(
    source: str, readings: Readings, accounts: list[Account], slots: DaySlots, allowed: bool
) -> None:
    missing = np.ones((len(accounts), len(slots)), dtype=bool)
    missing[readings.participant - 1, readings.slot] = False
    if not missing.any():
        return
    owner, slot = np.argwhere(missing)[0]
    more = f" and {missing.sum() - 1:,} more" * bool(missing.sum() > 1)
    gaps = f"{source} has no reading for {quoted(accounts[owner].name)} at {slots.labels[slot]}"
    if not allowed:
        raise InputError(
            f"{gaps}{more}. Readings are final, and a missing one counts as exactly what was "
            "traded; add them, or give --allow-gaps"
        )
    note(f"{gaps}{more}; these count as exactly what was traded")


def _require_same_as_posted(
    source: str, readings: Readings, record: DayRecord, slots: DaySlots
) -> None:
    for slot, metered in record.metered.items():
        if Readings(*metered.deviations.columns()[:4]) != readings.take(readings.slot == slot):
            raise InputError(
                f"{source} differs at {slots.labels[slot]} from the readings already on the "
                f"ledger for {slots.day}, which are final"
            )
