from datetime import date

import numpy as np
import pytest

from clearing.errors import InputError
from clearing.offers import Bidding, bid
from clearing.tables import ATO, BUY, SELL
from oracle.settings.settings import Settings

MONDAY = date(2027, 3, 1)
TERMS = Settings().terms(MONDAY)
NET = np.tile([[500], [-300]], (100, 96))


def test_need_buys_and_surplus_sells_within_the_window():
    net = np.zeros((2, 96), dtype=np.int64)
    net[0, 35:38], net[1, 39:41] = (1, 2, -3), (-4, 5)
    terms = Settings.from_dict({"window": "09:00-10:00"}).terms(MONDAY)
    assert sorted(bid(net, terms, Bidding(0, 5_000_000, 2_000_000)).rows()) == [
        (0, 36, BUY, 2, 5_000_000),
        (0, 37, SELL, 3, 2_000_000),
        (1, 39, SELL, 4, 2_000_000),
    ]


def test_limits_are_uniform_in_the_band():
    prices = bid(NET, TERMS, Bidding()).price
    counts, _ = np.histogram(prices, bins=10, range=(1_680_000, 5_798_200))
    # 19,200 draws: each tenth expects 1,920, with a standard deviation of 42.
    assert counts.sum() == 19_200
    assert np.abs(counts - 1_920).max() < 4 * 42


def test_limits_follow_each_slots_cap():
    terms = Settings.from_dict({"time_of_use": {}}).terms(MONDAY)
    orders = bid(NET, terms, Bidding(buy_limit=5_000_000))
    off_peak = (orders.slot < 36) | (orders.slot >= 88)
    assert set(orders.price[off_peak & (orders.side == BUY)]) == {2_636_900}
    assert orders.price[off_peak].max() == 2_636_900 < orders.price[orders.side == SELL].max()
    with pytest.raises(InputError, match="below the floor"):
        bid(NET, terms, Bidding(sell_limit=1))


def test_the_seed_and_the_date_decide_limits_and_arrival():
    first = bid(NET, TERMS, Bidding(7))
    assert bid(NET, TERMS, Bidding(7)) == first
    tuesday = Settings().terms(date(2027, 3, 2))
    for other in (bid(NET, TERMS, Bidding(8)), bid(NET, tuesday, Bidding(7))):
        assert (other.price != first.price).mean() > 0.99
        assert (other.participant != first.participant).mean() > 0.9


def test_ato_changes_no_other_order():
    ato = np.zeros(NET.shape, dtype=bool)
    ato[3, 40:44] = True
    plain, mixed = bid(NET, TERMS, Bidding()), bid(NET, TERMS, Bidding(), ato)
    changed = mixed.take(mixed.price != plain.price)
    assert list(changed.rows()) == [(3, slot, SELL, 300, ATO) for slot in range(40, 44)]
