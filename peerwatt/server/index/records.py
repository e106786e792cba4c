"""The totals that the index keeps, so that no page has to add up the past."""

import json
from dataclasses import dataclass, field
from typing import Any, Self

from ledger.market.signing import NO_BUS


@dataclass
class Stored:
    @classmethod
    def load(cls, text: str | None) -> Self:
        fields: dict[str, Any] = json.loads(text or "{}")
        return cls(**fields)

    def dump(self) -> str:
        return json.dumps(vars(self))


@dataclass
class Totals(Stored):
    """Of one day, or of the whole market."""

    days: int = 0
    """On which trading has ended."""
    trades: int = 0
    traded_wh: int = 0
    wheeling: int = 0
    benefit: int = 0


@dataclass
class Standing(Stored):
    id: int = 0
    name: str = ""
    key: str = ""
    bus: int = NO_BUS
    limit_watts: int = 0
    sells: bool = False
    suspended: bool = False
    fee: int = 0
    """The connection fee that it signed for."""
    fee_paid: int = 0
    locked: int = 0
    held: int = 0
    debt: int = 0
    bought_wh: int = 0
    sold_wh: int = 0
    benefit: int = 0
    movements: dict[str, int] = field(default_factory=dict)
    """What each kind of statement line has added to the funds."""

    @property
    def free(self) -> int:
        return sum(self.movements.values()) - self.locked - self.held

    def move(self, kind: str, amount: int) -> None:
        if amount:
            self.movements[kind] = self.movements.get(kind, 0) + amount


@dataclass
class AccountDay(Stored):
    """One participant's day."""

    outcome: dict[str, int] | None = None
    """The fields of `clearing.outcomes.Outcome`, once trading has ended."""
    fee: int = 0
    deviation_wh: int = 0
    deviation_owed: int = 0
