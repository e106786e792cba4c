"""One member's readings as the ledger has them, corrections included."""

from dataclasses import dataclass
from datetime import timedelta

import numpy as np

from clearing.forecast import HISTORY_DAYS
from clearing.slots import DaySlots
from clearing.tables import Deviations
from clearing.terms import Terms
from clearing.units import Bools, Ints
from ledger.market.events import SlotMetered
from ledger.market.packing import Changes
from ledger.market.values import Account, Day
from peerwatt.roles.session import Session

_MOST_DAYS_BACK = 62


@dataclass(frozen=True, eq=False)
class OwnDay:
    """A forecast's `ReadDay`, with the member as its only participant."""

    slots: DaySlots
    net_wh: Ints
    present: Bools


class OwnReadings:
    """It reads a day's events again only where they have changed."""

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
            if state.terms.gate <= self._joined_at:
                break
            revision = market.stake(state.terms.day, self._id).revision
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
        tables: list[Deviations | Changes] = [event.deviations for event in metered]
        for table in tables + [event.changes for event in corrected]:
            own = table.take(table.participant == self._id)
            net_wh[0, own.slot], present[0, own.slot] = own.net_wh, 1
        return OwnDay(self._session.settings.slots(terms.day), net_wh, present > 0)
