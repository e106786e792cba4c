"""Posting a day's readings once they are checked in full, and correcting them after it closes."""

from collections import Counter
from collections.abc import Callable, Collection
from dataclasses import dataclass
from datetime import date

import numpy as np

from clearing.choices import Choice
from clearing.errors import InputError
from clearing.progress import Report, silent
from clearing.readings import Metered, excess_wh, settle_readings
from clearing.readings import correct_readings as price_corrections
from clearing.slots import DaySlots
from clearing.tables import Readings
from clearing.units import sum_by
from ledger.market.days import close_day
from ledger.market.layouts import Changes
from ledger.market.market import UTILITY, Market
from ledger.market.postings import DayPosting
from ledger.market.readings import correct_readings, post_readings, sign_readings
from ledger.market.records import DayRecord, read_day
from ledger.market.refusals import Stage
from ledger.market.values import Account, Day
from peerwatt.files.readings import ReadingsFile
from peerwatt.notes import note
from peerwatt.roles.money import as_collected, collect_if_short
from peerwatt.roles.readings import restating
from peerwatt.roles.readings.restating import Charge, charges_of
from peerwatt.roles.readings.roll import (
    DayMembers,
    members_on,
    note_missing,
    of_members,
    of_participants,
)
from peerwatt.roles.session.keystore import Key
from peerwatt.roles.session.session import Session, days_in_progress


@dataclass(frozen=True)
class ReadingsDraft:
    """A day's checked readings, under the market's own numbers."""

    state: Day
    readings: Readings
    record: DayRecord
    members: DayMembers | None = None
    """Where the market shares energy among them."""
    posting: DayPosting | None = None
    """Where the market restates its slots."""

    @property
    def needs_signing(self) -> bool:
        if self.posting is not None:
            return bool(self.posting)
        state = self.state
        return state.stage != Stage.CLOSED and state.slots_read < state.terms.slot_count

    def settled(self) -> Metered:
        """As the contract will settle them."""
        roll = (self.members.limits_wh, self.members.may_sell) if self.members else (None, None)
        return settle_readings(self.readings, self.record.result, self.state.terms, *roll)


@dataclass(frozen=True)
class Deviation:
    """One participant's, over a day."""

    account: Account
    wh: int
    owed: int
    shared_in_wh: int
    shared_out_wh: int
    missing: int
    """How many of its readings."""
    beyond_limit: int
    """How many of its readings."""


@dataclass(frozen=True)
class MeteredDay:
    state: Day
    deviations: list[Deviation]
    credits_owed: int
    shares: bool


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
    keep_posted: bool = False,
) -> ReadingsDraft:
    """`read` is called once the day can take readings, and `source` names them in messages.

    With `keep_posted`, the slots that an interrupted posting reached stand, whatever is read now.
    """
    market = session.market
    require_metered(session)
    session.account(key, UTILITY)
    state, slots = _opened(market, day), session.settings.slots(day)
    _require_time(session, state)
    record, members = read_day(market, state), None
    if market.rules.shares:
        members = members_on(market, state, record)
        readings = of_members(source, read(slots), members, slots)
        if not len(readings) and not allow_gaps:
            raise InputError(
                f"{source} has no reading of anyone who is a member on {day}; to close the day "
                f"with nothing shared, give {Choice('allow_gaps')}"
            )
        if market.rules.restates:
            plan = restating.plan_posting(session, day, readings, closing=True)
            note_missing(source, plan.after, members, slots)
            return ReadingsDraft(state, plan.after, record, members, plan)
        note_missing(source, readings, members, slots)
    else:
        readings = of_participants(source, read(slots), market, state, slots, allow_gaps=allow_gaps)
    if keep_posted:
        posted = record.deviations.as_read
        readings = Readings.join([posted, readings.take(readings.slot >= state.slots_read)])
    _require_same_as_posted(session, source, readings, record, slots)
    return ReadingsDraft(state, readings, record, members)


def submit_readings(
    session: Session, key: Key, draft: ReadingsDraft, report: Report = silent
) -> MeteredDay:
    """Posts what is not posted yet, and closes the day."""
    market, state, day = session.market, draft.state, draft.state.terms.day
    if draft.posting is not None:
        restating.post(session, key, draft.posting, report)
        collect_if_short(session, key)
        if not draft.posting:
            note(f"These readings for {day} were settled already.")
        return _metered_day(market, market.day(day))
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
    require_metered(session)
    market = session.at_head()
    accounts, days = as_collected(market), days_in_progress(market)
    return MeterStatus(
        [day for day in days if day.stage in (Stage.UNLOCKING, Stage.METERING)],
        [account for account in accounts.values() if account.debt],
        accounts[UTILITY].free,
        _credits(accounts),
    )


