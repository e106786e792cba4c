"""What the community rules hold back between the auction and the readings, and the fee on it.

`held` is a member's proceeds from the day's sales, which wait for the readings.
"""

import numpy as np

from clearing.tables import Deviations, Trades
from clearing.terms import Terms
from clearing.units import WHOLE_BPS, sum_by


def delivery_risks(trades: Trades, terms: Terms) -> dict[int, int]:
    """What each trader would owe at most, were its meter to show nothing."""
    selling = trades.wh * terms.retail_rates[trades.slot]
    buying = trades.wh * np.maximum(-terms.feed_in_rates, 0)[trades.slot]
    return sum_by(np.concatenate([trades.seller, trades.buyer]), np.concatenate([selling, buying]))


def lock_kept(lock_left: int, risk: int, held: int) -> int:
    """What stays locked after the auction: the risk that the proceeds do not cover."""
    return min(lock_left, max(0, risk - held))


def sharing_proceeds(read: Deviations) -> dict[int, int]:
    """What each member received for shared energy, over the slots in which it received any."""
    return sum_by(read.participant, np.maximum(-read.shared_amount, 0))


def day_fee(share_bps: int, fee_due: int, held: int, shared: int, owed: int) -> int:
    """The connection fee's share of the proceeds, out of what is left once the meter is paid.

    `shared` is the member's `sharing_proceeds`, and `owed` the sum over its readings.

    >>> day_fee(1_000, fee_due=500, held=200, shared=100, owed=-100)
    30
    >>> day_fee(1_000, fee_due=500, held=200, shared=100, owed=195)
    5
    """
    return min((held + shared) * share_bps // WHOLE_BPS, fee_due, max(0, held - owed))
