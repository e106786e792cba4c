"""What a member can expect to pay or earn for a kWh in each coming slot.

1. As much as the member has traded goes at the price of those trades.
2. The rest is added to that time of day on each of the last 14 metered days, none over 28 days old.
   What neighbours would have covered goes at the sharing price, and the days are averaged.
3. What is left goes at the utility's rate, as does all of step 2 where the member cannot share.
"""

import datetime as dt
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from statistics import fmean
from typing import Literal

import numpy as np

from clearing.errors import InputError
from clearing.sharing import ratio_price, shared_wheeling
from clearing.slots import SLOT_SECONDS
from clearing.terms import Terms
from clearing.units import PRICE_PLACES, Floats, sum_by
from ledger.market.market import ROLES
from ledger.market.signatures import clock_times
from peerwatt.books.day import IndexedDay, metered_days
from peerwatt.books.records import SlotFigures, Standing
from peerwatt.books.snapshot import NotFound, Snapshot
from peerwatt.server.values import View, moment

Direction = Literal["import", "export"]
Outlook = Literal["expected", "worst"]
PastDay = Mapping[str, SlotFigures]
"""By the time on the clock."""

_RECENT_DAYS = 14
_STALE = dt.timedelta(days=28)
_DAYS_AHEAD = 7


class ExpectedPrice(View):
    start: dt.datetime
    """In UTC."""
    end: dt.datetime
    value: float
    """An expectation, not a promise: per kWh with wheeling, and a number, as controllers need."""


@dataclass(frozen=True)
class Flow:
    """What is priced, in every slot."""

    direction: Direction
    wh: int

    @property
    def sign(self) -> int:
        """Of the net, and so of what is owed."""
        return 1 if self.direction == "import" else -1


def expected_prices(
    snapshot: Snapshot, account: int, flow: Flow, outlook: Outlook, now: int
) -> list[ExpectedPrice]:
    """From the slot that `now` is in, for as long as the utility's rates are known."""
    member = snapshot.standing(account)
    if account in ROLES:
        raise NotFound(f"the {member.name} neither imports nor exports")
    today = moment(snapshot, now).date()
    recent = metered_days(snapshot, today - _STALE, _RECENT_DAYS) if outlook == "expected" else []
    past = list(map(_by_clock, recent))
    prices = []
    for terms, day in _coming_days(snapshot, today):
        values = _utility_rates(terms, flow)
        if day and past and _may_share(member, day, flow):
            values = _with_sharing(values, terms, flow, past)
        if day:
            values = _with_trades(values, day, account, flow)
        for slot, value in enumerate(values.tolist()):
            start = terms.start + slot * SLOT_SECONDS
            if start + SLOT_SECONDS > now:
                prices.append(
                    ExpectedPrice(
                        start=moment(snapshot, start).astimezone(dt.UTC),
                        end=moment(snapshot, start + SLOT_SECONDS).astimezone(dt.UTC),
                        value=round(value) / 10**PRICE_PLACES,
                    )
                )
    return prices


def _coming_days(snapshot: Snapshot, today: dt.date) -> Iterator[tuple[Terms, IndexedDay | None]]:
    """Today and tomorrow have the published rates even if unopened, unless those are dynamic."""
    for ahead in range(_DAYS_AHEAD):
        date = today + dt.timedelta(days=ahead)
        try:
            day = IndexedDay(snapshot, date)
        except NotFound:
            if ahead <= 1 and not snapshot.publication.fault:
                with suppress(InputError):
                    yield snapshot.publication.settings.terms(date), None
        else:
            yield day.terms, day


def _by_clock(day: IndexedDay) -> PastDay:
    times = clock_times(day.terms)
    return {times[slot]: metered.figures for slot, metered in day.metered.items()}


def _utility_rates(terms: Terms, flow: Flow) -> Floats:
    return (terms.retail_rates if flow.sign > 0 else terms.feed_in_rates).astype(np.float64)


def _may_share(member: Standing, day: IndexedDay, flow: Flow) -> bool:
    connection = member.connection_on(day.terms)
    if not day.shares or connection is None:
        return False
    if flow.direction == "import":
        return True
    place = day.snapshot.account_day(member.id, day.date)
    on_roll = place.limit_wh is not None
    return place.may_sell if on_roll else connection.sells and not member.suspended


def _with_sharing(rates: Floats, terms: Terms, flow: Flow, past: Sequence[PastDay]) -> Floats:
    """The mean of what the flow would have come to, added to each recent day at these rates."""
    slots = np.arange(terms.slot_count)
    wheeling = flow.sign * shared_wheeling(slots, np.full_like(slots, flow.sign), terms)
    columns = (rates, wheeling, terms.floors, terms.caps, terms.references)
    rows = zip(clock_times(terms), *(column.tolist() for column in columns), strict=True)
    values = []
    for time, rate, wheeled, floor, cap, reference in rows:
        gains = []
        for read in (day.get(time) for day in past):
            if read is None or floor > cap:
                gains.append(0.0)
                continue
            price = reference
            if terms.sharing_price == "ratio":
                surplus = read.surplus_wh + flow.wh * (flow.sign < 0)
                deficit = read.deficit_wh + flow.wh * (flow.sign > 0)
                price = ratio_price(floor, cap, reference, surplus, deficit)
            gains.append(_part_shared(read, flow) * (price + wheeled - rate))
        values.append(rate + fmean(gains))
    return np.array(values)


def _part_shared(read: SlotFigures, flow: Flow) -> float:
    own, other = (read.short_wh, read.spare_wh)[:: flow.sign]
    return min(1.0, other / (own + flow.wh))


def _with_trades(values: Floats, day: IndexedDay, account: int, flow: Flow) -> Floats:
    """As much of the flow as the member has traded goes at the price of its trades."""
    if not day.snapshot.account_day(account, day.date).traded:
        return values
    trades = day.trades
    own = trades.take((trades.buyer if flow.sign > 0 else trades.seller) == account)
    money = sum_by(own.slot, own.buyer_pays if flow.sign > 0 else own.seller_receives)
    values = values.copy()
    for slot, wh in sum_by(own.slot, own.wh).items():
        values[slot] += min(1.0, wh / flow.wh) * (money[slot] / wh - values[slot])
    return values
