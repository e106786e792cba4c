"""The live oracle. It keeps nothing between steps: the chain says what is left to do."""

from collections.abc import Callable
from dataclasses import dataclass
from datetime import date
from pathlib import Path
from typing import TYPE_CHECKING

from clearing.errors import InputError
from clearing.progress import Report, silent
from ledger.market.arrears import recent_arrears
from ledger.market.market import ORACLE
from ledger.market.records import DayRecord, day_record
from ledger.market.refusals import Stage
from ledger.market.settling import can_close, close_day, void_day
from ledger.market.values import Day
from oracle.day import settle_day
from oracle.planning import Grid
from oracle.settings.publishing import Published
from peerwatt.files.options import DETECT, FileOptions
from peerwatt.notes import note
from peerwatt.roles.keys import Key
from peerwatt.roles.session import Session, local_time
from peerwatt.roles.suspending import arrears_warning
from peerwatt.roles.troubles import Troubles

if TYPE_CHECKING:
    from oracle.grid.feeder import Feeder


@dataclass(frozen=True)
class Tended:
    state: Day
    record: DayRecord | None = None
    """Where the day was settled, rather than voided or closed."""


class Oracle:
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
            raise InputError(f"--background: there is no {background}")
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
        if state.stage <= Stage.CLEARING and now > terms.settle_by:
            raise InputError(
                f"the deadline for {terms.day} passed at {session.time(terms.settle_by)}; "
                "`market void` releases its locks"
            )
        return self._settle(state, report)

    def tend(self, day: date, report: Report = silent) -> Tended | None:
        """Do whatever the day needs now. None where it needs nothing."""
        market, signer = self._market, self._key.signer
        state, now = market.day(day), market.chain.now()
        if state.stage > Stage.CLEARING:
            return Tended(close_day(market, signer, day, report)) if can_close(state, now) else None
        if now > state.terms.settle_by:
            return Tended(void_day(market, signer, day, report))
        return self._settle(state, report) if self._is_due(state, now) else None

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
        from peerwatt.files.background import read_background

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
    horizon = local_time(market.chain.now() + 2 * 86_400, session.settings).date()
    return [day for day in market.active_days() if day <= horizon]


def _is_unfinished(day: Day, now: int) -> bool:
    if day.stage <= Stage.CLEARING:
        return now <= day.terms.settle_by
    return day.stage in (Stage.UNLOCKING, Stage.PAYING)
