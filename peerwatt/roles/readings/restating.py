"""Posting readings under rules that restate: a day's first readings and later ones go one way."""

from collections import Counter
from collections.abc import Collection, Iterable
from dataclasses import dataclass
from datetime import date

import numpy as np

from clearing.errors import InputError
from clearing.postings import fee_paid, overlaid
from clearing.progress import Report, silent
from clearing.tables import MarkedReadings, PostedReadings, Readings
from clearing.units import sum_by
from ledger.market import postings
from ledger.market.days import close_day
from ledger.market.events import RatesReplaced, ReachedBack, ReadingsPosted
from ledger.market.layouts import day_number
from ledger.market.market import UTILITY, Market
from ledger.market.members import rights_on, totals
from ledger.market.postings import DayPosting
from ledger.market.records import read_day
from ledger.market.refusals import Stage
from ledger.market.values import Account, Day
from peerwatt.roles.session.keystore import Key
from peerwatt.roles.session.session import Session


@dataclass(frozen=True)
class Charge:
    """What new readings, rates or limits add to one member's debt."""

    account: Account
    readings: int
    """How many of its own are new, changed or removed."""
    owed: int


def plan_posting(
    session: Session,
    day: date,
    given: Readings | None = None,
    *,
    whole: Collection[int] = (),
    closing: bool = False,
) -> DayPosting:
    """A posted reading that `given` leaves out stands, unless its participant is in `whole`.

    With nothing given, it posts again what stands under earlier rates or limits. `closing` posts
    the slots that have no reading too, so that the day no longer waits for them.
    """
    market = session.market
    market.rules.require("restates", "restate a day")
    state = market.day(day)
    _require_postable(session, state)
    if given is None:
        return postings.plan_posting(market, state, None)
    given = given.take(np.isin(given.participant, rights_on(market, state).participant))
    if state.postings.revision:
        posted = read_day(market, state).posted
        given = overlaid(posted.take(~np.isin(posted.participant, list(whole))), given)
    slots = range(state.terms.slot_count) if closing else None
    return postings.plan_posting(market, state, given, slots)


def plan_restating(
    session: Session, first: date | None = None, last: date | None = None, report: Report = silent
) -> list[DayPosting]:
    """Of each of these days that has a slot under earlier rates or limits."""
    market, first = session.market, max(first or date.min, session.oldest_day())
    market.rules.require("restates", "restate a day")
    read = {event.day for event in market.events([ReadingsPosted])}
    days = sorted(day for day in read if first <= day <= (last or day))
    plans = []
    for done, day in enumerate(days):
        report("Checking days", done, len(days))
        plans.append(plan_posting(session, day))
    return [plan for plan in plans if plan]


def post(session: Session, key: Key, plan: DayPosting, report: Report = silent) -> None:
    """Then it frees the locks and proceeds that waited for these readings."""
    market = session.market
    if plan:
        session.account(key, UTILITY)
        postings.post(market, key.signer, plan, report)
    if plan.day.postings.staked:
        close_day(market, key.signer, plan.day.terms.day, report)


def require_settled(state: Day) -> None:
    if state.stage <= Stage.CLEARING:
        day = state.terms.day
        raise InputError(
            f"{day} is not settled; the oracle must settle it, or `market void` give it up"
        )


def _require_postable(session: Session, state: Day) -> None:
    require_settled(state)
    terms = state.terms
    if not postings.can_post(state, session.market.chain.now()):
        until = session.time(terms.end + session.market.rules.correction_days * 86_400)
        raise InputError(f"readings for {terms.day} could be posted until {until}")


def stale_days(session: Session, mended_to: int = 0) -> list[date]:
    """Those whose readings may stand under earlier rates or limits. A plan says for certain.

    The caller has mended those that were stale at the block `mended_to`.
    """
    causes: list[type[RatesReplaced | ReachedBack]] = [RatesReplaced, ReachedBack]
    if mended_to and not any(session.market.events(causes, mended_to + 1)):
        return []
    read: set[date] = set()
    stale: set[date] = set()
    cut_short: set[date] = set()
    kinds: list[type[ReadingsPosted | RatesReplaced | ReachedBack]]
    kinds = [ReadingsPosted, RatesReplaced, ReachedBack]
    for event in session.history(kinds):
        if isinstance(event, ReachedBack):
            stale |= {day for day in read if event.first_day <= day_number(day) <= event.last_day}
        elif isinstance(event, RatesReplaced):
            stale |= read & {event.day}
        else:
            # A large day takes several transactions, so the last one restated may be unfinished.
            cut_short = (stale | cut_short) & {event.day}
            stale.discard(event.day)
            read.add(event.day)
    oldest = session.oldest_day()
    return sorted(day for day in stale | cut_short if day >= oldest)


def charges_of(
    market: Market, days: Iterable[tuple[PostedReadings, PostedReadings]]
) -> list[Charge]:
    """From each day's readings before and after. The connection fee moves with the gain."""
    owed, gain, changed = Counter[int](), Counter[int](), Counter[int]()
    for before, after in days:
        for total, column in ((owed, "charged"), (gain, "gain")):
            total.update(sum_by(after.participant, getattr(after, column)))
            total.subtract(sum_by(before.participant, getattr(before, column)))
        differing = {*MarkedReadings.of(before).rows()} ^ {*MarkedReadings.of(after).rows()}
        changed.update(participant for participant, _ in {row[:2] for row in differing})
    for participant in filter(gain.get, gain):
        now = totals(market, participant)
        fee = fee_paid(now.gain + gain[participant], now.fee.amount, now.fee.share_bps)
        owed[participant] += fee - now.fee_paid
    touched = (it for it in market.participants() if changed[it.id] or owed[it.id])
    return [Charge(account, changed[account.id], owed[account.id]) for account in touched]
