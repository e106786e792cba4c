"""A day's orders, trades and meter readings, as columns of integers."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, fields
from typing import Self

import numpy as np

from clearing.units import Bools, Ints

ATO = -1
"""In place of a limit: trade at whatever the price turns out to be."""
BUY, SELL = 0, 1


@dataclass(frozen=True, eq=False)
class Table:
    """Equal-length int64 columns, one for each field."""

    @classmethod
    def from_rows(cls, rows: Iterable[Sequence[int]]) -> Self:
        grid = np.array(list(rows), dtype=np.int64).reshape(-1, len(fields(cls)))
        return cls(*grid.T)

    @classmethod
    def join(cls, tables: Sequence[Self]) -> Self:
        if not tables:
            return cls.from_rows([])
        columns = zip(*(table.columns() for table in tables), strict=True)
        return cls(*(np.concatenate(parts) for parts in columns))

    def columns(self) -> list[Ints]:
        return [getattr(self, name) for name in self.__dataclass_fields__]

    def rows(self) -> Iterator[tuple[int, ...]]:
        return zip(*(column.tolist() for column in self.columns()), strict=True)

    def take(self, rows: Ints | Bools | slice) -> Self:
        if not isinstance(rows, slice) and rows.dtype == bool:
            rows = np.flatnonzero(rows)  # a mask is slow to apply, so do that once
        return type(self)(*(column[rows] for column in self.columns()))

    def __len__(self) -> int:
        return len(self.columns()[0])

    def __eq__(self, other: object) -> bool:
        return isinstance(other, type(self)) and all(
            map(np.array_equal, self.columns(), other.columns())
        )


@dataclass(frozen=True, eq=False)
class Orders(Table):
    """Live orders in order of arrival, at most one for each participant and slot."""

    participant: Ints
    slot: Ints
    side: Ints
    """`BUY` or `SELL`."""
    wh: Ints
    price: Ints
    """The limit, or `ATO`."""

    def wh_by_side(self) -> tuple[int, int]:
        """All that is ordered to buy, and to sell."""
        return int(self.wh[self.side == BUY].sum()), int(self.wh[self.side == SELL].sum())


@dataclass(frozen=True, eq=False)
class Trades(Table):
    """Trades by slot, in the order that the queues pair them."""

    slot: Ints
    buyer: Ints
    seller: Ints
    wh: Ints
    buyer_pays: Ints
    seller_receives: Ints
    """Before any connection fee. Negative where wheeling outweighs the price."""
    wheeling: Ints

    def of(self, participant: int) -> Self:
        return self.take((self.buyer == participant) | (self.seller == participant))


@dataclass(frozen=True, eq=False)
class Readings(Table):
    """Metered energy, at most one row for each participant and slot."""

    participant: Ints
    slot: Ints
    import_wh: Ints
    export_wh: Ints

    @property
    def sort_keys(self) -> Ints:
        """One number for each row, which rises by slot and then by participant."""
        return self.slot << 32 | self.participant

    @property
    def as_read(self) -> "Readings":
        """Without the columns that settling or correcting adds."""
        return Readings(self.participant, self.slot, self.import_wh, self.export_wh)


@dataclass(frozen=True, eq=False)
class MarkedReadings(Readings):
    estimated: Ints
    """1 where no meter gave the reading. It changes no money."""

    @classmethod
    def of(cls, readings: Readings) -> Self:
        """With the marks that they have, if any."""
        marks = getattr(readings, "estimated", np.zeros_like(readings.slot))
        return cls(
            readings.participant, readings.slot, readings.import_wh, readings.export_wh, marks
        )


@dataclass(frozen=True, eq=False)
class Deviations(Readings):
    """Readings once they are settled."""

    deviation_wh: Ints
    """The net, less what was bought, plus what was sold."""
    owed: Ints
    """For the whole deviation, shared or not; a credit is negative."""
    net_wh: Ints
    """Import − export as it was settled, which the community rules keep within the limit."""
    shared_wh: Ints
    """Positive where taken in from neighbours, and negative where given out."""
    shared_amount: Ints
    """The part of `owed` that is for shared energy, with all that is charged on it."""


@dataclass(frozen=True, eq=False)
class PostedReadings(Deviations):
    """Settled readings, under rules that restate them. `owed` is for energy alone."""

    estimated: Ints
    sells: Ints
    """1 where the member was registered to sell, so that its gain counts."""
    gain: Ints
    """What it adds to the total out of which the connection fee is paid."""
    standing_charge: Ints

    @property
    def charged(self) -> Ints:
        """All that joins the debt, but for the connection fee."""
        return self.owed + self.standing_charge


@dataclass(frozen=True, eq=False)
class Roll(Table):
    """A day's members."""

    participant: Ints
    limit_wh: Ints
    may_sell: Ints

    def by_participant(self) -> tuple[Ints | None, Bools | None]:
        """The limits and the rights to sell as `settle_readings` takes them; None with no roll."""
        if not len(self):
            return None, None
        limits, may_sell = np.zeros((2, self.participant.max() + 1), dtype=np.int64)
        limits[self.participant], may_sell[self.participant] = self.limit_wh, self.may_sell
        return limits, may_sell > 0


@dataclass(frozen=True, eq=False)
class Rights(Roll):
    """A roll that tells a suspended seller from a member who is not registered to sell."""

    sells: Ints
