"""`market open`, `void`, `close` and `clock`."""

import argparse

from peerwatt.cli.console import Progress
from peerwatt.cli.live.common import given_date, opened
from peerwatt.cli.live.keys import given_key
from peerwatt.cli.options.market import given_tariff
from peerwatt.reports.live.days import standing
from peerwatt.roles import days
from peerwatt.roles.session import parse_time


def open_days(args: argparse.Namespace) -> None:
    with opened(args) as session:
        key = given_key(args)
        tariff = given_tariff(args, session.settings)
        for day, terms in days.prepare_days(
            session, key, args.days, given_date(args), tariff
        ).items():
            if terms is None:
                print(f"{day} was opened already.")
            else:
                days.open_day(session, key, terms)
                print(f"Opened {day}; offers close at {session.time(terms.gate)}.")


def void(args: argparse.Namespace) -> None:
    with opened(args) as session:
        day = given_date(args)
        assert day is not None
        state = days.void(session, given_key(args), day, Progress())
        print(standing(state, session.settings))


def close(args: argparse.Namespace) -> None:
    with opened(args) as session:
        key, due = given_key(args), days.ready_to_close(session)
        for day in due:
            print(standing(days.close(session, key, day, Progress()), session.settings))
        if not due:
            print("No day is ready to close.")


def move_clock(args: argparse.Namespace) -> None:
    with opened(args) as session:
        time = parse_time(args.time, session.settings)
        now = days.move_clock(session, given_key(args), time)
        late = " already, and the clock never goes back" * (now >= time + 60)
        print(f"It is {session.time(now)}{late}.")
