"""A delegate that makes each day's offer from the member's own readings."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from datetime import date, timedelta

import numpy as np

from clearing.errors import InputError
from clearing.offers import HISTORY_DAYS, Bidding, bid, known_days, median_forecast
from clearing.slots import DaySlots
from clearing.tables import Deviations, Orders
from clearing.terms import Terms
from clearing.units import Bools, Ints
from ledger.formats.offers import OfferReceipt
from ledger.market.events import SlotMetered
from ledger.market.layouts import Changes, pack_orders
from ledger.market.values import Account, Day
from peerwatt.notes import Troubles
from peerwatt.roles.keys import delegate_of, require_delegate, require_in_time
from peerwatt.roles.offers.check import available_funds, most_cost
from peerwatt.roles.offers.delivery import send_offer
from peerwatt.roles.offers.drafts import OfferDraft, prepare_offer, sign_draft, trading_day
from peerwatt.roles.session.keystore import Key
from peerwatt.roles.session.served import NotSignedIn
from peerwatt.roles.session.session import Session
from peerwatt.wording import printable

_MOST_DAYS_BACK = 62
_UP_TO_DATE = "the offer is up to date"


@dataclass(frozen=True)
class Skipped:
    day: date
    reason: str


@dataclass(frozen=True)
class Placed:
    draft: OfferDraft
    receipt: OfferReceipt
    days_read: int
    wanted: int
    """What the whole forecast would have locked."""


@dataclass(frozen=True, eq=False)
class OwnDay:
    """A forecast's `ReadDay`, with the member as its only participant."""

    slots: DaySlots
    net_wh: Ints
    present: Bools


class OwnReadings:
    """As the ledger has them, corrections included. A day is read again only if it changed."""

    def __init__(self, session: Session, account: Account) -> None:
        self._session, self._id = session, account.id
        self._joined_at = account.membership.joined_at if account.membership else 0
        self._read: dict[tuple[bytes, int, int], OwnDay] = {}

    def before(self, terms: Terms) -> list[OwnDay]:
        """The last 14 days before that one which have any reading, in order of date."""
        market, found = self._session.market, {}
        for back in range(1, _MOST_DAYS_BACK + 1):
            if (state := market.find_day(terms.day - timedelta(days=back))) is None:
                continue
            if state.terms.gate <= self._joined_at and not market.rules.restates:
                break
            revision = state.postings.revision or market.stake(state.terms.day, self._id).revision
            version = state.terms_hash, state.slots_read, revision
            if state.slots_read or revision:
                found[version] = self._read.get(version) or self._day(state, revision)
            if sum(day.present.any() for day in found.values()) == HISTORY_DAYS:
                break
        self._read = found
        return [day for day in reversed(found.values()) if day.present.any()]

    def _day(self, state: Day, revision: int) -> OwnDay:
        market, terms = self._session.market, state.terms
        metered = market.events([SlotMetered], state.opened_at, state.closed_at or None, terms.day)
        corrected = market.corrections(state) if revision else []
        net_wh, present = np.zeros((2, 1, terms.slot_count), dtype=np.int64)
        latest = {event.slot: event.deviations for event in metered}
        tables: list[Deviations | Changes] = [*latest.values(), *(it.changes for it in corrected)]
        for table in tables:
            own = table.take(table.participant == self._id)
            net_wh[0, own.slot], present[0, own.slot] = own.net_wh, 1
        return OwnDay(self._session.settings.slots(terms.day), net_wh, present > 0)


class Autobidder:
    """It keeps nothing that the ledger does not say, so it can be stopped at any moment."""

    def __init__(
        self, session: Session, key: Key, member: Account, limits: Bidding, ato: bool
    ) -> None:
        """A limit is moved into each slot's band."""
        self._session, self._key, self._id = session, key, member.id
        self._limits, self._ato = limits, ato
        self._readings = OwnReadings(session, member)
        self._troubles = Troubles()
        self._last: Skipped | None = None

    def bid(self, day: date | None = None) -> Placed | Skipped:
        """By default for the next gate. It replaces its own offer only where that would differ."""
        session, market = self._session, self._session.market
        account, state = market.account(self._id), trading_day(session, day)
        terms, name = state.terms, printable(account.name)
        require_delegate(session, self._key, account)
        require_in_time(session, account, terms.day)
        stake = market.stake(terms.day, self._id)
        connection = market.connection(terms.day, self._id)
        if connection is None:
            return Skipped(terms.day, f"{name} is no member on that day")
        if stake.is_members_own:
            return Skipped(terms.day, f"{name} has made its own offer, which stands")
        days = known_days(self._readings.before(terms), terms.gate)
        if not days:
            return Skipped(terms.day, f"the ledger has no readings of {name} yet")

        net_wh = median_forecast(days, session.settings.slots(terms.day), terms.gate)
        may_sell = connection.sells and not account.suspended
        net_wh = net_wh.clip(-connection.limit_wh * may_sell, connection.limit_wh)
        orders = bid(net_wh, terms, self._limits, np.full(net_wh.shape, self._ato))
        wanted = most_cost(orders, terms)
        available = max(available_funds(market, account, stake), 0)
        orders = _scaled(orders, min(available, delegate_of(session, account).daily_lock), wanted)
        if pack_orders(orders) == self._live(state):
            idle = (
                f"{name} has too little to lock" if wanted else "the forecast has nothing to trade"
            )
            return Skipped(terms.day, _UP_TO_DATE if len(orders) else idle)
        draft = prepare_offer(session, account, orders, terms.day, by_delegate=True)
        receipt = send_offer(session, sign_draft(draft, self._key), self._key)
        return Placed(draft, receipt, len(days), wanted)

    def tend(self, done: Callable[[Placed | Skipped], None]) -> None:
        """One round of a watch. Failures are noted for the next, unless the key is revoked."""
        session, account, shut_out = self._session, None, None
        with self._troubles.noted("The market"):
            try:
                account = session.market.account(self._id)
            except NotSignedIn as error:
                shut_out = error
        if shut_out:
            raise InputError(f"the member has no delegate with this key any more ({shut_out})")
        if account is None:
            return
        session.warn_of_recovery(account)
        require_delegate(session, self._key, account)
        with self._troubles.noted("The next offer"):
            outcome = self.bid()
            if isinstance(outcome, Placed):
                done(outcome)
                self._last = Skipped(outcome.draft.terms.day, _UP_TO_DATE)
            elif outcome != self._last:
                done(outcome)
                self._last = outcome

    def _live(self, state: Day) -> bytes:
        offers = list(self._session.market.offers_of(state, self._id))
        return pack_orders(offers[-1].orders) if offers else b""


def _scaled(orders: Orders, budget: int, cost: int) -> Orders:
    """Every order alike, so that no hour of the day is favoured."""
    if cost <= budget:
        return orders
    wh = np.array([one * budget // cost for one in orders.wh.tolist()], dtype=np.int64)
    return replace(orders, wh=wh).take(wh > 0)
