"""Integer units: energy in Wh, prices in millionths per kWh, money in billionths.

One Wh at one price unit is exactly one money unit, so a payment needs no rounding.
"""

from decimal import Decimal, InvalidOperation

import numpy as np
from numpy.typing import NDArray

from clearing.errors import InputError

Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]
Floats = NDArray[np.float64]

ENERGY_PLACES = 3
PRICE_PLACES = 6
MONEY_PLACES = 9
WHOLE_BPS = 10_000

# The widths of the contract's fields. They also keep one payment well inside an int64.
MAX_WH = 2**24 - 1
MAX_PRICE = 2**32 - 1
MAX_MONEY = 2**88 - 1


def format_fixed(units: int, places: int) -> str:
    """Write an integer count of `places`-digit fractions exactly, without trailing zeros.

    >>> format_fixed(-3_950_000, 6), format_fixed(2000, 3)
    ('-3.95', '2')
    """
    whole, fraction = divmod(abs(int(units)), 10**places)
    text = f"{whole}.{fraction:0{places}d}".rstrip("0").rstrip(".")
    return f"-{text}" if units < 0 else text


def format_kwh(wh: int) -> str:
    return format_fixed(wh, ENERGY_PLACES)


def format_price(price: int) -> str:
    return format_fixed(price, PRICE_PLACES)


def format_money(money: int) -> str:
    return format_fixed(money, MONEY_PLACES)


def parse_fixed(text: str, places: int, maximum: int) -> int:
    """Read a plain decimal as a count of `places`-digit fractions, refusing to round.

    >>> parse_fixed("5.7982", 6, MAX_PRICE)
    5798200
    """
    try:
        number = Decimal(text)
    except InvalidOperation:
        raise InputError("%(text)s is not a number", text=repr(text)) from None
    if not number.is_finite():
        raise InputError("%(text)s is not a finite number", text=repr(text))
    if number < 0:
        raise InputError("%(amount)s is negative", amount=text)
    if number > Decimal(format_fixed(maximum, places)):
        raise InputError(
            "%(amount)s is above the maximum, %(most)s",
            amount=text,
            most=format_fixed(maximum, places),
        )
    exact = number.quantize(Decimal(1).scaleb(-places))
    if exact != number:
        raise InputError(
            "%(amount)s is finer than the smallest unit, %(unit)s",
            amount=text,
            unit=format_fixed(1, places),
        )
    return int(exact.scaleb(places))


def parse_price(text: str) -> int:
    return parse_fixed(text, PRICE_PLACES, MAX_PRICE)


def parse_signed_price(text: str) -> int:
    """A utility's rate, which may be negative."""
    size = text.strip().removeprefix("-")
    if size == text.strip() or size[:1] in ("+", "-"):
        return parse_price(text)
    try:
        return -parse_price(size)
    except InputError:
        least = format_price(-MAX_PRICE)
        raise InputError(
            "%(text)s is not a rate from %(least)s with up to six decimals",
            text=repr(text),
            least=least,
        ) from None


def parse_money(text: str) -> int:
    return parse_fixed(text, MONEY_PLACES, MAX_MONEY)


def sum_by(groups: Ints, values: Ints) -> dict[int, int]:
    """Total `values` for each participant or slot, exactly, even past the range of an int64."""
    counts = np.bincount(groups)
    high, low = np.zeros((2, len(counts)), dtype=np.int64)
    np.add.at(high, groups, values >> 32)
    np.add.at(low, groups, values & 0xFFFFFFFF)
    keys = np.flatnonzero(counts)
    totals = zip(keys.tolist(), high[keys].tolist(), low[keys].tolist(), strict=True)
    return {key: (upper << 32) + lower for key, upper, lower in totals}


def running_shares(
    running: Ints, volume: Ints | int, total: Ints | int, offset: Ints | int = 0
) -> Ints:
    """(running × volume + offset) ÷ total, rounded down, for values up to a total below 2⁵⁵.

    >>> np.diff(running_shares(np.array([0, 1, 2, 3]), 2, 3)).tolist()
    [0, 1, 1]
    """
    # The product can outgrow an int64. A float gives a near quotient, whose remainder is small
    # and so comes out exact although both of its products wrap round.
    near = (running * (volume / total)).astype(np.int64)
    return np.asarray(near + (running * volume + offset - near * total) // total, dtype=np.int64)


def pro_rata(wh: Ints, group: Ints, volumes: Ints, turns: Ints | int = 0) -> Ints:
    """Each row's part of `volumes[group]`. Rows rise by group, and then by participant number.

    Each gets its running share in whole Wh, less what those before it got. `turns[group]`
    is added to each running share before it is rounded down, in 65,536ths of a Wh.
    """
    running = np.concatenate([[0], np.cumsum(wh)])
    before = running[np.searchsorted(group, np.arange(len(volumes) + 1))]
    totals: Ints = np.maximum(np.diff(before), 1)
    offsets = (totals * turns // 65_536)[group]
    shares = running_shares(running[1:] - before[group], volumes[group], totals[group], offsets)
    # Every group's shares end at its volume, so they too make one running total.
    return np.diff(shares + (np.cumsum(volumes) - volumes)[group], prepend=0)
