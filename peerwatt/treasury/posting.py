"""Bringing a day's readings on the ledger in line with the kept files and the roster."""

from bisect import bisect_right
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from datetime import date

import numpy as np

from clearing.errors import Message
from clearing.progress import Report
from clearing.slots import SLOTS_PER_HOUR
from clearing.tables import MarkedReadings, Readings, Rights
from clearing.units import Bools, Ints, format_kwh
from ledger.market.members import rights_on
from ledger.market.postings import can_post, plan_posting
from ledger.market.records import read_day
from peerwatt.files.roster_readings import HomeReadings
from peerwatt.files.text import quoted
from peerwatt.roles.days import days_between
from peerwatt.roles.readings import restating
from peerwatt.roles.session.keystore import Key
from peerwatt.roles.session.session import Session
from peerwatt.treasury.backlog import Backlog


@dataclass(frozen=True, eq=False)
class WantedDay:
    """Its arrays are by place on the roster, and slot."""

    day: date
    homes: HomeReadings
    readings: MarkedReadings
    """All that should stand on the ledger."""
    unread: Bools
    """Where a home has a meter, and neither the files nor the ledger have its reading."""
    unsigned: list[str]
    """The homes whose rows go beyond what they have signed for."""
    is_ready: bool = True
    """False while the day can take no readings."""
    differs: bool = False
    """From the ledger, before it was posted."""

    @property
    def is_pending(self) -> bool:
        return not self.is_ready and bool(self.homes.present.any())


def wanted_day(
    backlog: Backlog, day: date, ids: Mapping[str, int], standing: Readings, rights: Rights
) -> WantedDay:
    """A reading that was posted by hand holds, until a file or its home's rows change it."""
    homes = backlog.homes_on(day)
    numbers = np.array([ids.get(name, 0) for name in homes.names], dtype=np.int64)
    size = max([0, *ids.values(), *rights.participant.tolist()]) + 1
    limits_wh, sells, places = np.zeros((3, size), dtype=np.int64)
    limits_wh[rights.participant], sells[rights.participant] = rights.limit_wh, rights.sells
    places[numbers] = np.arange(1, len(numbers) + 1)
    # Row 0 stands for the members who are not on the roster, whose readings stay.
    cells = places[standing.participant], standing.slot
    posted, dropped = np.zeros((2, len(numbers) + 1, homes.present.shape[1]), dtype=bool)
    posted[cells] = True

    changed = np.array([name in backlog.changed for name in homes.names], dtype=bool)[:, None]
    is_member = (limits_wh[numbers] > 0)[:, None]
    new = homes.present & is_member & (~posted[1:] | changed | (homes.received > 0))
    dropped[1:] = new | ~homes.listed
    if backlog.changed and backlog.covers(day):
        dropped[1:] |= changed & homes.metered
    at, slot = np.nonzero(new)
    energy = homes.import_wh[new], homes.export_wh[new]
    given = MarkedReadings(numbers[at], slot, *energy, homes.estimated[new].astype(np.int64))
    kept = MarkedReadings.of(standing).take(~dropped[cells])

    beyond = (homes.limits_wh > limits_wh[numbers, None]) | (homes.sells > sells[numbers, None])
    unsigned = [homes.names[at] for at in np.flatnonzero((beyond & homes.metered).any(axis=1))]
    unread = homes.metered & ~homes.present & ~(posted & ~dropped)[1:]
    return WantedDay(day, homes, MarkedReadings.join([kept, given]), unread, unsigned)


def unready_day(backlog: Backlog, day: date) -> WantedDay:
    homes, nothing = backlog.homes_on(day), MarkedReadings.from_rows([])
    return WantedDay(day, homes, nothing, homes.metered & ~homes.present, [], is_ready=False)


def post_days(
    session: Session, utility: Key, backlog: Backlog, days: Iterable[date], report: Report
) -> Iterator[WantedDay]:
    """Each in turn, and only the slots that differ. Safe to repeat."""
    market, now, days = session.market, session.market.chain.now(), sorted(days)
    ids = {account.name: account.id for account in market.participants()}
    last = market.last_day() or date.min
    for done, day in enumerate(days):
        state = market.find_day(day) if day <= last else None
        if state is None or now < state.terms.end or not can_post(state, now):
            yield unready_day(backlog, day)
            continue
        standing = read_day(market, state).posted
        wanted = wanted_day(backlog, day, ids, standing, rights_on(market, state))
        if posting := plan_posting(market, state, wanted.readings):
            report("Posting readings, in days", done, bisect_right(days, last))
            restating.post(session, utility, posting)
        yield replace(wanted, differs=bool(posting))


def pending_days(session: Session, backlog: Backlog, posted: Iterable[WantedDay]) -> list[date]:
    """Those that have readings, and can take them only later."""
    market = session.market
    last = market.last_day() or date.min
    early = (
        it.day for it in posted if it.is_pending and (it.day > last or market.find_day(it.day))
    )
    return [*early, *days_between(backlog.today, backlog.last_day)]


class Breaches:
    """Where readings show that a home's rows are wrong: it exports, or passes its limit."""

    def __init__(self, backlog: Backlog) -> None:
        self._backlog = backlog
        self._exports: dict[str, tuple[str, int]] = {}
        self._peaks: dict[str, tuple[str, int]] = {}

    def add(self, day: date, homes: HomeReadings) -> None:
        net, labels = homes.import_wh - homes.export_wh, self._backlog.settings.slots(day).labels
        exported: Ints = (-net).clip(0) * (homes.present & ~homes.sells)
        for at in np.flatnonzero(exported.any(axis=1)):
            first = f"{day} {labels[(exported[at] > 0).argmax()]}"
            since, wh = self._exports.get(homes.names[at], (first, 0))
            self._exports[homes.names[at]] = since, wh + int(exported[at].sum())
        beyond: Ints = abs(net) * (homes.present & (abs(net) > homes.limits_wh))
        for at in np.flatnonzero(beyond.any(axis=1)):
            if beyond[at].max() > self._peaks.get(homes.names[at], ("", 0))[1]:
                when = f"{day} {labels[beyond[at].argmax()]}"
                self._peaks[homes.names[at]] = when, int(beyond[at].max())

    def __iter__(self) -> Iterator[tuple[str, str]]:
        """Each home's nickname, with what is wrong and its remedy."""
        for name, (since, wh) in self._exports.items():
            cause = Message(
                "%(name)s exported %(kwh)s kWh, first at %(when)s, and is not listed to sell; put "
                "yes under sells, or check its meter number",
                name=quoted(name),
                kwh=format_kwh(wh),
                when=since,
            )
            yield name, cause
        for name, (when, wh) in self._peaks.items():
            cause = Message(
                "%(name)s passes its limit, with %(kw)s kW at %(when)s; raise its limit_kw, or "
                "check its meter's factor",
                name=quoted(name),
                kw=format_kwh(wh * SLOTS_PER_HOUR),
                when=when,
            )
            yield name, cause
