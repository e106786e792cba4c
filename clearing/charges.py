"""Settled trades and readings, taken apart into what a statement or a bill lists."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from clearing.day import sellers_wheeling
from clearing.readings import excess_wh
from clearing.sharing import shared_parts
from clearing.tables import Deviations, PostedReadings, Table, Trades
from clearing.terms import Terms
from clearing.units import Ints

BOUGHT, SOLD, WHEELING = "bought", "sold", "wheeling"
SHARED_IN, SHARED_OUT, SHARING_WHEELING = "shared in", "shared out", "sharing wheeling"
UNDOING = "undoing a trade"
"""What it costs beyond the sharing price to buy back a sale, or to sell back a purchase."""
FROM_UTILITY, TO_UTILITY = "from the utility", "to the utility"
EXCESS = "beyond the limit"
STANDING_CHARGE = "standing charge"


@dataclass(frozen=True, eq=False)
class Charges(Table):
    participant: Ints
    wh: Ints
    """Positive where taken, and negative where given."""
    owed: Ints
    """Negative where received."""


def trade_charges(trades: Trades, terms: Terms) -> dict[str, Charges]:
    """By kind. They add up to what buyers paid, less what sellers received."""
    sellers = sellers_wheeling(trades.wheeling, terms)
    buyers = trades.wheeling - sellers
    return {
        BOUGHT: Charges(trades.buyer, trades.wh, trades.buyer_pays - buyers),
        SOLD: Charges(trades.seller, -trades.wh, -trades.seller_receives - sellers),
        WHEELING: Charges(
            np.concatenate([trades.buyer, trades.seller]),
            np.zeros(2 * len(trades), dtype=np.int64),
            np.concatenate([buyers, sellers]),
        ),
    }


def reading_charges(
    read: Deviations, prices: Mapping[int, int], terms: Terms
) -> dict[str, Charges]:
    """By kind, without empty rows. They add up to all that the readings charge.

    `prices` are the sharing prices.
    """
    shared, rest = read.shared_wh, read.deviation_wh - read.shared_wh
    parts, for_rest = shared_parts(read, prices, terms), read.owed - read.shared_amount
    none = np.zeros_like(rest)
    excess = excess_wh(read)
    kinds = {
        SHARED_IN: (shared > 0, shared, parts.energy),
        SHARED_OUT: (shared < 0, shared, parts.energy),
        SHARING_WHEELING: (parts.wheeling != 0, none, parts.wheeling),
        UNDOING: (parts.difference != 0, none, parts.difference),
        FROM_UTILITY: (rest > 0, rest, for_rest),
        TO_UTILITY: (rest < 0, rest, for_rest),
        EXCESS: (excess != 0, excess, none),
    }
    if isinstance(read, PostedReadings):
        kinds[STANDING_CHARGE] = read.standing_charge != 0, none, read.standing_charge
    return {
        kind: Charges(read.participant, wh, owed).take(rows)
        for kind, (rows, wh, owed) in kinds.items()
    }
