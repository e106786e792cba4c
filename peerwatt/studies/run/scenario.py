"""What one `run` is asked to play, checked before anything is written."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from datetime import date
from pathlib import Path

import numpy as np

from clearing.choices import Choice
from clearing.errors import InputError, fault_list
from clearing.rules import Rules
from clearing.slots import SLOTS_PER_HOUR
from clearing.tables import SELL, Orders, Readings
from clearing.terms import Terms
from clearing.units import Ints, format_kwh
from ledger.market.market import MAX_PARTICIPANTS
from ledger.market.signatures import NO_BUS
from ledger.market.values import Account
from oracle.plan import Grid
from oracle.settings.published import Published
from oracle.settings.settings import Settings
from peerwatt.files.names import require_name_fits
from peerwatt.files.orders import OrdersFile
from peerwatt.files.participants import ParticipantRow
from peerwatt.files.readings import ReadingsFile
from peerwatt.files.text import quoted

# Above any home's connection, since a day's limits are fixed before its readings may be known.
_ROOMY_WATTS = 100_000


@dataclass(frozen=True)
class Member:
    """A participant as the day needs it to be registered."""

    name: str
    bus: int
    limit_watts: int
    sells: bool
    phase: int = 0

    def is_registered_as(self, account: Account) -> bool:
        registered = account.bus, account.limit_watts, account.sells, account.phase
        return registered == (self.bus, self.limit_watts, self.sells, self.phase)


@dataclass(frozen=True)
class Scenario:
    settings: Settings
    day: date
    orders: OrdersFile
    readings: ReadingsFile | None = None
    participants: list[ParticipantRow] | None = None
    grid: Grid | None = None
    paths: Mapping[str, Path] = field(default_factory=dict)
    """Where `orders`, `readings` and `participants` came from, for messages."""

    @property
    def published(self) -> Published:
        return Published(self.settings, self.grid.digest if self.grid else None)

    @property
    def terms(self) -> Terms:
        return self.settings.terms(self.day)

    @property
    def rules(self) -> Rules:
        return self.settings.rules

    @property
    def shares(self) -> bool:
        """If so, anyone with readings is a member, and its connection may change between days."""
        return self.rules.shares

    def grid_for(self, registered: Mapping[str, Account]) -> Grid | None:
        """Where a registration has no phase, the oracle states the participants file's."""
        if self.rules.by_phase:
            return self.grid
        phase_of = {
            registered[row.name].id: row.phase
            for row in self.participants or []
            if row.phase and row.name in registered and row.name in self.orders.names
        }
        return self.grid and replace(self.grid, phase_of=phase_of)

    def offers(self) -> dict[str, Orders]:
        """Each participant's orders, in order of arrival."""
        orders = self.orders.orders
        owners, firsts = np.unique(orders.participant, return_index=True)
        ends = [*firsts[1:], len(orders)]
        return {
            self.orders.names[owner]: orders.take(slice(first, end))
            for owner, first, end in zip(owners, firsts, ends, strict=False)
        }

    def readings_by_id(self, ids: Mapping[str, int]) -> Readings:
        assert self.readings is not None
        index, *rest = self.readings.readings.columns()
        return Readings(
            np.array([ids[name] for name in self.readings.names], np.int64)[index], *rest
        )

    def members(self, registered: Mapping[str, Account]) -> list[Member]:
        """Everyone whom the files name. Raises where the files and the ledger disagree."""
        if self.grid is None and self.settings.feeder_method:
            raise InputError(
                f"the wheeling method {self.settings.feeder_method} needs {Choice('feeder')}"
            )
        if self.grid and any(row.phase for row in self.participants or []):
            from oracle.grid.circuits import require_phases

            require_phases(self.grid.feeder)
        self._require_room(registered)
        listed = {row.name: row for row in self.participants or []}
        peaks: dict[str, int] = dict.fromkeys(listed, 0)
        faults: list[str] = []
        for source, names, owners, wh, rows in self._amounts():
            for index, name in enumerate(names):
                own = owners == index
                peaks[name] = max(peaks.get(name, 0), int(wh[own].max(initial=0)))
                faults += self._row_faults(source, name, listed.get(name), wh[own], rows[own])
        faults += [
            fault
            for row in listed.values()
            if (fault := self._listing_fault(row, registered.get(row.name)))
        ]
        if faults:
            raise fault_list(faults)

        orders = self.orders.orders
        sellers = {self.orders.names[index] for index in orders.participant[orders.side == SELL]}
        if self.readings is not None and self.shares:  # an export is something to share
            read = self.readings.readings
            sellers |= {self.readings.names[at] for at in read.participant[read.export_wh > 0]}
        buses = self._buses(list(peaks), listed, registered)
        members = []
        for name, peak in peaks.items():
            require_name_fits(name, self.rules.most_name_bytes)
            account, row = registered.get(name), listed.get(name)
            limit = (row and row.limit_watts) or self._sized_limit(peak, account)
            sells = name in sellers or bool(account and account.sells)
            phase = known.phase if self.rules.by_phase and (known := row or account) else 0
            members.append(Member(name, buses[name], limit, sells, phase))
        return members

    def _sized_limit(self, peak_wh: int, account: Account | None) -> int:
        """The registered limit if the data fits it, and else a whole number of kW that does."""
        if account is not None and peak_wh <= account.limit_wh:
            return account.limit_watts
        watts = max(1, -(-peak_wh * SLOTS_PER_HOUR // 1000)) * 1000
        return min(max(watts, _ROOMY_WATTS * self.shares), self.rules.most_limit_watts)

    def _require_room(self, registered: Mapping[str, Account]) -> None:
        names = {*registered, *self.orders.names, *(row.name for row in self.participants or [])}
        names.update(self.readings.names if self.readings else [])
        if len(names) > MAX_PARTICIPANTS:
            raise InputError(
                f"{self.paths.get('orders')}: that makes {len(names):,} participants, "
                f"and a market holds at most {MAX_PARTICIPANTS:,}"
            )

    def _amounts(self) -> list[tuple[str, list[str], Ints, Ints, Ints]]:
        file = self.orders
        amounts = [("orders", file.names, file.orders.participant, file.orders.wh, file.rows)]
        if self.readings is not None:
            read = self.readings.readings
            wh = np.maximum(read.import_wh, read.export_wh)
            amounts.append(
                ("readings", self.readings.names, read.participant, wh, self.readings.rows)
            )
        # A member's id settles who gets an odd Wh of sharing. Ids follow this order, so readings
        # go first, and placing a bid changes nobody's id.
        return amounts[::-1] if self.shares else amounts

    def _row_faults(
        self, source: str, name: str, listing: ParticipantRow | None, wh: Ints, rows: Ints
    ) -> list[str]:
        path = self.paths.get(source)
        limit = (listing and listing.limit_watts) or self.rules.most_limit_watts
        if listing is None and self.participants is not None and len(rows):
            listings = self.paths.get("participants")
            return [f"{path}, row {rows.min()}: {quoted(name)} is not in {listings}"]
        if source == "readings" and self.shares:
            return []  # settled up to the limit, and flagged
        over = wh > limit // SLOTS_PER_HOUR
        return [
            f"{path}, row {row}: {format_kwh(amount)} kWh in 15 minutes is above the connection "
            f"limit of {quoted(name)}, {format_kwh(limit)} kW"
            for row, amount in zip(rows[over], wh[over], strict=True)
        ]

    def _listing_fault(self, row: ParticipantRow, account: Account | None) -> str | None:
        place = f"{self.paths.get('participants')}, row {row.row}"
        if self.grid and (fault := self.grid.feeder.bus_fault(row.bus)):
            return f"{place}: {fault}"
        if row.limit_watts is not None and row.limit_watts < SLOTS_PER_HOUR:
            return f"{place}: a connection limit must be at least 0.004 kW"
        if (row.limit_watts or 0) > self.rules.most_limit_watts:
            most = format_kwh(self.rules.most_limit_watts)
            return f"{place}: a connection limit can be at most {most} kW"
        if account is None or self.shares:
            return None
        if account.bus != row.bus:
            at = "with no bus" if account.bus == NO_BUS else f"at bus {account.bus}"
            return f"{place}: {quoted(row.name)} is registered {at}, which cannot change"
        if row.limit_watts is not None and row.limit_watts < account.limit_watts:
            limit = format_kwh(account.limit_watts)
            return f"{place}: {quoted(row.name)} is registered for {limit} kW, which can only rise"
        return None

    def _buses(
        self,
        names: list[str],
        listed: Mapping[str, ParticipantRow],
        registered: Mapping[str, Account],
    ) -> dict[str, int]:
        """From the participants file or the ledger; else spread along the feeder, if any."""
        known = {name: account.bus for name, account in registered.items()}
        known |= {name: row.bus for name, row in listed.items()}
        if self.grid is None:
            return {name: known.get(name, NO_BUS) for name in names}
        if self.shares:
            known = {name: bus for name, bus in known.items() if bus != NO_BUS}
        if placeless := [name for name in names if known.get(name) == NO_BUS]:
            raise InputError(
                f"{quoted(placeless[0])} was registered with no bus, so this ledger cannot take "
                "a feeder; start a new ledger"
            )
        spots = self.grid.feeder.connection_buses
        # By rank among all names, so that a run stopped between registrations places them alike.
        for rank, name in enumerate(sorted({*known, *names})):
            known.setdefault(name, spots[rank % len(spots)])
        buses = {name: known[name] for name in names}
        self.grid.feeder.require_buses(buses)
        return buses
