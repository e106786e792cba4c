"""A day as the ledger holds it. Every figure comes from the chain's events."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import date
from functools import cached_property
from typing import Any

from clearing.outcomes import MeteredOutcome
from clearing.readings import excess_wh, missing_readings, unread_trades
from clearing.units import sum_by
from ledger.formats.documents import Documents
from ledger.market.market import Market
from ledger.market.records import DayRecord, read_day
from ledger.market.values import Account, Day
from oracle.settings.published import Inputs, Published
from peerwatt.studies.clear import ClearedDay


@dataclass(frozen=True)
class PlayedDay:
    """Holds all its data, so it can be used after its ledger is closed."""

    state: Day
    record: DayRecord
    accounts: dict[int, Account]
    cleared: ClearedDay
    metered: bool
    gas: Mapping[str, int]
    has_feeder: bool
    grid: dict[str, Any]
    """What the oracle published of its grid check; empty where there is none."""

    @property
    def delivery_verified(self) -> bool:
        return self.state.slots_read == self.state.terms.slot_count and not self.unread_trades

    @cached_property
    def outcomes(self) -> dict[int, MeteredOutcome]:
        return self.record.outcomes(self.state.terms)

    @cached_property
    def unread_trades(self) -> dict[int, list[int]]:
        """Each trader's slots with no reading, once any readings are in."""
        if not self.record.metered:
            return {}
        return unread_trades(self.cleared.result.trades, self.record.deviations)

    def missing_readings(self) -> dict[int, list[int]]:
        """Each member's slots with no reading, once any readings are in."""
        if not self.record.metered:
            return {}
        members = self.record.roll.participant
        return missing_readings(members, self.record.deviations, self.state.terms)

    def excessive_readings(self) -> list[tuple[int, int, int]]:
        """Each participant, slot, and the Wh beyond its limit, which are negative for an export."""
        read = self.record.deviations
        over = read.take(excess_wh(read) != 0)
        columns = over.participant, over.slot, excess_wh(over)
        return list(zip(*(column.tolist() for column in columns), strict=True))

    def barred_exporters(self) -> list[int]:
        """Members who exported, but had no right to sell on this day."""
        read, roll = self.record.deviations, self.record.roll
        barred = set(roll.participant[roll.may_sell == 0].tolist())
        return sorted(barred.intersection(read.participant[read.net_wh < 0].tolist()))

    def debt_left(self, account: Account) -> int:
        """Where posting collects nothing, the next transaction settles all that funds allow."""
        return max(account.debt - account.free, 0) if self.record.restates else account.debt

    def standing_charges(self) -> dict[int, int]:
        posted = self.record.posted
        return (
            sum_by(posted.participant, posted.standing_charge)
            if self.state.terms.slot_charge
            else {}
        )

    def deviations(self) -> list[tuple[int, int, int]]:
        """Each participant, its deviation in Wh, and what it owes the utility for that."""
        found = self.record.deviations
        wh, owed = (
            sum_by(found.participant, column) for column in (found.deviation_wh, found.owed)
        )
        return [(owner, wh[owner], owed[owner]) for owner in wh]


def played_day(market: Market, documents: Documents, day: date) -> PlayedDay:
    state = market.day(day)
    published = Published.read(market, state)
    record = read_day(market, state)
    # As the day left them, so that later days do not change its summary.
    then = market.at(state.closed_at) if state.closed_at else market
    accounts = {account.id: account for account in then.participants()}
    cleared = ClearedDay(
        names={owner: account.name for owner, account in accounts.items()},
        slots=published.settings.slots(day),
        terms=state.terms,
        currency=published.settings.currency,
        orders=record.orders,
        result=record.result,
        allowed=record.allowed,
    )
    last = next(reversed(record.settled.values()), None)
    document = documents.get(last.inputs) if last else None
    grid = Inputs.from_bytes(document).grid if document else None
    return PlayedDay(
        state=state,
        record=record,
        accounts=accounts,
        cleared=cleared,
        metered=market.metered,
        gas=record.gas(market.chain),
        has_feeder=published.feeder is not None,
        grid=grid or {},
    )
