"""Opening days, ending those that were left, and a rehearsal's clock."""

import argparse
from datetime import timedelta

from clearing.errors import InputError
from ledger.market.market import OPERATOR, Day
from ledger.market.operating import open_day, step_clock
from ledger.market.refusals import Stage
from ledger.market.settling import can_close, close_day, void_day
from peerwatt.cli.console import Progress
from peerwatt.roles.session import Session, local_time, opened, parse_time

# Days open only in order, so a mistyped year would otherwise shut the market until then.
MOST_DAYS_AHEAD = 62


def open_days(args: argparse.Namespace) -> None:
    with opened(args) as session:
        market, settings = session.market, session.settings
        session.account(OPERATOR)
        now, last = market.chain.now(), market.last_day()
        first = today = local_time(now, settings).date()
        while settings.terms(first).gate <= now:
            first += timedelta(days=1)
        first = session.date or first
        if args.days < 1:
            raise InputError("--days must be at least 1")
        if (first - today).days + args.days - 1 > MOST_DAYS_AHEAD:
            raise InputError(f"days open at most {MOST_DAYS_AHEAD} days ahead; today is {today}")

        days = [first + timedelta(days=offset) for offset in range(args.days)]
        new = {day: settings.terms(day) for day in days if market.find_day(day) is None}
        for day, terms in new.items():
            if last is not None and day < last:
                raise InputError(f"{day} was skipped, and days open in order; the last is {last}")
            if terms.gate <= now:
                raise InputError(f"the gate of {day} closed at {session.time(terms.gate)}")
        for day in days:
            if day in new:
                open_day(market, session.signer, new[day])
                print(f"Opened {day}; offers close at {session.time(new[day].gate)}.")
            else:
                print(f"{day} was opened already.")


def void(args: argparse.Namespace) -> None:
    with opened(args) as session:
        assert session.date is not None
        market, state = session.market, session.market.day(session.date)
        day, deadline = state.terms.day, state.terms.settle_by
        if not state.voided and state.stage > Stage.CLEARING:
            raise InputError(f"{day} was settled, so it cannot be voided")
        if market.chain.now() <= deadline:
            raise InputError(f"the oracle has until {session.time(deadline)} to settle {day}")
        print(standing(session, void_day(market, session.signer, day, Progress())))


def close(args: argparse.Namespace) -> None:
    with opened(args) as session:
        market, now = session.market, session.market.chain.now()
        due = [day for day in market.active_days() if can_close(market.day(day), now)]
        for day in due:
            print(standing(session, close_day(market, session.signer, day, Progress())))
        if not due:
            print("No day is ready to close.")


def move_clock(args: argparse.Namespace) -> None:
    with opened(args) as session:
        chain, ledger, door = (
            session.market.chain,
            session.connection.ledger,
            session.connection.door,
        )
        if ledger is None and door is None:
            raise InputError("give the rehearsal's folder in --ledger, as well as --rpc")
        if not ((door and door.simulated) or (ledger and ledger.manifest.simulated)):
            raise InputError("this ledger follows the real clock, which cannot be set")
        session.account(OPERATOR)
        time, operator = parse_time(args.time, session.settings), session.signer
        if door:
            door.set_time(operator, time)
        else:
            step_clock(chain, time)
        late = " already, and the clock never goes back" * (chain.now() >= time + 60)
        print(f"It is {session.time(chain.now())}{late}.")


def standing(session: Session, state: Day) -> str:
    """Where a day stands once a command has done what it can."""
    start = f"{state.terms.day} is {'void' if state.voided else 'settled'}"
    if state.stage == Stage.METERING:
        return f"{start}, and waits for readings until {session.time(state.terms.read_by)}."
    return f"{start} and {state.stage.words}."
