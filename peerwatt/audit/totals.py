"""What a day came to, from its events. Energy is in Wh and money in billionths."""

from collections.abc import Iterable
from dataclasses import dataclass, fields
from typing import Self


@dataclass(slots=True)
class Totals:
    days: int = 0
    traded_wh: int = 0
    traded_value: int = 0
    """At the clearing prices."""
    shared_wh: int = 0
    shared_value: int = 0
    imported_wh: int = 0
    exported_wh: int = 0
    """As first read, like the imports."""
    trade_wheeling: int = 0
    sharing_wheeling: int = 0
    differences: int = 0
    """What undoing their own trades cost members beyond the sharing price."""
    fees: int = 0
    charged: int = 0
    """By the utility at its own rates, like the credits."""
    credited: int = 0
    corrections: int = 0
    """What they added to debts."""
    corrected_readings: int = 0
    missing_readings: int = 0
    excessive_readings: int = 0
    excess_wh: int = 0
    unread_trades: int = 0
    """Each trader's slots with a trade and no reading."""
    lost_sharing_wh: int = 0
    lost_sharing: int = 0
    """What members would have gained, had the corrected readings come in time."""
    price_range: tuple[int, int] | None = None
    """The lowest and the highest clearing price."""
    unpaid: tuple[int, int] | None = None
    """All debts and all credits, just after the last of these days closed."""

    @classmethod
    def of(cls, days: Iterable[Self]) -> Self:
        """Of days in order."""
        total = cls()
        for day in days:
            for name in _SUMMED:
                setattr(total, name, getattr(total, name) + getattr(day, name))
            for price in day.price_range or ():
                total.see_price(price)
            total.unpaid = day.unpaid or total.unpaid
        return total

    def see_price(self, price: int) -> None:
        prices = price, *(self.price_range or ())
        self.price_range = min(prices), max(prices)


_SUMMED = [field.name for field in fields(Totals) if field.type is int]
