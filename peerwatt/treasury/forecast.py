"""What a month's run would come to, by the contract's arithmetic, before anything is written."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date

from clearing.day import DayResult
from clearing.errors import Message
from clearing.postings import fee_paid, settle_posting
from clearing.slots import SLOTS_PER_HOUR
from clearing.tables import PostedReadings, Rights, Trades
from clearing.terms import Terms
from clearing.units import format_kwh, sum_by
from ledger.market.market import Market
from ledger.market.members import all_totals
from ledger.market.postings import can_post
from ledger.market.records import read_day
from ledger.market.values import Account
from peerwatt.books.bills import next_month
from peerwatt.files.roster import Roster, roster_csv
from peerwatt.files.text import quoted
from peerwatt.roles.rates import RatesPlan
from peerwatt.roles.reach_back import fee_due
from peerwatt.roles.session.session import Session, money_text
from peerwatt.treasury.backlog import Backlog
from peerwatt.treasury.enrolment import Wish, connection_on, wanted_fee
from peerwatt.treasury.posting import WantedDay, unready_day, wanted_day
from peerwatt.wording import counted, first_few

_SUMS = ("charged", "gain", "import_wh", "export_wh", "estimated")


@dataclass(frozen=True)
class Forecast:
    """One home's. Money is positive where the home pays."""

    nickname: str
    import_wh: int
    export_wh: int
    estimated: int
    """How many of its readings."""
    restated: int
    """What changes in months that are billed already."""
    owes: int
    """In all, at the end of the last month that is to be billed."""


