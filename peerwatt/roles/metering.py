"""The utility's readings for a day: checked in full, then signed and posted."""

import argparse
from dataclasses import replace

import numpy as np

from clearing.day import deviations
from clearing.errors import InputError
from clearing.slots import SLOT_SECONDS, DaySlots
from clearing.tables import Readings
from clearing.units import Ints, format_kwh, format_money, format_price, sum_by
from ledger.market.market import UTILITY, Account, Day
from ledger.market.records import DayRecord, day_record
from ledger.market.refusals import Stage
from ledger.market.settling import close_day, post_readings, sign_readings
from peerwatt.cli.console import Progress, print_json
from peerwatt.cli.options.files import file_options
from peerwatt.files.problems import Problems
from peerwatt.files.readings import ReadingsFile, read_readings
from peerwatt.files.text import quoted
from peerwatt.notes import note
from peerwatt.reports.day import kwh_cell
from peerwatt.roles.days import standing
from peerwatt.roles.session import Session, confirm, opened
from peerwatt.roles.showing import day_fields, open_days
from peerwatt.wording import rounded_money, table


def submit(args: argparse.Namespace) -> None:
    with opened(args) as session:
        market, day, progress = session.market, session.date, Progress()
        assert day is not None
        _require_metered(session)
        session.account(UTILITY)
        state, slots = market.day(day), session.settings.slots(day)
        _require_time(session, state)
        accounts = market.participants()
        file = read_readings(args.file, slots, file_options(args))
        readings = _by_id(str(args.file), file, accounts, state)
        _check_gaps(args, readings, accounts[: state.participants], slots)
        record = day_record(market.day_events(state))
        _require_same_as_posted(args, readings, record, slots)

        if state.stage == Stage.CLOSED:
            note(f"These readings for {day} were settled already.")
        else:
            if state.slots_read < len(slots):
                _preview(session, state, readings, record)
                confirm(args)
            if state.stage == Stage.UNLOCKING:
                state = close_day(market, session.signer, day, progress)
            if state.slots_read < len(slots):
                progress("Signing readings")
                signed = sign_readings(session.signer, market, state, readings)
                post_readings(market, session.signer, state, record.result, signed, progress)
            state = close_day(market, session.signer, day, progress)
        _report(session, state)


def status(args: argparse.Namespace) -> None:
    with opened(args, write=False) as session:
        _require_metered(session)
        market = session.market.at(session.market.chain.head().number)
        days = [day for day in open_days(market) if day.stage in (Stage.UNLOCKING, Stage.METERING)]
        debtors = [account for account in market.participants() if account.debt]
        free, owed = market.account(UTILITY).free, market.credits_owed()
        if args.json:
            debts = [{"participant": one.name, "debt": format_money(one.debt)} for one in debtors]
            sums = {"free": format_money(free), "credits_owed": format_money(owed)}
            print_json({"days": [day_fields(session, day) for day in days], "debts": debts, **sums})
            return
        rows = [
            (str(day.terms.day), session.time(_end(day)), session.time(day.terms.read_by))
            for day in days
        ]
        print(
            table(("Needs readings", "From", "By"), rows, 3) if rows else "No day needs readings."
        )
        if debtors:
            owing = [(account.name, rounded_money(account.debt)) for account in debtors]
            print(f"\n{table(('Participant', 'Debt (credit if negative)'), owing)}")
        print(f"\nThe utility has {session.money(free)} and owes {session.money(owed)} in credits.")


def _require_metered(session: Session) -> None:
    if not session.market.metered:
        raise InputError("this market was created without meters (metered = false)")


def _end(day: Day) -> int:
    return day.terms.start + day.terms.slot_count * SLOT_SECONDS


def _require_time(session: Session, state: Day) -> None:
    terms, now = state.terms, session.market.chain.now()
    if state.slots_read == terms.slot_count:
        return
    if now < _end(state):
        raise InputError(f"{terms.day} does not end until {session.time(_end(state))}")
    if now > terms.read_by:
        raise InputError(f"readings for {terms.day} were due by {session.time(terms.read_by)}")
    if state.stage <= Stage.CLEARING:
        raise InputError(
            f"{terms.day} is not settled; the oracle must settle it, or `market void` give it up"
        )


