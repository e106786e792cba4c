"""The live oracle. It keeps nothing between steps: the chain says what is left to do."""

import argparse
import time
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import date
from pathlib import Path

from clearing.errors import InputError, PeerwattError
from clearing.units import format_kwh
from ledger.market.market import ORACLE, Day
from ledger.market.records import day_record
from ledger.market.refusals import Stage
from ledger.market.settling import can_close, close_day, void_day
from oracle.day import Grid, settle_day
from oracle.settings.publishing import Published
from peerwatt.cli.console import Progress
from peerwatt.cli.options.files import file_options
from peerwatt.notes import note
from peerwatt.roles.connection import is_url
from peerwatt.roles.days import standing
from peerwatt.roles.session import Session, given_feeder, local_time, opened

_LONGEST_POLL = 3_600


class Oracle:
    def __init__(self, session: Session) -> None:
        session.account(ORACLE)
        self._session, self._market, self._args = session, session.market, session.args
        if self._args.background and not self._args.background.exists():
            raise InputError(f"--background: there is no {self._args.background}")
        feeder = given_feeder(self._args)
        self._documents = session.connection.publisher(session.signer)
        if feeder:
            self._documents.put(feeder.document)

    def is_due(self, state: Day, now: int) -> bool:
        """Whether its gate has closed, and with it every block that could hold an offer."""
        chain, gate = self._market.chain, state.terms.gate
        return now >= gate and (not self._args.confirmations or chain.head().timestamp >= gate)

    def settle(self, state: Day) -> str:
        market, day = self._market, state.terms.day
        grid = self._grid(state) if state.stage <= Stage.CLEARING else None
        state = settle_day(market, self._session.signer, day, self._documents, grid, Progress())
        record = day_record(market.day_events(state))
        trades = record.result.trades
        return (
            f"{standing(self._session, state)} Orders: {len(record.orders):,}, of which capped: "
            f"{len(record.caps):,}. Trades: {len(trades):,}, {format_kwh(trades.wh.sum())} kWh."
        )

    def tend(self, day: date) -> str | None:
        """Do whatever the day needs now, and say what came of it."""
        market, signer = self._market, self._session.signer
        state, now = market.day(day), market.chain.now()
        if state.stage > Stage.CLEARING:
            if not can_close(state, now):
                return None
            return standing(self._session, close_day(market, signer, day, Progress()))
        if now > state.terms.settle_by:
            return standing(self._session, void_day(market, signer, day, Progress()))
        return self.settle(state) if self.is_due(state, now) else None

    def _grid(self, state: Day) -> Grid | None:
        published, day = Published.read(self._market, state), state.terms.day
        if published.feeder is None:
            if self._args.background:
                note(f"{day} has no feeder to check, so its background load is not used")
            return None
        from peerwatt.files.background import read_background

        feeder, path = self._session.feeder(published.feeder), self._background_file(day)
        slots, options = published.settings.slots(day), file_options(self._args)
        return Grid(feeder, read_background(path, slots, feeder, options) if path else None)

    def _background_file(self, day: date) -> Path | None:
        path: Path | None = self._args.background
        if path is None or not path.is_dir():
            return path
        files = [file for kind in ("csv", "xlsx") if (file := path / f"{day}.{kind}").exists()]
        if not files:
            note(f"{path} has no {day}.csv, so the feeder's own loads are the background")
        return files[0] if files else None


def settle(args: argparse.Namespace) -> None:
    with opened(args) as session:
        market, oracle = session.market, Oracle(session)
        now = market.chain.now()
        if session.date:
            state = market.day(session.date)
        else:
            days = map(market.day, market.active_days())
            due = (day for day in days if _is_unfinished(day, now) and oracle.is_due(day, now))
            if (found := next(due, None)) is None:
                print("No day is waiting for the oracle.")
                return
            state = found
        terms = state.terms
        if now < terms.gate:
            raise InputError(f"{terms.day} takes offers until {session.time(terms.gate)}")
        if not oracle.is_due(state, now):
            raise InputError(f"the blocks before the gate of {terms.day} are not confirmed yet")
        if state.stage <= Stage.CLEARING and now > terms.settle_by:
            raise InputError(
                f"the deadline for {terms.day} passed at {session.time(terms.settle_by)}; "
                "`market void` releases its locks"
            )
        print(oracle.settle(state))


def watch(args: argparse.Namespace) -> None:
    if not 0 < args.poll <= _LONGEST_POLL:
        raise InputError(f"--poll must be above 0 and at most {_LONGEST_POLL}")
    if args.ledger and not args.rpc and not is_url(args.ledger):
        raise InputError(
            "watching a folder would lock the wallets out of it; "
            f"run `peerwatt serve {args.ledger}` and give its URL in --ledger"
        )
    with opened(args) as session:
        market, oracle, troubles = session.market, Oracle(session), _Troubles()
        note(f"Watching {market.address} on chain {market.chain.chain_id}")
        while True:
            holder, days = session.key.address, []
            with troubles.noted("The market"):
                holder, days = market.account(ORACLE).key, _days_near(session)
            if holder != session.key.address:
                raise InputError(f"the oracle's role has passed to {holder}")
            for day in days:
                # One day's trouble, such as a bad background file, must not hold up the others.
                with troubles.noted(str(day)):
                    if outcome := oracle.tend(day):
                        print(outcome, flush=True)
            time.sleep(args.poll)


def _days_near(session: Session) -> list[date]:
    """No gate is more than two days before its day, so later days need no look yet."""
    market = session.market
    horizon = local_time(market.chain.now() + 2 * 86_400, session.settings).date()
    return [day for day in market.active_days() if day <= horizon]


def _is_unfinished(day: Day, now: int) -> bool:
    if day.stage <= Stage.CLEARING:
        return now <= day.terms.settle_by
    return day.stage in (Stage.UNLOCKING, Stage.PAYING)


class _Troubles:
    """Says each failure once, and when it is over."""

    def __init__(self) -> None:
        self._last: dict[str, str] = {}

    @contextmanager
    def noted(self, subject: str) -> Iterator[None]:
        try:
            yield
        except (PeerwattError, OSError) as error:
            if self._last.get(subject) != str(error):
                note(f"{subject}: {error}; trying again")
            self._last[subject] = str(error)
        else:
            if self._last.pop(subject, None):
                note(f"{subject}: working again")
