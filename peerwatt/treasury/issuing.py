"""Which months can be billed, and their bills."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from datetime import date
from functools import cache

import numpy as np

from clearing.choices import Choice
from clearing.errors import Message
from clearing.units import Bools
from ledger.hex import to_hex
from ledger.market.market import ROLES
from oracle.settings.payee import Payee
from peerwatt.books.bills import Bill, Cutoff, closing_bills, next_month
from peerwatt.books.snapshot import Snapshot
from peerwatt.files.roster import Home, meters_text
from peerwatt.files.roster_readings import slots_of
from peerwatt.files.text import quoted
from peerwatt.roles.days import days_between
from peerwatt.treasury.backlog import DAY, Backlog, rows_between
from peerwatt.treasury.issued import Addressee, IssuedBill, IssuedBills
from peerwatt.treasury.payee import reference_for
from peerwatt.treasury.posting import WantedDay
from peerwatt.wording import counted, first_few


@dataclass(frozen=True)
class Waiting:
    month: date
    lacks: list[str]
    can_estimate: bool = False


def days_of(month: date) -> list[date]:
    return days_between(month, next_month(month) - DAY)


def first_unbilled(bills: IssuedBills, backlog: Backlog) -> date:
    """The first day that is on no bill, and is not too old to be read."""
    last = bills.last_month
    return max(next_month(last), backlog.first_day) if last else backlog.first_day


class Months:
    """Which are complete. `days` has each that has ended, from `first`, the first unbilled one."""

    def __init__(self, backlog: Backlog, first: date, days: Iterable[WantedDay]) -> None:
        self._backlog, self._first = backlog, first
        self._gaps: dict[date, dict[str, list[tuple[date, int, str]]]] = defaultdict(dict)
        self._unsigned: dict[date, dict[str, None]] = defaultdict(dict)
        self._unready: dict[date, list[str]] = defaultdict(list)
        self._read: dict[date, int] = defaultdict(int)
        self._unread: dict[date, int] = defaultdict(int)
        for wanted in days:
            if wanted.day >= first:
                self._add(wanted)

    def _add(self, wanted: WantedDay) -> None:
        day, backlog = wanted.day, self._backlog
        month, meters = day.replace(day=1), backlog.meters_on(day)
        self._unread[month] += int(wanted.unread.sum())
        self._read[month] += int((wanted.homes.metered & ~wanted.unread).sum())
        self._unsigned[month] |= dict.fromkeys(wanted.unsigned)
        if wanted.is_pending:
            self._unready[month].append(str(day))
        gaps = gaps_of(backlog, wanted)
        for at in np.flatnonzero(gaps.any(axis=1)):
            meter = meters.names[at]
            gap = day, int(gaps[at].sum()), meters.lacking.get(meter, "")
            self._gaps[month].setdefault(meter, []).append(gap)

    def is_mostly_read(self, month: date) -> bool:
        """Otherwise its file has yet to come, and there is nothing to estimate from."""
        return self._read[month] >= self._unread[month] and self._is_over(month)

    def split(self) -> tuple[list[date], list[Waiting]]:
        """The months to issue, in order, and those that wait."""
        ready: list[date] = []
        waiting: list[Waiting] = []
        month = self._first.replace(day=1)
        while self._is_over(month) or self._read[month]:
            lacks = self._lacks(month)
            if waiting and not lacks:
                lacks = [f"{waiting[0].month:%B %Y} comes first"]
            if lacks:
                can_estimate = bool(self._gaps[month]) and self.is_mostly_read(month)
                waiting.append(Waiting(month, lacks, can_estimate))
            else:
                ready.append(month)
            month = next_month(month)
        return ready, waiting

    def _is_over(self, month: date) -> bool:
        return next_month(month) <= self._backlog.today

    def _lacks(self, month: date) -> list[str]:
        if not self._is_over(month):
            return ["the month is not over"]
        gaps = self._gaps[month]
        if gaps and not self._read[month] and not any(map(self._backlog.covers, days_of(month))):
            return ["no meter file has it yet"]
        alike: dict[str, list[str]] = defaultdict(list)
        for meter, own in gaps.items():
            alike[_gap_text(own)].append(self._named(meter))
        lacks: list[str] = [
            Message(
                "%(noun)s %(meters)s lacks %(cause)s",
                noun="meter" if len(it) == 1 else "each of the meters",
                meters=first_few(it),
                cause=what,
            )
            for what, it in alike.items()
        ]
        lacks += [
            Message("%(name)s has yet to sign, on her page", name=quoted(it))
            for it in self._unsigned[month]
        ]
        if unready := self._unready[month]:
            lacks.append(f"the auction of {first_few(unready)} is not settled")
        return lacks

    def _named(self, meter: str) -> str:
        owners = {name: None for name, row in self._backlog.roster.rows if row.meter == meter}
        return f"{meter} ({first_few([it for it in owners if it], 2)})"


def gaps_of(backlog: Backlog, wanted: WantedDay) -> Bools:
    """By meter and slot, what keeps a home from having its reading."""
    meters, slots = backlog.meters_on(wanted.day), backlog.settings.slots(wanted.day)
    gaps = np.zeros_like(meters.present)
    for at in np.flatnonzero(wanted.unread.any(axis=1)):
        for row in backlog.roster[wanted.homes.names[at]].rows:
            if row.meter:
                gaps[meters.names.index(row.meter)] |= slots_of(row, slots) & wanted.unread[at]
    return gaps & ~backlog.estimates.filled(wanted.day, meters).present


def _gap_text(gaps: Sequence[tuple[date, int, str]]) -> str:
    first, last, causes = gaps[0][0], gaps[-1][0], {cause for *_, cause in gaps}
    when = (
        Message("on %(day)s", day=first)
        if first == last
        else Message("from %(first)s to %(last)s", first=first, last=last)
    )
    if all("export-only" in cause for cause in causes):
        return Message(
            "its import %(when)s; if it measures none, give %(choice)s",
            when=when,
            choice=Choice("export_only", "METER"),
        )
    if causes == {"its export"}:
        return Message("its export %(when)s, which a meter that sells must have", when=when)
    count = sum(count for _, count, _ in gaps)
    return Message(
        "%(readings)s %(when)s", readings=counted(count, "reading"), count=count, when=when
    )


def issue(
    snapshot: Snapshot,
    kept: IssuedBills,
    months: Sequence[date],
    backlog: Backlog,
    payee: Payee | None,
    now: int,
) -> list[IssuedBill]:
    """As of the snapshot's block. Nothing is written."""
    latest = kept.latest({it for it in snapshot.names if it in range(1, min(ROLES))})
    number, issued = newest.number if (newest := kept.newest) else 0, list[IssuedBill]()
    of_month, market = cache(kept.of_month), snapshot.market.rpartition(":")[2]
    for month in months:
        last = {at: Cutoff(bill.block, bill.figures.month) for at, bill in latest.items()}
        for at, bill in closing_bills(snapshot, Cutoff(snapshot.block, month), last, now).items():
            home = backlog.roster.get(bill.name)
            own = _own_days(home, month, backlog.settings.start) if home else []
            if not (own or bill.has_changed):
                continue
            number, vat_bps = number + 1, home.vat_bps if home else None
            restated = (old for it in bill.restatements for old in of_month(it.month))
            latest[at] = IssuedBill(
                number=number,
                previous=latest[at].number if at in latest else None,
                market=backlog.settings.name,
                issued_on=backlog.today,
                due_on=backlog.today + payee.days_to_pay * DAY if payee else None,
                asks_payment=True,
                reference=reference_for(market, at, payee),
                payee=payee,
                to=_addressee(home, month) if home else Addressee(),
                vat_bps=vat_bps,
                restated_vat_bps={it.month: vat_bps for it in bill.restatements}
                | {it.figures.month: it.vat_bps for it in restated if it.figures.account == at},
                other_days=[day for day in days_of(month) if home and day not in own],
                block=snapshot.block,
                block_hash=to_hex(snapshot.block_hash),
                figures=_within_dates(bill, backlog) if home else bill,
            )
            issued.append(latest[at])
    earlier = {"asks_payment": False, "due_on": None}
    return [
        it if it is latest[it.figures.account] else it.model_copy(update=earlier) for it in issued
    ]


def _own_days(home: Home, month: date, start: date | None) -> list[date]:
    """Those on which it had a meter here."""
    days = (day for day in days_of(month) if day >= (start or day))
    return [day for day in days if any(row.meter for row in rows_between(home, day, day + DAY))]


def _addressee(home: Home, month: date) -> Addressee:
    meter = meters_text(rows_between(home, month, next_month(month))) or home.meter
    return Addressee(home.real_name, meter, home.address, home.email, home.language)


def _within_dates(bill: Bill, backlog: Backlog) -> Bill:
    """The month is complete, so what the ledger lacks is outside the home's dates, or too old."""
    too_old = {day: it for day, it in bill.missing_readings.items() if day < backlog.oldest}
    return replace(bill, missing_readings=too_old, waiting_days=[])
