"""What is wrong with a treasurer's market file or roster, found before anything is written."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from datetime import date
from difflib import SequenceMatcher
from pathlib import Path

import numpy as np

from clearing.choices import Choice
from clearing.errors import InputError, Message, joined
from clearing.units import format_kwh
from ledger.market.market import MAX_PARTICIPANTS, ROLES
from ledger.market.values import Account
from oracle.settings.checks import can_share
from oracle.settings.settings import Settings
from peerwatt.files.names import require_name_fits
from peerwatt.files.roster import Home, Roster
from peerwatt.files.roster_readings import unclaimed_wh
from peerwatt.files.text import quoted
from peerwatt.notes import note
from peerwatt.roles.session.session import Session, money_text
from peerwatt.roles.setup import require_publishable
from peerwatt.treasury.backlog import Backlog
from peerwatt.treasury.issued import IssuedBills
from peerwatt.treasury.payee import require_payable, why_no_code
from peerwatt.treasury.posting import Breaches, WantedDay
from peerwatt.wording import counted, did_you_mean

_LIKE_A_MENDED_NAME = 0.8


def require_billable(path: Path, settings: Settings, today: date, session: Session | None) -> None:
    """`session` is None for a ledger that is yet to be made."""
    try:
        _require_billable(settings, today, session)
    except InputError as error:
        raise InputError("%(market)s: %(cause)s", market=path, cause=error) from None


def _require_billable(settings: Settings, today: date, session: Session | None) -> None:
    if not settings.rules.restates:
        raise InputError("billing needs the line format = 3, at the top of the file")
    if (start := settings.start) is None:
        raise InputError(f"add the first day to bill, as in start = {today.replace(day=1)}")
    if not can_share(settings):
        raise InputError(
            "no energy could ever be shared: retail less feed_in has to be more than wheeling"
        )
    if payee := settings.payee:
        require_payable(payee, settings.currency)
        if why := why_no_code(payee, settings.currency):
            note("The bills will have no code to scan: %(cause)s.", cause=why)
    if session is None:
        if settings.feeder_method or settings.dynamic_rates:
            raise InputError(
                "dynamic rates, and wheeling by a feeder, need `peerwatt market create`; "
                "give retail, feed_in and wheeling as rates"
            )
        settings.terms(start)
        return
    require_publishable(session, settings)


def require_sound(
    path: Path,
    roster: Roster,
    before: Roster,
    settings: Settings,
    accounts: Mapping[str, Account],
    bills: IssuedBills,
) -> None:
    """`before` is the roster that it replaces, and `accounts` are by nickname."""
    if not roster:
        raise InputError("%(file)s lists no home", file=path)
    faults: list[str] = [
        Message(
            "%(file)s: %(name)s is a member, and has no row%(hint)s\n  A nickname never changes. "
            "Keep its row, and if it has left, give its last day in `to`.",
            file=path,
            name=quoted(name),
            hint=did_you_mean(name, set(roster) - set(accounts)).replace(
                "did you mean", "is it now"
            ),
        )
        for name in before
        if name in accounts and name not in roster
    ]
    if len(roster.keys() - accounts.keys()) > MAX_PARTICIPANTS:
        faults.append(f"{path}: a market holds at most {MAX_PARTICIPANTS:,} homes")
    latest, is_billed = bills.latest({it.id for it in accounts.values()}), bool(bills.newest)
    for name, home in roster.items():
        bill = latest.get(accounts[name].id) if name in accounts else None
        found = _home_faults(home, settings, name in accounts, bill.to.real_name if bill else "")
        faults += (_in_row(path, home, it) for it in found)
    if is_billed:
        faults += (
            Message("%(roster)s, %(cause)s", roster=path, cause=it)
            for it in undated(roster, before, settings.start)
        )
    if faults:
        raise InputError(joined(faults))


def _in_row(path: Path, home: Home, cause: str) -> str:
    row = home.rows[0].number
    return Message("%(roster)s, row %(row)s: %(cause)s", roster=path, row=row, cause=cause)


def undated(roster: Roster, before: Roster, start: date | None) -> Iterator[str]:
    """Once a month is billed, such a row would give a new tenant the last one's year."""
    known = {(name, row.meter) for name, row in before.rows if row.start is None}
    hint = f"; if it always was, that is {start}" * bool(start)
    for name, row in roster.rows:
        if name and row.meter and row.start is None and (name, row.meter) not in known:
            yield Message(
                "row %(row)s: months are billed already, so under `from` give the day on which "
                "the meter %(meter)s became that of %(name)s%(hint)s",
                row=row.number,
                meter=row.meter,
                name=quoted(name),
                hint=hint,
            )


