"""Opening and ending days, and the ledger's clock."""

import argparse
from pathlib import Path

from clearing.errors import InputError
from peerwatt.cli.console import Progress
from peerwatt.cli.live.actions import AS_OPERATOR, Actions, KeyFlag
from peerwatt.cli.live.mending import carry_out_rates
from peerwatt.cli.options.common import (
    add_date,
    add_file_options,
    file_options,
    flag_date,
    given_date,
    required_date,
)
from peerwatt.cli.options.market import add_rates_option, given_tariff
from peerwatt.cli.options.session import given_key, opened

_AS_ANYONE = KeyFlag("the keystore of any account in the market", AS_OPERATOR.example)


def add_open(actions: Actions) -> None:
    summary = "open days for offers, after any that were missed; those open already stay so"
    parser = actions.add("open", open_days, summary, "--days 7", key=AS_OPERATOR)
    add_date(parser, "the first whose gate is still ahead")
    parser.add_argument("--days", type=int, default=1, metavar="N", help="how many (default: 1)")
    add_rates_option(parser)
    add_file_options(parser)


def open_days(args: argparse.Namespace) -> None:
    from peerwatt.reports.live.days import opened_text
    from peerwatt.roles import days, rates
    from peerwatt.roles.setup import warn_of_late_readings

    with opened(args) as session:
        key = given_key(args)
        tariff = given_tariff(args, session.settings)
        prepared = days.prepare_days(session, key, args.days, given_date(args), tariff)
        for day, terms in prepared.items():
            if terms is None:
                print(f"{day} was opened already.")
            else:
                days.open_day(session, key, terms)
                print(opened_text(terms, session.market.chain.now(), session.settings))
        if session.market.rules.restates:
            # Some days had to wait for their auction when new rates were published.
            carry_out_rates(args, session, rates.RatesPlan(rates.plan_rates(session).replace))
        warn_of_late_readings(session)


def add_void_and_close(actions: Actions) -> None:
    summary = "give up a day that was not settled by its deadline, and release its locks"
    add_date(actions.add("void", void, summary, "--date 2027-03-01", key=_AS_ANYONE))
    summary = "pay out every day that waits for nothing more, such as one with overdue readings"
    actions.add("close", close, summary, key=_AS_ANYONE)


def void(args: argparse.Namespace) -> None:
    from peerwatt.reports.live.days import standing
    from peerwatt.roles import days

    with opened(args) as session:
        day = required_date(args)
        state = days.void(session, given_key(args), day, Progress())
        print(standing(state, session.settings))


def close(args: argparse.Namespace) -> None:
    from peerwatt.reports.live.days import standing
    from peerwatt.roles import days

    with opened(args) as session:
        key, due = given_key(args), days.ready_to_close(session)
        for day in due:
            print(standing(days.end(session, key, day, Progress()), session.settings))
        if not due:
            print("No day is ready to close.")


def add_clock(actions: Actions) -> None:
    summary = "move a rehearsal's simulated clock forward"
    parser = actions.add("clock", move_clock, summary, "2027-03-01T18:00", key=AS_OPERATOR)
    parser.add_argument("time", metavar="TIME", help="a date and time in the market's zone")


def move_clock(args: argparse.Namespace) -> None:
    from peerwatt.roles import days
    from peerwatt.roles.session.session import parse_time

    with opened(args) as session:
        time = parse_time(args.time, session.settings)
        now = days.move_clock(session, given_key(args), time)
        late = " already, and the clock never goes back" * (now >= time + 60)
        print(f"It is {session.time(now)}{late}.")


def add_confirm_date(actions: Actions) -> None:
    summary = "confirm today's date, so that a ledger goes on after a long pause"
    example = "2027-06-01 --ledger pilot"
    add = actions.add("confirm-date", confirm_date, summary, example, connects=False).add_argument
    add("today", metavar="DATE", help="by your calendar")
    add("--ledger", metavar="DIR", required=True, help="the ledger's folder, even if it is served")


def confirm_date(args: argparse.Namespace) -> None:
    from ledger.folder import own_chain

    today = flag_date("DATE", args.today, file_options(args))
    with own_chain(Path(args.ledger)) as chain:
        if chain is None:
            raise InputError(
                "--ledger: give the ledger's folder, even while it is served; a node needs none"
            )
        chain.confirm_date(today)
    print(f"Confirmed that today is {today}.")
