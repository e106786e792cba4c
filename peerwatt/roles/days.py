"""A day's course: the operator opens it, the oracle settles it, and anyone ends one left over.

The oracle keeps nothing between steps: the chain says what is left to do.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from datetime import date, timedelta
from pathlib import Path
from typing import TYPE_CHECKING

from clearing.choices import Choice
from clearing.errors import InputError
from clearing.progress import Report, silent
from clearing.terms import Terms
from ledger.market import days as ledger_days
from ledger.market.days import can_close, close_day, step_clock, void_day
from ledger.market.layouts import day_number
from ledger.market.market import OPERATOR, ORACLE
from ledger.market.money import recent_arrears
from ledger.market.records import DayRecord, day_record
from ledger.market.refusals import Stage
from ledger.market.values import Day
from oracle.days import settle_day
from oracle.plan import Grid
from oracle.settings.published import Published
from oracle.settings.rates import Tariff
from oracle.settings.settings import Settings
from peerwatt.files.options import DETECT, FileOptions
from peerwatt.files.rates import read_tariff
from peerwatt.notes import Troubles, note, notes_sent_to
from peerwatt.roles.members import arrears_warning
from peerwatt.roles.session.keystore import Key
from peerwatt.roles.session.session import Session, unclosed_days

if TYPE_CHECKING:
    from oracle.grid.feeder import Feeder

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

    `tariff` has the utility's rates for these days, where the market's rates are dynamic. Where
    days may open late, those that were missed come first.
    """
    market = session.market
    session.account(key, OPERATOR)
    now, last = market.chain.now(), market.last_day()
    today = session.day_at(now)
    start = session.settings.start or date.min
    first = first or max(next_to_open(session, now), start)
    if count < 1:
        raise InputError(f"{Choice('days')} must be at least 1")
    most = min(MOST_DAYS_AHEAD, market.HORIZON // 86_400)
    if (first - today).days + count - 1 > most:
        starts = f", and the market starts on {start}" * (start > today)
        raise InputError(f"days open at most {most} days ahead; today is {today}{starts}")
    if first < start:
        raise InputError(f"{first} is before the market's start, {start}")
    if market.rules.restates and first < (oldest := session.oldest_day()):
        raise InputError(f"{first} is too long ago; the earliest day that can open is {oldest}")

    days = _with_missed(session, first, count)
    new = {
        day: _terms(session, session.settings, day, tariff)
        for day in days
        if last is None or day > last or market.find_day(day) is None
    }
    for day, terms in new.items():
        if last is not None and day < last:
            raise InputError(f"{day} was skipped, and days open in order; the last is {last}")
        if terms.gate <= now and not market.rules.restates:
            raise InputError(f"the gate of {day} closed at {session.time(terms.gate)}")
    return {day: new.get(day) for day in days}


def plan_opening(
    session: Session, last: date, settings: Settings | None = None, tariff: Tariff | None = None
) -> list[Terms]:
    """Every day up to `last` that is not open. `settings` are about to be published."""
    session.market.rules.require("restates", "open a day late")
    settings = settings or session.settings
    first = _first_missed(session, settings, last + timedelta(days=1))
    return [_terms(session, settings, day, tariff) for day in days_between(first, last)]


def _with_missed(session: Session, first: date, count: int) -> list[date]:
    last = first + timedelta(days=count - 1)
    return days_between(_first_missed(session, session.settings, first), last)


def _first_missed(session: Session, settings: Settings, wanted: date) -> date:
    """The first day that has to open for `wanted` to follow with no gap; or else `wanted`."""
    if not session.market.rules.restates:
        return wanted
    last, oldest = session.market.last_day(), session.oldest_day()
    first = min(last + timedelta(days=1) if last else settings.start or wanted, wanted)
    if first < oldest <= wanted:
        note(f"The days from {first} to before {oldest} are too long ago to open or bill.")
    return min(max(first, oldest), wanted)


def days_between(first: date, last: date) -> list[date]:
    return [first + timedelta(days=offset) for offset in range((last - first).days + 1)]


def next_to_open(session: Session, now: int) -> date:
    """The first day whose gate is ahead."""
    day = session.day_at(now)
    while session.settings.gate_time(day) <= now:
        day += timedelta(days=1)
    return day


def due_to_open(session: Session, key: Key, count: int, rates: Path | None) -> Iterator[Terms]:
    """Those of the next `count` days that are not open, as far as their rates are known.

    Where days may open late, those that were missed come first.
    `rates` is a dynamic tariff's file, or a folder of them, of which the newest holds.
    """
    market, settings = session.market, session.settings
    if settings.dynamic_rates != (rates is not None):
        kind = "dynamic, so name their" if settings.dynamic_rates else "not dynamic, so name no"
        raise InputError(f"this market's rates are {kind} file or folder in `rates`")
    first, last = next_to_open(session, market.chain.now()), market.last_day()
    for day in _with_missed(session, first, count):
        if (last is None or day > last) and day >= (settings.start or day):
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


def _terms(session: Session, settings: Settings, day: date, tariff: Tariff | None) -> Terms:
    if tariff is None:
        return settings.terms(day)
    slots = settings.slots(day)
    rates = tariff.on(slots)
    rates.require_within(session.market.retail_ceiling, slots)
    return settings.terms(day, rates)


def open_day(session: Session, key: Key, terms: Terms) -> None:
    """`terms` are from `prepare_days`, in its order."""
    ledger_days.open_day(session.market, key.signer, terms)


def void(session: Session, key: Key, day: date, report: Report = silent) -> Day:
    market, state = session.market, session.market.day(day)
    deadline = state.terms.settle_by
    if not state.voided and state.stage > Stage.CLEARING:
        raise InputError(f"{day} was settled, so it cannot be voided")
    if market.chain.now() <= deadline:
        raise InputError(f"the oracle has until {session.time(deadline)} to settle {day}")
    return void_day(market, key.signer, day, report)


def ready_to_close(session: Session) -> list[Day]:
    market, now = session.market, session.market.chain.now()
    days = map(market.day, market.active_days())
    return [day for day in days if can_close(day, now) or _can_release(session, day)]


def _can_release(session: Session, state: Day) -> bool:
    """Whether some locks can be freed before the day closes.

    Those traders have had their readings, or the oracle stopped before it trimmed their locks.
    """
    if state.stage != Stage.METERING or not state.postings.staked:
        return False
    return any(session.market.for_everyone("releasable", day_number(state.terms.day)).values())


def can_end(state: Day, now: int) -> bool:
    """Whether anyone may void it or close it, or finish doing so."""
    return _is_abandoned(state, now) or can_close(state, now)


def end(session: Session, key: Key, state: Day, report: Report = silent) -> Day:
    step = void_day if state.stage <= Stage.CLEARING else close_day
    return step(session.market, key.signer, state.terms.day, report)


def release(session: Session, key: Key, report: Report = silent) -> list[date]:
    """Ends each day that anyone may end, which frees its locks and proceeds."""
    now = session.market.chain.now()
    due = [
        it for it in unclosed_days(session.market) if can_end(it, now) or _can_release(session, it)
    ]
    return [end(session, key, state, report).terms.day for state in due]


def _is_abandoned(state: Day, now: int) -> bool:
    return state.stage <= Stage.CLEARING and now > state.terms.settle_by


def move_clock(session: Session, key: Key, time: int) -> int:
    """Returns the time on the ledger, which is later than `time` where that had passed."""
    chain, ledger, door = session.market.chain, session.connection.ledger, session.connection.door
    if door and not door.embedded:
        door = None  # A node's clock is set at the node, and not through its market's server.
    if ledger is None and door is None:
        raise InputError(
            f"give the rehearsal's folder in {Choice('ledger')}, as well as {Choice('rpc')}"
        )
    if not ((door and door.simulated) or (ledger and ledger.manifest.simulated)):
        raise InputError("this ledger follows the real clock, which cannot be set")
    session.account(key, OPERATOR)
    operator = key.signer  # A folder needs no signature, but only the key's holder may do this.
    if door:
        door.set_time(operator, time)
    else:
        step_clock(chain, time)
    return chain.now()


@dataclass(frozen=True)
class Tended:
    state: Day
    record: DayRecord | None = None
    """Where the day was settled, rather than voided or closed."""


class LiveOracle:
    """`background` is a file of load by slot, or a folder of them named by date."""

    def __init__(
        self,
        session: Session,
        key: Key,
        *,
        feeder: "Feeder | None" = None,
        background: Path | None = None,
        options: FileOptions = DETECT,
    ) -> None:
        session.account(key, ORACLE)
        if background and not background.exists():
            raise InputError(f"{Choice('background')}: there is no {background}")
        self._session, self._market, self._key = session, session.market, key
        self._background, self._options = background, options
        self._troubles = Troubles()
        self._days_seen: list[date] | None = None
        self._documents = session.connection.publisher(key.signer)
        if feeder:
            self._documents.put(feeder.document)

    def next_due(self) -> date | None:
        """The earliest day that waits to be settled, or whose settling was interrupted."""
        market, now = self._market, self._market.chain.now()
        days = map(market.day, market.active_days())
        due = (day.terms.day for day in days if _is_unfinished(day, now) and self._is_due(day, now))
        return next(due, None)

    def settle(self, day: date, report: Report = silent) -> Tended:
        session, now, state = self._session, self._market.chain.now(), self._market.day(day)
        terms = state.terms
        if now < terms.gate:
            raise InputError(f"{terms.day} takes offers until {session.time(terms.gate)}")
        if not self._is_due(state, now):
            raise InputError(f"the blocks before the gate of {terms.day} are not confirmed yet")
        if _is_abandoned(state, now):
            raise InputError(
                f"the deadline for {terms.day} passed at {session.time(terms.settle_by)}; "
                "`market void` releases its locks"
            )
        return self._settle(state, report)

    def tend(self, day: date, report: Report = silent) -> Tended | None:
        """Do whatever the day needs now. None where it needs nothing."""
        state, now = self._market.day(day), self._market.chain.now()
        if can_end(state, now):
            return Tended(end(self._session, self._key, state, report))
        is_due = state.stage <= Stage.CLEARING and self._is_due(state, now)
        return self._settle(state, report) if is_due else None

    def tend_all(
        self, done: Callable[[Tended], None], new_report: Callable[[], Report] = lambda: silent
    ) -> None:
        """One round of a watch. Failures are noted for the next, unless the role has been lost."""
        holder, days = self._key.address, []
        with self._troubles.noted("The market"):
            holder, days = self._market.account(ORACLE).key, _days_near(self._session)
        if holder != self._key.address:
            raise InputError(f"the oracle's role has passed to {holder}")
        for day in days:
            # One day's trouble, such as a bad background file, must not hold up the others.
            with self._troubles.noted(str(day)):
                if tended := self.tend(day, new_report()):
                    done(tended)
        # Debts grow only as a day closes, so they need no look in between.
        if days and days != self._days_seen:
            with self._troubles.noted("Debts"):
                self.warn_of_arrears()
                self._days_seen = days

    def warn_of_arrears(self) -> None:
        for arrears in recent_arrears(self._market):
            note(arrears_warning(arrears))

    def _is_due(self, state: Day, now: int) -> bool:
        """Whether its gate has closed, and with it every block that could hold an offer."""
        gate, lags = state.terms.gate, self._session.connection.confirmations > 0
        return now >= gate and (not lags or self._market.chain.head().timestamp >= gate)

    def _settle(self, state: Day, report: Report) -> Tended:
        market, day = self._market, state.terms.day
        grid = self._grid(state) if state.stage <= Stage.CLEARING else None
        state = settle_day(market, self._key.signer, day, self._documents, grid, report)
        return Tended(state, day_record(market.day_events(state)))

    def _grid(self, state: Day) -> Grid | None:
        published, day = Published.read(self._market, state), state.terms.day
        if published.feeder is None:
            if self._background:
                note(f"{day} has no feeder to check, so its background load is not used")
            return None
        from peerwatt.files.feeder import read_background

        feeder, path = self._session.feeder(published.feeder), self._background_file(day)
        slots, options = published.settings.slots(day), self._options
        return Grid(feeder, read_background(path, slots, feeder, options) if path else None)

    def _background_file(self, day: date) -> Path | None:
        path = self._background
        if path is None or not path.is_dir():
            return path
        files = [file for kind in ("csv", "xlsx") if (file := path / f"{day}.{kind}").exists()]
        if not files:
            note(f"{path} has no {day}.csv, so the feeder's own loads are the background")
        return files[0] if files else None


def _days_near(session: Session) -> list[date]:
    """No gate is more than two days before its day, so later days need no look yet."""
    market = session.market
    horizon = session.day_at(market.chain.now() + 2 * 86_400)
    return [day for day in market.active_days() if day <= horizon]


def _is_unfinished(day: Day, now: int) -> bool:
    if day.stage <= Stage.CLEARING:
        return now <= day.terms.settle_by
    return day.stage in (Stage.UNLOCKING, Stage.PAYING)