class Rehearsal:
    """Takes the days one by one, as `post_days` will."""

    def __init__(
        self,
        market: Market | None,
        backlog: Backlog,
        accounts: Mapping[str, Account],
        new_rates: Mapping[date, Terms],
        awaited: set[str],
        now: int,
    ) -> None:
        self._market, self._backlog, self._accounts = market, backlog, accounts
        self._new_rates, self._awaited, self._now = new_rates, awaited, now
        new = [name for name in backlog.roster if name not in accounts]
        self._ids = {name: account.id for name, account in accounts.items()}
        self._ids |= {name: len(accounts) + at for at, name in enumerate(new, 1)}
        self._totals = all_totals(market) if market else {}
        self._sums: dict[date, dict[str, Counter[int]]] = {}

    def add(self, day: date) -> WantedDay:
        """A day that is added again replaces its first time."""
        state = self._market.find_day(day) if self._market else None
        before, result = PostedReadings.from_rows([]), DayResult({}, Trades.from_rows([]))
        rights = Rights.from_rows([])
        if self._market and state:
            if not can_post(state, self._now):
                return unready_day(self._backlog, day)
            record = read_day(self._market, state)
            assert record.rights is not None
            before, result, rights = record.posted, record.result, record.rights
        rights = self._widened(rights, day)
        wanted = wanted_day(self._backlog, day, self._ids, before, rights)
        if not len(wanted.readings) and not len(before):
            return wanted
        terms = self._new_rates.get(day) or (state.terms if state else None)
        after = settle_posting(
            wanted.readings, result, terms or self._backlog.settings.terms(day), rights
        )
        sums = {name: Counter(sum_by(after.participant, getattr(after, name))) for name in _SUMS}
        for name in ("charged", "gain"):
            sums[name].subtract(sum_by(before.participant, getattr(before, name)))
        self._sums[day] = sums
        return replace(wanted, differs=after != before)

    def _widened(self, rights: Rights, day: date) -> Rights:
        """As they will be once the roster's homes have reached back."""
        rows = {number: rest for number, *rest in rights.rows()}
        for name, home in self._backlog.roster.items():
            limit_watts, sells = connection_on(home, day)
            if limit_watts and name not in self._awaited:
                limit_wh, may_sell, sold = rows.get(self._ids[name], (0, 0, 0))
                limit_wh = max(limit_wh, limit_watts // SLOTS_PER_HOUR)
                rows[self._ids[name]] = [limit_wh, may_sell if sold else sells, sold or sells]
        return Rights.from_rows((number, *rest) for number, rest in sorted(rows.items()))

    def homes(self, first: date, month: date, balances: Mapping[int, int]) -> list[Forecast]:
        """`first` is the first unbilled day, and `balances` are those at the end of `month`."""
        billed, unbilled = (
            {day: sums for day, sums in self._sums.items() if start <= day < end}
            for start, end in ((date.min, first), (first, next_month(month)))
        )
        found = []
        for name, number in self._ids.items():
            old, new = (
                Counter({key: sum(sums[key][number] for sums in days.values()) for key in _SUMS})
                for days in (billed, unbilled)
            )
            restated = old["charged"] + self._fee(name, old["gain"])
            added = old["charged"] + new["charged"] + self._fee(name, old["gain"] + new["gain"])
            energy = new["import_wh"], new["export_wh"], new["estimated"]
            found.append(Forecast(name, *energy, restated, added - balances.get(number, 0)))
        return [it for it in found if it.import_wh or it.export_wh or it.restated or it.owes]

    def _fee(self, name: str, gain: int) -> int:
        """What more it pays of its connection fee."""
        settings, home = self._backlog.settings, self._backlog.roster.get(name)
        wanted, account = wanted_fee(home, settings) if home else None, self._accounts.get(name)
        if not (account and account.fee_agreed):
            return fee_paid(gain, wanted or 0, settings.fee_share_bps)
        totals = self._totals[account.id]
        had, agreed, share = totals.gain, totals.fee.amount, totals.fee.share_bps
        lowered = agreed if wanted is None or name in self._awaited else min(agreed, wanted)
        return fee_paid(had + gain, lowered, share) - fee_paid(had, agreed, share)


def describe_changes(
    backlog: Backlog,
    session: Session | None,
    before: Roster,
    rates: RatesPlan,
    unmet: Sequence[tuple[Account, list[Wish]]],
    awaited: set[str],
) -> Iterator[str]:
    """What the run does to the market and its members, a sentence each."""
    settings, roster = backlog.settings, backlog.roster
    if session is None:
        yield f"Make the market {quoted(settings.name)}, billed from {settings.start}."
        ceiling = money_text(settings.ceiling * 1_000, settings)
        yield f"Set the highest rate that it can ever charge (rate_ceiling) to {ceiling} a kWh."
    elif settings != session.settings:
        old, new = session.settings.to_dict(), settings.to_dict()
        changed = sorted(key for key in old | new if old.get(key) != new.get(key))
        yield Message("Publish new values for %(keys)s.", keys=", ".join(changed))
        if settings.connection_fee > session.settings.connection_fee:
            yield "Leave the connection fees that are agreed already, which can never rise."
    if days := [terms.day for terms in rates.replace]:
        yield Message(
            "Replace the rates of %(days)s, from %(first)s to %(last)s.",
            days=counted(len(days), "day"),
            first=days[0],
            last=days[-1],
        )
    if rates.traded:
        yield f"Keep the rates of the days with trades: {first_few([*map(str, rates.traded)], 31)}."
    members = {it.name for it in session.market.participants()} if session else set()
    if new_homes := [name for name in roster if name not in members]:
        yield Message("Enrol %(names)s, and hold their keys.", names=first_few(new_homes, 20))
    for name in new_homes:
        if fee := wanted_fee(roster[name], settings):
            yield f"Agree a connection fee of {money_text(fee, settings)} for {quoted(name)}."
    if before and (others := [it for it in before if roster.get(it, before[it]) != before[it]]):
        yield Message("Take the new rows of %(names)s.", names=first_few(others, 20))
    elif before and not new_homes and roster_csv(before) != roster_csv(roster):
        yield "Take the new roster."
    for account, (wish, *_) in unmet:
        sides = "buy and sell" if wish.sells else "buy"
        what = f"to {sides} up to {format_kwh(wish.limit_watts)} kW from {wish.first}"
        if session and wish.fee != fee_due(session, account, False).amount:
            fee = min(wish.fee, fee_due(session, account, wish.sells).amount)
            what += f", with a connection fee of {money_text(fee, settings)}"
        if account.name in awaited:
            yield f"Wait for {quoted(account.name)} to sign on her page, {what}."
        else:
            yield f"Sign for {quoted(account.name)} {what}."
