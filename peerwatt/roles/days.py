"""Opening days, ending those that were left, and a rehearsal's clock."""

from datetime import date, timedelta

from clearing.errors import InputError
from clearing.progress import Report, silent
from clearing.terms import Terms
from ledger.market import operating
from ledger.market.market import OPERATOR, Day
from ledger.market.refusals import Stage
from ledger.market.settling import can_close, close_day, void_day
from oracle.settings.dynamic import Tariff
from peerwatt.roles.keys import Key
from peerwatt.roles.session import Session, local_time

# Days open only in order, so a mistyped year would otherwise shut the market until then.
MOST_DAYS_AHEAD = 62


def prepare_days(
    session: Session,
    key: Key,
    count: int = 1,
    first: date | None = None,
    tariff: Tariff | None = None,
) -> dict[date, Terms | None]:
    """Each day's terms, or None where it is open already. By default from the next gate on.

    `tariff` has the utility's rates for these days, where the market's rates are dynamic.
    """
    market, settings = session.market, session.settings
    session.account(key, OPERATOR)
    now, last = market.chain.now(), market.last_day()
    today = local_time(now, settings).date()
    if first is None:
        first = today
        while settings.gate_time(first) <= now:
            first += timedelta(days=1)
    if count < 1:
        raise InputError("--days must be at least 1")
    most = min(MOST_DAYS_AHEAD, market.HORIZON // 86_400)
    if (first - today).days + count - 1 > most:
        raise InputError(f"days open at most {most} days ahead; today is {today}")

    days = [first + timedelta(days=offset) for offset in range(count)]
    new = {day: _terms(session, day, tariff) for day in days if market.find_day(day) is None}
    for day, terms in new.items():
        if last is not None and day < last:
            raise InputError(f"{day} was skipped, and days open in order; the last is {last}")
        if terms.gate <= now:
            raise InputError(f"the gate of {day} closed at {session.time(terms.gate)}")
    return {day: new.get(day) for day in days}


def _terms(session: Session, day: date, tariff: Tariff | None) -> Terms:
    if tariff is None:
        return session.settings.terms(day)
    slots = session.settings.slots(day)
    rates = tariff.on(slots)
    rates.require_within(session.market.retail_ceiling, slots)
    return session.settings.terms(day, rates)


def open_day(session: Session, key: Key, terms: Terms) -> None:
    """`terms` are from `prepare_days`, in its order."""
    operating.open_day(session.market, key.signer, terms)


def void(session: Session, key: Key, day: date, report: Report = silent) -> Day:
    market, state = session.market, session.market.day(day)
    deadline = state.terms.settle_by
    if not state.voided and state.stage > Stage.CLEARING:
        raise InputError(f"{day} was settled, so it cannot be voided")
    if market.chain.now() <= deadline:
        raise InputError(f"the oracle has until {session.time(deadline)} to settle {day}")
    return void_day(market, key.signer, day, report)


def ready_to_close(session: Session) -> list[date]:
    market, now = session.market, session.market.chain.now()
    return [day for day in market.active_days() if can_close(market.day(day), now)]


def close(session: Session, key: Key, day: date, report: Report = silent) -> Day:
    return close_day(session.market, key.signer, day, report)


def move_clock(session: Session, key: Key, time: int) -> int:
    """Returns the time on the ledger, which is later than `time` where that had passed."""
    chain, ledger, door = session.market.chain, session.connection.ledger, session.connection.door
    if door and not door.embedded:
        door = None
    if ledger is None and door is None:
        raise InputError("give the rehearsal's folder in --ledger, as well as --rpc")
    if not ((door and door.simulated) or (ledger and ledger.manifest.simulated)):
        raise InputError("this ledger follows the real clock, which cannot be set")
    session.account(key, OPERATOR)
    operator = key.signer  # A folder needs no signature, but only the key's holder may do this.
    if door:
        door.set_time(operator, time)
    else:
        operating.step_clock(chain, time)
    return chain.now()
