"""A day's auctions all at once, for the case in which every limit is its slot's reference price.

Such orders always cross, so a study of a year need not search each slot for its price.
"""

import numpy as np

from clearing.auction import pair_queues, running_total, sorted_by
from clearing.day import Pairs
from clearing.outcomes import offered_by_slot
from clearing.pro_rata import pro_rata
from clearing.tables import BUY, SELL, Orders
from clearing.terms import Terms
from clearing.units import Ints


def pair_at_reference(orders: Orders, terms: Terms) -> tuple[dict[int, int | None], Pairs]:
    """What `pair_day` gives for such orders."""
    offered = offered_by_slot(orders, terms.slot_count)
    volumes, references = offered.min(axis=0), terms.references
    # Both sides fill the same volume in each slot, so the day can be paired as one long book.
    buying, selling = (_queue(orders, side, volumes, terms) for side in (BUY, SELL))
    paired = pair_queues(None, int(volumes.sum()), *buying, *selling)
    slot, who = orders.slot[paired.buys], orders.participant
    price = references[slot]
    prices = {
        at: int(references[at]) if volumes[at] else None
        for at in np.flatnonzero(offered.any(axis=0)).tolist()
    }
    return prices, Pairs(slot, who[paired.buys], who[paired.sells], paired.wh, price, price)


def _queue(orders: Orders, side: int, volumes: Ints, terms: Terms) -> tuple[Ints, Ints]:
    """One side's rows, by slot and then by priority, and the running total of their fills."""
    rows = np.flatnonzero((orders.side == side) & (volumes > 0)[orders.slot])
    by_level = terms.rules.by_level
    rows = sorted_by(orders.slot[rows] << 26 | orders.participant[rows] * by_level, rows)
    slot, wh = orders.slot[rows], orders.wh[rows]
    if by_level:
        return rows, running_total(pro_rata(wh, slot, volumes))
    running = running_total(wh)
    ahead = running[:-1] - running[np.searchsorted(slot, slot)]
    return rows, running_total(np.clip(volumes[slot] - ahead, 0, wh))