def _metered_day(market: Market, state: Day) -> MeteredDay:
    record, accounts = read_day(market, state), as_collected(market)
    posted = record.deviations
    beyond = excess_wh(posted) != 0
    wh, owed, shared_in, shared_out, given, excessive = (
        Counter(sum_by(posted.participant, column))
        for column in (
            posted.deviation_wh,
            record.posted.charged if market.rules.restates else posted.owed,
            np.maximum(posted.shared_wh, 0),
            np.maximum(-posted.shared_wh, 0),
            np.ones_like(posted.slot),
            beyond.astype(np.int64),
        )
    )
    listed, slots = {*wh, *record.roll.participant.tolist()}, state.terms.slot_count
    read = [
        Deviation(
            one, wh[at], owed[at], shared_in[at], shared_out[at], slots - given[at], excessive[at]
        )
        for at, one in accounts.items()
        if at in listed
    ]
    return MeteredDay(state, read, _credits(accounts), market.rules.shares)


def _credits(accounts: dict[int, Account]) -> int:
    return sum(max(-account.debt, 0) for account in accounts.values())


def require_metered(session: Session) -> None:
    if not session.market.metered:
        raise InputError("this market was created without meters (metered = false)")


def _opened(market: Market, day: date) -> Day:
    if market.rules.restates and day > (market.last_day() or date.min):
        raise InputError(f"the market has not opened {day}; the operator's `market open` still can")
    return market.day(day)


def _require_time(session: Session, state: Day) -> None:
    terms, now = state.terms, session.market.chain.now()
    restates = session.market.rules.restates
    if state.slots_read == terms.slot_count and not restates:
        return
    if now < state.terms.end:
        raise InputError(f"{terms.day} does not end until {session.time(state.terms.end)}")
    if now > terms.read_by and not restates:
        later = "; `meter correct` supplies them now" * session.market.rules.corrects
        raise InputError(
            f"readings for {terms.day} were due by {session.time(terms.read_by)}{later}"
        )
    restating.require_settled(state)


def _require_same_as_posted(
    session: Session, source: str, readings: Readings, record: DayRecord, slots: DaySlots
) -> None:
    corrects = session.market.rules.corrects
    fate = "`meter correct` changes once the day has closed" if corrects else "are final"
    for slot, metered in record.metered.items():
        if metered.deviations.as_read != readings.take(readings.slot == slot):
            raise InputError(
                f"{source} differs at {slots.labels[slot]} from the readings already on the "
                f"ledger for {slots.day}, which {fate}"
            )


@dataclass(frozen=True)
class CorrectionDraft:
    state: Day
    record: DayRecord
    readings: Readings
    """Only those that differ from the ledger's, or that it lacks."""
    charges: list[Charge]
    posting: DayPosting | None = None
    """Where the market restates its slots."""


def prepare_correction(
    session: Session,
    key: Key,
    day: date,
    source: str,
    read: Callable[[DaySlots], ReadingsFile],
    removing: Collection[Account] = (),
) -> CorrectionDraft:
    """A reading that the file leaves out stands as it is, unless its member is in `removing`."""
    market = session.market
    market.rules.require("corrects", "correct readings")
    if removing:
        market.rules.require("restates", "remove a reading")
    session.account(key, UTILITY)
    state, slots = _opened(market, day), session.settings.slots(day)
    _require_correctable(session, state)
    record = read_day(market, state)
    members = members_on(market, state, record)
    given = of_members(source, read(slots), members, slots)
    if not len(given):
        raise InputError(f"{source} has no reading of anyone who was a member on {day}")
    if market.rules.restates:
        plan = restating.plan_posting(session, day, given, whole=[one.id for one in removing])
        charges = charges_of(market, [(plan.before, plan.after)])
        return CorrectionDraft(state, record, given, charges, plan)

    standing, rest = record.deviations, (record.result.trades, state.terms, members.limits_wh)
    for earlier in market.corrections(state):
        standing = price_corrections(standing, earlier.changes, *rest).deviations
    recorded = set(standing.as_read.rows())
    readings = given.take(np.array([row not in recorded for row in given.rows()]))
    owed = price_corrections(standing, readings, *rest).charges
    charges = _charges(members.accounts, readings, sum_by(readings.participant, owed))
    return CorrectionDraft(state, record, readings, charges)


def submit_correction(
    session: Session, key: Key, draft: CorrectionDraft, report: Report = silent
) -> list[Charge]:
    """Safe to repeat. It first closes a day whose readings are overdue."""
    market, state = session.market, draft.state
    if draft.posting is not None:
        restating.post(session, key, draft.posting, report)
        collect_if_short(session, key)
        return draft.charges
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


def _require_correctable(session: Session, state: Day) -> None:
    day, now = state.terms.day, session.market.chain.now()
    if (rules := session.market.rules).restates:
        _require_time(session, state)
    elif now > (deadline := state.terms.end + rules.correction_days * 86_400):
        raise InputError(f"readings for {day} could be corrected until {session.time(deadline)}")
    elif not takes_corrections(state, now):
        raise InputError(f"{day} is {state.stage.words}; `meter submit` takes its first readings")


def _charges(accounts: list[Account], readings: Readings, owed: dict[int, int]) -> list[Charge]:
    counts = np.bincount(readings.participant)
    return [Charge(one, int(counts[one.id]), owed[one.id]) for one in accounts if one.id in owed]