def _by_id(source: str, file: ReadingsFile, accounts: list[Account], state: Day) -> Readings:
    """The file's readings under the market's own numbers, rising by slot and participant."""
    by_name = {account.name: account for account in accounts}
    known = [by_name.get(name) for name in file.names]
    given, problems = file.readings, Problems(source)
    ids = np.array([one.id if one else 0 for one in known], np.int64)[given.participant]
    limits = np.array([one.limit_wh if one else 0 for one in known], np.int64)[given.participant]
    faults = {
        "is not a participant": ids == 0,
        f"joined after {state.terms.day} was settled": ids > state.participants,
        "has a reading above the connection limit, {limit} kWh a slot": (ids > 0)
        & (np.maximum(given.import_wh, given.export_wh) > limits),
    }
    for cause, bad in faults.items():
        owners, most = given.participant[bad], limits[bad]

        def said(at: int, cause: str = cause, owners: Ints = owners, most: Ints = most) -> str:
            return f"{quoted(file.names[owners[at]])} {cause.format(limit=format_kwh(most[at]))}"

        problems.add(file.rows[bad], owners, said)
    problems.check()
    return replace(given, participant=ids).take(np.lexsort((ids, given.slot)))


def _check_gaps(
    args: argparse.Namespace, readings: Readings, accounts: list[Account], slots: DaySlots
) -> None:
    missing = np.ones((len(accounts), len(slots)), dtype=bool)
    missing[readings.participant - 1, readings.slot] = False
    if not missing.any():
        return
    owner, slot = np.argwhere(missing)[0]
    more = f" and {missing.sum() - 1:,} more" * bool(missing.sum() > 1)
    gaps = f"{args.file} has no reading for {quoted(accounts[owner].name)} at {slots.labels[slot]}"
    if not args.allow_gaps:
        raise InputError(
            f"{gaps}{more}. Readings are final, and a missing one counts as exactly what was "
            "traded; add them, or give --allow-gaps"
        )
    note(f"{gaps}{more}; these count as exactly what was traded")


def _require_same_as_posted(
    args: argparse.Namespace, readings: Readings, record: DayRecord, slots: DaySlots
) -> None:
    for slot, metered in record.metered.items():
        if Readings(*metered.deviations.columns()[:4]) != readings.take(readings.slot == slot):
            raise InputError(
                f"{args.file} differs at {slots.labels[slot]} from the readings already on the "
                f"ledger for {slots.day}, which are final"
            )


def _preview(session: Session, state: Day, readings: Readings, record: DayRecord) -> None:
    """The operator set these rates, and the utility's signature is what makes them bite."""
    terms = state.terms
    owed = deviations(readings, record.result.trades, terms)[1].tolist()
    charges, credits = sum(max(one, 0) for one in owed), sum(max(-one, 0) for one in owed)
    retail = " or ".join(map(format_price, sorted({period.retail for period in terms.periods})))
    note(f"These readings for {terms.day} are final once signed.")
    note(f"  They charge {session.money(charges)}, at a retail rate of {retail}.")
    feed_in = format_price(terms.feed_in)
    note(f"  They credit {session.money(credits)}, at a feed-in rate of {feed_in}.")


def _report(session: Session, state: Day) -> None:
    market = session.market
    posted = day_record(market.day_events(state)).deviations
    wh = sum_by(posted.participant, posted.deviation_wh)
    owed = sum_by(posted.participant, posted.owed)
    read = [account for account in market.participants() if account.id in wh]
    if session.args.json:
        lines = [
            {
                "participant": account.name,
                "deviation_kwh": format_kwh(wh[account.id]),
                "owed": format_money(owed[account.id]),
                "debt": format_money(account.debt),
            }
            for account in read
        ]
        print_json(day_fields(session, state) | {"participants": lines})
        return
    rows = [
        (one.name, kwh_cell(wh[one.id]), rounded_money(owed[one.id]), rounded_money(one.debt))
        for one in read
    ]
    print(table(("Participant", "Deviation kWh", "Owed to the utility", "Debt left"), rows))
    print(standing(session, state))
    if credits := market.credits_owed():
        print(f"The utility owes {session.money(credits)} in credits; `wallet deposit` pays them.")