def _home_faults(home: Home, settings: Settings, is_member: bool, billed_as: str) -> Iterator[str]:
    name, rules = quoted(home.nickname), settings.rules
    try:
        require_name_fits(home.nickname, rules.most_name_bytes)
    except InputError as error:
        yield Message("%(cause)s; shorten it", cause=error)
    if home.nickname.lower() in ROLES.values():
        yield Message("%(name)s is the name of a role; choose another nickname", name=name)
    if not (is_member or any(row.meter for row in home.rows)):
        yield Message(
            "%(name)s has no meter; give its number as the meter files have it", name=name
        )
    if home.limit_watts > rules.most_limit_watts:
        yield Message(
            "limit_kw: the most is %(most)s; it is in kW, not W",
            most=format_kwh(rules.most_limit_watts),
        )
    if (home.fee or 0) > settings.connection_fee:
        due = money_text(settings.connection_fee, settings)
        yield f"fee: it can only be lower than the connection_fee in {Choice('market')}, {due}"
    if billed_as and not _is_same_person(billed_as.casefold(), home.real_name.casefold()):
        yield Message(
            "%(name)s was billed as %(before)s, and a nickname never passes to another person. "
            "Give this row its last day in `to`, and the new person a new row and nickname. "
            "If only the name has changed, write both names for one bill.",
            name=name,
            before=quoted(billed_as),
        )


def _is_same_person(old: str, new: str) -> bool:
    is_longer_or_shorter = old in new or new in old or sorted(old.split()) == sorted(new.split())
    return is_longer_or_shorter or SequenceMatcher(None, old, new).ratio() >= _LIKE_A_MENDED_NAME


def require_as_listed(path: Path, backlog: Backlog, days: Iterable[WantedDay], first: date) -> None:
    """The readings must bear the roster out. `first` is the first day that is unbilled."""
    roster, breaches = backlog.roster, Breaches(backlog)
    unclaimed: dict[str, list[tuple[date, int]]] = defaultdict(list)
    unread: dict[str, list[date]] = defaultdict(list)
    for wanted in days:
        day, meters = wanted.day, backlog.meters_on(wanted.day)
        breaches.add(day, wanted.homes)
        if day < backlog.first_day:
            continue
        for meter, wh in unclaimed_wh(meters, backlog.settings.slots(day), roster):
            unclaimed[meter].append((day, wh))
        for at in np.flatnonzero(wanted.unread.any(axis=1)) if day < first else ():
            unread[wanted.homes.names[at]].append(day)
    if faults := [_in_row(path, roster[name], it) for name, it in breaches]:
        raise InputError(joined(faults))
    for meter, own in unclaimed.items():
        note(
            "Warning: the meter %(meter)s showed %(kwh)s kWh from %(first)s to %(last)s, outside "
            "the dates of its rows, so nobody pays for it. If that is right, give it a row with "
            "those dates and no nickname.",
            meter=meter,
            kwh=format_kwh(sum(wh for _, wh in own)),
            first=own[0][0],
            last=own[-1][0],
        )
    for name, lacking in unread.items():
        note(
            "Warning: no file has readings of %(name)s for %(days)s from %(first)s to %(last)s, "
            "which are billed already.",
            name=quoted(name),
            days=counted(len(lacking), "day"),
            first=lacking[0],
            last=lacking[-1],
        )
