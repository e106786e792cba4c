"""Opening days, ending those that were left, and a rehearsal's clock."""

from collections.abc import Iterator
from datetime import date, timedelta
from pathlib import Path

from clearing.errors import InputError
from clearing.progress import Report, silent
from clearing.terms import Terms
from ledger.market import operating
from ledger.market.market import OPERATOR
from ledger.market.refusals import Stage
from ledger.market.settling import can_close, close_day, void_day
from ledger.market.values import Day
from oracle.settings.dynamic import Tariff
from peerwatt.files.tariff import read_tariff
from peerwatt.notes import notes_sent_to
from peerwatt.roles.keys import Key
from peerwatt.roles.session import Session, local_time

# Days open only in order, so a mistyped year would otherwise shut the market until then.
MOST_DAYS_AHEAD = 62
_RATE_FILES = 40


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
    first = first or next_to_open(session, now)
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


def next_to_open(session: Session, now: int) -> date:
    """The first day whose gate is ahead."""
    day = local_time(now, session.settings).date()
    while session.settings.gate_time(day) <= now:
        day += timedelta(days=1)
    return day


def due_to_open(session: Session, key: Key, count: int, rates: Path | None) -> Iterator[Terms]:
    """Those of the next `count` days that are not open, as far as their rates are known.

    `rates` is a dynamic tariff's file, or a folder of them, of which the newest holds.
    """
    market, settings = session.market, session.settings
    if settings.dynamic_rates != (rates is not None):
        kind = "dynamic, so name their" if settings.dynamic_rates else "not dynamic, so name no"
        raise InputError(f"this market's rates are {kind} file or folder in `rates`")
    first, last = next_to_open(session, market.chain.now()), market.last_day()
    for day in (first + timedelta(days=offset) for offset in range(count)):
        if last is None or day > last:
            tariff = _tariff_of(session, day, rates) if rates else None
            if rates and not tariff:
                return
            yield from filter(None, prepare_days(session, key, 1, day, tariff).values())


def _tariff_of(session: Session, day: date, rates: Path) -> Tariff | None:
    """A file that cannot be read matters only where no other has the day."""
    files = [it for it in rates.glob("[!.]*") if it.is_file()] if rates.is_dir() else [rates]
    fault = None
    for file in sorted(files, key=lambda it: it.stat().st_mtime, reverse=True)[:_RATE_FILES]:
        try:
            with notes_sent_to(lambda _: None):
                tariff = read_tariff(file, session.settings.timezone)
        except InputError as error:
            fault = fault or error
        else:
            if tariff.covers(session.settings.slots(day)):
                return tariff
    if fault:
        raise fault
    return None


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
